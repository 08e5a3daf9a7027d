"""From floats to money: ownership, rounding, the matrix and netting."""
