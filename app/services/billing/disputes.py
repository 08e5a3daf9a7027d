"""Reads disputes. A dispute's status is not stored: it follows from its answers, which are only ever added."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from sqlalchemy import Select, case, func, select
from sqlalchemy.orm import Session, aliased

from app.billing.dispute_models import Dispute, DisputeAnswer, DisputeStatus, SettlingRevision
from app.db.backoffice_models import CycleRow, RevisionRow, StatementRow
from app.db.dispute_models import DisputeAnswerRow, DisputeRow
from app.domain.errors import Notice
from app.domain.money import Currency
from app.services.billing.statements import statement_url
from app.services.errors import NotFoundError
from app.services.links import link
from app.services.paging import EXAMPLE_ID, Page, PageQuery, newest_first
from app.services.store import Store

_STATUS_AFTER_ANSWER = case(
    (DisputeAnswerRow.revision_id.is_not(None), "settled"),
    (DisputeAnswerRow.outcome == "partly_upheld", "upheld"),
    else_=DisputeAnswerRow.outcome,
)
STATUS = func.coalesce(
    select(_STATUS_AFTER_ANSWER)
    .where(DisputeAnswerRow.dispute_id == DisputeRow.id, DisputeAnswerRow.outcome.is_not(None))
    .order_by(DisputeAnswerRow.number.desc())
    .limit(1)
    .scalar_subquery(),
    "open",
)


class DisputeQuery(PageQuery):
    party: str | None = None
    """A party's key always gets its own."""
    cycle_id: str | None = None
    status: DisputeStatus | None = None


def _matching(query: DisputeQuery) -> Select[Any]:
    in_cycle = RevisionRow.cycle_id == query.cycle_id
    wanted = select(DisputeRow).join(RevisionRow)
    wanted = wanted.where(RevisionRow.cycle_id != EXAMPLE_ID if query.cycle_id is None else in_cycle)
    wanted = wanted if query.party is None else wanted.where(DisputeRow.party == query.party)
    return wanted if query.status is None else wanted.where(STATUS.in_([query.status]))


def open_disputes(session: Session, cycle_id: str) -> list[str]:
    """The ids of a cycle's disputes that have no outcome yet, the oldest first."""
    wanted = _matching(DisputeQuery(cycle_id=cycle_id, status="open"))
    return list(session.scalars(wanted.with_only_columns(DisputeRow.id).order_by(DisputeRow.id)))


def list_disputes(store: Store, query: DisputeQuery, reader: str | None = None) -> Page[Dispute]:
    """`reader` is the party that asks, if one does."""
    wanted = _matching(query if reader is None else query.model_copy(update={"party": reader}))
    with store.db.read() as session:
        page = newest_first(session, wanted, DisputeRow.id, query, lambda row: row.id)
        return Page(rows=_disputes(session, page.rows, reader), next=page.next)


def read_dispute(store: Store, dispute_id: str, reader: str | None = None) -> Dispute:
    with store.db.read() as session:
        return dispute_of(session, dispute_id, reader)


def dispute_of(session: Session, dispute_id: str, reader: str | None = None) -> Dispute:
    """For a party, another's dispute is not there."""
    for dispute in _disputes(session, [dispute_id], reader):
        return dispute
    raise NotFoundError(f"there is no dispute '{dispute_id}'")


def _disputes(session: Session, ids: Sequence[str], reader: str | None) -> list[Dispute]:
    wanted = (
        select(
            DisputeRow, STATUS.label("status"), RevisionRow.cycle_id, RevisionRow.number, CycleRow.currency
        )
        .join_from(DisputeRow, RevisionRow)
        .join(CycleRow)
        .where(DisputeRow.id.in_(ids))
    )
    wanted = wanted if reader is None else wanted.where(DisputeRow.party == reader)
    found = session.execute(wanted.order_by(DisputeRow.id.desc())).all()
    answers = _answers(session, [row.id for row, *_ in found])
    return [_dispute(row[0], row, answers[row[0].id], reader) for row in found]


def _answers(session: Session, ids: Sequence[str]) -> dict[str, list[Any]]:
    """Each with the number of its revision, and what that changed for the party."""
    disputed, settling = aliased(StatementRow), aliased(StatementRow)
    wanted = (
        select(DisputeAnswerRow, RevisionRow.number, settling.total_minor - disputed.total_minor)
        .join_from(DisputeAnswerRow, DisputeRow)
        .join(
            disputed, (disputed.revision_id == DisputeRow.revision_id) & (disputed.party == DisputeRow.party)
        )
        .outerjoin(RevisionRow, RevisionRow.id == DisputeAnswerRow.revision_id)
        .outerjoin(settling, (settling.revision_id == RevisionRow.id) & (settling.party == DisputeRow.party))
        .where(DisputeRow.id.in_(ids))
    )
    answers = defaultdict(list)
    for row in session.execute(wanted.order_by(DisputeAnswerRow.number)):
        answers[row[0].dispute_id].append(row)
    return answers


def _dispute(row: DisputeRow, about: Any, answers: Sequence[Any], reader: str | None) -> Dispute:
    money = Currency.of(about.currency).amount
    settled_by, warnings = None, []
    if about.status == "settled":
        _, number, change_minor = next(answer for answer in reversed(answers) if answer[0].outcome)
        url = statement_url(about.cycle_id, number, row.party)
        settled_by = SettlingRevision(revision=number, adjustment=money(change_minor), statement_url=url)
        if not change_minor:
            message = f"the total of '{row.party}' is the same in revision {number} as in the disputed one"
            warnings.append(Notice("total_unchanged", message))
    return Dispute(
        id=row.id,
        status=about.status,
        cycle_id=about.cycle_id,
        revision=about.number,
        party=row.party,
        currency=about.currency,
        amount=None if row.amount_minor is None else money(row.amount_minor),
        reason=row.reason,
        opened_at=row.opened_at,
        opened_by_role=row.opened_by_role,
        answers=[
            DisputeAnswer(
                number=answer.number,
                answered_at=answer.answered_at,
                answered_by=answer.answered_by if reader is None else None,
                text=answer.text,
                outcome=answer.outcome,
                revision=revision,
            )
            for answer, revision, _ in answers
        ],
        settled_by=settled_by,
        warnings=warnings,
        url=link(f"/v1/disputes/{row.id}"),
        statement_url=statement_url(about.cycle_id, about.number, row.party),
    )
