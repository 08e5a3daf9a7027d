"""Layers of series as they are stored: a document, and blocks of values. docs/storage.md specifies it."""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from datetime import timedelta, timezone
from itertools import islice
from typing import Any
from zoneinfo import ZoneInfo

import orjson
from pydantic import TypeAdapter
from sqlalchemy import select
from sqlalchemy.orm import Session

from app.db.database import insert_rows
from app.db.models import NetworkRow, SeriesBlockRow, SeriesLayerRow
from app.db.packing import pack, unpack
from app.series.layer import Conventions, Key, Layer
from app.series.outages import Outage
from app.series.periods import Periods
from app.services.errors import ConflictError
from app.services.networks.series_blocks import (
    BlockReader,
    BlockShape,
    InHand,
    OpenSession,
    packed_blocks,
)
from app.services.store import Store

_BLOCKS_AT_ONCE = 500
_OUTAGES = TypeAdapter(tuple[Outage, ...])


def store_layers(session: Session, network_id: str, layers: Mapping[str, Layer]) -> None:
    """Those that are not stored yet, by the ids that they are to have."""
    for layer_id, layer in layers.items():
        if layer.id is None:
            shape = BlockShape.of(layer)
            document = pack(orjson.dumps(_described(layer, shape)))
            insert_rows(session, SeriesLayerRow, [(layer_id, network_id, document)])
            blocks = ((layer_id, *block) for block in packed_blocks(layer, shape))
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


def _described(layer: Layer, shape: BlockShape) -> dict[str, Any]:
    offset = layer.zone.utcoffset(None)
    return {
        "periods": layer.periods.runs(),
        "zone": str(layer.zone) if offset is None else int(offset.total_seconds()),
        "stretch_periods": shape.periods,
        "group_series": shape.series,
        "series": [[*key, spans, layer.estimated.get(key, ())] for key, spans in layer.given.items()],
        "units": [[*key, unit] for key, unit in layer.conventions.units.items()],
        "stamp_marks": layer.conventions.stamp_marks,
        "midnight": layer.conventions.midnight,
    }


def load_layers(store: Store, session: Session, layer_ids: Sequence[str]) -> tuple[Layer, ...]:
    """Without any value: those are read when they are asked for."""
    return _layers(store.db.read, session, layer_ids)


def layers_within(session: Session, layer_ids: Sequence[str]) -> tuple[Layer, ...]:
    """Their values are read in this session, and so only while it lasts."""
    return _layers(lambda: nullcontext(session), session, layer_ids)


def series_layer_ids(row: NetworkRow) -> list[str]:
    """Without the layer of its outages."""
    return [layer_id for layer_id in row.layer_ids or () if layer_id != row.id]


def _layers(reading: OpenSession, session: Session, layer_ids: Sequence[str]) -> tuple[Layer, ...]:
    in_hand = InHand()
    documents = zip(layer_ids, _documents(session, layer_ids), strict=True)
    return tuple(_layer(reading, name, document, in_hand) for name, document in documents)


def _documents(session: Session, layer_ids: Sequence[str]) -> list[dict[str, Any]]:
    wanted = select(SeriesLayerRow.id, SeriesLayerRow.document).where(SeriesLayerRow.id.in_(layer_ids))
    documents = {row.id: row.document for row in session.execute(wanted)}
    if lost := [layer_id for layer_id in layer_ids if layer_id not in documents]:
        raise ConflictError(f"the stored series are damaged: layer '{lost[0]}' is missing")
    return [orjson.loads(unpack(documents[name])) for name in layer_ids]


def _layer(reading: OpenSession, layer_id: str, described: dict[str, Any], in_hand: InHand) -> Layer:
    periods, zone = Periods.from_runs(described["periods"]), described["zone"]
    series = {
        Key(quantity, element): (spans, marks) for quantity, element, spans, marks in described["series"]
    }
    given = {key: tuple(map(tuple, spans)) for key, (spans, _) in series.items()}
    shape = BlockShape(described["stretch_periods"], described.get("group_series", 1))
    reader = BlockReader(reading, layer_id, given, len(periods), shape, in_hand)
    return Layer(
        periods,
        ZoneInfo(zone) if isinstance(zone, str) else timezone(timedelta(seconds=zone)),
        given,
        {key: tuple(map(tuple, marks)) for key, (_, marks) in series.items() if marks},
        reader.series,
        layer_id,
        Conventions(
            {Key(quantity, element): unit for quantity, element, unit in described["units"]},
            described["stamp_marks"],
            described["midnight"],
        ),
        reader.block,
    )
