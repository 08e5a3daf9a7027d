"""The values of a layer as they are stored: a block for each group of series and stretch of periods."""

import weakref
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager
from functools import cached_property, partial
from itertools import chain, islice
from typing import NamedTuple

import numpy as np
from sqlalchemy import select
from sqlalchemy.orm import Session

from app.db.models import SeriesBlockRow
from app.db.packing import pack_arrays, unpack_arrays
from app.domain.fields import BoolArray, FloatArray, IntArray
from app.series.layer import Key, Layer
from app.series.periods import Spans, mask_of
from app.services.errors import ConflictError
from app.services.store import Recent

OpenSession = Callable[[], AbstractContextManager[Session]]

# Readings pack as small at this level of Zstandard as at 1, and unpack twice as fast.
_LEVEL = -1
_STRETCHES_PACKED_AT_ONCE = 64
_STRETCH_BYTES_IN_HAND = 32 * 2**20
_GROUP_BYTES_IN_HAND = 192 * 2**20
_LEAST_WEIGHT_BYTES = 2**18


class BlockShape(NamedTuple):
    periods: int
    series: int

    @classmethod
    def of(cls, layer: Layer) -> "BlockShape":
        """A run reads every series over a few periods. With thousands, a row for each would be most of its work."""
        return _GROUPED if len(layer.given) > _GROUPED.series else _SINGLE


_SINGLE, _GROUPED = BlockShape(672, 1), BlockShape(48, 128)


def packed_blocks(layer: Layer, shape: BlockShape) -> Iterator[tuple[int, int, bytes]]:
    """The stretch, the first series and the arrays of each block that has a value."""
    keys, count, band = list(layer.given), len(layer.periods), shape.periods * _STRETCHES_PACKED_AT_ONCE
    for start in range(0, count, band):
        window = slice(start, min(start + band, count))
        for number in range(0, len(keys), shape.series):
            group = np.array([layer.read(key, window) for key in keys[number : number + shape.series]]).T
            for first in range(0, len(group), shape.periods):
                values = np.ascontiguousarray(group[first : first + shape.periods])
                if not np.isnan(values).all():
                    arrays = {"values": values if shape.series > 1 else values[:, 0]}
                    yield (start + first) // shape.periods, number, pack_arrays(arrays, {}, _LEVEL)


class InHand:
    """What was read last. The layers of a network share it, so that memory does not grow with their number."""

    def __init__(self) -> None:
        self.stretches = Recent[FloatArray](_STRETCH_BYTES_IN_HAND, _weight)
        self.groups = Recent[FloatArray](_GROUP_BYTES_IN_HAND, _weight)


def _weight(values: FloatArray) -> int:
    return max(values.nbytes, _LEAST_WEIGHT_BYTES)


class BlockReader:
    def __init__(
        self,
        open_session: OpenSession,
        layer_id: str,
        given: Mapping[Key, Spans],
        periods: int,
        shape: BlockShape,
        in_hand: InHand,
    ) -> None:
        self._open_session, self._layer_id, self._given = open_session, layer_id, given
        self._periods, self._shape, self._in_hand = periods, shape, in_hand
        self._last_group: tuple[str, Callable[[], FloatArray | None]] = "", lambda: None

    def series(self, key: Key, window: slice) -> FloatArray:
        """What is read with it is kept, since the next series is likely to be asked for next."""
        (length, width), number = self._shape, self._numbers[key]
        first, stretches = number - number % width, self._touched(window)
        if len(stretches) <= 2:
            return self.block(slice(number, number + 1), window)[:, 0]
        numbers, offset = range(first, min(first + width, len(self._given))), stretches.start * length
        group = self._group(stretches, numbers) if width > 1 else self._read(stretches, numbers)
        return group[window.start - offset : window.stop - offset, number - first]

    def block(self, numbers: IntArray | slice, window: slice) -> FloatArray:
        length, every = self._shape.periods, range(len(self._given))
        parts = []
        for stretch in self._touched(window):
            read, offset = partial(self._read, range(stretch, stretch + 1), every), stretch * length
            values = self._in_hand.stretches.get(f"{self._layer_id} {stretch}", read)
            rows = values[max(window.start - offset, 0) : window.stop - offset]
            parts.append(rows[:, numbers] if isinstance(numbers, slice) else rows.take(numbers, axis=1))
        return np.concatenate(parts)

    def _touched(self, window: slice) -> range:
        return range(window.start // self._shape.periods, (window.stop - 1) // self._shape.periods + 1)

    def _group(self, stretches: range, numbers: range) -> FloatArray:
        name, (last_name, last) = f"{self._layer_id} {stretches} {numbers}", self._last_group
        if name != last_name or (group := last()) is None:
            group = self._in_hand.groups.get(name, partial(self._read, stretches, numbers))
            self._last_group = name, weakref.ref(group)
        return group

    def _read(self, stretches: range, numbers: range) -> FloatArray:
        """Periods × series. Either one stretch of every series, or several of one group."""
        (length, width), row = self._shape, SeriesBlockRow
        wanted = select(row.stretch, row.series, row.arrays).filter_by(layer_id=self._layer_id)
        if len(stretches) == 1:
            wanted = wanted.where(row.stretch == stretches[0])
        else:
            wanted = wanted.where(row.series == numbers[0], row.stretch.between(stretches[0], stretches[-1]))
        offset = stretches.start * length
        values = np.full((min(stretches.stop * length, self._periods) - offset, len(numbers)), np.nan)
        found = np.zeros((len(stretches), len(numbers[::width])), bool)
        with self._open_session() as session:
            for stretch, number, packed in session.execute(wanted):
                block = unpack_arrays(packed)[0]["values"]
                top, left = stretch * length - offset, number - numbers.start
                values[top : top + length, left : left + width] = block.reshape(len(block), -1)
                found[stretch - stretches.start, left // width] = True
        first_group = numbers.start // width
        due = self._due[stretches.start : stretches.stop, first_group : first_group + found.shape[1]]
        for row_of, column_of in np.argwhere(due & ~found).tolist():
            self._refuse_lost(stretches[row_of], numbers[column_of * width])
        values.flags.writeable = False
        return values

    def _refuse_lost(self, stretch: int, number: int) -> None:
        """A lost block must not let an older value, or a planning value, be billed."""
        length, rest = self._shape.periods, islice(self._given.items(), number, None)
        key = next(
            key for key, spans in rest if mask_of(spans, self._periods)[stretch * length :][:length].any()
        )
        raise ConflictError(f"the stored series are damaged: a part of {key} is missing")

    @cached_property
    def _due(self) -> BoolArray:
        """Stretches × groups: where there must be a block."""
        (length, width), spans = self._shape, list(self._given.values())
        due = np.zeros((-(-self._periods // length), -(-len(spans) // width)), bool)
        for group, number in enumerate(range(0, len(spans), width)):
            for first, stop in chain.from_iterable(set(spans[number : number + width])):
                due[first // length : (stop - 1) // length + 1, group] = True
        return due

    @cached_property
    def _numbers(self) -> dict[Key, int]:
        return {key: number for number, key in enumerate(self._given)}
