"""Compiled loops over blocks of periods. Importing a module compiles it, or loads it from Numba's cache.

So only code that has a block to work on imports them. They know nothing of networks or money, only of arrays.
"""

MODULES = ("triangular", "dual_simplex", "tracing", "carrying", "impacts")
