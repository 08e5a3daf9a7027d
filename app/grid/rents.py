"""What each branch earns at nodal prices: what it delivers less what it takes in, at the prices of its ends.

Between two full branches in series, an OPF's price at an empty bus could be any between those on either side, and
it decides only which of them earns the rent. So such branches pool their rent, and share it by reactance: cutting
one of them in two then changes nobody's part.
"""

from functools import lru_cache
from weakref import WeakKeyDictionary

import numpy as np

from app.domain.fields import BoolArray, FloatArray, IntArray
from app.domain.operating_point import OperatingPoint
from app.grid.branch_flows import end_flows_mw
from app.grid.links import limited_flows_mw, link_sent_mw
from app.grid.model import Grid, floats
from app.grid.rows import row_sums
from app.grid.schedule import Schedule
from app.grid.solver import TOLERANCE_MW
from app.grid.topology import components, sums

# A smaller shadow price, per MWh, is the solvers' rounding.
BINDING_PRICE = 1e-5
_POOLINGS_KEPT = 64


def branch_rents_per_hour(grid: Grid, schedule: Schedule, point: OperatingPoint) -> FloatArray:
    """By branch of the period's own grid; NaN where power enters or leaves at a bus without a price.

    They add up to the merchandising surplus.
    """
    price = np.full(grid.bus_count, np.nan) if point.price is None else point.price
    from_mw, to_mw = end_flows_mw(point, schedule.dispatch)
    rent = -(price[grid.from_bus] * from_mw + price[grid.to_bus] * to_mw)
    if len(unpriced := np.flatnonzero(np.isnan(rent))):
        ends = ((grid.from_bus[unpriced], from_mw[unpriced]), (grid.to_bus[unpriced], to_mw[unpriced]))
        rent[unpriced] = -sum(np.where(mw != 0, price[bus] * mw, 0.0) for bus, mw in ends)
    if not schedule.dispatch.is_opf:
        return rent
    if not grid.hurdle_per_mwh.any():
        return shared_in_series(grid, schedule, point, rent)
    # The price difference across a branch holds its hurdle, which is its own.
    hurdles = grid.hurdle_per_mwh * np.abs(limited_flows_mw(grid, point, schedule.dispatch))
    return shared_in_series(grid, schedule, point, rent, hurdles)


def shared_in_series(
    grid: Grid, schedule: Schedule, point: OperatingPoint, rent: FloatArray, kept: FloatArray | float = 0.0
) -> FloatArray:
    """The rents by branch, once those that are full together in series have shared all but `kept`."""
    is_full = _is_full(grid, schedule, point)
    if np.count_nonzero(is_full) < 2:
        return rent
    is_used = grid.is_generating | (
        schedule.bus_totals(np.abs(point.injection_mw)) + np.abs(grid.shunt_mw) > 0
    )
    branches, pool = series_of(grid).pools(is_full.tobytes(), is_used.tobytes())
    if not len(branches):
        return rent
    flow_mw = limited_flows_mw(grid, point, schedule.dispatch)[None, branches]
    pooled, weight = (rent - kept)[branches], pooling_weights(grid, flow_mw, branches, pool)[0]
    shared = rent.copy()
    shared[branches] += sums(pool, pooled)[pool] * weight / sums(pool, weight)[pool] - pooled
    return shared


def _is_full(grid: Grid, schedule: Schedule, point: OperatingPoint) -> BoolArray:
    is_full = np.zeros(grid.branch_count, dtype=bool)
    if schedule.dispatch.enforce_limits:
        is_full = np.maximum(*end_flows_mw(point, schedule.dispatch)) >= grid.rating_mw - TOLERANCE_MW
    if len(grid.hvdc):
        is_full[grid.hvdc] = full_links(grid, point.flow_mw, grid.rating_mw)
    if point.shadow_price is not None:
        is_full |= point.shadow_price > BINDING_PRICE
    if point.binding_contingencies is not None:
        is_full[point.binding_contingencies.reshape(-1, 4)[:, 1].astype(np.intp)] = True
    return np.asarray(is_full & (point.flow_mw != 0))


def full_links(grid: Grid, flow_mw: FloatArray, rating_mw: FloatArray) -> BoolArray:
    """By HVDC branch in service, for one period or with a row for each."""
    links, sent_mw = [grid.branches[link] for link in grid.hvdc], link_sent_mw(grid, flow_mw)[..., grid.hvdc]
    high_mw = floats((link.flow_max_mw for link in links), np.inf)
    low_mw = floats((link.flow_min_mw for link in links), np.inf)
    limit_mw = np.minimum(rating_mw[..., grid.hvdc], np.abs(np.where(sent_mw > 0, high_mw, low_mw)))
    return np.asarray(np.abs(sent_mw) >= limit_mw - TOLERANCE_MW)


def pooling_weights(grid: Grid, flow_mw: FloatArray, branches: IntArray, pool: IntArray) -> FloatArray:
    """Reactance × MW², so that parallel circuits share by their flows. With HVDC, length × MW, or else MW.

    They are periods × these branches, as `flow_mw` is.
    """
    size_mw, length_km = np.abs(flow_mw), np.nan_to_num(grid.length_km[branches])
    by_reactance = np.abs(np.nan_to_num(grid.x_pu[branches])) * size_mw**2
    has_reactance = (sums(pool, grid.is_link[branches]) == 0) & (
        row_sums(pool, by_reactance, pool.max() + 1) > 0
    )
    has_lengths = (sums(pool, np.isnan(grid.length_km[branches])) == 0) & (sums(pool, length_km) > 0)
    return np.where(
        has_reactance[:, pool], by_reactance, size_mw * np.where(has_lengths[pool], length_km, 1.0)
    )


class _Series:
    """Finds the full branches that lie in series in one topology. The same few are full for hours on end."""

    def __init__(self, grid: Grid) -> None:
        self._bus_count, self._in_service, self._is_ac = grid.bus_count, grid.in_service, grid.is_ac
        self._ends = np.sort([grid.from_bus, grid.to_bus], axis=0)
        self._corridor = np.unique(self._ends[0] * grid.bus_count + self._ends[1], return_inverse=True)[1]
        self.pools = lru_cache(maxsize=_POOLINGS_KEPT)(self._pools)

    def _parts(self, is_full: BoolArray, is_used: BoolArray) -> tuple[BoolArray, IntArray, BoolArray]:
        """The branches that can carry no more; and by bus, its part between those, and whether that is free."""
        # An AC circuit beside a full one can carry no more either.
        is_full = is_full | (self._is_ac & (sums(self._corridor, is_full & self._is_ac) > 0)[self._corridor])
        # A branch with room ties its buses' prices together. Where that reaches no bus in use, they are free.
        part = components(self._bus_count, *self._ends[:, self._in_service & ~is_full])
        return is_full, part, (sums(part, is_used) == 0)[part]

    def candidates(self, is_ever_full: BoolArray, is_always_used: BoolArray) -> tuple[BoolArray, BoolArray]:
        """The branches that may pool in some period, and the buses that may be free."""
        is_full, _, is_free = self._parts(is_ever_full, is_always_used)
        return is_full & is_free[self._ends].any(axis=0), is_free

    def _pools(self, full_branches: bytes, used_buses: bytes) -> tuple[IntArray, IntArray]:
        """The branches that pool their rents, and the number of each one's pool."""
        count = self._bus_count
        is_full, part, is_free = self._parts(
            np.frombuffer(full_branches, bool), np.frombuffer(used_buses, bool)
        )
        branches = np.flatnonzero(is_full & is_free[self._ends].any(axis=0))
        if not len(branches):
            return branches, branches
        ends = self._ends[:, branches]
        ends = np.where(is_free[ends[0]], ends, ends[::-1])
        is_inner = is_free[ends[1]]
        pool = components(count, *part[ends[:, is_inner]])[part[ends[0]]]
        outer_buses = np.unique(pool[~is_inner] * count + ends[1, ~is_inner])
        in_series = np.bincount(outer_buses // count, minlength=count)[pool] == 2
        return branches[in_series], pool[in_series]


_series: WeakKeyDictionary[Grid, _Series] = WeakKeyDictionary()


def series_of(grid: Grid) -> _Series:
    if (series := _series.get(grid.topology)) is None:
        series = _series[grid.topology] = _Series(grid)
    return series
