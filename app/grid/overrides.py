"""Series in place of some of a network's own figures."""

from collections.abc import Iterator, Mapping

import numpy as np

from app.domain.fields import FloatArray, IntArray, LazySeries, Series
from app.series.blocks import FrameBlocks, ReadBlock, Stacked, as_slice
from app.series.history import Frame, SeriesView
from app.series.layer import Key

_PERIODS_AT_ONCE = 168


def windows(periods: int) -> Iterator[range]:
    """All the periods, few enough at a time to hold in memory."""
    every = range(periods)
    return (every[first : first + _PERIODS_AT_ONCE] for first in every[::_PERIODS_AT_ONCE])


class Overridden:
    """A value for each element, and series in place of some. Those of elements out of service are left out."""

    def __init__(self, base: FloatArray, index: Mapping[str, int], given: Mapping[str, Series]) -> None:
        self._base = base.copy()
        in_frames: dict[Frame, dict[int, Key]] = {}
        apart: dict[int, FloatArray | LazySeries] = {}
        for place, name in sorted((index[name], name) for name in given if name in index):
            if isinstance(series := given[name], float | int):
                self._base[place] = series
            elif isinstance(series, SeriesView):
                in_frames.setdefault(series.frame, {})[place] = series.key
            else:
                apart[place] = series if isinstance(series, LazySeries) else np.asarray(series)
        self._sources: list[tuple[IntArray | slice, ReadBlock]] = [
            (as_slice(np.array(list(keys))), FrameBlocks(frame, list(keys.values())))
            for frame, keys in in_frames.items()
        ]
        if apart:
            reads = [series.__getitem__ for series in apart.values()]
            periods = min(map(len, apart.values()))
            self._sources.append((as_slice(np.array(list(apart))), Stacked(reads, periods)))

    def over(self, periods: range) -> FloatArray:
        """Periods × elements, read-only."""
        values = np.broadcast_to(self._base, (len(periods), len(self._base)))
        if self._sources and periods:
            values = values.copy()
            for places, read in self._sources:
                values[:, places] = read(slice(periods.start, periods.stop))
        return values
