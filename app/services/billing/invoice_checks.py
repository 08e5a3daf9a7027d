"""Checks the stored invoices, their numbers and the register, for `gridtoll verify`."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from hashlib import sha256
from typing import Any

from sqlalchemy import and_, select
from sqlalchemy.orm import Session
from zstandard import ZstdError

from app.billing.invoices import Invoice, draw_invoice, numbered
from app.billing.models import IssuedStatement
from app.db.backoffice_models import AuditRow, RevisionRow, StatementRow
from app.db.invoice_models import InvoiceRow, InvoiceSkipRow, IssuerVersionRow, PartyVersionRow
from app.db.packing import unpack
from app.domain.errors import UnbalancedError, listing
from app.domain.money import Currency
from app.services.billing.invoicing import stored_invoice

_ROWS_AT_A_TIME = 200


def invoice_faults(session: Session) -> Iterator[str]:
    """The audit log is the witness of what was stored, so check its hash chain too."""
    yield from _numbering_faults(session)
    yield from _document_faults(session)
    yield from _register_faults(session)


def _logged(session: Session, noun: str) -> list[tuple[str, dict[str, Any]]]:
    wanted = select(AuditRow.resource_id, AuditRow.details).where(
        AuditRow.action.startswith(f"{noun}.", autoescape=True)
    )
    return [(resource_id, details) for resource_id, details in session.execute(wanted)]


def _numbering_faults(session: Session) -> Iterator[str]:
    skips = [
        (row.first_sequence, row.last_sequence, row.reason) for row in session.scalars(select(InvoiceSkipRow))
    ]
    logged = {
        (entry.get("first_sequence"), entry.get("last_sequence"), entry.get("reason"))
        for _, entry in _logged(session, "invoice_numbers")
    }
    for first in sorted({str(skip[0]) for skip in logged.symmetric_difference(skips)}):
        yield f"the skip of invoice numbers from {first} is not as the audit log has it"
    spans = [skip[:2] for skip in skips] + [(n, n) for n in session.scalars(select(InvoiceRow.sequence))]
    expected = 1
    for start, end in sorted(spans):
        if start > expected:
            yield f"the invoice numbers {expected} to {start - 1} are neither issued nor skipped"
        elif start < expected:
            yield f"the invoice number {start} is used twice"
        expected = max(expected, end + 1)


def _document_faults(session: Session) -> Iterator[str]:
    digests = {number: entry.get("sha256") for number, entry in _logged(session, "invoice")}
    its_own = and_(StatementRow.revision_id == InvoiceRow.revision_id, StatementRow.party == InvoiceRow.party)
    wanted = (
        select(InvoiceRow, RevisionRow.cycle_id, StatementRow.document)
        .outerjoin(RevisionRow, RevisionRow.id == InvoiceRow.revision_id)
        .outerjoin(StatementRow, its_own)
        .order_by(RevisionRow.cycle_id, InvoiceRow.party, InvoiceRow.sequence)
    )
    account, earlier = None, list[Invoice]()
    for row, cycle_id, statement in session.execute(wanted.execution_options(yield_per=_ROWS_AT_A_TIME)):
        if account != (cycle_id, row.party):
            account, earlier = (cycle_id, row.party), []
        logged_digest = digests.pop(row.number, None)
        try:
            if sha256(unpack(row.document)).hexdigest() != logged_digest:
                yield f"invoice {row.number} is not as the audit log has it"
            invoice = stored_invoice(row)
            if statement is None:
                yield f"invoice {row.number} has no statement"
            elif wrong := _differences(row, invoice, unpack(statement), earlier):
                yield f"invoice {row.number} does not follow from its statement, in {listing(wrong)}"
            earlier.append(invoice)
        except (ValueError, ZstdError, UnbalancedError):
            yield f"invoice {row.number} or its statement is damaged"
    for number in sorted(digests):
        yield f"invoice {number} is in the audit log, and missing"


def _differences(
    row: InvoiceRow, invoice: Invoice, statement: bytes, earlier: Sequence[Invoice]
) -> list[str]:
    """The fields that come out otherwise when it is drawn again."""
    source = IssuedStatement.model_validate_json(statement)
    drawn = draw_invoice(source, invoice.note, invoice.issuer, invoice.recipient, earlier)
    again = numbered(drawn, row.sequence, row.issued_at)
    minor = Currency.of(again.currency).minor_units
    columns = {"number": again.number, "net_minor": minor(again.net), "tax_minor": minor(again.tax)}
    # The wording of lines and the rules of time zones may change with a release. The digest covers those.
    fields = Invoice.model_fields.keys() - {"lines", "issue_date", "due_date"}
    return sorted(
        {name for name in fields if getattr(again, name) != getattr(invoice, name)}
        | {name for name, value in columns.items() if getattr(row, name) != value}
    )


def _register_faults(session: Session) -> Iterator[str]:
    """Each version must be what the logged changes add up to."""
    issuers = session.scalars(select(IssuerVersionRow))
    stored = {("issuer", "issuer", row.version): row.details for row in issuers}
    stored |= {
        ("party", row.party, row.version): row.details for row in session.scalars(select(PartyVersionRow))
    }
    logged: dict[tuple[str, str, int], dict[str, Any]] = {}
    for noun in ("issuer", "party"):
        so_far: dict[str, dict[str, Any]] = defaultdict(dict)
        for name, entry in sorted(_logged(session, noun), key=lambda pair: pair[1].get("version", 0)):
            so_far[name] = logged[noun, name, entry.get("version", 0)] = so_far[name] | entry.get("after", {})
    for noun, name, version in sorted(stored.keys() | logged.keys()):
        if _given(stored.get((noun, name, version))) != _given(logged.get((noun, name, version))):
            whose = "the issuer" if noun == "issuer" else f"party '{name}'"
            yield f"version {version} of {whose} is not as the audit log has it"


def _given(details: dict[str, Any] | None) -> dict[str, Any]:
    return {name: value for name, value in (details or {}).items() if value is not None}
