"""Turns a revision's statements into numbered invoices, inside the caller's transaction."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from hashlib import sha256

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from app.billing.invoices import Invoice, InvoicePreview, draw_invoice, numbered
from app.billing.models import Cycle, IssuedStatement, RevisionHead
from app.billing.parties import PartyDetails
from app.db.backoffice_models import RevisionRow
from app.db.database import shared_now
from app.db.invoice_models import InvoiceRow
from app.db.packing import pack, unpack
from app.domain.errors import MAX_NAMES_IN_MESSAGE, Notice, listing
from app.domain.money import Currency
from app.services.billing.invoice_numbers import next_sequence
from app.services.billing.parties import issuer_in_force, lock_invoicing, name_hint, parties_in_force
from app.services.json_bytes import to_json
from app.services.operations import audit_log
from app.services.paging import EXAMPLE_ID


def stored_invoice(row: InvoiceRow) -> Invoice:
    return Invoice.model_validate_json(unpack(row.document))


def _invoices_by_party(session: Session, cycle_id: str) -> defaultdict[str, list[Invoice]]:
    wanted = select(InvoiceRow).join(RevisionRow).where(RevisionRow.cycle_id == cycle_id)
    invoices = defaultdict(list)
    for row in session.scalars(wanted.order_by(InvoiceRow.sequence)):
        invoices[row.party].append(stored_invoice(row))
    return invoices


def register_warnings(session: Session, statements: Sequence[IssuedStatement]) -> Iterator[Notice]:
    """There are none until the register has an entry or an issuer is set."""
    due = [s for s in statements if s.amount_due and s.cycle_id != EXAMPLE_ID]
    register, issuer = parties_in_force(session), issuer_in_force(session)
    if not due or not (register or issuer):
        return
    if unknown := [s.party for s in due if s.party not in register]:
        unbilled = register.keys() - {s.party for s in statements}
        hints = ((party, name_hint(party, unbilled)) for party in unknown[:MAX_NAMES_IN_MESSAGE])
        asked = "".join(f". '{party}' is unknown{hint}" for party, hint in hints if hint).replace("?.", "?")
        problem = f"the register of parties lacks {listing(unknown)}, whose invoices are held back"
        yield Notice("unknown_party", problem + asked)
    if issuer is None:
        yield Notice("no_issuer", "no issuer is set (PUT /v1/issuer), so all invoices are held back")
        return
    known = [s for s in due if s.party in register]
    invoices = _invoices_by_party(session, due[0].cycle_id)
    if behind := [s.party for s in known if _lacks_earlier(s, invoices[s.party])]:
        problem = f"the invoices of {listing(behind)} are for the difference from a revision"
        yield Notice("earlier_not_invoiced", f"{problem} that was not invoiced to them here")
    paid = {s.party: register[s.party] for s in known if s.amount_due < 0}
    if moved := _with_other_bank(session, paid):
        problem = f"the bank details of {listing(moved)} have changed since their last invoice or credit note"
        yield Notice("bank_details_changed", f"{problem}: confirm them before you pay")


def _lacks_earlier(statement: IssuedStatement, invoices: Sequence[Invoice]) -> bool:
    return sum(i.net for i in invoices if i.revision < statement.revision) != statement.previous_total


def _with_other_bank(session: Session, parties: dict[str, PartyDetails]) -> list[str]:
    latest = select(func.max(InvoiceRow.sequence)).group_by(InvoiceRow.party)
    rows = session.scalars(select(InvoiceRow).where(InvoiceRow.sequence.in_(latest)))
    return sorted(
        row.party
        for row in rows
        if row.party in parties and stored_invoice(row).recipient.bank != parties[row.party].bank
    )


def preview_invoices(
    session: Session, cycle: Cycle, head: RevisionHead, statements: Sequence[IssuedStatement]
) -> list[InvoicePreview]:
    """Those that can be issued and have not been. In this transaction, `issue_invoices` issues exactly these."""
    if cycle.id == EXAMPLE_ID:
        return []
    lock_invoicing(session)
    if (issuer := issuer_in_force(session)) is None:
        return []
    register, invoices = parties_in_force(session), _invoices_by_party(session, cycle.id)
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
