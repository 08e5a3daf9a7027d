"""Reads invoices, and issues those that a revision still lacks."""

from collections import defaultdict
from typing import Literal

import orjson
from pydantic import Field
from sqlalchemy import select
from sqlalchemy.orm import Session

from app.billing.invoices import Invoice, InvoiceTotals, Numbering, draw_invoice, numbered
from app.billing.models import IssuedStatement, RevisionHead
from app.billing.parties import Issuer, PartyDetails
from app.db.backoffice_models import CycleRow, RevisionRow, StatementRow
from app.db.invoice_models import InvoiceRow, PartyVersionRow
from app.db.packing import unpack
from app.domain.errors import Notice, listing
from app.domain.fields import Model
from app.domain.money import Currency, Money
from app.services.billing.cycles import cycle_of, found_revision
from app.services.billing.invoicing import issue_invoices, stored_invoice
from app.services.billing.parties import EXAMPLE_ISSUER, EXAMPLE_PARTY, issuer_in_force
from app.services.billing.statements import statement_url
from app.services.errors import NotFoundError
from app.services.paging import EXAMPLE_ID, Page, PageQuery, cursor_numbers
from app.services.store import Store, found

HoldReason = Literal["no_issuer", "unknown_party", "not_issued"]
_CURES: dict[HoldReason, str] = {
    "no_issuer": "no issuer is set: set one, and then POST to this revision's invoices",
    "unknown_party": "the party is not in the register: register it, and then POST to this revision's invoices",
    "not_issued": "it is ready to be issued: POST to this revision's invoices",
}


class ListedInvoice(InvoiceTotals, Numbering):
    url: str


class HeldBack(Model):
    party: str
    amount_due: Money
    code: HoldReason
    message: str


class RevisionInvoices(Page[ListedInvoice]):
    held_back: list[HeldBack] = Field(
        description="All statements with an amount due and no invoice, on every page."
    )
    warnings: list[Notice]


class InvoiceQuery(PageQuery):
    party: str | None = None
    """A party's key always gets its own."""
    cycle_id: str | None = None
    revision: int | None = Field(None, ge=1, le=10**9)
    number: str | None = None


def issued_statements(session: Session, revision: RevisionRow) -> list[IssuedStatement]:
    documents = select(StatementRow.document).filter_by(revision_id=revision.id).order_by(StatementRow.line)
    return [IssuedStatement.model_validate_json(unpack(document)) for document in session.scalars(documents)]


def invoices_of(session: Session, revision: RevisionRow) -> list[Invoice]:
    """In the order of their numbers."""
    if revision.cycle_id == EXAMPLE_ID:
        return _specimens(session, revision)
    wanted = select(InvoiceRow).filter_by(revision_id=revision.id).order_by(InvoiceRow.sequence)
    return list(map(stored_invoice, session.scalars(wanted)))


def _specimens(session: Session, revision: RevisionRow) -> list[Invoice]:
    """The example cycle's invoices are drawn when they are read, so they take no real number."""
    issuer, recipient = Issuer.model_validate(EXAMPLE_ISSUER), PartyDetails.model_validate(EXAMPLE_PARTY)
    due = (statement for statement in issued_statements(session, revision) if statement.amount_due)
    return [
        numbered(draw_invoice(statement, revision.note, issuer, recipient, []), sequence, revision.issued_at)
        for sequence, statement in enumerate(due, 1)
    ]


def held_back(session: Session, revision: RevisionRow, invoices: list[Invoice]) -> list[HeldBack]:
    money = Currency.of(found(session, CycleRow, revision.cycle_id, "cycle").currency).amount
    has_issuer, known = bool(issuer_in_force(session)), set(session.scalars(select(PartyVersionRow.party)))
    invoiced, held = {invoice.party for invoice in invoices}, []
    wanted = select(StatementRow).filter_by(revision_id=revision.id).order_by(StatementRow.line)
    for row in session.scalars(wanted):
        if row.due_minor and row.party not in invoiced:
            code: HoldReason = "not_issued" if row.party in known else "unknown_party"
            code = code if has_issuer else "no_issuer"
            held.append(
                HeldBack(party=row.party, amount_due=money(row.due_minor), code=code, message=_CURES[code])
            )
    return held


def _partly_invoiced(session: Session, revision: RevisionRow) -> list[Notice]:
    """An invoice bills a difference, so a party's are right only together."""
    invoiced_here = select(InvoiceRow.party).filter_by(revision_id=revision.id)
    its_invoice = select(InvoiceRow).filter_by(revision_id=StatementRow.revision_id, party=StatementRow.party)
    lacking = session.execute(
        select(RevisionRow.number, StatementRow.party)
        .join(StatementRow)
        .where(RevisionRow.cycle_id == revision.cycle_id, StatementRow.due_minor != 0)
        .where(StatementRow.party.in_(invoiced_here), ~its_invoice.exists())
        .order_by(RevisionRow.number, StatementRow.line)
    )
    by_revision = defaultdict(list)
    for number, party in lacking:
        by_revision[number].append(party)
    return [
        Notice(
            "partly_invoiced",
            f"revision {number} is not invoiced to {listing(parties)}: "
            "issue those too, unless they were billed elsewhere",
        )
        for number, parties in by_revision.items()
    ]


def _listed(invoice: Invoice) -> ListedInvoice:
    url = statement_url(invoice.cycle_id, invoice.revision, invoice.party, "invoices")
    return ListedInvoice(
        **{name: value for name, value in invoice if name in ListedInvoice.model_fields}, url=url
    )


def list_invoices_of(store: Store, cycle_id: str, number: int, query: PageQuery) -> RevisionInvoices:
    (after,) = cursor_numbers(query.cursor, 1)
    with store.db.read() as session:
        revision = found_revision(session, cycle_id, number)
        invoices = invoices_of(session, revision)
        later = [invoice for invoice in invoices if invoice.sequence > after]
        return RevisionInvoices(
            rows=list(map(_listed, later[: query.limit])),
            next=str(later[query.limit - 1].sequence) if len(later) > query.limit else None,
            held_back=held_back(session, revision, invoices),
            warnings=_partly_invoiced(session, revision),
        )


def list_invoices(store: Store, query: InvoiceQuery) -> Page[ListedInvoice]:
    """The highest number first."""
    wanted = select(InvoiceRow).join(RevisionRow).order_by(InvoiceRow.sequence.desc()).limit(query.limit + 1)
    for column, value in (
        (InvoiceRow.party, query.party),
        (InvoiceRow.number, query.number),
        (RevisionRow.cycle_id, query.cycle_id),
        (RevisionRow.number, query.revision),
    ):
        wanted = wanted if value is None else wanted.where(column == value)
    if query.cursor:
        wanted = wanted.where(InvoiceRow.sequence < cursor_numbers(query.cursor, 1)[0])
    with store.db.read() as session:
        rows = [_listed(stored_invoice(row)) for row in session.scalars(wanted)]
    return Page(rows=rows[: query.limit], next=str(rows[-2].sequence) if len(rows) > query.limit else None)


def read_invoice(store: Store, cycle_id: str, number: int, party: str) -> Invoice:
    """The error does not tell which part is missing."""
    with store.db.read() as session:
        revision = session.scalar(select(RevisionRow).filter_by(cycle_id=cycle_id, number=number))
        if revision and cycle_id == EXAMPLE_ID:
            if specimen := next((i for i in _specimens(session, revision) if i.party == party), None):
                return specimen
        elif revision and (
            row := session.scalar(select(InvoiceRow).filter_by(revision_id=revision.id, party=party))
        ):
            return stored_invoice(row)
    raise NotFoundError(f"there is no invoice for '{party}' in revision {number} of cycle '{cycle_id}'")


def issue_missing(store: Store, cycle_id: str, number: int, with_note: bool = True) -> int:
    """How many it issued. A statement gets one invoice at most, so a retry issues nothing more."""
    with store.db.write() as session:
        revision = found_revision(session, cycle_id, number)
        cycle = cycle_of(session, found(session, CycleRow, cycle_id, "cycle"))
        stored = {
            name: getattr(revision, name) for name in RevisionHead.model_fields.keys() - {"currency", "note"}
        }
        # Release 0.1.0, whose revisions lack this field, promised that no party would see a note.
        with_note = with_note and "manual_lines" in orjson.loads(unpack(revision.document))
        head = RevisionHead(**stored, currency=cycle.currency, note=revision.note if with_note else None)
        return issue_invoices(session, cycle, head, revision.id, issued_statements(session, revision))
