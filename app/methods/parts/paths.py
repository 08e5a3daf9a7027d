"""The contract path of each leg, over one set of branches in service."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from app.domain.dispatch import Transaction
from app.domain.errors import listing
from app.domain.fields import BoolArray, FloatArray, IntArray
from app.grid.layout import Layout
from app.grid.model import Grid
from app.grid.routes import Route, distances
from app.methods.parts.legs import Legs
from app.methods.parts.scope import Scope


@dataclass(frozen=True, slots=True)
class StatedPath:
    branches: IntArray
    direction: FloatArray
    """+1 where it runs towards `to_bus`, −1 the other way, and 0 where neither end is the nearer."""

    def shares(self, rating_mw: FloatArray) -> FloatArray:
        return np.ones(len(rating_mw))


@dataclass(frozen=True, slots=True)
class Paths:
    by_leg: Sequence[Route | StatedPath | str]
    """Text says why a leg has no path."""
    ignores_lengths: bool

    @classmethod
    def of(cls, scope: Scope) -> "Paths":
        return scope.once_a_topology("paths", lambda: _paths(scope))


def _paths(scope: Scope) -> Paths:
    grid, schedule, legs = scope.grid, scope.schedule, Legs.of(scope)
    found: list[Route | StatedPath | str] = []
    ignores_lengths = False
    for number, transaction in enumerate(schedule.transactions, schedule.first_transaction):
        pairs = schedule.terminal_bus[np.array([legs.source, legs.sink]).T[legs.participant == number]]
        if transaction.path is not None:
            found += [_stated_path(grid, transaction, pairs)] * len(pairs)
            continue
        for source, sink in pairs.tolist():
            route, is_counted = _shortest(scope, source, sink)
            ignores_lengths |= is_counted and not np.isnan(grid.length_km[grid.in_service]).all()
            ends = f"from bus '{grid.bus_ids[source]}' to bus '{grid.bus_ids[sink]}'"
            found.append(route if route.exists else f"has no connected path {ends}")
    return Paths(found, ignores_lengths)


def _shortest(scope: Scope, source: int, sink: int) -> tuple[Route, bool]:
    """By length if every branch that could be on it has one, and else by their count, as the flag then says."""
    grid, whole = scope.grid, scope.schedule.grid
    ends = frozenset(bus for bus in (source, sink) if not whole.is_occupied[bus])
    layout = scope.once_for_all_grids(
        (Layout, ends),
        lambda: Layout.around(whole, np.array([*ends], dtype=np.intp)),
    )
    is_counted = bool(np.isnan(grid.length_km[grid.in_service & layout.is_through]).any())

    def over(in_service: BoolArray) -> Route:
        length = layout.count if is_counted else grid.length_km
        return Route(
            grid, np.where(in_service & layout.is_through & ~np.isnan(length), length, np.inf), source, sink
        )

    # An outage elsewhere makes no other path shorter.
    usual = scope.once_for_all_grids((Route, source, sink, is_counted), lambda: over(whole.in_service))
    return usual if grid.in_service[usual.branches].all() else over(grid.in_service), is_counted


def _stated_path(grid: Grid, transaction: Transaction, pairs: IntArray) -> StatedPath | str:
    branches = np.array([grid.branch_index[name] for name in transaction.path or ()], dtype=np.intp)
    if len(out := np.unique(branches[~grid.in_service[branches]])):
        return f"has branch(es) {_names(grid, out)} out of service in its path"
    distance = distances(grid, _steps(grid, branches), pairs[:, 0]).clip(max=grid.bus_count)
    return StatedPath(branches, np.sign(distance[grid.to_bus[branches]] - distance[grid.from_bus[branches]]))


def stated_path_problems(grid: Grid, transaction: Transaction) -> Iterator[str]:
    """What is wrong with it whatever is in service."""
    branches = np.array([grid.branch_index[name] for name in transaction.path or ()], dtype=np.intp)
    buses = grid.bus_indices([*transaction.injections, *transaction.withdrawals])
    is_reached = np.isfinite(distances(grid, _steps(grid, branches), buses[:1]))
    out = np.unique(branches[~grid.in_service[branches]])
    if len(out) and not is_reached[buses].all():
        yield f"has branch(es) {_names(grid, out)} out of service in its path"
    elif len(repeated := np.flatnonzero(np.bincount(branches) > 1)):
        yield f"has branch(es) {_names(grid, repeated)} more than once in its path"
    elif len(apart := branches[~is_reached[grid.from_bus[branches]]]):
        yield f"has branch(es) {_names(grid, apart)} cut off from bus '{grid.bus_ids[buses[0]]}' in its path"
    elif missed := [grid.bus_ids[bus] for bus in np.unique(buses[~is_reached[buses]])]:
        yield f"has a path that does not reach bus(es) {listing(missed)}"


def _steps(grid: Grid, branches: IntArray) -> FloatArray:
    return np.where(np.isin(np.arange(grid.branch_count), branches), 1.0, np.inf)


def _names(grid: Grid, branches: IntArray) -> str:
    return listing([grid.branch_ids[branch] for branch in branches])
