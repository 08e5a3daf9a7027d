"""Stored networks, which never change."""

from dataclasses import asdict, replace
from datetime import datetime
from typing import TYPE_CHECKING, Any, Literal

import orjson
from pydantic import Field, TypeAdapter, ValidationError, computed_field
from sqlalchemy import select
from sqlalchemy.orm import Session

from app.db.base import new_id
from app.db.models import NetworkRow
from app.db.packing import pack, unpack
from app.domain.dispatch import LOAD_SCALE, SERIES_FIELDS, Dispatch
from app.domain.errors import InputError, Notice
from app.domain.fields import Model, derived_model
from app.domain.network import Branch, Bus, Generator, Load, Network
from app.domain.parsing import faults_of
from app.formats.content import Content, sha256_of, size_of
from app.formats.detect import read_network
from app.formats.imported import Imported, ReadOptions
from app.formats.json_series import loads_dispatch
from app.methods.registry import AnyMethod
from app.series.adding import Changes
from app.series.history import History
from app.series.outages import Outage
from app.services.idempotency import NO_KEY, RetryKey
from app.services.json_bytes import extended, to_json
from app.services.networks.lineage import hold_network, ownership_rows
from app.services.networks.series import (
    load_layers,
    load_outages,
    series_layer_ids,
    store_layers,
    store_outages,
)
from app.services.operations.limits import check_network
from app.services.paging import Page, PageQuery, newest_first
from app.services.store import Store, first_made, found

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


MadeBy = Literal["upload", "attributes", "series", "correction", "run", "study"]


class SourceFile(Model):
    sha256: str
    size_bytes: int
    options: dict[str, Any]
    """Those that it was read with, where they are not the defaults."""
    changes: Changes | None = None
    """What a correction changed."""

    @classmethod
    def of(cls, data: Content, options: Model, changes: Changes | None = None) -> "SourceFile":
        given = options.model_dump(mode="json", exclude_defaults=True)
        return cls(sha256=sha256_of(data).hex(), size_bytes=size_of(data), options=given, changes=changes)


class NetworkSummary(Model):
    id: str
    created_at: datetime
    name: str | None
    format: str
    currency: str
    counts: Counts
    warnings: list[Notice]
    parent_id: str | None = None
    """The network that it was made from."""
    made_by: MadeBy | None = None
    """Null for most of those that release 0.1.0 stored."""
    source: SourceFile | None = None
    study_id: str | None = None
    """The study whose what-if case it is."""

    @computed_field  # type: ignore[prop-decorator]
    @property
    def internal(self) -> bool:
        """Whether a study made it for its own use."""
        return self.study_id is not None


class NetworkQuery(PageQuery):
    internal: bool | None = None
    """False leaves out the networks that studies made for their own use."""
    parent_id: str | None = None


_GAPS: dict[str, Any] = {
    name: (list[float | None] | float if name == LOAD_SCALE else dict[str, list[float | None] | float], ...)
    for name in SERIES_FIELDS
}
if TYPE_CHECKING:
    StoredDispatch = Dispatch
else:
    StoredDispatch = derived_model(
        "StoredDispatch",
        Dispatch,
        __doc__="A series has null where no upload gave a value.",
        **_GAPS,
    )


class StoredNetwork(NetworkSummary):
    network: Network
    dispatch: StoredDispatch | None
    """What a run uses when it gives none."""
    method: dict[str, Any] | None
    """What a run uses when it gives none."""
    outages: list[Outage] = Field(default_factory=list)
    """They are laid over the dispatch when a run has its periods."""


def network_summary(row: NetworkRow) -> NetworkSummary:
    return NetworkSummary.model_validate(row, from_attributes=True)


def network_row(imported: Imported, network_id: str | None = None, made_by: MadeBy = "upload") -> NetworkRow:
    """The layers of its series are for `store_layers`."""
    network, dispatch = imported.network, imported.history.settings if imported.history else imported.dispatch
    counts = {table: len(getattr(network, table)) for table in Counts.model_fields}
    return NetworkRow(
        id=network_id or new_id(),
        name=network.name,
        format=imported.format,
        currency=network.currency,
        counts=counts | {"areas": len(network.area_ids)},
        warnings=[asdict(notice) for notice in imported.warnings],
        method=None if imported.method is None else dict(imported.method),
        made_by=made_by,
        dispatch=dispatch and pack(to_json(dispatch)),
        document=pack(to_json(network, exclude_none=True)),
    )


def import_network(
    store: Store, data: bytes, options: ReadOptions, control: bytes | None = None, key: RetryKey = NO_KEY
) -> NetworkSummary:
    """Read a file of any known format and store it. Run it in a worker."""
    key = key.of_request(b"network", data, to_json(options, exclude_defaults=True), control or b"")
    imported = read_network(data, options, store.settings.read_limits, control)
    return save_network(store, imported, key, source=SourceFile.of(data, options))


def save_network(
    store: Store,
    imported: Imported,
    key: RetryKey = NO_KEY,
    made_from: str | None = None,
    made_by: MadeBy = "upload",
    source: SourceFile | None = None,
) -> NetworkSummary:
    """It shares the series of the network that it was `made_from`, and stores only what is new."""
    check_network(store.settings, imported.network)
    if imported.method is not None:
        try:
            _METHOD.validate_python(imported.method)
        except ValidationError as error:
            errors = [{**detail, "loc": ("method", *detail["loc"])} for detail in error.errors()]
            raise InputError(*faults_of(errors, {"method": imported.method})) from None
    if (
        imported.dispatch
        and not imported.history
        and (history := History.of(imported.dispatch))
        and history.layers
    ):
        imported = replace(imported, history=history)
    row = network_row(imported, made_by=made_by)
    row.parent_id, row.source = made_from, source.model_dump(mode="json") if source else None
    layers = imported.history.layers if imported.history else ()
    layer_ids = [layer.id or new_id() for layer in layers]
    row.layer_ids = [*layer_ids, *[row.id] * bool(imported.outages)] or None
    with store.db.write() as session:
        if earlier := key.claim(session, row.id):
            return network_summary(first_made(session, NetworkRow, earlier, "network"))
        if made_from is not None:
            hold_network(session, made_from)
            if count := len(ownership_rows(session, made_from)):
                message = f"the {count} ownership record(s) of network '{made_from}' hold here too, as will later ones"
                row.warnings = [*row.warnings, asdict(Notice("ownerships_copied", message))]
        session.add(row)
        store_layers(session, row.id, dict(zip(layer_ids, layers, strict=True)))
        if imported.outages:
            store_outages(session, row.id, imported.outages)
    store.networks.put(row.id, imported.network)
    return network_summary(row)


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


def load_history(store: Store, session: Session, row: NetworkRow) -> History | None:
    layer_ids = series_layer_ids(row)
    if not layer_ids or not row.dispatch:
        return None
    return History(_own_dispatch(row.dispatch), load_layers(store, session, layer_ids))


def _own_dispatch(packed: bytes) -> Dispatch:
    return Dispatch.model_validate(loads_dispatch(unpack(packed)))


def load_imported(store: Store, network_id: str) -> Imported:
    """A stored network with its own dispatch, method and warnings. Series are read when they are used."""
    with store.db.read() as session:
        row = found(session, NetworkRow, network_id, "network")
        history = load_history(store, session, row)
        return Imported(
            row.format,
            load_network(store, session, network_id),
            history.dispatch() if history else _own_dispatch(row.dispatch) if row.dispatch else None,
            row.method,
            tuple(Notice(**warning) for warning in row.warnings),
            history,
            load_outages(session, row),
        )


def read_network_summary(store: Store, network_id: str) -> NetworkSummary:
    with store.db.read() as session:
        return network_summary(found(session, NetworkRow, network_id, "network"))


def network_json(store: Store, network_id: str) -> bytes:
    """A `StoredNetwork`."""
    with store.db.read() as session:
        row = found(session, NetworkRow, network_id, "network")
        summary, document, packed = network_summary(row), unpack(row.document), row.dispatch
        history, outages = load_history(store, session, row), load_outages(session, row)
    dispatch = to_json(history.dispatch()) if history else packed and unpack(packed)
    return extended(
        to_json(summary),
        network=document,
        dispatch=dispatch,
        method=orjson.dumps(row.method),
        outages=orjson.dumps([outage.model_dump(mode="json") for outage in outages]),
    )


def list_networks(store: Store, query: PageQuery) -> Page[NetworkSummary]:
    wanted = select(NetworkRow)
    if isinstance(query, NetworkQuery):
        wanted = wanted if query.parent_id is None else wanted.filter_by(parent_id=query.parent_id)
        if query.internal is not None:
            wanted = wanted.where(
                NetworkRow.study_id.is_not(None) if query.internal else NetworkRow.study_id.is_(None)
            )
    with store.db.read() as session:
        return newest_first(session, wanted, NetworkRow.id, query, network_summary)
