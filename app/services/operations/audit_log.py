"""Who did what. The log entry and the change are saved in one database transaction."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from datetime import datetime
from typing import Any, TypeVar

from sqlalchemy import event, select
from sqlalchemy.orm import Session
from sqlalchemy.orm.attributes import get_history

from app.db.backoffice_models import AuditRow, CycleRow, KeyRow, RevisionRow
from app.db.base import Base, new_id
from app.db.chain import read_head
from app.db.models import NetworkRow, OwnershipRow, RunRow, StudyRow
from app.domain.fields import Model
from app.services.networks.ownerships import Moment
from app.services.operations.logs import REQUEST_ID
from app.services.paging import Page, PageQuery, newest_first
from app.services.store import Store

Result = TypeVar("Result")

# For each kind of row: its noun, the verb of its making, and the columns that an entry repeats.
_LOGGED: dict[type[Base], tuple[str, str, tuple[str, ...]]] = {
    NetworkRow: ("network", "created", ("name", "format", "parent_id", "made_by")),
    OwnershipRow: ("ownership", "recorded", ("network_id", "number")),
    RunRow: ("run", "created", ("network_id", "method_name", "periods", "study_id")),
    StudyRow: ("study", "created", ("network_id", "kind")),
    CycleRow: ("cycle", "opened", ("name", "currency")),
    RevisionRow: ("revision", "issued", ("number", "stage", "total_minor")),
    KeyRow: ("key", "created", ("name", "role", "party")),
}


@dataclass(frozen=True, slots=True)
class Actor:
    name: str
    key_id: str | None = None
    request_id: str | None = None


_ACTOR: ContextVar[Actor] = ContextVar("actor")
_SERVICE = Actor("service")


def current_actor() -> Actor:
    return _ACTOR.get(_SERVICE)


@contextmanager
def acting_as(actor: Actor) -> Iterator[None]:
    actor_before, request_before = _ACTOR.set(actor), REQUEST_ID.set(actor.request_id)
    try:
        yield
    finally:
        _ACTOR.reset(actor_before)
        REQUEST_ID.reset(request_before)


def call_as(actor: Actor, function: Callable[..., Result], /, *arguments: Any, **named: Any) -> Result:
    """Carries the actor into a worker process."""
    with acting_as(actor):
        return function(*arguments, **named)


def record(session: Session, action: str, resource_id: str, details: dict[str, Any]) -> None:
    actor = current_actor()
    who = {"actor": actor.name, "key_id": actor.key_id, "request_id": actor.request_id}
    session.add(AuditRow(id=new_id(), **who, action=action, resource_id=resource_id, details=details))


@event.listens_for(Session, "before_flush")
def _record_deeds(session: Session, *_: Any) -> None:
    """Watching the rows themselves means that no use case can forget its entry."""
    deeds: list[tuple[Any, str | None]] = [(row, None) for row in session.new]
    deeds += ((row, "deleted") for row in session.deleted)
    for changed in session.dirty:
        if isinstance(changed, RunRow | StudyRow):
            if "cancelled" in get_history(changed, "status").added:
                deeds.append((changed, "cancelled"))
        elif isinstance(changed, KeyRow):
            deeds.append((changed, "revoked"))
    for row, verb in deeds:
        if type(row) in _LOGGED:
            noun, made, columns = _LOGGED[type(row)]
            details = {name: value for name in columns if (value := getattr(row, name)) is not None}
            resource_id = row.cycle_id if isinstance(row, RevisionRow) else row.id
            record(session, f"{noun}.{verb or made}", resource_id, details)


class AuditEntry(Model):
    id: str
    at: datetime
    actor: str
    """The key's name; `open access`; `command line (user)`; or `service`, for the runs of a queued study."""
    key_id: str | None
    request_id: str | None
    action: str
    resource_id: str
    """For a revision, its cycle's."""
    details: dict[str, Any]


class AuditQuery(PageQuery):
    action: str | None = None
    resource_id: str | None = None
    key_id: str | None = None
    request_id: str | None = None
    at_from: Moment | None = None
    at_before: Moment | None = None


def list_entries(store: Store, query: AuditQuery) -> Page[AuditEntry]:
    equal = query.model_dump(include={"action", "resource_id", "key_id", "request_id"}, exclude_none=True)
    wanted = select(AuditRow).filter_by(**equal)
    wanted = wanted.where(AuditRow.at >= query.at_from) if query.at_from else wanted
    wanted = wanted.where(AuditRow.at < query.at_before) if query.at_before else wanted
    with store.db.read() as session:
        return newest_first(
            session,
            wanted,
            AuditRow.id,
            query,
            lambda row: AuditEntry.model_validate(row, from_attributes=True),
        )


class ChainHead(Model):
    head: str
    """The SHA-256 of the last link, as it is stored. Reading it checks nothing."""
    links: int


def chain_head(store: Store) -> ChainHead:
    with store.db.read() as session:
        links, head = read_head(session)
    return ChainHead(head=head, links=links)
