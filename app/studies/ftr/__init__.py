"""The ftr study."""
