"""Gridtoll settles electricity transmission charges."""

from importlib.metadata import version

__version__ = version("gridtoll")
