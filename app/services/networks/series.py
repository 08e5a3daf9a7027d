"""Layers of series as they are stored: a block for each series and stretch. docs/storage.md specifies it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from datetime import timedelta, timezone
from itertools import islice
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import orjson
from pydantic import TypeAdapter
from sqlalchemy import select
from sqlalchemy.orm import Session

from app.db.database import insert_rows
from app.db.models import NetworkRow, SeriesBlockRow, SeriesLayerRow
from app.db.packing import pack, pack_arrays, unpack, unpack_arrays
from app.domain.fields import FloatArray
from app.series.layer import Conventions, Key, Layer
from app.series.outages import Outage
from app.series.periods import Periods
from app.services.errors import ConflictError
from app.services.store import Store

# A week of quarter-hours: few rows for a year, and little to read for one chunk of a run.
STRETCH_PERIODS = 672
_BLOCKS_AT_ONCE = 2000
_OUTAGES = TypeAdapter(tuple[Outage, ...])
_Reading = Callable[[], AbstractContextManager[Session]]
_Blocks = dict[int, FloatArray]
_InHand = dict[tuple[str, int], tuple[Periods, _Blocks]]
"""By layer and stretch: its periods and its blocks."""


def store_layers(session: Session, network_id: str, layers: Mapping[str, Layer]) -> None:
    """Those that are not stored yet, by the ids that they are to have."""
    for layer_id, layer in layers.items():
        if layer.id is None:
            insert_rows(
                session, SeriesLayerRow, [(layer_id, network_id, pack(orjson.dumps(_described(layer))))]
            )
            blocks = _blocks(layer_id, layer)
            while batch := list(islice(blocks, _BLOCKS_AT_ONCE)):
                insert_rows(session, SeriesBlockRow, batch)


def store_outages(session: Session, network_id: str, outages: Sequence[Outage]) -> None:
    """All of a network's, as a layer that has no blocks and the network's own id."""
    document = orjson.dumps({"outages": _OUTAGES.dump_python(tuple(outages), mode="json")})
    insert_rows(session, SeriesLayerRow, [(network_id, network_id, pack(document))])


def load_outages(session: Session, row: NetworkRow) -> tuple[Outage, ...]:
    if row.id not in (row.layer_ids or ()):
        return ()
    return _OUTAGES.validate_python(_documents(session, [row.id])[0]["outages"])


def _described(layer: Layer) -> dict[str, Any]:
    offset = layer.zone.utcoffset(None)
    return {
        "periods": layer.periods.runs(),
        "zone": str(layer.zone) if offset is None else int(offset.total_seconds()),
        "stretch_periods": STRETCH_PERIODS,
        "series": [[*key, spans, layer.estimated.get(key, ())] for key, spans in layer.given.items()],
        "units": [[*key, unit] for key, unit in layer.conventions.units.items()],
        "stamp_marks": layer.conventions.stamp_marks,
        "midnight": layer.conventions.midnight,
    }


def _blocks(layer_id: str, layer: Layer) -> Iterator[tuple[str, int, int, bytes]]:
    for stretch, first in enumerate(range(0, len(layer.periods), STRETCH_PERIODS)):
        for number, key in enumerate(layer.given):
            values = layer.read(key, slice(first, first + STRETCH_PERIODS))
            if not np.isnan(values).all():
                yield layer_id, stretch, number, pack_arrays({"values": values}, {})


def load_layers(store: Store, session: Session, layer_ids: Sequence[str]) -> tuple[Layer, ...]:
    """Without any value: those are read when they are asked for."""
    return _layers(store.db.read, session, layer_ids)


def layers_within(session: Session, layer_ids: Sequence[str]) -> tuple[Layer, ...]:
    """Their values are read in this session, and so only while it lasts."""
    return _layers(lambda: nullcontext(session), session, layer_ids)


def series_layer_ids(row: NetworkRow) -> list[str]:
    """Without the layer of its outages."""
    return [layer_id for layer_id in row.layer_ids or () if layer_id != row.id]


def _layers(reading: _Reading, session: Session, layer_ids: Sequence[str]) -> tuple[Layer, ...]:
    in_hand: _InHand = {}
    documents = zip(layer_ids, _documents(session, layer_ids), strict=True)
    return tuple(_layer(reading, name, document, in_hand) for name, document in documents)


def _documents(session: Session, layer_ids: Sequence[str]) -> list[dict[str, Any]]:
    wanted = select(SeriesLayerRow.id, SeriesLayerRow.document).where(SeriesLayerRow.id.in_(layer_ids))
    documents = {row.id: row.document for row in session.execute(wanted)}
    if lost := [layer_id for layer_id in layer_ids if layer_id not in documents]:
        raise ConflictError(f"the stored series are damaged: layer '{lost[0]}' is missing")
    return [orjson.loads(unpack(documents[name])) for name in layer_ids]


def _layer(reading: _Reading, layer_id: str, described: dict[str, Any], in_hand: _InHand) -> Layer:
    periods, zone = Periods.from_runs(described["periods"]), described["zone"]
    series = {
        Key(quantity, element): (spans, marks) for quantity, element, spans, marks in described["series"]
    }
    given = {key: tuple(map(tuple, spans)) for key, (spans, _) in series.items()}
    return Layer(
        periods,
        ZoneInfo(zone) if isinstance(zone, str) else timezone(timedelta(seconds=zone)),
        given,
        {key: tuple(map(tuple, marks)) for key, (_, marks) in series.items() if marks},
        _BlockReader(reading, layer_id, given, described["stretch_periods"], in_hand, periods),
        layer_id,
        Conventions(
            {Key(quantity, element): unit for quantity, element, unit in described["units"]},
            described["stamp_marks"],
            described["midnight"],
        ),
    )


class _BlockReader:
    """A run's chunk reads its stretch of every series at once. A longer part reads just its own series."""

    def __init__(
        self,
        reading: _Reading,
        layer_id: str,
        given: Mapping[Key, Sequence[tuple[int, int]]],
        stretch_periods: int,
        in_hand: _InHand,
        periods: Periods,
    ) -> None:
        self._reading, self._layer_id, self._given = reading, layer_id, given
        self._length, self._in_hand, self._periods = stretch_periods, in_hand, periods
        self._numbers = {key: number for number, key in enumerate(given)}

    def __call__(self, key: Key, window: slice) -> FloatArray:
        number, length = self._numbers[key], self._length
        touched = range(window.start // length, (window.stop - 1) // length + 1)
        if len(touched) > 2:
            blocks = self._read(SeriesBlockRow.stretch, SeriesBlockRow.series == number)
        else:
            blocks = {n: held[number] for n in touched if number in (held := self._stretch(n))}
        values = np.full(len(touched) * length, np.nan)
        for stretch in touched:
            first = (stretch - touched.start) * length
            if (block := blocks.get(stretch)) is not None:
                values[first : first + len(block)] = block
            elif any(
                low < (stretch + 1) * length and high > stretch * length for low, high in self._given[key]
            ):
                # A lost block must not let an older value, or a planning value, be billed.
                raise ConflictError(f"the stored series are damaged: a part of {key} is missing")
        return values[window.start - touched.start * length : window.stop - touched.start * length]

    def _stretch(self, stretch: int) -> _Blocks:
        """Reading one lets go of all, of any layer, that lie too far away to be needed with it."""
        if (held := self._in_hand.get((self._layer_id, stretch))) is None:
            own = self._periods[stretch * self._length : (stretch + 1) * self._length]
            reach = self._length * (own.ends[0] - own.starts[0])
            for place, (other, _) in list(self._in_hand.items()):
                if max(own.starts[0] - other.ends[-1], other.starts[0] - own.ends[-1]) >= reach:
                    self._in_hand.pop(place, None)
            held = own, self._read(SeriesBlockRow.series, SeriesBlockRow.stretch == stretch)
            self._in_hand[self._layer_id, stretch] = held
        return held[1]

    def _read(self, by: Any, wanted: Any) -> _Blocks:
        with self._reading() as session:
            rows = session.execute(
                select(by, SeriesBlockRow.arrays).filter_by(layer_id=self._layer_id).where(wanted)
            )
            return {place: unpack_arrays(packed)[0]["values"] for place, packed in rows}
