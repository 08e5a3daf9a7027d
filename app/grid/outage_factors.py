"""What the loss of one branch does to the flows on the others, in the DC model.

    flow after[full] = flow[full] + factor[full, lost] × flow[lost]
    factor[full, lost] = transfer[full, lost] / (1 − transfer[lost, lost])

`transfer` is the flow that a MW sent from one end of the lost branch to the other causes. The matrix is never kept
whole: only its large entries are, with a bound on the rest of each row, and a row is worked out in full only for a
branch that is within that bound of its limit.
"""

from functools import lru_cache
from weakref import WeakKeyDictionary

import numpy as np

from app.domain.dispatch import Dispatch
from app.domain.fields import FloatArray, IntArray
from app.grid.factors import blocks
from app.grid.model import Grid
from app.grid.topology import bridges

NO_FACTOR = 1e-9
_LARGE = 0.01
# A coupler takes all of a transfer between its own ends, which leaves the formula 0 / 0.
_LEAST_BYPASS = 1e-5
_VALUES_KEPT = 8_000_000


def listed_outages(grid: Grid, dispatch: Dispatch) -> tuple[IntArray, IntArray]:
    """The contingencies in service: those that leave the islands as they are, and those that do not."""
    listed = grid.in_service.copy()
    if dispatch.contingencies != "n-1":
        listed &= np.isin(
            np.arange(grid.branch_count), [grid.branch_index[n] for n in dispatch.contingencies]
        )
    splits = grid.island[grid.from_bus] != grid.island[grid.to_bus]
    splits[grid.is_ac] = bridges(grid.bus_count, grid.from_bus[grid.is_ac], grid.to_bus[grid.is_ac])
    return np.flatnonzero(listed & ~splits), np.flatnonzero(listed & splits)


class OutageFactors:
    def __init__(self, grid: Grid, lost: IntArray) -> None:
        self._dc, self.lost = grid.dc, lost
        self._ends = grid.from_bus[lost], grid.to_bus[lost]
        self._scale = np.zeros(len(lost))
        self._small = np.zeros(grid.branch_count)
        """By branch: the most that its other factors are."""
        self._own_columns: dict[int, FloatArray] = {}
        large = [(np.empty(0, np.intp), np.empty(0, np.intp), np.empty(0))]
        for places in blocks(np.arange(len(lost)), grid.branch_count):
            factors = self._columns(grid, places)
            size = np.abs(factors)
            full, column = np.nonzero(size > _LARGE)
            large.append((full, lost[places[column]], factors[full, column]))
            size[full, column] = 0
            self._small = np.maximum(self._small, size.max(axis=1))
        self._large = tuple(map(np.concatenate, zip(*large, strict=True)))
        self._row = lru_cache(maxsize=_VALUES_KEPT // max(len(lost), 1))(self._new_row)

    def _columns(self, grid: Grid, places: IntArray) -> FloatArray:
        lost, each = self.lost[places], np.arange(len(places))
        sent = self._dc.incidence[lost].T.toarray()
        factors = self._dc.flows(sent)
        bypass = 1 - factors[lost, each]
        is_regular = np.abs(bypass) > _LEAST_BYPASS
        self._scale[places[is_regular]] = 1 / bypass[is_regular]
        factors *= self._scale[places]
        for column in each[~is_regular]:
            without = grid.dc_apart(grid.is_ac & (np.arange(grid.branch_count) != lost[column]))
            factors[:, column] = self._own_columns[places[column]] = without.flows(sent[:, column])
        factors[lost, each] = 0
        return factors

    def _new_row(self, full: int) -> FloatArray:
        """By lost branch. That of the full one itself is NaN."""
        by_bus = self._dc.ptdf_rows(np.array([full]))[:, 0]
        row = (by_bus[self._ends[0]] - by_bus[self._ends[1]]) * self._scale
        row[list(self._own_columns)] = [column[full] for column in self._own_columns.values()]
        return np.where(self.lost == full, np.nan, np.where(np.abs(row) > NO_FACTOR, row, 0))

    def of(self, full: IntArray, lost: IntArray) -> FloatArray:
        places = np.searchsorted(self.lost, lost).tolist()
        return np.array(
            [self._row(branch)[place] for branch, place in zip(full.tolist(), places, strict=True)]
        )

    def beyond(self, flow_mw: FloatArray, limit_mw: FloatArray) -> tuple[IntArray, IntArray, FloatArray]:
        """The full branch, the lost one and the factor, for each flow after a loss that reaches its limit."""
        lost_mw = flow_mw[self.lost]
        is_near = np.abs(flow_mw) + self._small * np.abs(lost_mw).max(initial=0) >= limit_mw
        full, lost, factor = self._large
        over = np.flatnonzero(np.abs(flow_mw[full] + factor * flow_mw[lost]) >= limit_mw[full])
        over = over[~is_near[full[over]]]
        found = [(full[over], lost[over], factor[over])]
        for branches in blocks(np.flatnonzero(is_near), len(self.lost)):
            rows = np.array([self._row(branch) for branch in branches.tolist()])
            row, place = np.nonzero(
                np.abs(flow_mw[branches, None] + rows * lost_mw) >= limit_mw[branches, None]
            )
            found.append((branches[row], self.lost[place], rows[row, place]))
        full, lost, factor = map(np.concatenate, zip(*found, strict=True))
        return full, lost, factor


_kept: WeakKeyDictionary[Grid, OutageFactors] = WeakKeyDictionary()


def outage_factors(grid: Grid, lost: IntArray) -> OutageFactors:
    """Kept with the topology, for the list that it was last asked for."""
    factors = _kept.get(grid.topology)
    if factors is None or not np.array_equal(factors.lost, lost):
        factors = _kept[grid.topology] = OutageFactors(grid, lost)
    return factors
