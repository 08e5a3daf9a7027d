"""Gridtoll settles electricity transmission charges."""

import sys
from importlib.metadata import version

from app.moved import MovedModules

__version__ = version("gridtoll")

sys.meta_path.insert(0, MovedModules())
