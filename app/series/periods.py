"""Periods as instants: whole seconds since 1970 in UTC."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from app.domain.fields import BoolArray, FloatArray, IntArray

HOUR_SECONDS, DAY_SECONDS = 3600, 86_400
# A mistyped year must not fill the memory with empty periods.
_MOST_PERIODS_IN_HOLES = 200_000


@dataclass(frozen=True, eq=False)
class Periods:
    """In the order of time, and never overlapping. There may be holes between them."""

    starts: IntArray
    ends: IntArray

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, which: slice | IntArray | BoolArray) -> "Periods":
        return Periods(self.starts[which], self.ends[which])

    @property
    def hours(self) -> FloatArray:
        return (self.ends - self.starts) / HOUR_SECONDS

    @classmethod
    def following(cls, start: datetime, hours: Sequence[float]) -> "Periods | None":
        """None if they do not lie on whole seconds."""
        seconds = np.rint(np.array(hours) * HOUR_SECONDS).astype(np.intp)
        if start.microsecond or (seconds / HOUR_SECONDS != np.array(hours)).any():
            return None
        ends = int(start.timestamp()) + np.cumsum(seconds)
        return cls(ends - seconds, ends)

    @classmethod
    def union(cls, parts: Sequence["Periods"]) -> "Periods":
        """All the time that any of them covers, cut at every edge of each."""
        starts, ends = (
            np.sort(np.concatenate([getattr(p, side) for p in parts])) for side in ("starts", "ends")
        )
        edges = np.union1d(starts, ends)
        covered = np.searchsorted(starts, edges[:-1], "right") > np.searchsorted(ends, edges[:-1], "right")
        return cls(edges[:-1], edges[1:])[covered]

    def holding(self, instants: IntArray) -> IntArray:
        """The number of the period that each instant lies in, or -1."""
        places = np.searchsorted(self.starts, instants, "right") - 1
        return np.where((places >= 0) & (instants < self.ends[places]), places, -1)

    def touching(self, start: datetime, end: datetime) -> "Periods":
        """Those that share some time with this stretch."""
        return self[(self.starts < end.timestamp()) & (self.ends > start.timestamp())]

    def without_holes(self) -> "Periods":
        """A hole becomes periods as long as the one before it if they fit, and otherwise one period."""
        edges, room = [self.starts, self.ends], _MOST_PERIODS_IN_HOLES
        for before in np.flatnonzero(self.ends[:-1] < self.starts[1:]).tolist():
            opens, closes = self.ends[before], self.starts[before + 1]
            count, rest = divmod(closes - opens, step := opens - self.starts[before])
            if not rest and count <= room:
                room -= count
                edges.append(np.arange(opens, closes, step))
        every = np.unique(np.concatenate(edges))
        return Periods(every[:-1], every[1:])

    def runs(self) -> list[list[int]]:
        """The start, the seconds and the count of each run of equal periods without a hole."""
        seconds = self.ends - self.starts
        firsts = np.flatnonzero(np.r_[True, (np.diff(seconds) != 0) | (self.starts[1:] != self.ends[:-1])])
        counts = np.diff(np.r_[firsts, len(self)])
        return list(np.column_stack([self.starts[firsts], seconds[firsts], counts]).tolist())

    @classmethod
    def from_runs(cls, runs: Sequence[Sequence[int]]) -> "Periods":
        starts = np.concatenate([start + seconds * np.arange(count) for start, seconds, count in runs])
        return cls(starts, starts + np.repeat([run[1] for run in runs], [run[2] for run in runs]))


Spans = tuple[tuple[int, int], ...]
"""Runs of period numbers, each from its first up to its stop."""


def spans_of(mask: BoolArray) -> Spans:
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return tuple(zip(edges[::2], edges[1::2], strict=True))


def mask_of(spans: Iterable[tuple[int, int]], count: int) -> BoolArray:
    mask = np.zeros(count, bool)
    for first, stop in spans:
        mask[first:stop] = True
    return mask


def time_text(moment: datetime) -> str:
    """For a message."""
    return moment.isoformat(" ", "seconds" if moment.second else "minutes")
