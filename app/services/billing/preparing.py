"""Works out all that a revision would issue, and writes nothing. Drafts and revisions both come from here."""

from collections import defaultdict
from dataclasses import dataclass, replace
from typing import cast

from sqlalchemy import select
from sqlalchemy.orm import Session

from app.billing.book import Book
from app.billing.models import Cycle, EarlierStatement, IssuedStatement, Revision, RevisionHead, Stage
from app.billing.revision import draw_up
from app.db.backoffice_models import CycleRow, RevisionRow, StatementRow
from app.db.database import shared_now, take_turns
from app.domain.money import Currency
from app.services.billing.cycles import cycle_of
from app.services.billing.history import Billed, cycle_history
from app.services.billing.ledger import book_of_runs, covering_runs, notices_of_runs
from app.services.billing.parties import lock_invoicing
from app.services.billing.request import RevisionRequest, manual_entries
from app.services.billing.warnings.checks import revision_warnings
from app.services.billing.warnings.review import Review
from app.services.errors import ConflictError
from app.services.operations.audit_log import current_actor
from app.services.store import found

_ISSUING_LOCK = 0x67726964_0012


class StaleError(ConflictError):
    """What was reviewed is no longer what would be issued."""

    code = "stale"


@dataclass(frozen=True, slots=True)
class Prepared:
    cycle: Cycle
    head: RevisionHead
    book: Book
    revision: Revision
    statements: list[IssuedStatement]


def cycle_in_turn(session: Session, cycle_id: str) -> Cycle:
    """Revisions of all cycles are issued in turn, so that each is checked against all before it."""
    take_turns(session, _ISSUING_LOCK)
    row = found(session, CycleRow, cycle_id, "cycle", lock=True)
    # The register must not change between the warnings about it and the invoices.
    lock_invoicing(session)
    return cycle_of(session, row)


def prepare(
    session: Session, cycle: Cycle, request: RevisionRequest, large_change_share: float, *, lock: bool
) -> Prepared:
    history = cycle_history(session, cycle.id)
    last = history[-1] if history else None
    _check_may_follow(request, last)
    before, is_void = last.book if last else Book(), request.stage == "void"
    runs = [] if is_void else covering_runs(session, cycle, request.run_ids, lock=lock)
    manual = {} if is_void else before.manual
    if request.manual_lines is not None:
        manual = manual_entries(request.manual_lines, Currency.of(cycle.currency))
    book = replace(book_of_runs(session, runs), manual=manual)
    head = RevisionHead(
        cycle_id=cycle.id,
        number=len(history) + 1,
        stage=request.stage,
        currency=cycle.currency,
        issued_at=shared_now(session),
        issued_by=current_actor().name,
        note=request.note,
    )
    assumed = notices_of_runs({run.id: run.assumptions or [] for run in runs})
    revision, statements = draw_up(cycle, head, book, before, _earlier(session, cycle), (), assumed)
    review = Review(session, cycle, head, runs, book, statements, history, large_change_share)
    revision = revision.model_copy(update={"warnings": revision_warnings(review)})
    return Prepared(cycle, head, book, revision, statements)


def _check_may_follow(request: RevisionRequest, last: Billed | None) -> None:
    if request.based_on not in (None, last.row.number if last else 0):
        stands = (
            f"the last is revision {last.row.number}, issued by '{last.row.issued_by}'. Start again from that"
            if last
            else "the cycle has none yet"
        )
        raise StaleError(f"this is based on revision {request.based_on}, but {stands}")
    if request.stage == "void" and (last is None or last.is_void):
        cure = "it is void already" if last else "it has no revision, and can be deleted"
        raise ConflictError(f"the cycle has nothing to void: {cure}")


def _earlier(session: Session, cycle: Cycle) -> dict[str, list[EarlierStatement]]:
    money = Currency.of(cycle.currency).amount
    rows = session.execute(
        select(StatementRow.party, StatementRow.total_minor, StatementRow.due_minor, RevisionRow)
        .join(RevisionRow)
        .where(RevisionRow.cycle_id == cycle.id)
        .order_by(RevisionRow.number)
    )
    earlier = defaultdict(list)
    for party, total, due, revision in rows:
        earlier[party].append(
            EarlierStatement(
                revision=revision.number,
                stage=cast(Stage, revision.stage),
                issued_at=revision.issued_at,
                total=money(total),
                amount_due=money(due),
            )
        )
    return earlier
