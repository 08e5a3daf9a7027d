"""Accepting, conducting and reading studies."""
