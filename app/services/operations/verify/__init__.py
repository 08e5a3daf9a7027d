"""The checks of `gridtoll verify`. They write nothing, and hold one run or one revision in memory at a time."""
