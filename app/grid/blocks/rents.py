"""`app.grid.rents` for a block of periods."""

from collections.abc import Iterator

import numpy as np

from app.domain.fields import BoolArray, FloatArray, IntArray
from app.grid.blocks.points import PointBlock
from app.grid.rents import BINDING_PRICE, full_links, pooling_weights, series_of
from app.grid.rows import alike, of_rows, row_sums
from app.grid.solver import TOLERANCE_MW
from app.grid.topology import sums


class Pools:
    """The branches that are full together in series, period by period."""

    def __init__(self, block: PointBlock) -> None:
        # Not the block itself, which holds this: in a cycle its arrays would wait for the collector.
        self._grid, self._flow_mw = block.schedule.grid, block.limited_mw
        self._found = list(self._find(block, _is_full(block))) if block.schedule.dispatch.is_opf else []

    @staticmethod
    def _find(block: PointBlock, is_full: BoolArray) -> Iterator[tuple[IntArray, IntArray, IntArray]]:
        """Periods, the branches that pool in them, and the number of each one's pool."""
        bus = block.schedule.terminal_bus
        has_two = np.count_nonzero(is_full, axis=1) >= 2
        if not has_two.any() or not _may_pool(block, is_full):
            return
        for grid, rows in block.given.states.topologies():
            if not len(rows := rows[has_two[rows]]):
                continue
            is_present, generating = (
                of_rows(block.injection_mw, rows) != 0,
                of_rows(block.is_generating, rows),
            )
            has_shunt, series = grid.shunt_mw != 0, series_of(grid)
            always = _always_used(block, is_present, generating)
            # Only what lies beside a part of the grid that may be empty can make one period's pools differ.
            beside, may_be_free = series.candidates(np.asarray(of_rows(is_full, rows).any(axis=0)), always)
            if not beside.any():
                continue
            tables = (is_full[rows][:, beside], is_present[:, may_be_free[bus]], generating[:, may_be_free])
            for group in alike(rows, *tables):
                first = group[0]
                is_used = block.is_generating[first % len(block.is_generating)] | has_shunt | ~may_be_free
                is_used |= sums(bus, block.injection_mw[first] != 0, grid.bus_count) > 0
                branches, pool = series.pools((is_full[first] & beside).tobytes(), is_used.tobytes())
                if len(branches):
                    yield group, branches, np.unique(pool, return_inverse=True)[1]

    def share(self, rent: FloatArray, kept: FloatArray | None = None) -> None:
        """In place, all but `kept`."""
        for rows, branches, pool in self._found:
            cells, count = np.ix_(rows, branches), pool.max() + 1
            pooled = rent[cells] - (0 if kept is None else kept[cells])
            weight = pooling_weights(self._grid, self._flow_mw[cells], branches, pool)
            rent[cells] += (row_sums(pool, pooled, count) / row_sums(pool, weight, count))[
                :, pool
            ] * weight - pooled


def _always_used(block: PointBlock, is_present: BoolArray, generating: BoolArray) -> BoolArray:
    grid = block.schedule.grid
    has_terminal = sums(block.schedule.terminal_bus, np.asarray(is_present.all(axis=0)), grid.bus_count) > 0
    return np.asarray(generating.all(axis=0) | (grid.shunt_mw != 0) | has_terminal)


def _may_pool(block: PointBlock, is_full: BoolArray) -> bool:
    """One look at the grid with every outage at once, which mostly spares a look at each topology."""
    if len(in_service := block.given.states.in_service) == 1:
        return True
    is_ever_full, always = (
        is_full.any(axis=0),
        _always_used(block, block.injection_mw != 0, block.is_generating),
    )
    beside, _ = series_of(block.schedule.grid).candidates(
        np.asarray(is_ever_full | ~in_service.all(axis=0)), always
    )
    return bool((beside & is_ever_full).any())


def _is_full(block: PointBlock) -> BoolArray:
    grid, rating_mw = block.schedule.grid, block.given.states.rating_mw
    is_full = (block.entering_mw >= rating_mw - TOLERANCE_MW) & block.schedule.dispatch.enforce_limits
    if len(grid.hvdc):
        is_full[:, grid.hvdc] = full_links(grid, block.flow_mw, rating_mw)
    if block.shadow_price is not None:
        is_full |= block.shadow_price > BINDING_PRICE
    for row, point in enumerate(block.points):
        if point.binding_contingencies is not None:
            is_full[row, point.binding_contingencies.reshape(-1, 4)[:, 1].astype(np.intp)] = True
    return np.asarray(is_full & (block.flow_mw != 0))


def branch_rents_per_hour(block: PointBlock, pools: Pools) -> FloatArray:
    grid = block.schedule.grid
    price = np.full((len(block), grid.bus_count), np.nan) if block.price is None else block.price
    from_price, to_price = price.take(grid.from_bus, axis=1), price.take(grid.to_bus, axis=1)
    from_mw, to_mw = block.end_flows_mw
    if np.isnan(price.sum()):
        from_price[from_mw == 0] = to_price[to_mw == 0] = 0
    from_price *= from_mw
    to_price *= to_mw
    rent = np.negative(np.add(from_price, to_price, out=to_price), out=to_price)
    pools.share(rent, grid.hurdle_per_mwh * np.abs(block.limited_mw) if grid.hurdle_per_mwh.any() else None)
    return np.asarray(rent)
