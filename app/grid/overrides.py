"""Series in place of some of a network's own figures."""

from collections.abc import Iterator, Mapping

import numpy as np

from app.domain.fields import FloatArray, LazySeries, Series

_PERIODS_AT_ONCE = 168


def windows(periods: int) -> Iterator[range]:
    """All the periods, few enough at a time to hold in memory."""
    every = range(periods)
    return (every[first : first + _PERIODS_AT_ONCE] for first in every[::_PERIODS_AT_ONCE])


class Overridden:
    """A value for each element, and series in place of some."""

    def __init__(self, base: FloatArray, index: Mapping[str, int], given: Mapping[str, Series]) -> None:
        self._base = base.copy()
        self._series: dict[int, FloatArray | LazySeries] = {}
        for name, series in given.items():
            if name not in index:
                continue  # Out of service.
            if isinstance(series, float | int):
                self._base[index[name]] = series
            else:
                self._series[index[name]] = series if isinstance(series, LazySeries) else np.asarray(series)

    def over(self, periods: range) -> FloatArray:
        """Periods × elements, read-only."""
        values = np.broadcast_to(self._base, (len(periods), len(self._base)))
        if self._series:
            values = values.copy()
            window = slice(periods.start, periods.stop)
            values[:, list(self._series)] = np.array([series[window] for series in self._series.values()]).T
        return values
