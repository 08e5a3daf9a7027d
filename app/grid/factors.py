"""Distribution factors that do not depend on the slack bus. Each is PTDF plus a constant for each branch.

    generalised   flow_l = Σ factor[l, bus] × MW at bus, over one side's MW alone (GGDF; GLDF)
    justified     the factors of a branch's two ends are equal and opposite (Lo 2007, 3.1)

A branch has factors only for the buses of its own island, and an HVDC branch, whose flow no injection
steers, has the constant alone.
"""

from collections.abc import Iterator

import numpy as np

from app.domain.dispatch import Dispatch
from app.domain.fields import FloatArray, IntArray
from app.domain.operating_point import OperatingPoint
from app.grid.model import Grid
from app.grid.solver import without_noise
from app.grid.tracing import Side, unit_columns

_VALUES_AT_ONCE = 1_000_000


def blocks(items: IntArray, values_each: int) -> Iterator[IntArray]:
    """Few enough at a time that a dense block of them stays small."""
    size = max(1, min(256, _VALUES_AT_ONCE // max(values_each, 1)))
    return (items[first : first + size] for first in range(0, len(items), size))


def mid_line_mw(point: OperatingPoint, dispatch: Dispatch) -> FloatArray:
    """The flow that lossless factors explain. That at `from_bus` would depend on how a branch was typed."""
    if point.loss_mw is None or dispatch.flow_measured_at == "mid_line":
        return point.flow_mw
    return without_noise(point.flow_mw - point.loss_mw / 2)


def ptdf(grid: Grid, buses: IntArray, branches: IntArray) -> FloatArray:
    """Buses × branches, against each island's reference, from whichever side takes fewer solves."""
    if len(branches) < len(buses):
        return grid.dc.ptdf_rows(branches)[buses]
    return grid.dc.flows(unit_columns(grid.bus_count, buses))[branches].T


class ShiftedFactors:
    """factor[bus, branch] = sign × PTDF + offset[branch], for the buses of the branch's `island`."""

    def __init__(self, grid: Grid, sign: float, offset: FloatArray, branch_island: IntArray) -> None:
        self._grid, self._sign, self._offset, self._branch_island = grid, sign, offset, branch_island

    @classmethod
    def against(cls, grid: Grid, slack_weight: FloatArray, sign: float = 1.0) -> "ShiftedFactors":
        """PTDF with each island's slack spread over its buses by weight."""
        total = np.bincount(grid.island, slack_weight)[grid.island]
        part = np.divide(slack_weight, total, np.zeros(grid.bus_count), where=total > 0)
        return cls(grid, sign, -sign * grid.dc.flows(part), grid.island[grid.from_bus])

    @classmethod
    def generalised(cls, grid: Grid, side: Side, bus_mw: FloatArray, flow_mw: FloatArray) -> "ShiftedFactors":
        """An HVDC branch between islands falls to the side's MW in the island that it draws on, or feeds."""
        sign = 1.0 if side == "injecting" else -1.0
        island = grid.island[np.where(sign * flow_mw >= 0, grid.from_bus, grid.to_bus)]
        total_mw = np.bincount(grid.island, bus_mw)[island]
        left_mw = flow_mw - sign * grid.dc.flows(bus_mw)
        offset = np.divide(left_mw, total_mw, np.zeros(grid.branch_count), where=total_mw > 0)
        return cls(grid, sign, offset, island)

    def block(self, buses: IntArray, branches: IntArray) -> FloatArray:
        factors = ptdf(self._grid, buses, branches)
        factors *= self._sign
        if self._grid.island.any():
            factors += self._offset[branches] * (
                self._grid.island[buses, None] == self._branch_island[branches]
            )
        else:
            factors += self._offset[branches]
        return factors


def justified(grid: Grid, wanted: IntArray) -> ShiftedFactors:
    """For the wanted branches alone, since each takes a solve."""
    offset = np.zeros(grid.branch_count)
    for branches in blocks(wanted, grid.branch_count):
        rows, each = grid.dc.ptdf_rows(branches), np.arange(len(branches))
        offset[branches] = -(rows[grid.from_bus[branches], each] + rows[grid.to_bus[branches], each]) / 2
    return ShiftedFactors(grid, 1.0, offset, grid.island[grid.from_bus])
