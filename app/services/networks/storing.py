"""Stored networks, which never change."""

from dataclasses import asdict
from datetime import datetime
from typing import Any

import orjson
from pydantic import TypeAdapter, ValidationError
from sqlalchemy import select
from sqlalchemy.orm import Session

from app.db.base import new_id
from app.db.models import NetworkRow, OwnershipRow
from app.db.packing import pack, unpack
from app.domain.dispatch import Dispatch
from app.domain.errors import InputError, Notice
from app.domain.fields import Model
from app.domain.network import Branch, Bus, Generator, Load, Network
from app.domain.parsing import faults_of
from app.formats.detect import read_network
from app.formats.imported import Imported, ReadOptions
from app.formats.json_series import loads_dispatch
from app.methods.registry import AnyMethod
from app.services.idempotency import NO_KEY, RetryKey
from app.services.json_bytes import extended, to_json
from app.services.operations.limits import check_network
from app.services.paging import Page, PageQuery, newest_first
from app.services.store import Store, found

_METHOD: TypeAdapter[Any] = TypeAdapter(AnyMethod)
_ELEMENT_MODELS: dict[str, type[Model]] = {
    "buses": Bus,
    "branches": Branch,
    "generators": Generator,
    "loads": Load,
}


class Counts(Model):
    areas: int
    buses: int
    branches: int
    generators: int
    loads: int


class NetworkSummary(Model):
    id: str
    created_at: datetime
    name: str | None
    format: str
    currency: str
    counts: Counts
    warnings: list[Notice]


class StoredNetwork(NetworkSummary):
    network: Network
    dispatch: Dispatch | None
    """What a run uses when it gives none."""
    method: dict[str, Any] | None
    """What a run uses when it gives none."""


def network_summary(row: NetworkRow) -> NetworkSummary:
    return NetworkSummary.model_validate(row, from_attributes=True)


def network_row(imported: Imported, network_id: str | None = None) -> NetworkRow:
    network = imported.network
    counts = {table: len(getattr(network, table)) for table in Counts.model_fields}
    return NetworkRow(
        id=network_id or new_id(),
        name=network.name,
        format=imported.format,
        currency=network.currency,
        counts=counts | {"areas": len(network.area_ids)},
        warnings=[asdict(notice) for notice in imported.warnings],
        method=None if imported.method is None else dict(imported.method),
        dispatch=imported.dispatch and pack(to_json(imported.dispatch)),
        document=pack(to_json(network, exclude_none=True)),
    )


def import_network(
    store: Store, data: bytes, options: ReadOptions, control: bytes | None = None, key: RetryKey = NO_KEY
) -> NetworkSummary:
    """Read a file of any known format and store it. Run it in a worker."""
    key = key.of_request(b"network", data, to_json(options, exclude_defaults=True), control or b"")
    return save_network(store, read_network(data, options, store.settings.read_limits, control), key)


def save_network(
    store: Store, imported: Imported, key: RetryKey = NO_KEY, made_from: str | None = None
) -> NetworkSummary:
    """A network made from a stored one takes along copies of its ownership records."""
    check_network(store.settings, imported.network)
    if imported.method is not None:
        try:
            _METHOD.validate_python(imported.method)
        except ValidationError as error:
            errors = [{**detail, "loc": ("method", *detail["loc"])} for detail in error.errors()]
            raise InputError(*faults_of(errors, {"method": imported.method})) from None
    row = network_row(imported)
    with store.db.write() as session:
        if earlier := key.claim(session, row.id):
            return network_summary(found(session, NetworkRow, earlier, "network"))
        session.add(row)
        if made_from is not None:
            _copy_ownerships(session, made_from, row)
    store.networks.put(row.id, imported.network)
    return network_summary(row)


def _copy_ownerships(session: Session, source_id: str, target: NetworkRow) -> None:
    records = session.scalars(select(OwnershipRow).filter_by(network_id=source_id)).all()
    if records:
        message = f"the {len(records)} ownership record(s) of network '{source_id}' were copied; later ones will not be"
        target.warnings = [*target.warnings, asdict(Notice("ownerships_copied", message))]
        session.flush()
    for record in records:
        kept = {name: getattr(record, name) for name in ("number", "recorded_at", "valid_from", "change")}
        session.add(OwnershipRow(id=new_id(), network_id=target.id, **kept))


def load_network(store: Store, session: Session, network_id: str) -> Network:
    def load() -> Network:
        return _stored_network(
            orjson.loads(unpack(found(session, NetworkRow, network_id, "network").document))
        )

    return store.networks.get(network_id, load)


def _stored_network(raw: dict[str, Any]) -> Network:
    """Row by row, so that the plain rows and the models are never in memory together."""
    given_fields: dict[frozenset[str], set[str]] = {}
    for table, model in _ELEMENT_MODELS.items():
        for index, row in enumerate(rows := raw[table]):
            rows[index] = element = model.model_validate(row)
            # A set of field names is half of an element's memory, and frozen elements can share one.
            shared = given_fields.setdefault(frozenset(row), element.model_fields_set)
            object.__setattr__(element, "__pydantic_fields_set__", shared)
    return Network.model_validate(raw)


def load_imported(store: Store, network_id: str) -> Imported:
    """A stored network with its own dispatch, method and warnings."""
    with store.db.read() as session:
        row = found(session, NetworkRow, network_id, "network")
        return Imported(
            row.format,
            load_network(store, session, network_id),
            Dispatch.model_validate(loads_dispatch(unpack(row.dispatch))) if row.dispatch else None,
            row.method,
            tuple(Notice(**warning) for warning in row.warnings),
        )


def read_network_summary(store: Store, network_id: str) -> NetworkSummary:
    with store.db.read() as session:
        return network_summary(found(session, NetworkRow, network_id, "network"))


def network_json(store: Store, network_id: str) -> bytes:
    """A `StoredNetwork`."""
    with store.db.read() as session:
        row = found(session, NetworkRow, network_id, "network")
        return extended(
            to_json(network_summary(row)),
            network=unpack(row.document),
            dispatch=row.dispatch and unpack(row.dispatch),
            method=orjson.dumps(row.method),
        )


def list_networks(store: Store, query: PageQuery) -> Page[NetworkSummary]:
    with store.db.read() as session:
        return newest_first(session, select(NetworkRow), NetworkRow.id, query, network_summary)
