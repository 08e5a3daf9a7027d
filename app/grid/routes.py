"""The shortest paths between two buses, and how equally short ones share a transfer.

They share it by capacity: the highest MW / rating is as low as it can be, then the next highest, and so on. That has
one answer. Parallel circuits share by rating, and separate paths by their lowest ratings. Branches in series or in
parallel are merged into one, and only a mesh that is left after that takes linear programs.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from app.domain.errors import Fault, UnsolvableError
from app.domain.fields import BoolArray, FloatArray, IntArray
from app.grid.model import Grid
from app.grid.topology import components, incidence, sums

# Lengths that differ by less than this part are equal: 0.1 + 0.2 is 0.3.
_EQUAL_PART = 1e-11
_NO_SHARE = 1e-9


def distances(grid: Grid, length: FloatArray, starts: IntArray) -> FloatArray:
    """By bus: how far it is from the nearest start, over the branches of finite length."""
    branches = np.flatnonzero(np.isfinite(length))
    branches = branches[np.argsort(length[branches])]
    ends = np.sort([grid.from_bus[branches], grid.to_bus[branches]], axis=0)
    shortest = np.unique(ends[0] * grid.bus_count + ends[1], return_index=True)[1]
    graph = sparse.csr_array((length[branches[shortest]], tuple(ends[:, shortest])), (grid.bus_count,) * 2)
    return np.asarray(csgraph.dijkstra(graph, directed=False, indices=starts, min_only=True))


@dataclass(frozen=True, slots=True)
class _Merge:
    """Two arcs, by their numbers, that become the next one."""

    in_series: bool
    first: int
    second: int


class Route:
    """All the shortest paths from one bus to another. An arc is a branch, taken one way."""

    def __init__(self, grid: Grid, length: FloatArray, source: int, sink: int) -> None:
        """A branch that may not be used has an infinite length."""
        before, after = (distances(grid, length, np.array([bus])) for bus in (source, sink))
        self.exists = bool(np.isfinite(before[sink]))
        tails, heads = np.append(grid.from_bus, grid.to_bus), np.append(grid.to_bus, grid.from_bus)
        is_shortest = before[tails] + np.tile(length, 2) + after[heads] <= before[sink] * (1 + _EQUAL_PART)
        arcs = np.flatnonzero(
            is_shortest & self.exists & (source != sink) & (heads != source) & (tails != sink)
        )
        arcs = arcs[_lead_on(tails[arcs], heads[arcs], source, sink)]
        self.branches: IntArray = arcs % max(grid.branch_count, 1)
        """By arc. A branch of no length may be there both ways."""
        self.direction: FloatArray = np.where(arcs < grid.branch_count, 1.0, -1.0)
        """+1 where it runs towards `to_bus`."""
        self._source, self._sink = source, sink
        self._merges, self._mesh = _merged(tails[arcs].tolist(), heads[arcs].tolist())
        self._last: tuple[bytes, FloatArray] | None = None

    def shares(self, rating_mw: FloatArray) -> FloatArray:
        """By arc: its part of the transfer. The ratings are by arc, and finite."""
        if self._last is None or self._last[0] != rating_mw.tobytes():
            self._last = rating_mw.tobytes(), self._shares(rating_mw.tolist())
        return self._last[1]

    def _shares(self, capacity_mw: list[float]) -> FloatArray:
        for merge in self._merges:
            pair_mw = capacity_mw[merge.first], capacity_mw[merge.second]
            capacity_mw.append(min(pair_mw) if merge.in_series else sum(pair_mw))
        share, left = np.ones(len(capacity_mw)), list(self._mesh.values())
        if len(left) > 1:
            tails, heads = np.array(list(self._mesh)).T
            share[left] = _shares_in_mesh(tails, heads, np.array(capacity_mw)[left], self._source, self._sink)
        for whole, merge in reversed(list(enumerate(self._merges, len(self.branches)))):
            for arc in (merge.first, merge.second):
                share[arc] = share[whole] * (1 if merge.in_series else capacity_mw[arc] / capacity_mw[whole])
        return share[: len(self.branches)]


def _lead_on(tails: IntArray, heads: IntArray, source: int, sink: int) -> BoolArray:
    """By arc: that it is more than the way back over a branch of no length, or the way into a dead end."""
    buses, (tails, heads) = np.unique([tails, heads], return_inverse=True)
    kept = np.ones(len(tails), dtype=bool)
    while True:
        pairs = np.unique(tails[kept] * len(buses) + heads[kept])
        has_reverse = np.isin(heads * len(buses) + tails, pairs)
        ways_in = np.bincount(pairs % len(buses), minlength=len(buses)) + (buses == source)
        ways_out = np.bincount(pairs // len(buses), minlength=len(buses)) + (buses == sink)
        leads_on = kept & (ways_in[tails] > has_reverse) & (ways_out[heads] > has_reverse)
        if (leads_on == kept).all():
            return kept
        kept = leads_on


def _merged(tails: list[int], heads: list[int]) -> tuple[list[_Merge], dict[tuple[int, int], int]]:
    """The merges in their order, and the arcs that are left, by their ends."""
    merges: list[_Merge] = []
    left: dict[tuple[int, int], int] = {}
    before, after = defaultdict[int, set[int]](set), defaultdict[int, set[int]](set)

    def merge(in_series: bool, first: int, second: int) -> int:
        merges.append(_Merge(in_series, first, second))
        return len(tails) + len(merges) - 1

    def add(tail: int, head: int, arc: int) -> None:
        left[tail, head] = merge(False, left[tail, head], arc) if (tail, head) in left else arc
        after[tail].add(head)
        before[head].add(tail)

    for arc, ends in enumerate(zip(tails, heads, strict=True)):
        add(*ends, arc)
    waiting = list(before)
    while waiting:
        bus = waiting.pop()
        if len(before[bus]) == len(after[bus]) == 1 and before[bus] != after[bus]:
            tail, head = before[bus].pop(), after[bus].pop()
            after[tail].remove(bus)
            before[head].remove(bus)
            add(tail, head, merge(True, left.pop((tail, bus)), left.pop((bus, head))))
            waiting += [tail, head]
    return merges, left


def _shares_in_mesh(
    tails: IntArray, heads: IntArray, capacity_mw: FloatArray, source: int, sink: int
) -> FloatArray:
    """Each round lowers the highest loading in every part that is still open, and settles the arcs that set it."""
    from scipy.optimize import linprog  # Slow to load, and seldom needed.

    buses, (tails, heads) = np.unique([tails, heads], return_inverse=True)
    leaving = incidence(len(buses), tails, heads).T.tocsc()
    size = capacity_mw / np.sqrt(capacity_mw.max() * capacity_mw.min())
    to_send = (buses == source) * 1.0 - (buses == sink)
    share, arcs = np.zeros(len(tails)), np.arange(len(tails))
    while len(arcs):
        bus_part = components(len(buses), tails[arcs], heads[arcs])
        part = np.unique(bus_part[tails[arcs]], return_inverse=True)[1]
        count, part_count = len(arcs), part.max() + 1
        # A part's last balance follows from the others, and rounding must not make it disagree.
        balances = np.delete(np.arange(len(buses)), np.unique(bus_part, return_index=True)[1])
        allowed = sparse.csr_array((size[arcs], (np.arange(count), part)))
        found = linprog(
            np.append(np.zeros(count), np.ones(part_count)),
            sparse.hstack([sparse.eye_array(count), -allowed]),
            np.zeros(count),
            sparse.hstack([leaving[:, arcs][balances], sparse.csr_array((len(balances), part_count))]),
            (to_send - leaving @ share)[balances],
            method="highs-ds",
        )
        if not found.success:
            problem = "equally short contract paths cannot share the MW: look for ratings of extreme size"
            raise UnsolvableError(Fault(problem, "/network/branches"))
        sets_loading = -found.ineqlin.marginals * size[arcs] > _NO_SHARE
        is_tree = np.bincount(bus_part, minlength=len(buses)) > sums(
            bus_part[tails[arcs]], np.ones(count), len(buses)
        )
        is_idle = sums(part, found.x[:count]) < _NO_SHARE
        is_settled = sets_loading | is_idle[part] | is_tree[bus_part[tails[arcs]]]
        share[arcs[is_settled]] = found.x[:count][is_settled]
        arcs = arcs[~is_settled]
    return np.where(share > _NO_SHARE, share, 0.0)
