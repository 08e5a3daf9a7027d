"""MATPOWER cases, as .m text and as .mat files. Nothing in them is ever run."""
