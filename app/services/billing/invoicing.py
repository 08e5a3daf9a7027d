"""Turns a revision's statements into numbered invoices, inside the caller's transaction."""

from collections import defaultdict
from collections.abc import Sequence
from hashlib import sha256

from sqlalchemy import select
from sqlalchemy.orm import Session

from app.billing.invoices import Invoice, InvoicePreview, draw_invoice, numbered
from app.billing.models import Cycle, IssuedStatement, RevisionHead
from app.db.backoffice_models import RevisionRow
from app.db.database import shared_now
from app.db.invoice_models import InvoiceRow
from app.db.packing import pack, unpack
from app.domain.money import Currency
from app.services.billing.invoice_numbers import next_sequence
from app.services.billing.parties import issuer_in_force, lock_invoicing, parties_in_force
from app.services.json_bytes import to_json
from app.services.operations import audit_log
from app.services.paging import EXAMPLE_ID


def stored_invoice(row: InvoiceRow) -> Invoice:
    return Invoice.model_validate_json(unpack(row.document))


def invoices_by_party(session: Session, cycle_id: str) -> defaultdict[str, list[Invoice]]:
    wanted = select(InvoiceRow).join(RevisionRow).where(RevisionRow.cycle_id == cycle_id)
    invoices = defaultdict(list)
    for row in session.scalars(wanted.order_by(InvoiceRow.sequence)):
        invoices[row.party].append(stored_invoice(row))
    return invoices


def preview_invoices(
    session: Session, cycle: Cycle, head: RevisionHead, statements: Sequence[IssuedStatement]
) -> list[InvoicePreview]:
    """Those that can be issued and have not been. In this transaction, `issue_invoices` issues exactly these."""
    if cycle.id == EXAMPLE_ID:
        return []
    lock_invoicing(session)
    if (issuer := issuer_in_force(session)) is None:
        return []
    register, invoices = parties_in_force(session), invoices_by_party(session, cycle.id)
    return [
        draw_invoice(s, head.note, issuer, register[s.party], invoices[s.party])
        for s in statements
        if s.amount_due and s.party in register
        if all(invoice.revision != head.number for invoice in invoices[s.party])
    ]


def issue_invoices(
    session: Session,
    cycle: Cycle,
    head: RevisionHead,
    revision_id: str,
    statements: Sequence[IssuedStatement],
) -> int:
    """How many it issued. The audit log gets each invoice's SHA-256, which ties the invoice into the hash chain."""
    if not (previews := preview_invoices(session, cycle, head, statements)):
        return 0
    minor, now = Currency.of(cycle.currency).minor_units, shared_now(session)
    for sequence, preview in enumerate(previews, next_sequence(session)):
        invoice = numbered(preview, sequence, now)
        document = to_json(invoice)
        facts = {"party": invoice.party, "net_minor": minor(invoice.net), "tax_minor": minor(invoice.tax)}
        session.add(
            InvoiceRow(
                **facts,
                sequence=sequence,
                number=invoice.number,
                revision_id=revision_id,
                issued_at=now,
                document=pack(document),
            )
        )
        facts |= {"cycle_id": cycle.id, "revision": head.number, "sha256": sha256(document).hexdigest()}
        audit_log.record(session, "invoice.issued", invoice.number, facts)
    session.flush()
    return len(previews)
