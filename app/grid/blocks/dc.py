"""The DC model for many columns at once."""

from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from app.domain.fields import FloatArray
from app.grid.dc_network import DcNetwork
from app.grid.model import Grid
from app.kernels.triangular import eliminate


class _WideSolver:
    """SuperLU's own factors, applied a row of columns at a time."""

    def __init__(self, lu: sparse.linalg.SuperLU) -> None:
        self._row_order, self._column_place = np.argsort(lu.perm_r), lu.perm_c
        lower, upper = lu.L, lu.U
        self._pivot = upper.diagonal()
        self._sweeps = []
        for factor, scale, step in ((lower, np.ones(len(self._pivot)), 1), (upper, self._pivot, -1)):
            source = np.repeat(np.arange(len(scale), dtype=np.uint32), np.diff(factor.indptr))
            kept = np.flatnonzero((factor.indices != source) & (factor.data != 0))[::step]
            target, source = factor.indices[kept].astype(np.uint32), source[kept]
            self._sweeps.append((target, source, factor.data[kept] / scale[source]))

    def solve(self, columns: FloatArray) -> FloatArray:
        values = np.ascontiguousarray(columns[self._row_order], dtype=np.float64)
        for sweep in self._sweeps:
            eliminate(values, *sweep)
        values /= self._pivot[:, None]
        return np.asarray(values[self._column_place])


_kept: WeakKeyDictionary[Grid, DcNetwork] = WeakKeyDictionary()


def wide_dc(grid: Grid) -> DcNetwork:
    """For the `flows` and `sensitivity` of matrices. Its phase shifts may be another period's."""
    if (dc := _kept.get(grid.topology)) is None:
        dc = _kept[grid.topology] = grid.dc.with_solver(_WideSolver)
    return dc
