"""The limits that hold an optimal dispatch back: ratings, interfaces, and ratings after the loss of a branch."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from app.domain.fields import FloatArray, IntArray
from app.domain.operating_point import OperatingPoint
from app.grid.model import Grid
from app.grid.rents import BINDING_PRICE, shared_in_series
from app.grid.solver import NOISE_MW, TOLERANCE_MW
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
    yield from _ratings(scope, point)
    yield from _interfaces(scope.grid, point)
    yield from _contingencies(scope.grid, point)


def _ratings(scope: Scope, point: OperatingPoint) -> Iterator[Limit]:
    if point.shadow_price is not None:
        rent = np.where(point.shadow_price > BINDING_PRICE, point.shadow_price * np.abs(point.flow_mw), 0.0)
        rent = shared_in_series(scope.grid, scope.schedule, point, rent)
        for branch in np.flatnonzero(rent > 0)[:, None]:
            yield Limit(("rating", int(branch[0])), branch, np.sign(point.flow_mw[branch]), rent[branch])


def _interfaces(grid: Grid, point: OperatingPoint) -> Iterator[Limit]:
    if (shadow_price := point.interface_shadow_price) is None:
        return
    for number in np.flatnonzero(shadow_price > BINDING_PRICE).tolist():
        weights = grid.interface_weights[[number]].toarray()[0] * grid.in_service
        branches = np.flatnonzero(weights)
        parts_mw = weights[branches] * point.flow_mw[branches]
        at_most = parts_mw.sum() >= grid.interface_range_mw[1, number] - 10 * TOLERANCE_MW
        # A limit of 0 MW has no rent, and still holds the dispatch back.
        size_mw = np.abs(parts_mw) + NOISE_MW
        rent = shadow_price[number] * (abs(parts_mw.sum()) + NOISE_MW) * size_mw / size_mw.sum()
        yield Limit(("interface", number), branches, weights[branches] * (1 if at_most else -1), rent)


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
