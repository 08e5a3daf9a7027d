"""`app.methods.parts.impacts.SideImpacts` for the periods of a block that share a topology.

The PTDF does not change with the period, only its offset. So it is worked out once, for some participants at a time,
and all the periods run over it in one loop.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from app.domain.fields import FloatArray, IntArray
from app.grid.blocks.dc import wide_dc
from app.grid.factors import blocks
from app.grid.model import Grid
from app.grid.rows import of_rows
from app.grid.tracing import Side, side_mw, unit_columns
from app.kernels.impacts import sum_over_participants, sum_over_periods
from app.methods.blocks.base import Block, Usage

_MOST_FACTORS_KEPT = 5_000_000


def _in_fours(values: FloatArray, *axes: int) -> FloatArray:
    """With zeros added along these axes, as the kernels need."""
    padding = [(0, -size % 4 if axis in axes else 0) for axis, size in enumerate(values.shape)]
    return np.ascontiguousarray(np.pad(values, padding) if np.any(padding) else values)


@dataclass(frozen=True, slots=True)
class _Tile:
    """Generators and loads of one island, and the branches that they can affect."""

    participants: IntArray
    branches: IntArray | slice
    ptdf: FloatArray
    offset: FloatArray
    mw: FloatArray


def _impacts_mwh(tile: _Tile, along_hours: FloatArray) -> FloatArray:
    """`along_hours` has the sign of each period's flow."""
    size = len(tile.participants)
    mw, way = tile.mw.T[:size], np.sign(along_hours[0])
    # Most branches keep their direction, and need no product of their own.
    turning = np.flatnonzero((along_hours * way < 0).any(axis=0))
    mwh = np.outer(mw @ np.abs(along_hours[:, :1]).sum(axis=1), way)
    mwh[:, turning] = mw @ along_hours[:, turning]
    mwh *= tile.ptdf[:size]
    mwh += mw @ (along_hours * tile.offset)
    return np.asarray(mwh)


class BlockImpacts:
    """Its arrays have a row for each of its own periods. Set `offset` before use."""

    offset: FloatArray
    """As that of `ShiftedFactors`."""

    def __init__(
        self, block: Block, grid: Grid, rows: IntArray, side: Side, counterflow_weight: float
    ) -> None:
        self._block, self._side, self.grid, self.rows = block, side, grid, rows
        self.sign = 1.0 if side == "injecting" else -1.0
        self.terminal_mw = side_mw(of_rows(block.injection_mw, rows), side)
        self.flow_mw = of_rows(block.mid_line_mw, rows)
        self.branch_island: IntArray = grid.island[None, grid.from_bus]
        # Neither way is against a flow of zero.
        mean, leaning = (1 + counterflow_weight) / 2, np.sign(self.flow_mw) * ((1 - counterflow_weight) / 2)
        self._forward, self._backward = leaning + mean, leaning - mean

    def flows(self, bus_values: FloatArray) -> FloatArray:
        return np.ascontiguousarray(wide_dc(self.grid).flows(bus_values.T).T)

    def _ptdf(self, buses: IntArray, branches: IntArray | slice) -> FloatArray:
        factors = wide_dc(self.grid).flows(self.sign * unit_columns(self.grid.bus_count, buses))
        return _in_fours(factors[branches].T, 0)

    def _tiles(self) -> Iterator[_Tile]:
        grid, schedule = self.grid, self._block.schedule
        units = np.flatnonzero(self.terminal_mw[:, : schedule.first_transaction].any(axis=0))
        island = grid.island[schedule.terminal_bus[units]]
        kept = self._kept_factors(units)
        for number in np.unique(island).tolist():
            branches: IntArray | slice = slice(None)
            offset = self.offset
            if grid.island.any():
                branches = np.flatnonzero(
                    (grid.island[grid.from_bus] == number) | (grid.island[grid.to_bus] == number)
                )
                offset = offset[:, branches] * (self.branch_island[:, branches] == number)
            offset = _in_fours(offset, 0)
            for some in blocks(units[island == number], grid.branch_count):
                if (ptdf := kept.get(some[0])) is None:
                    ptdf = self._ptdf(schedule.terminal_bus[some], branches)
                    if len(units) * grid.branch_count <= _MOST_FACTORS_KEPT:
                        kept[some[0]] = ptdf
                yield _Tile(some, branches, ptdf, offset, _in_fours(self.terminal_mw[:, some], 0, 1))

    def _kept_factors(self, units: IntArray) -> dict[int, FloatArray]:
        """By each tile's first participant. Only the last topology's are kept."""
        last: dict[bytes, dict[int, FloatArray]] = self._block.scope.once_for_all_grids(
            (_Tile, self._side), dict
        )
        if (key := self.grid.in_service.tobytes() + units.tobytes()) not in last:
            last.clear()
        return last.setdefault(key, {})

    def _transactions(self) -> Iterator[tuple[int, FloatArray]]:
        """Each with its MW towards `to_bus`, which add up over its buses before they are counted."""
        schedule, island = self._block.schedule, self.grid.island
        active = np.flatnonzero(self.terminal_mw.any(axis=0))
        for who in np.unique(
            schedule.terminal_participant[active[active >= schedule.first_transaction]]
        ).tolist():
            own = active[schedule.terminal_participant[active] == who]
            buses, mw = schedule.terminal_bus[own], self.terminal_mw[:, own]
            impact_mw = mw @ self._ptdf(buses, slice(None))[: len(own)]
            for number in np.unique(island[buses]).tolist():
                there_mw = mw[:, island[buses] == number].sum(axis=1, keepdims=True)
                impact_mw += there_mw * self.offset * (self.branch_island == number)
            yield who, impact_mw

    def _counted(self, impact_mw: FloatArray) -> FloatArray:
        return np.asarray(impact_mw * np.where(impact_mw > 0, self._forward, self._backward))

    def totals_mw(self) -> FloatArray:
        """By period and branch: everyone's counted impacts."""
        forward, backward = _in_fours(self._forward, 0), _in_fours(self._backward, 0)
        totals = np.zeros(forward.shape)
        for tile in self._tiles():
            own = np.ascontiguousarray(totals[:, tile.branches])
            weights = (np.ascontiguousarray(values[:, tile.branches]) for values in (forward, backward))
            sum_over_participants(tile.ptdf, tile.offset, tile.mw, *weights, own)
            if not isinstance(tile.branches, slice):
                totals[:, tile.branches] = own
        return sum((self._counted(mw) for _, mw in self._transactions()), totals[: len(self.rows)])

    def priced(self, price: FloatArray, usage: Usage | None) -> Iterator[tuple[IntArray, FloatArray]]:
        """Some participants at a time, and those × 2 × branches, over all the periods.

        The two are their impacts in MWh, where `usage` wants them, and price × their counted impacts.
        """
        count = self.grid.branch_count
        forward, backward = _in_fours(self._forward * price, 0), _in_fours(self._backward * price, 0)
        hours = of_rows(self._block.hours, self.rows)
        along_hours = _in_fours(np.where(self.flow_mw < 0, -hours, hours), 0)
        for tile in self._tiles():
            size, own = len(tile.participants), np.zeros(tile.ptdf.shape)
            weights = (np.ascontiguousarray(values[:, tile.branches]) for values in (forward, backward))
            sum_over_periods(tile.ptdf, tile.offset, tile.mw, *weights, own)
            figures = np.zeros((size, 2, count))
            figures[:, 1, tile.branches] = own[:size]
            if usage and usage.wanted[tile.participants].any():
                figures[:, 0, tile.branches] = _impacts_mwh(tile, along_hours[:, tile.branches])
            yield tile.participants, figures
        for who, impact_mw in self._transactions():
            by_period = [impact_mw * along_hours[: len(self.rows)], self._counted(impact_mw) * price]
            yield np.array([who]), np.sum(by_period, axis=1)[None]
