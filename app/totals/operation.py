"""How the network ran, added up over periods: prices, congestion, shed load and flows between areas."""

from dataclasses import dataclass

import numpy as np

from app.domain.fields import FloatArray
from app.grid.rents import BINDING_PRICE
from app.grid.rows import row_sums
from app.grid.topology import sums
from app.methods.blocks.base import Block
from app.methods.parts.costs import ratio
from app.methods.parts.limits import interface_rents_per_hour

# Loadings that are nearer to each other are the same, and the earlier period stands.
_SAME_LOADING = 1e-9


@dataclass(slots=True)
class OperationTotals:
    price_over_time: FloatArray
    """By period: the mean, the highest and the lowest of all buses."""
    area_price: FloatArray
    """Σ mean price × hours, and the hours with a price, × areas."""
    price_range: FloatArray
    """Lowest and highest × areas."""
    sent_mwh: FloatArray
    """From area × to area."""
    shed: FloatArray
    """MWh and hours × loads."""
    congestion: FloatArray
    """Rent and hours × branches."""
    peak_mw: FloatArray
    """Flow and rating × branches, in the period in which each is most heavily loaded."""
    interfaces: FloatArray
    """By interface: the hours that it binds, Σ shadow price × hours, and its rent."""
    contingencies: FloatArray
    """A row for each that binds: the lost branch, the full one, and then as for an interface."""

    @classmethod
    def of(cls, block: Block) -> "OperationTotals":
        hours, shed = block.hours[:, 0], np.zeros((2, len(block.scope.grid.loads)))
        if block.shed_mw.size:
            shed = np.array([hours @ block.shed_mw, hours @ (block.shed_mw > 0)])
        interfaces, contingencies = _other_limits(block)
        flows = (_sent_mwh(block), shed, _congestion(block), _peak_mw(block))
        return cls(*_prices(block), *flows, interfaces, contingencies)

    def add(self, later: "OperationTotals") -> None:
        self.price_over_time = np.vstack([self.price_over_time, later.price_over_time])
        self.area_price += later.area_price
        self.price_range[0] = np.fmin(self.price_range[0], later.price_range[0])
        self.price_range[1] = np.fmax(self.price_range[1], later.price_range[1])
        self.sent_mwh += later.sent_mwh
        self.shed += later.shed
        self.congestion += later.congestion
        is_higher = np.divide(*later.peak_mw) > np.divide(*self.peak_mw) + _SAME_LOADING
        self.peak_mw[:, is_higher] = later.peak_mw[:, is_higher]
        self.interfaces += later.interfaces
        self.contingencies = _by_pair(np.vstack([self.contingencies, later.contingencies]))


def with_block(earlier: OperationTotals | None, block: Block) -> OperationTotals:
    """Adds to `earlier` in place."""
    totals = OperationTotals.of(block)
    if earlier is None:
        return totals
    earlier.add(totals)
    return earlier


def _prices(block: Block) -> tuple[FloatArray, FloatArray, FloatArray]:
    """An area's mean is over its buses with a generator or a load, or failing those all."""
    grid, area, count = block.scope.grid, block.scope.ownership.bus_area, len(block.scope.ownership.areas)
    price_range = np.full((2, count), np.nan)
    if (price := block.price) is None:
        return np.full((len(block), 3), np.nan), np.zeros((2, count)), price_range
    priced, known = np.ones((1, grid.bus_count), dtype=bool), price
    if np.isnan(price.sum()):
        priced, known = ~np.isnan(price), np.nan_to_num(price)
    mean = known.sum(axis=1) / np.where(priced.any(axis=1), priced.sum(axis=1), np.nan)
    over_time = np.column_stack([mean, np.fmax.reduce(price, axis=1), np.fmin.reduce(price, axis=1)])
    np.fmin.at(price_range[0], area, np.fmin.reduce(price))
    np.fmax.at(price_range[1], area, np.fmax.reduce(price))
    used = priced & (block.is_generating | (np.bincount(grid.load_bus, minlength=grid.bus_count) > 0))
    counted = np.where((row_sums(area, used, count) > 0)[:, area], used, priced)
    counted_buses = row_sums(area, counted, count)
    means = ratio(row_sums(area, known * counted, count), counted_buses)
    area_price = [(means * block.hours).sum(axis=0), ((counted_buses > 0) * block.hours).sum(axis=0)]
    return over_time, np.array(area_price), price_range


def _sent_mwh(block: Block) -> FloatArray:
    """Measured where it is sent."""
    scope, count, ties = block.scope, len(block.scope.ownership.areas), np.flatnonzero(block.scope.is_tie)
    tails, heads = (scope.ownership.bus_area[ends[ties]] for ends in (scope.grid.from_bus, scope.grid.to_bus))
    sent_mwh = np.concatenate([block.hours[:, 0] @ np.maximum(mw[:, ties], 0) for mw in block.end_flows_mw])
    return sums(np.append(tails * count + heads, heads * count + tails), sent_mwh, count**2).reshape(
        count, count
    )


def _congestion(block: Block) -> FloatArray:
    """The rent is shadow price × limit, for a branch's rating and its emergency rating."""
    grid, rating_mw, totals = (
        block.scope.grid,
        block.given.states.rating_mw,
        np.zeros((2, block.flow_mw.shape[1])),
    )
    if block.shadow_price is None:
        return totals
    some = np.flatnonzero(block.shadow_price.any(axis=0))
    limit_mw = np.where(np.isfinite(rating_mw[:, some]), rating_mw[:, some], 0.0)
    limit_mw = np.where(grid.is_link[some], np.abs(block.limited_mw[:, some]), limit_mw)
    rent, shadow_price = np.zeros(block.flow_mw.shape), block.shadow_price[:, some]
    rent[:, some] = np.where(shadow_price > BINDING_PRICE, shadow_price, 0.0) * limit_mw
    for row, point in enumerate(block.points):
        if point.binding_contingencies is not None:
            _, full, after_mw, price = point.binding_contingencies.reshape(-1, 4).T
            after_loss = sums(
                full.astype(np.intp), np.abs(after_mw) * price * (price > BINDING_PRICE), len(totals.T)
            )
            # Where the rating serves after a loss too, its shadow price holds that already.
            rent[row] += after_loss * grid.has_emergency_rating
    block.pools.share(rent)
    some = np.flatnonzero(rent.any(axis=0))
    totals[:, some] = block.hours[:, 0] @ rent[:, some], block.hours[:, 0] @ (rent[:, some] > 0)
    return totals


def _peak_mw(block: Block) -> FloatArray:
    grid, rating_mw, flow_mw = block.scope.grid, block.given.states.rating_mw, block.entering_mw
    if block.loss_mw is not None:
        flow_mw = np.where(grid.is_link, np.abs(block.limited_mw), np.abs(block.end_flows_mw).max(axis=0))
    if len(rating_mw) == 1:
        return np.array([flow_mw.max(axis=0), rating_mw[0]])
    loading = flow_mw / rating_mw
    cells = (loading >= loading.max(axis=0) - _SAME_LOADING).argmax(axis=0), np.arange(grid.branch_count)
    return np.array([flow_mw[cells], rating_mw[cells]])


def _other_limits(block: Block) -> tuple[FloatArray, FloatArray]:
    interfaces, contingencies = np.zeros((len(block.scope.grid.interfaces), 3)), [np.zeros((0, 5))]
    for row, (point, hours) in enumerate(zip(block.points, block.hours[:, 0].tolist(), strict=True)):
        if (shadow_price := point.interface_shadow_price) is not None and shadow_price.any():
            for number, _, rents in interface_rents_per_hour(block.scope.during(block.given[row]), point):
                interfaces[number] += hours, shadow_price[number] * hours, rents.sum() * hours
        if point.binding_contingencies is not None:
            lost, full, after_mw, price = point.binding_contingencies.reshape(-1, 4).T
            figures = np.array([np.ones(len(lost)), price, np.abs(after_mw) * price]) * hours
            contingencies.append(np.column_stack([lost, full, *figures]))
    return interfaces, _by_pair(np.vstack(contingencies))


def _by_pair(rows: FloatArray) -> FloatArray:
    if not len(rows):
        return rows
    pairs, pair = np.unique(rows[:, :2], axis=0, return_inverse=True)
    return np.hstack([pairs, row_sums(pair.ravel(), rows[:, 2:].T, len(pairs)).T])
