"""Many series over some periods, as one array of periods × series."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from app.domain.fields import BoolArray, FloatArray, IntArray
from app.series.history import Frame
from app.series.layer import Key, Layer
from app.series.periods import mask_of

_VALUES_A_BAND = 4_000_000
ReadBlock = Callable[[slice], FloatArray]


class Stacked:
    """Series that lie apart. They are put side by side a band of periods at a time, so none is held twice."""

    def __init__(self, reads: Sequence[ReadBlock], periods: int) -> None:
        self._reads, self._periods = reads, periods
        self._band = 0, np.empty((len(reads), 0))

    def __call__(self, window: slice) -> FloatArray:
        first, band = self._band
        if not first <= window.start <= window.stop <= first + band.shape[1]:
            length = max(window.stop - window.start, _VALUES_A_BAND // len(self._reads))
            first = max(0, min(window.start, self._periods - length))
            part = slice(first, min(first + length, self._periods))
            band = np.array([read(part) for read in self._reads])
            self._band = first, band
        return band[:, window.start - first : window.stop - first].T


def as_slice(places: IntArray) -> IntArray | slice:
    """Where they follow one another, since a slice is copied many times faster."""
    if len(places) and (np.diff(places) == 1).all():
        return slice(int(places[0]), int(places[-1]) + 1)
    return places


class _Shared(NamedTuple):
    """The series that a layer has of those that are wanted."""

    columns: IntArray
    is_given: BoolArray
    """By period of the layer: whether any of them has a value."""
    read: ReadBlock


class FrameBlocks:
    """What `Frame.values` gives for each of some keys, all at once."""

    def __init__(self, frame: Frame, keys: Sequence[Key]) -> None:
        self._frame, self._columns = frame, {key: column for column, key in enumerate(keys)}
        self._constants = np.array([frame.history.constants.get(key, np.nan) for key in keys], float)
        self._in_hand: dict[Layer, _Shared] = {}

    def __call__(self, window: slice) -> FloatArray:
        values, in_hand = None, {}
        shape = window.stop - window.start, len(self._columns)
        for layer in self._frame.history.layers:
            reach, places = self._frame.places(layer, window)
            if not len(places):
                continue
            columns, is_given, read = in_hand[layer] = self._in_hand.get(layer) or self._shared_with(layer)
            if not len(rows := np.flatnonzero((places >= 0) & is_given[places])):
                continue
            held = places[rows]
            own = read(slice(int(held[0]), int(held[-1]) + 1))[as_slice(held - held[0])]
            absent = np.isnan(own)
            if own.shape == shape and not absent.any():
                values = own
                continue
            values = np.broadcast_to(self._constants, shape) if values is None else values
            # An array that a layer gave may be a view of what it keeps.
            values = values if values.flags.owndata else values.copy()
            where = _crossing(rows + reach.start, columns)
            values[where] = np.where(absent, values[where], own)
        self._in_hand = in_hand
        return np.broadcast_to(self._constants, shape) if values is None else values

    def _shared_with(self, layer: Layer) -> _Shared:
        shared = sorted(
            (self._columns[key], number, key)
            for number, key in enumerate(layer.given)
            if key in self._columns
        )
        columns, numbers = (np.array([found[side] for found in shared], np.intp) for side in (0, 1))
        keys, periods = [key for *_, key in shared], len(layer.periods)
        is_given = mask_of(chain.from_iterable({layer.given[key] for key in keys}), periods)
        if layer.read_block:
            return _Shared(columns, is_given, partial(layer.read_block, as_slice(numbers)))
        return _Shared(columns, is_given, Stacked([partial(layer.read, key) for key in keys], periods))


def _crossing(rows: IntArray, columns: IntArray) -> tuple[IntArray | slice, IntArray | slice]:
    down, across = as_slice(rows), as_slice(columns)
    return (
        (down, across) if isinstance(down, slice) or isinstance(across, slice) else (rows[:, None], columns)
    )
