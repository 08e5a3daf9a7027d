"""The table of the hash chain."""
