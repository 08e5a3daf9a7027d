"""The tables of a run, worked out from its case and its stored operating points."""
