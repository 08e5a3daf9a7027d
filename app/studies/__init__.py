"""Studies: comparisons of ordinary runs."""
