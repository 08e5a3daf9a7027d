"""The rows that only stay within a range:

    low ≤ Σ weight × flow ≤ high

There are many and few ever bind, so a solver takes one in only once it is broken. Each has a key. Those of the
ratings come first, and are the branches' own numbers.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import sparse

from app.domain.errors import Fault
from app.domain.fields import FloatArray, IntArray
from app.grid.model import Grid
from app.grid.topology import sums

# A figure this near its limit is at it, and one further past it breaks it.
AT_LIMIT_MW = 1e-6


@dataclass(frozen=True, slots=True)
class Terms:
    """Weighted sums of flows, as the entries of a matrix of sums × branches."""

    count: int
    row: IntArray
    branch: IntArray
    weight: FloatArray

    @classmethod
    def of(cls, matrix: sparse.csr_array) -> "Terms":
        entries = matrix.tocoo()
        return cls(matrix.shape[0], entries.row, entries.col, entries.data)

    def carried_mw(self, flow_mw: FloatArray) -> FloatArray:
        return sums(self.row, self.weight * flow_mw[self.branch], self.count)

    def on_branches(self, values: FloatArray, branch_count: int) -> FloatArray:
        return sums(self.branch, self.weight * values[self.row], branch_count)

    def matrix(self, branch_count: int) -> sparse.csr_array:
        return sparse.csr_array((self.weight, (self.row, self.branch)), (self.count, branch_count))


class Kind(Protocol):
    """Entries count from 0. `grid` is the period's own."""

    count: int

    def reached(self, grid: Grid, flow_mw: FloatArray) -> IntArray:
        """The entries that are at their limit or past it. Of those past it, the worst will do."""

    def terms(self, entries: IntArray) -> Terms: ...

    def range_mw(self, grid: Grid, entries: IntArray) -> FloatArray:
        """Low and high × entries."""

    def fault(self, grid: Grid, entry: int, carried_mw: float, limit_mw: float) -> Fault: ...


class Ratings:
    """Of the AC branches. An HVDC branch's is a bound on its segments."""

    def __init__(self, grid: Grid, *, enforced: bool) -> None:
        self.count = grid.branch_count
        self.margin_mw = np.where(grid.is_ac & enforced, AT_LIMIT_MW, -np.inf)

    def reached(self, grid: Grid, flow_mw: FloatArray) -> IntArray:
        return np.flatnonzero(np.abs(flow_mw) + self.margin_mw >= grid.rating_mw)

    def terms(self, entries: IntArray) -> Terms:
        return Terms(len(entries), np.arange(len(entries)), entries, np.ones(len(entries)))

    def range_mw(self, grid: Grid, entries: IntArray) -> FloatArray:
        rating_mw = grid.rating_mw[entries]
        return np.array([-rating_mw, rating_mw])

    def fault(self, grid: Grid, entry: int, carried_mw: float, limit_mw: float) -> Fault:
        finding = (
            f"would have to carry {abs(carried_mw):.6g} MW, {abs(carried_mw - limit_mw):.6g} MW over its rating "
            f"of {abs(limit_mw):.6g} MW"
        )
        return grid.fault("branches", grid.branch_ids[entry], "rating_mw", finding)


class Interfaces:
    def __init__(self, grid: Grid) -> None:
        self.count = len(grid.interfaces)
        self._weights = grid.interface_weights

    def reached(self, grid: Grid, flow_mw: FloatArray) -> IntArray:
        (low_mw, high_mw), carried_mw = grid.interface_range_mw, self._weights @ flow_mw
        return np.flatnonzero(np.minimum(carried_mw - low_mw, high_mw - carried_mw) <= AT_LIMIT_MW)

    def terms(self, entries: IntArray) -> Terms:
        return Terms.of(self._weights[entries])

    def range_mw(self, grid: Grid, entries: IntArray) -> FloatArray:
        return grid.interface_range_mw[:, entries]

    def fault(self, grid: Grid, entry: int, carried_mw: float, limit_mw: float) -> Fault:
        side, field = ("over", "max_mw") if carried_mw > limit_mw else ("under", "min_mw")
        finding = (
            f"would have to carry {carried_mw:.6g} MW, {abs(carried_mw - limit_mw):.6g} MW {side} its {field} of "
            f"{limit_mw:.6g} MW"
        )
        return grid.fault("interfaces", grid.interfaces[entry].id, field, finding)


class Limits:
    """All kinds as one, by key."""

    def __init__(self, kinds: Sequence[Kind]) -> None:
        firsts = np.cumsum([0, *(kind.count for kind in kinds)]).tolist()
        self._first = dict(zip(kinds, firsts, strict=False))
        self._only = kinds[0] if len(kinds) == 1 else None

    def of_kind(self, kind: Kind, keys: IntArray) -> tuple[IntArray, IntArray]:
        """The places among the keys of those of one kind, and their entries."""
        if self._only:
            return np.arange(len(keys)), keys
        entries = keys - self._first[kind]
        places = np.flatnonzero((entries >= 0) & (entries < kind.count))
        return places, entries[places]

    def _by_kind(self, keys: IntArray) -> Iterator[tuple[Kind, IntArray, IntArray]]:
        return ((kind, *self.of_kind(kind, keys)) for kind in self._first)

    def reached(self, grid: Grid, flow_mw: FloatArray) -> IntArray:
        """In rising order."""
        if self._only:
            return self._only.reached(grid, flow_mw)
        return np.concatenate([first + kind.reached(grid, flow_mw) for kind, first in self._first.items()])

    def terms(self, keys: IntArray) -> Terms:
        if self._only:
            return self._only.terms(keys)
        parts = [(places, kind.terms(entries)) for kind, places, entries in self._by_kind(keys)]
        columns = zip(*((places[part.row], part.branch, part.weight) for places, part in parts), strict=True)
        return Terms(len(keys), *map(np.concatenate, columns))

    def range_mw(self, grid: Grid, keys: IntArray) -> FloatArray:
        if self._only:
            return self._only.range_mw(grid, keys)
        range_mw = np.empty((2, len(keys)))
        for kind, places, entries in self._by_kind(keys):
            range_mw[:, places] = kind.range_mw(grid, entries)
        return range_mw

    def room_mw(self, grid: Grid, keys: IntArray, flow_mw: FloatArray) -> FloatArray:
        """Below and above × keys. Negative where a limit is broken."""
        (low_mw, high_mw), carried_mw = self.range_mw(grid, keys), self.terms(keys).carried_mw(flow_mw)
        return np.array([carried_mw - low_mw, high_mw - carried_mw])

    def broken(
        self, grid: Grid, keys: IntArray, flow_mw: FloatArray, beyond_mw: float = AT_LIMIT_MW
    ) -> IntArray:
        """Those of the keys, the worst for its size first."""
        if not len(keys):
            return keys
        room_mw = self.room_mw(grid, keys, flow_mw)
        excess_mw = -room_mw.min(axis=0)
        places = np.flatnonzero(excess_mw > beyond_mw)
        width_mw = np.clip(room_mw.sum(axis=0)[places], 1, 1e4)
        return keys[places[np.argsort(-excess_mw[places] / width_mw, kind="stable")]]

    def faults(self, grid: Grid, flow_mw: FloatArray, beyond_mw: float) -> Iterator[Fault]:
        keys = np.sort(self.broken(grid, self.reached(grid, flow_mw), flow_mw, beyond_mw))
        carried_mw = self.terms(keys).carried_mw(flow_mw)
        limit_mw = np.clip(carried_mw, *self.range_mw(grid, keys))
        for kind, places, entries in self._by_kind(keys):
            for place, entry in zip(places, entries.tolist(), strict=True):
                yield kind.fault(grid, entry, carried_mw[place], limit_mw[place])
