"""Dated records of areas, owners and parties, which are only ever added to."""

from datetime import UTC, datetime, timedelta
from itertools import chain
from typing import Annotated

from pydantic import AfterValidator, AwareDatetime
from sqlalchemy.orm import Session

from app.db.base import new_id
from app.db.database import shared_now
from app.db.models import NetworkRow, OwnershipRow
from app.domain.errors import Fault, first_faults, refuse
from app.domain.ownership import OwnershipChange
from app.domain.parsing import parse
from app.formats.json_text import load_json
from app.grid.model import grid_of
from app.services.idempotency import NO_KEY, RetryKey
from app.services.json_bytes import canonical
from app.services.networks.lineage import ancestry, hold_network, ownership_rows
from app.services.networks.storing import load_network
from app.services.paging import Page, PageQuery, cursor_numbers
from app.services.store import Store, found
from app.settlement.ownership import change_faults
from app.settlement.parties import party_faults


def _in_utc(moment: datetime) -> datetime:
    try:
        return moment.astimezone(UTC)
    except OverflowError:
        raise ValueError("in UTC this time lies outside the years 1 to 9999") from None


Moment = Annotated[AwareDatetime, AfterValidator(_in_utc)]


class OwnershipRecord(OwnershipChange):
    id: str
    network_id: str
    """That it was recorded on. It holds for all of that network's descendants too."""
    number: int
    """Its place among all that hold for the network, from 1. Of two with one `valid_from`, the later holds."""
    recorded_at: datetime


class OwnershipQuery(PageQuery):
    as_of: Moment | None = None
    """Only the records that are valid from this time or earlier."""
    recorded_as_of: Moment | None = None
    """Only the records that had been made by this time."""


def _record(row: OwnershipRow, number: int | None = None) -> OwnershipRecord:
    return OwnershipRecord(
        id=row.id,
        network_id=row.network_id,
        number=number or row.number,
        recorded_at=row.recorded_at,
        **row.change,
    )


def add_ownership(store: Store, network_id: str, body: bytes, key: RetryKey = NO_KEY) -> OwnershipRecord:
    with store.db.read() as session:
        network = load_network(store, session, network_id)
    raw = load_json(body, store.settings.read_limits)
    change = parse(OwnershipChange, raw)
    faults = first_faults(
        chain(change_faults(grid_of(network), change), party_faults(network, [(change, ())]))
    )
    if not (change.bus_areas or change.branch_owners or change.participant_parties):
        problem = "the record changes nothing: give bus_areas, branch_owners or participant_parties"
        faults.append(Fault(problem, "/branch_owners"))
    try:
        _in_utc(change.valid_from)
    except ValueError as error:
        faults.append(Fault(f"valid_from: {error}", "/valid_from"))
    refuse(faults)

    row = OwnershipRow(
        id=new_id(),
        network_id=network_id,
        valid_from=change.valid_from,
        change=change.model_dump(mode="json"),
    )
    with store.db.write() as session:
        if earlier := key.of_request(b"ownership", network_id.encode(), canonical(raw)).claim(
            session, row.id
        ):
            return _record(found(session, OwnershipRow, earlier, "ownership record"))
        # Records of one family are made in turn, so that every member lists them in one order for good.
        found(session, NetworkRow, ancestry(session, network_id)[-1], "network", lock=True)
        hold_network(session, network_id)
        rows = ownership_rows(session, network_id)
        soonest = [record.recorded_at + timedelta(microseconds=1) for record in rows]
        row.number, row.recorded_at = len(rows) + 1, max([shared_now(session), *soonest])
        session.add(row)
    return _record(row)


def recorded_changes(session: Session, network_id: str) -> dict[str, OwnershipChange]:
    """By record id, in the order of recording. Those of its ancestors are among them."""
    return {row.id: OwnershipChange.model_validate(row.change) for row in ownership_rows(session, network_id)}


def list_ownerships(store: Store, network_id: str, query: OwnershipQuery) -> Page[OwnershipRecord]:
    (after,) = cursor_numbers(query.cursor, 1)
    with store.db.read() as session:
        found(session, NetworkRow, network_id, "network")
        wanted = [
            (row, number)
            for number, row in enumerate(ownership_rows(session, network_id), 1)
            if number > after
            and row.valid_from <= (query.as_of or row.valid_from)
            and row.recorded_at <= (query.recorded_as_of or row.recorded_at)
        ]
        last = str(wanted[query.limit - 1][1]) if len(wanted) > query.limit else None
        return Page(rows=[_record(*numbered) for numbered in wanted[: query.limit]], next=last)
