"""Drafts: a revision is worked out and kept for review, and issued only if it still comes out the same."""

from dataclasses import replace
from typing import Annotated, Any, cast

import orjson
from pydantic import Field
from sqlalchemy import and_, func, select
from sqlalchemy.orm import Session

from app.billing.draft import DraftState, DraftStatement, DraftStatus, DraftSummary, Proposal
from app.billing.models import Cycle, Stage
from app.db.backoffice_models import CycleRow, RevisionRow
from app.db.base import new_id
from app.db.draft_models import DraftRow
from app.db.packing import pack, unpack
from app.domain.errors import InputError, listing
from app.domain.fields import Id, Model
from app.domain.money import Currency
from app.domain.parsing import parse
from app.formats.json_text import load_json
from app.services.billing.approval import check_has_key, check_may_issue
from app.services.billing.cycles import cycle_of
from app.services.billing.disputes import open_disputes
from app.services.billing.invoicing import preview_invoices
from app.services.billing.issuing import record_prepared
from app.services.billing.preparing import Prepared, StaleError, cycle_in_turn, prepare
from app.services.billing.request import RevisionRequest
from app.services.errors import ConflictError, NotFoundError
from app.services.idempotency import NO_KEY, RetryKey
from app.services.json_bytes import canonical, extended, to_json
from app.services.operations.audit_log import current_actor, record
from app.services.paging import Page, PageQuery, newest_first
from app.services.store import Store, first_made, found

# To acknowledge one of these for one cycle says nothing of another that has been billed since.
_ABOUT_OTHER_CYCLES = ("time_billed_twice", "participant_billed_twice", "billed_in_another_cycle")
# All else must be at issue as it was in the draft.
_MAY_CHANGE = ("warnings", "warning_codes", "open_disputes")


class UnacknowledgedError(ConflictError):
    code = "unacknowledged"


class IssueRequest(Model):
    acknowledge: Annotated[tuple[Id, ...], Field(max_length=1000)] = ()
    """The code of each of the draft's warnings."""


class DraftQuery(PageQuery):
    status: DraftStatus | None = None


def make_draft(
    store: Store, cycle_id: str, body: bytes, key: RetryKey = NO_KEY, draft_id: str | None = None
) -> tuple[str, bytes]:
    """The draft's id, and the `Draft` as JSON. Runs in a worker."""
    raw = load_json(body, store.settings.read_limits)
    request, key = parse(RevisionRequest, raw), key.of_request(b"draft", cycle_id.encode(), canonical(raw))
    with store.db.read() as session:
        if earlier := key.earlier(session):
            return earlier, _json(session, first_made(session, DraftRow, earlier, "draft"))
        check_has_key(store.settings)
        cycle = cycle_of(session, found(session, CycleRow, cycle_id, "cycle"))
        prepared = prepare(session, cycle, request, store.settings.large_change_share, lock=False)
        row = _draft_row(session, draft_id or new_id(), raw, prepared)
    with store.db.write() as session:
        if earlier := key.claim(session, row.id):
            return earlier, _json(session, first_made(session, DraftRow, earlier, "draft"))
        found(session, CycleRow, cycle_id, "cycle", lock=True)
        session.add(row)
        _log(session, "draft.made", row)
        return row.id, _json(session, row)


def _draft_row(session: Session, draft_id: str, raw: Any, prepared: Prepared) -> DraftRow:
    actor, head = current_actor(), prepared.head
    proposal = _proposal(session, _from_draft(prepared, draft_id, actor.name))
    return DraftRow(
        id=draft_id,
        cycle_id=head.cycle_id,
        created_at=head.issued_at,
        drafted_by=actor.name,
        key_id=actor.key_id,
        based_on=head.number - 1,
        stage=head.stage,
        total_minor=prepared.book.total,
        warning_codes=proposal.warning_codes,
        request=pack(orjson.dumps(raw)),
        document=pack(to_json(proposal)),
    )


def _from_draft(prepared: Prepared, draft_id: str, drafted_by: str) -> Prepared:
    origin = {"draft_id": draft_id, "drafted_by": drafted_by}
    return replace(prepared, revision=prepared.revision.model_copy(update=origin))


def _proposal(session: Session, prepared: Prepared) -> Proposal:
    revision = prepared.revision
    return Proposal(
        **dict(revision) | {"issued_at": None, "issued_by": None},
        statements=[DraftStatement(**dict(s) | {"issued_at": None}) for s in prepared.statements],
        invoices=preview_invoices(session, prepared.cycle, prepared.head, prepared.statements),
        open_disputes=open_disputes(session, prepared.cycle.id),
        warning_codes=list(dict.fromkeys(notice.code for notice in revision.warnings)),
    )


def issue_draft(
    store: Store, cycle_id: str, draft_id: str, body: bytes, key: RetryKey = NO_KEY
) -> tuple[int, bytes]:
    """The revision's number, and the `Revision` as JSON. Runs in a worker."""
    raw = load_json(body, store.settings.read_limits) if body.strip() else {}
    acknowledged, revision_id = parse(IssueRequest, raw).acknowledge, new_id()
    with store.db.write() as session:
        key = key.of_request(b"issue", cycle_id.encode(), draft_id.encode(), canonical(raw))
        if earlier := key.claim(session, revision_id):
            first = found(session, RevisionRow, earlier, "revision")
            return first.number, unpack(first.document)
        cycle = cycle_in_turn(session, cycle_id)
        draft = _found_draft(session, cycle_id, draft_id, lock=True)
        check_may_issue(session, store.settings, draft)
        prepared = _prepared_again(store, session, cycle, draft)
        proposal = _proposal(session, prepared)
        _check_is_as_reviewed(orjson.loads(to_json(proposal)), orjson.loads(unpack(draft.document)))
        if missing := [code for code in proposal.warning_codes if code not in acknowledged]:
            said = (f"{w.code}: {w.message}" for w in proposal.warnings if w.code in missing)
            raise UnacknowledgedError(
                f"acknowledge {listing(missing)}, or discard the draft. {'; '.join(said)}"
            )
        row = record_prepared(session, prepared, revision_id)
        draft.revision_id = revision_id
        _log(session, "draft.issued", draft, acknowledged=proposal.warning_codes)
        return row.number, unpack(row.document)


def _prepared_again(store: Store, session: Session, cycle: Cycle, draft: DraftRow) -> Prepared:
    _check_not_issued(draft)
    request = parse(RevisionRequest, orjson.loads(unpack(draft.request)) | {"based_on": draft.based_on})
    try:
        prepared = prepare(session, cycle, request, store.settings.large_change_share, lock=True)
    except InputError as error:
        raise StaleError(f"the draft's runs have changed since it was made: {error}") from None
    return _from_draft(prepared, draft.id, draft.drafted_by)


def _check_is_as_reviewed(now: dict[str, Any], then: dict[str, Any]) -> None:
    changed = [
        f"its {name} would differ" for name in then if name not in _MAY_CHANGE and now[name] != then[name]
    ]
    changed += (
        warning["message"]
        for warning in now["warnings"]
        if warning["code"] in _ABOUT_OTHER_CYCLES
        and warning["code"] in then["warning_codes"]
        and warning not in then["warnings"]
    )
    if changed:
        raise StaleError(f"the draft is out of date: {'; '.join(changed)}. Make it again")


def _check_not_issued(draft: DraftRow) -> None:
    if draft.revision_id:
        raise ConflictError(f"draft '{draft.id}' has been issued, as revision {draft.based_on + 1}")


def discard_draft(store: Store, cycle_id: str, draft_id: str) -> None:
    with store.db.write() as session:
        draft = _found_draft(session, cycle_id, draft_id, lock=True)
        _check_not_issued(draft)
        session.delete(draft)
        _log(session, "draft.discarded", draft)


def draft_json(store: Store, cycle_id: str, draft_id: str) -> bytes:
    """A `Draft`."""
    with store.db.read() as session:
        return _json(session, _found_draft(session, cycle_id, draft_id))


def list_drafts(store: Store, cycle_id: str, query: DraftQuery) -> Page[DraftSummary]:
    with store.db.read() as session:
        currency = Currency.of(found(session, CycleRow, cycle_id, "cycle").currency)
        latest, unissued = _latest_number(session, cycle_id), DraftRow.revision_id.is_(None)
        having = {
            "open": and_(unissued, DraftRow.based_on == latest),
            "stale": and_(unissued, DraftRow.based_on != latest),
            "issued": ~unissued,
        }
        wanted = select(DraftRow).filter_by(cycle_id=cycle_id)

        def summary(row: DraftRow) -> DraftSummary:
            return DraftSummary(
                **dict(_state(row, latest)),
                cycle_id=cycle_id,
                stage=cast(Stage, row.stage),
                currency=currency.code,
                total=currency.amount(row.total_minor),
                drafted_by=row.drafted_by,
                warning_codes=row.warning_codes,
            )

        wanted = wanted.where(having[query.status]) if query.status else wanted
        return newest_first(session, wanted, DraftRow.id, query, summary)


def _found_draft(session: Session, cycle_id: str, draft_id: str, *, lock: bool = False) -> DraftRow:
    row = session.get(DraftRow, draft_id, with_for_update=lock or None)
    if row is None or row.cycle_id != cycle_id:
        raise NotFoundError(f"there is no draft '{draft_id}' of cycle '{cycle_id}'")
    return row


def _latest_number(session: Session, cycle_id: str) -> int:
    return session.scalar(select(func.max(RevisionRow.number)).filter_by(cycle_id=cycle_id)) or 0


def _state(row: DraftRow, latest_number: int) -> DraftState:
    status: DraftStatus = (
        "issued" if row.revision_id else "open" if row.based_on == latest_number else "stale"
    )
    return DraftState(id=row.id, status=status, created_at=row.created_at, based_on=row.based_on)


def _json(session: Session, row: DraftRow) -> bytes:
    state = _state(row, _latest_number(session, row.cycle_id)).model_dump(mode="json")
    return extended(unpack(row.document), **{name: orjson.dumps(value) for name, value in state.items()})


def _log(session: Session, action: str, row: DraftRow, **more: Any) -> None:
    details = {
        "draft_id": row.id,
        "based_on": row.based_on,
        "stage": row.stage,
        "total_minor": row.total_minor,
    }
    record(session, action, row.cycle_id, details | more)
