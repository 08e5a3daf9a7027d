"""The limits that hold an optimal dispatch back: ratings, interfaces, and ratings after the loss of a branch."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from app.domain.fields import FloatArray, IntArray
from app.domain.operating_point import OperatingPoint
from app.grid.links import limited_flows_mw
from app.grid.model import Grid
from app.grid.rents import BINDING_PRICE
from app.grid.solver import NOISE_MW, TOLERANCE_MW
from app.grid.topology import sums
from app.methods.parts.scope import Scope


@dataclass(frozen=True, slots=True)
class Limit:
    key: tuple[str | int, ...]
    """The same in every dispatch of the period."""
    branches: IntArray
    push: FloatArray
    """By those branches: how much a MW towards `to_bus` presses on the limit."""
    rent: FloatArray
    """By those branches: its part of shadow price × flow."""


def binding_limits(scope: Scope, point: OperatingPoint) -> Iterator[Limit]:
    grid = scope.grid
    flow_mw = limited_flows_mw(grid, point, scope.schedule.dispatch)
    yield from _ratings(grid, point, flow_mw)
    yield from _interfaces(grid, point, flow_mw)
    yield from _contingencies(grid, point)


def _ratings(grid: Grid, point: OperatingPoint, flow_mw: FloatArray) -> Iterator[Limit]:
    if (shadow_price := point.shadow_price) is None:
        return
    if point.binding_contingencies is not None:
        # A rating that serves as the emergency rating has the shadow prices of both.
        _, full, _, after_loss = point.binding_contingencies.reshape(-1, 4).T
        shadow_price = (
            shadow_price
            - sums(full.astype(np.intp), after_loss, grid.branch_count) * ~grid.has_emergency_rating
        )
    for branch in np.flatnonzero((shadow_price > BINDING_PRICE) & (flow_mw != 0))[:, None]:
        rent = shadow_price[branch] * np.abs(flow_mw[branch])
        yield Limit(("rating", int(branch[0])), branch, np.sign(flow_mw[branch]), rent)


def _interfaces(grid: Grid, point: OperatingPoint, flow_mw: FloatArray) -> Iterator[Limit]:
    if point.interface_shadow_price is None or point.price is None:
        return
    price_rise = np.nan_to_num(point.price[grid.to_bus] - point.price[grid.from_bus])
    for number in np.flatnonzero(point.interface_shadow_price > BINDING_PRICE).tolist():
        weights = grid.interface_weights[[number]].toarray()[0] * grid.in_service
        branches, carried_mw = np.flatnonzero(weights), weights @ flow_mw
        low_mw, high_mw = grid.interface_range_mw[:, number]
        at_top = weights @ price_rise > 0 if low_mw == high_mw else high_mw - carried_mw < carried_mw - low_mw
        # A limit of 0 MW has no rent, and still holds the dispatch back.
        size_mw = np.abs(weights * flow_mw)[branches] + NOISE_MW
        rent = point.interface_shadow_price[number] * (abs(carried_mw) + NOISE_MW) * size_mw / size_mw.sum()
        yield Limit(("interface", number), branches, weights[branches] * (1 if at_top else -1), rent)


def _contingencies(grid: Grid, point: OperatingPoint) -> Iterator[Limit]:
    rows = () if point.binding_contingencies is None else point.binding_contingencies.reshape(-1, 4)
    for *pair, flow_mw, shadow_price in rows:
        if shadow_price > BINDING_PRICE:
            lost, full = branches = np.array(pair, dtype=np.intp)
            factors = grid.dc.ptdf_rows(branches)
            on_lost, on_full = factors[grid.from_bus[lost]] - factors[grid.to_bus[lost]]
            push = np.sign(flow_mw) * np.array([on_full / (1 - on_lost), 1])
            rent = np.array([0, shadow_price * abs(flow_mw)])
            yield Limit(("contingency", int(lost), int(full)), branches, push, rent)


def interface_rents_per_hour(
    scope: Scope, point: OperatingPoint
) -> Iterator[tuple[int, IntArray, FloatArray]]:
    """For each that binds: its number, its branches, and their parts of its rent, negative if it forces a flow."""
    flow_mw = limited_flows_mw(scope.grid, point, scope.schedule.dispatch)
    for limit in _interfaces(scope.grid, point, flow_mw):
        forces_flow = limit.push @ flow_mw[limit.branches] < -TOLERANCE_MW
        yield int(limit.key[1]), limit.branches, limit.rent * (-1 if forces_flow else 1)
