from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from app.domain.dispatch import Transaction
from app.domain.errors import Fault, listing
from app.domain.fields import BoolArray, FloatArray, IntArray
from app.grid.model import Grid
from app.methods.base import LOCATIONAL, TransactionMethod
from app.methods.parts.costs import cost_faults, period_costs, rating_faults
from app.methods.parts.legs import Legs
from app.methods.parts.scope import Allocation, Period, Scope

# Makes the path of fewer branches win between two of one length, and keeps a length of 0 an edge.
_HOP_KM = 1e-6


@dataclass(frozen=True, slots=True)
class _Path:
    branches: IntArray
    direction: FloatArray
    """+1 where it runs towards `to_bus`."""


class _Router:
    """Shortest paths over some of the branches: by length if all of them have one, and else by their number."""

    def __init__(self, grid: Grid, usable: BoolArray) -> None:
        self._grid = grid
        branches = np.flatnonzero(usable)
        unmeasured = np.isnan(grid.length_km[branches])
        self.ignores_lengths = unmeasured.any() and not unmeasured.all()
        length = np.ones(len(branches)) if unmeasured.any() else grid.length_km[branches] + _HOP_KM
        order = np.argsort(length, kind="stable")
        ends = np.sort([grid.from_bus[branches], grid.to_bus[branches]], axis=0)[:, order]
        ends, shortest = np.unique(ends, axis=1, return_index=True)
        self._between = dict(
            zip(map(tuple, ends.T.tolist()), branches[order][shortest].tolist(), strict=True)
        )
        self._graph = sparse.csr_array((length[order][shortest], tuple(ends)), shape=(grid.bus_count,) * 2)

    def distances(self, source: int) -> FloatArray:
        return np.asarray(csgraph.dijkstra(self._graph, directed=False, indices=source))

    def path(self, source: int, sink: int) -> _Path | None:
        before = csgraph.dijkstra(self._graph, directed=False, indices=source, return_predecessors=True)[1]
        branches, direction, bus = [], [], sink
        while bus != source:
            if (previous := int(before[bus])) < 0:
                return None
            branches.append(self._between[min(previous, bus), max(previous, bus)])
            direction.append(1.0 if self._grid.to_bus[branches[-1]] == bus else -1.0)
            bus = previous
        return _Path(np.array(branches, dtype=np.intp), np.array(direction))


class ContractPath(TransactionMethod):
    """A transaction pays for the branches of its `path`, or of the shortest one (Hassan 2011, eq. 2)."""

    name: Literal["contract_path"] = "contract_path"
    capacity: Literal["branch", "bottleneck"] = "branch"
    """Whether the MW are set against each branch's own rating, or against the lowest on the path."""

    def faults(self, scope: Scope) -> Iterator[Fault]:
        yield from super().faults(scope)
        paths, faults = _routes(scope)
        yield from faults
        used = np.zeros(scope.grid.branch_count, dtype=bool)
        for path in paths:
            used[path.branches] = True
        yield from cost_faults(scope, "a contract path over it", used)
        if self.residual != "none":
            yield from cost_faults(scope, "the residual", ~used)
        yield from rating_faults(scope, "a contract path over it", used)

    def allocate(self, scope: Scope, period: Period) -> Allocation:
        grid, ownership, legs = scope.grid, scope.ownership, Legs.of(scope)
        paths = scope.once("paths", lambda: _routes(scope)[0])
        leg = np.repeat(np.arange(len(paths)), [len(path.branches) for path in paths])
        branch = np.concatenate([path.branches for path in paths])
        rating_mw = grid.rating_mw[branch]
        if self.capacity == "bottleneck":
            rating_mw = np.array([grid.rating_mw[path.branches].min(initial=np.inf) for path in paths])[leg]
        along = np.concatenate([path.direction for path in paths]) * period.point.flow_mw[branch] >= 0
        mw, costs = legs.mw(scope, period)[leg], period_costs(scope, period)

        def matrix(values: FloatArray) -> sparse.csr_array:
            shape = (scope.participant_count, grid.branch_count)
            return sparse.csr_array((values, (legs.participant[leg], branch)), shape=shape)

        taken = matrix(mw / rating_mw)

        def usage(participants: IntArray, branches: IntArray) -> tuple[FloatArray, FloatArray]:
            signed_mw = matrix(np.where(along, mw, -mw))[participants][:, branches].toarray()
            return signed_mw, taken[participants][:, branches].toarray() * ownership.by_branch(costs)[
                branches
            ]

        amounts = (taken @ ownership.as_matrix(costs)).toarray()
        return Allocation(
            {LOCATIONAL: amounts}, costs * (1 - taken.sum(axis=0)[ownership.branch]), usage, costs.sum()
        )


def _routes(scope: Scope) -> tuple[list[_Path], list[Fault]]:
    """A path for each leg, unless there are faults."""
    grid, schedule, legs = scope.grid, scope.schedule, Legs.of(scope)
    router = _Router(grid, grid.in_service)
    paths: list[_Path] = []
    faults: list[Fault] = []
    for number, transaction in enumerate(schedule.transactions):
        own = legs.participant == schedule.first_transaction + number
        pairs = schedule.terminal_bus[np.array([legs.source[own], legs.sink[own]]).T]
        if transaction.path is not None:
            found = [_stated_path(grid, transaction, pairs)] * len(pairs)
        else:
            found = [
                router.path(source, sink)
                or f"has no connected path from bus '{grid.bus_ids[source]}' to bus '{grid.bus_ids[sink]}'"
                for source, sink in pairs.tolist()
            ]
            if router.ignores_lengths:
                scope.warn(
                    "path_by_count", "some branches have no length, so the path of fewest branches is taken"
                )
        paths += [path for path in found if isinstance(path, _Path)]
        place = schedule.transaction_pointer(transaction, "path")
        faults += [
            Fault(f"transaction '{transaction.id}' {text}", place) for text in found if isinstance(text, str)
        ]
    return paths, faults


def _stated_path(grid: Grid, transaction: Transaction, pairs: IntArray) -> _Path | str:
    """The path, or what is wrong with it."""
    branches = np.array([grid.branch_index[name] for name in transaction.path or ()], dtype=np.intp)
    count = np.bincount(branches, minlength=grid.branch_count)
    distance = _Router(grid, count > 0).distances(int(pairs[0, 0]))
    for wrong, problem in (
        (count > 1, "more than once"),
        ((count > 0) & ~grid.in_service, "out of service"),
        ((count > 0) & np.isinf(distance[grid.from_bus]), f"cut off from bus '{grid.bus_ids[pairs[0, 0]]}'"),
    ):
        if wrong.any():
            names = listing([grid.branch_ids[branch] for branch in np.flatnonzero(wrong)])
            return f"has branch(es) {names} {problem} in its path"
    if missed := [grid.bus_ids[bus] for bus in np.unique(pairs) if np.isinf(distance[bus])]:
        return f"has a path that does not reach bus(es) {listing(missed)}"
    return _Path(
        branches, np.where(distance[grid.to_bus[branches]] >= distance[grid.from_bus[branches]], 1.0, -1.0)
    )
