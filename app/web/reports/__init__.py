"""Runs and studies as self-contained HTML."""
