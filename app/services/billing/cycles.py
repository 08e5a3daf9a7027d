"""Opens and deletes billing cycles, and reads them and their revisions."""

from datetime import UTC, datetime, timedelta, timezone
from typing import Annotated, Any, Self

from pydantic import AfterValidator, AwareDatetime, Field, model_validator
from sqlalchemy import delete, func, select
from sqlalchemy.orm import Session

from app.billing.models import Cycle, RevisionHead, RevisionSummary
from app.db.backoffice_models import CycleRow, RevisionRow
from app.db.base import new_id
from app.db.draft_models import DraftRow
from app.db.packing import unpack
from app.domain.fields import Model, Text
from app.domain.money import Currency, CurrencyCode
from app.domain.parsing import parse
from app.formats.json_text import load_json
from app.services.errors import ConflictError, NotFoundError
from app.services.idempotency import NO_KEY, RetryKey
from app.services.json_bytes import canonical
from app.services.paging import Page, PageQuery, cursor_numbers, newest_first
from app.services.store import Store, first_made, found


def _storable(moment: datetime) -> datetime:
    if not 1 < moment.year < 9999:
        raise ValueError("the year must lie between 2 and 9998")
    return moment


_Edge = Annotated[AwareDatetime, AfterValidator(_storable)]


class CycleRequest(Model):
    name: Annotated[Text, Field(min_length=1)]
    currency: CurrencyCode
    start: _Edge
    end: _Edge
    """The first instant after the cycle."""

    @model_validator(mode="after")
    def _ends_after_its_start(self) -> Self:
        if self.end.astimezone(UTC) <= self.start.astimezone(UTC):
            raise ValueError("end must be later than start")
        return self


def _offset_seconds(moment: datetime) -> int:
    return int((moment.utcoffset() or timedelta()).total_seconds())


def cycle_row(request: CycleRequest, cycle_id: str) -> CycleRow:
    return CycleRow(
        id=cycle_id,
        name=request.name,
        currency=request.currency,
        starts_at=request.start,
        ends_at=request.end,
        start_offset_seconds=_offset_seconds(request.start),
        end_offset_seconds=_offset_seconds(request.end),
    )


def cycle_of(session: Session, row: CycleRow) -> Cycle:
    """Its edges are in the offsets that they were given in, so that a month reads from midnight to midnight."""
    return Cycle(
        id=row.id,
        name=row.name,
        currency=row.currency,
        start=row.starts_at.astimezone(timezone(timedelta(seconds=row.start_offset_seconds))),
        end=row.ends_at.astimezone(timezone(timedelta(seconds=row.end_offset_seconds))),
        created_at=row.created_at,
        latest_revision=session.scalar(select(func.max(RevisionRow.number)).filter_by(cycle_id=row.id)),
    )


def open_cycle(store: Store, body: bytes, key: RetryKey = NO_KEY) -> Cycle:
    raw = load_json(body, store.settings.read_limits)
    row = cycle_row(parse(CycleRequest, raw), new_id())
    with store.db.write() as session:
        if earlier := key.of_request(b"cycle", canonical(raw)).claim(session, row.id):
            return cycle_of(session, first_made(session, CycleRow, earlier, "cycle"))
        session.add(row)
        session.flush()
        return cycle_of(session, row)


def read_cycle(store: Store, cycle_id: str) -> Cycle:
    with store.db.read() as session:
        return cycle_of(session, found(session, CycleRow, cycle_id, "cycle"))


def delete_cycle(store: Store, cycle_id: str) -> None:
    """Together with its drafts."""
    with store.db.write() as session:
        row = found(session, CycleRow, cycle_id, "cycle", lock=True)
        if cycle_of(session, row).latest_revision:
            raise ConflictError(f"cycle '{cycle_id}' has been billed and can never be deleted: void it")
        session.execute(delete(DraftRow).filter_by(cycle_id=cycle_id))
        session.delete(row)


def list_cycles(store: Store, query: PageQuery) -> Page[Cycle]:
    with store.db.read() as session:
        return newest_first(session, select(CycleRow), CycleRow.id, query, lambda row: cycle_of(session, row))


def found_revision(session: Session, cycle_id: str, number: int) -> RevisionRow:
    found(session, CycleRow, cycle_id, "cycle")
    row = session.scalar(select(RevisionRow).filter_by(cycle_id=cycle_id, number=number))
    if row is None:
        raise NotFoundError(f"there is no revision {number} of cycle '{cycle_id}'")
    return row


def revision_json(store: Store, cycle_id: str, number: int) -> bytes:
    """A `Revision`, byte for byte as it was issued."""
    with store.db.read() as session:
        return unpack(found_revision(session, cycle_id, number).document)


def list_revisions(store: Store, cycle_id: str, query: PageQuery) -> Page[RevisionSummary]:
    (after,) = cursor_numbers(query.cursor, 1)
    wanted = select(RevisionRow).filter_by(cycle_id=cycle_id).where(RevisionRow.number > after)
    with store.db.read() as session:
        currency = Currency.of(found(session, CycleRow, cycle_id, "cycle").currency)
        rows = session.scalars(wanted.order_by(RevisionRow.number).limit(query.limit + 1)).all()
        summaries = [_summary(row, currency) for row in rows[: query.limit]]
        return Page(rows=summaries, next=str(summaries[-1].number) if len(rows) > query.limit else None)


def _summary(row: RevisionRow, currency: Currency) -> RevisionSummary:
    stored: dict[str, Any] = {
        name: getattr(row, name) for name in RevisionHead.model_fields if name != "currency"
    }
    return RevisionSummary(**stored, currency=currency.code, total=currency.amount(row.total_minor))
