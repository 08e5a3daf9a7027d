"""Opens and answers disputes."""

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from app.billing.dispute_models import AnswerRequest, Dispute, DisputeRequest
from app.db.backoffice_models import CycleRow, RevisionRow, StatementRow
from app.db.base import new_id
from app.db.database import shared_now, take_turns
from app.db.dispute_models import DisputeAnswerRow, DisputeRow
from app.domain.errors import Fault, InputError
from app.domain.money import Currency
from app.services.billing.disputes import STATUS, dispute_of
from app.services.billing.example import ensure_example_cycle
from app.services.errors import ConflictError, NotFoundError
from app.services.examples import store_once
from app.services.idempotency import NO_KEY, RetryKey
from app.services.json_bytes import to_json
from app.services.operations import audit_log
from app.services.paging import EXAMPLE_ID
from app.services.store import Store, found

# Disputes are kept for good, so a party must not be able to fill the database.
MOST_OPEN_DISPUTES = 50
EXAMPLE_DISPUTE = {"reason": "Our meter shows less energy than the statement.", "amount": "120.00"}
EXAMPLE_ANSWER = {"text": "The meter was read again, and the statement is right.", "outcome": "rejected"}
_OPENING_LOCK = 0x64697370


def open_dispute(
    store: Store,
    statement: tuple[str, int, str],
    request: DisputeRequest,
    key: RetryKey = NO_KEY,
    *,
    by_party: bool = False,
    dispute_id: str | None = None,
) -> Dispute:
    """`statement` is the cycle's id, the revision's number and the party."""
    cycle_id, number, party = statement
    dispute_id, reader = dispute_id or new_id(), party if by_party else None
    key = key.of_request(b"dispute", *(str(part).encode() for part in statement), to_json(request))
    with store.db.write() as session:
        if earlier := key.claim(session, dispute_id):
            return dispute_of(session, earlier, reader)
        if (revision_id := _revision_with_statement(session, cycle_id, number, party)) is None:
            # One text whichever part is missing, as for reading the statement.
            raise NotFoundError(f"revision {number} of cycle '{cycle_id}' has no statement of '{party}'")
        amount_minor = _minor_units(request, found(session, CycleRow, cycle_id, "cycle").currency)
        if by_party:
            _check_room(session, party)
        row = DisputeRow(
            id=dispute_id,
            revision_id=revision_id,
            party=party,
            opened_at=shared_now(session),
            opened_by_role="party" if by_party else "operator",
            reason=request.reason,
            amount_minor=amount_minor,
        )
        session.add(row)
        details = {"cycle_id": cycle_id, "revision": number, "party": party, "amount_minor": amount_minor}
        audit_log.record(session, "dispute.opened", dispute_id, details)
        return dispute_of(session, dispute_id, reader)


def _revision_with_statement(session: Session, cycle_id: str, number: int, party: str) -> str | None:
    wanted = select(RevisionRow.id).filter_by(cycle_id=cycle_id, number=number).join(StatementRow)
    return session.scalar(wanted.where(StatementRow.party == party))


def _minor_units(request: DisputeRequest, currency: str) -> int | None:
    try:
        return None if request.amount is None else Currency.of(currency).minor_units(request.amount)
    except ValueError as error:
        raise InputError(Fault(f"amount: {error}", "/amount")) from None


def _check_room(session: Session, party: str) -> None:
    take_turns(session, _OPENING_LOCK)
    waiting = select(func.count()).select_from(DisputeRow).where(DisputeRow.party == party, STATUS == "open")
    if session.execute(waiting).scalar_one() >= MOST_OPEN_DISPUTES:
        raise ConflictError(
            f"a party may have {MOST_OPEN_DISPUTES} open disputes: wait until the operator has decided one"
        )


def answer_dispute(store: Store, dispute_id: str, request: AnswerRequest, key: RetryKey = NO_KEY) -> Dispute:
    """A mistaken answer is mended by another: the last outcome holds, and all stay on record."""
    key, answer_id = key.of_request(b"answer", dispute_id.encode(), to_json(request)), new_id()
    with store.db.write() as session:
        if key.claim(session, answer_id):
            return dispute_of(session, dispute_id)
        found(session, DisputeRow, dispute_id, "dispute", lock=True)
        dispute = dispute_of(session, dispute_id)
        row = DisputeAnswerRow(
            id=answer_id,
            dispute_id=dispute_id,
            number=len(dispute.answers) + 1,
            answered_at=shared_now(session),
            answered_by=audit_log.current_actor().name,
            text=request.text,
            outcome=request.outcome or ("upheld" if request.revision else None),
            revision_id=_settling_revision(session, dispute, request.revision) if request.revision else None,
        )
        session.add(row)
        details = {"number": row.number, "outcome": row.outcome, "revision": request.revision}
        audit_log.record(session, "dispute.answered", dispute_id, details)
        return dispute_of(session, dispute_id)


def _settling_revision(session: Session, dispute: Dispute, number: int) -> str:
    if number <= dispute.revision:
        problem = f"the dispute is about revision {dispute.revision}, so only a later one can settle it"
    elif revision_id := _revision_with_statement(session, dispute.cycle_id, number, dispute.party):
        return revision_id
    else:
        problem = f"cycle '{dispute.cycle_id}' has no revision {number}: issue it first, and then link it"
    raise InputError(Fault(f"revision: {problem}", "/revision"))


def ensure_example_dispute(store: Store) -> None:
    ensure_example_cycle(store)
    request = DisputeRequest.model_validate(EXAMPLE_DISPUTE)
    statement = (EXAMPLE_ID, 1, "G1")
    store_once(store, DisputeRow, lambda: open_dispute(store, statement, request, dispute_id=EXAMPLE_ID))
