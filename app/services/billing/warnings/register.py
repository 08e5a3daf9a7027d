"""Warnings about the register of parties, and the invoices that rest on it."""

from collections.abc import Iterator, Mapping, Sequence

from sqlalchemy import ColumnElement, case, func, select
from sqlalchemy.orm import Session

from app.billing.invoices import Invoice
from app.billing.models import IssuedStatement
from app.billing.parties import Issuer, PartyDetails
from app.db.invoice_models import InvoiceRow
from app.domain.errors import MAX_NAMES_IN_MESSAGE, Notice, listing
from app.services.billing.invoicing import invoices_by_party, stored_invoice
from app.services.billing.parties import issuer_in_force, name_hint, parties_in_force
from app.services.billing.warnings.review import told
from app.services.paging import EXAMPLE_ID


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
    invoices = invoices_by_party(session, due[0].cycle_id)
    if behind := [s.party for s in known if _lacks_earlier(s, invoices[s.party])]:
        problem = f"the invoices of {listing(behind)} are for the difference from a revision"
        yield Notice("earlier_not_invoiced", f"{problem} that was not invoiced to them here")
    yield from _register_changes(session, known, register, issuer)


def _lacks_earlier(statement: IssuedStatement, invoices: Sequence[Invoice]) -> bool:
    return sum(i.net for i in invoices if i.revision < statement.revision) != statement.previous_total


def _register_changes(
    session: Session,
    due: Sequence[IssuedStatement],
    register: Mapping[str, PartyDetails],
    issuer: Issuer,
) -> Iterator[Notice]:
    """One operator alone can change the register, so whoever issues is shown what moves money."""
    sequence = InvoiceRow.sequence
    latest = _one_for_each_party(session, func.max(sequence))
    # An invoice pays nothing to its party's account, and so confirms no change of it.
    last_credit = func.max(case((InvoiceRow.net_minor < 0, sequence)))
    confirmed = _one_for_each_party(session, func.coalesce(last_credit, func.min(sequence)))
    paid = [s.party for s in due if s.amount_due < 0 and s.party in confirmed]
    if moved := [party for party in paid if confirmed[party].recipient.bank != register[party].bank]:
        problem = (
            f"the bank details of {listing(moved)} have changed since they were last paid or first invoiced"
        )
        yield Notice("bank_details_changed", f"{problem}: confirm them before you pay")
    if latest and max(latest.values(), key=lambda invoice: invoice.sequence).issuer.bank != issuer.bank:
        problem = "the issuer's bank details have changed since its last invoice"
        yield Notice("bank_details_changed", f"{problem}: confirm them before you ask for payment")
    if rates := [
        f"'{s.party}' from {then}% to {now}%"
        for s in due
        if s.party in latest
        if (then := latest[s.party].recipient.tax_rate_percent) != (now := register[s.party].tax_rate_percent)
    ]:
        yield Notice("tax_rate_changed", f"since their last invoice or credit note: {told(rates)}")


def _one_for_each_party(session: Session, sequence: ColumnElement[int]) -> dict[str, Invoice]:
    chosen = select(sequence).group_by(InvoiceRow.party)
    rows = session.scalars(select(InvoiceRow).where(InvoiceRow.sequence.in_(chosen)))
    return {row.party: stored_invoice(row) for row in rows}
