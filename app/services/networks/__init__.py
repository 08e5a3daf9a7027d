"""Stored networks, with their lineage, series and ownership records."""
