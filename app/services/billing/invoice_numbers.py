"""The one series of invoice numbers. Each number below the next is on an invoice, or in a recorded skip."""

from typing import Annotated

from pydantic import Field
from sqlalchemy import func, select
from sqlalchemy.orm import Session

from app.billing.parties import Lines
from app.db.invoice_models import InvoiceRow, InvoiceSkipRow
from app.domain.fields import Model
from app.services.billing.parties import Recorded, Rehearsable, issuer_in_force, lock_invoicing, recorded_now
from app.services.errors import ConflictError
from app.services.idempotency import NO_KEY, RetryKey
from app.services.json_bytes import to_json
from app.services.operations import audit_log
from app.services.store import Store


class SkipRequest(Rehearsable):
    next_sequence: Annotated[int, Field(strict=True, ge=1, le=10**12)]
    """The number that the next invoice is to have, without its prefix."""
    reason: Lines


class Skip(Recorded):
    first_sequence: int
    last_sequence: int
    reason: str


class NumberSeries(Model):
    next_sequence: int
    next_number: str | None
    """Null while there is no issuer."""
    skips: list[Skip]


def next_sequence(session: Session) -> int:
    """It is read from what is stored, so a transaction that fails uses up none. Call `lock_invoicing` to take it."""
    used = (InvoiceRow.sequence, InvoiceSkipRow.last_sequence)
    return max(session.scalar(select(func.max(column))) or 0 for column in used) + 1


def read_series(store: Store) -> NumberSeries:
    with store.db.read() as session:
        sequence, issuer = next_sequence(session), issuer_in_force(session)
        rows = session.scalars(select(InvoiceSkipRow).order_by(InvoiceSkipRow.first_sequence))
        return NumberSeries(
            next_sequence=sequence,
            next_number=issuer.number(sequence) if issuer else None,
            skips=[Skip.model_validate(row, from_attributes=True) for row in rows],
        )


def skip_numbers(store: Store, request: SkipRequest, key: RetryKey = NO_KEY) -> Skip:
    last = request.next_sequence - 1
    with store.db.write() as session:
        if not request.dry_run and key.of_request(b"skip", to_json(request)).claim(session, str(last)):
            row = session.scalars(select(InvoiceSkipRow).filter_by(last_sequence=last)).one()
            return Skip.model_validate(row, from_attributes=True)
        lock_invoicing(session)
        if (first := next_sequence(session)) > last:
            raise ConflictError(f"the next number is {first} already, and numbers only move forward")
        skipped = {"first_sequence": first, "last_sequence": last, "reason": request.reason}
        if request.dry_run:
            return Skip.model_validate(skipped)
        row = InvoiceSkipRow(**skipped, **recorded_now(session))
        session.add(row)
        audit_log.record(session, "invoice_numbers.skipped", str(first), skipped)
        return Skip.model_validate(row, from_attributes=True)
