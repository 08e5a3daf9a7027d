"""A network's series as layers, one for each upload. Where several give a value, the latest holds."""

from array import array
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from functools import cached_property

import numpy as np

from app.domain.dispatch import Dispatch, Estimate
from app.domain.fields import BoolArray, FloatArray, IntArray, LazySeries
from app.domain.periods import fixed_offset
from app.series.layer import METHODS, Key, Layer, Marked, marked, series_in, with_only
from app.series.periods import Periods, mask_of, time_text

_MOST_MASKS_KEPT = 64


@dataclass(frozen=True, eq=False)
class History:
    settings: Dispatch = field(default_factory=Dispatch)
    """The mode and the other settings, and the constants, which hold wherever no layer has a value."""
    layers: tuple[Layer, ...] = ()

    @classmethod
    def of(cls, dispatch: Dispatch) -> "History | None":
        """None if it has series that cannot be placed in time."""
        series = dict(series_in(dispatch))
        constants = {key: value for key, value in series.items() if isinstance(value, float | int)}
        values = {key: np.asarray(column) for key, column in series.items() if key not in constants}
        if not values:
            return None if dispatch.estimates else cls(dispatch)
        if dispatch.start is None:
            return None
        periods = Periods.following(dispatch.start, dispatch.hours)
        if not periods or any(len(column) != len(periods) for column in values.values()):
            return None
        estimated: dict[Key, Marked] = {}
        for e in dispatch.estimates:
            key, stop = Key(e.quantity, e.id or ""), e.first_period + e.periods
            if key not in values or stop > len(periods):
                return None
            estimated[key] = (*estimated.get(key, ()), (e.first_period, stop, e.method))
        zone = fixed_offset(dispatch.start).tzinfo or UTC
        settings = with_only(dispatch, constants, start=None, hours=(1.0,))
        return cls(settings, (Layer.of(periods, zone, values, estimated),))

    def plus(self, layer: Layer) -> "History":
        return replace(self, layers=(*self.layers, layer))

    @cached_property
    def periods(self) -> Periods:
        """Those that some upload covered."""
        return Periods.union([layer.periods for layer in self.layers])

    @cached_property
    def layers_of(self) -> dict[Key, list[Layer]]:
        found: dict[Key, list[Layer]] = {}
        for layer in self.layers:
            for key in layer.given:
                found.setdefault(key, []).append(layer)
        return found

    def uploads_of(self, key: Key) -> tuple[Layer, ...]:
        return tuple(layer for layer in self.layers_of.get(key, ()) if not layer.is_estimate_of(key))

    def periods_of(self, keys: Iterable[Key]) -> Periods:
        """As these series were uploaded, uncut by the shorter periods of others. Beyond their span, all others."""
        every, layers = self.periods, {layer for key in keys for layer in self.uploads_of(key)}
        if not layers or len(layers) == len(self.layers):
            return every
        own = Periods.union([layer.periods for layer in layers]).without_holes()
        return Periods.union([own[every.holding(own.starts) >= 0], every[own.holding(every.starts) < 0]])

    @cached_property
    def constants(self) -> dict[Key, float]:
        return {key: value for key, value in series_in(self.settings) if isinstance(value, float | int)}

    @cached_property
    def whole(self) -> "Frame":
        """From the first period to the last."""
        return Frame(self, self.periods.without_holes())

    def local(self, instant: int) -> datetime:
        """In the time zone of the first upload that covered it."""
        covering = (
            layer for layer in self.layers if layer.periods.starts[0] <= instant < layer.periods.ends[-1]
        )
        return datetime.fromtimestamp(int(instant), next(covering, self.layers[-1]).zone)

    def show(self, instant: int) -> str:
        return time_text(self.local(instant))

    def dispatch(self) -> Dispatch:
        return self.whole.dispatch() if self.layers else self.settings


class Frame:
    """The series over some periods, none of which is longer than the stored one that it lies in."""

    def __init__(self, history: History, periods: Periods) -> None:
        self.history, self.periods = history, periods
        self._placed: dict[Layer, tuple[int, IntArray]] = {}
        self._missing: dict[object, BoolArray] = {}

    def places(self, layer: Layer, window: slice) -> tuple[slice, IntArray]:
        """The part of the window that a layer reaches, and the layer's period for each one there, or -1."""
        if layer not in self._placed:
            low, high = np.searchsorted(
                self.periods.starts, (layer.periods.starts[0], layer.periods.ends[-1])
            )
            self._placed[layer] = int(low), layer.periods.holding(self.periods.starts[low:high])
        offset, places = self._placed[layer]
        first = max(offset, window.start)
        stop = max(first, min(offset + len(places), window.stop))
        return slice(first - window.start, stop - window.start), places[first - offset : stop - offset]

    def values(self, key: Key, window: slice = slice(None)) -> FloatArray:
        """NaN where there is none. Only the stretches that the window touches are read."""
        window = slice(*window.indices(len(self.periods))[:2])
        values = np.full(max(window.stop - window.start, 0), self.history.constants.get(key, np.nan), float)
        for layer in self.history.layers_of.get(key, ()):
            reach, places = self.places(layer, window)
            if len(held := places[covered := places >= 0]):
                own = layer.read(key, slice(int(held[0]), int(held[-1]) + 1))[held - held[0]]
                values[reach][covered] = np.where(np.isnan(own), values[reach][covered], own)
        return values

    def _given(self, key: Key) -> Iterator[tuple[Layer, slice, IntArray, BoolArray]]:
        for layer in self.history.layers_of.get(key, ()):
            reach, places = self.places(layer, slice(0, len(self.periods)))
            yield layer, reach, places, mask_of(layer.given[key], len(layer.periods))[places] & (places >= 0)

    def missing(self, key: Key) -> BoolArray:
        """By period. Series that were uploaded alike share one answer."""
        layers, is_constant = self.history.layers_of.get(key, ()), key in self.history.constants
        if len(known := self._missing) > _MOST_MASKS_KEPT:
            known = self._missing = {}
        if (alike := (is_constant, *((layer, layer.given[key]) for layer in layers))) not in known:
            missing = np.full(len(self.periods), not is_constant)
            for _, reach, _, given in self._given(key):
                missing[reach] &= ~given
            known[alike] = missing
        return known[alike]

    def marks(self, key: Key) -> IntArray | None:
        """By period, if the series was ever estimated."""
        if not any(key in layer.estimated for layer in self.history.layers_of.get(key, ())):
            return None
        marks = np.zeros(len(self.periods), np.intp)
        for layer, reach, places, given in self._given(key):
            own = np.zeros(len(layer.periods), np.intp)
            for first, stop, method in layer.estimated.get(key, ()):
                own[first:stop] = METHODS.index(method) + 1
            marks[reach][given] = own[places[given]]
        return marks

    def _estimated(self) -> Iterator[tuple[Key, Marked]]:
        """A row that a file lacks is estimated in every series, and those share one answer."""
        known: dict[object, Marked] = {}
        for key, layers in self.history.layers_of.items():
            if any(key in layer.estimated for layer in layers):
                alike = tuple((layer, layer.given[key], layer.estimated.get(key)) for layer in layers)
                if alike not in known and (marks := self.marks(key)) is not None:
                    known[alike] = marked(marks)
                yield key, known[alike]

    def dispatch(self) -> Dispatch:
        """Its series are read when they are used."""
        history = self.history
        estimates = tuple(
            Estimate(
                quantity=key.quantity,
                id=key.element or None,
                first_period=first,
                periods=stop - first,
                method=method,
            )
            for key, runs in self._estimated()
            for first, stop, method in runs
        )
        return with_only(
            history.settings,
            history.constants | {key: SeriesView(self, key) for key in history.layers_of},
            start=fixed_offset(history.local(self.periods.starts[0])),
            hours=tuple(self.periods.hours.tolist()),
            estimates=estimates,
        )


class SeriesView(LazySeries):
    def __init__(self, frame: Frame, key: Key) -> None:
        self.frame, self.key = frame, key

    def __len__(self) -> int:
        return len(self.frame.periods)

    def part(self, window: slice) -> FloatArray:
        return self.frame.values(self.key, window)

    @property
    def has_gaps(self) -> bool:
        return bool(self.frame.missing(self.key).any())

    @property
    def is_stored(self) -> bool:
        return all(layer.id for layer in self.frame.history.layers_of[self.key])


def in_memory(dispatch: Dispatch) -> Dispatch:
    """With every series read."""
    series = dict(series_in(dispatch))
    read = {k: array("d", np.asarray(v).tobytes()) for k, v in series.items() if isinstance(v, LazySeries)}
    return with_only(dispatch, series | read) if read else dispatch
