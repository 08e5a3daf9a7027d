"""A revision as double entries in the issuer's books."""

from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal

from app.billing.invoices import Invoice
from app.billing.models import IssuedStatement
from app.domain.errors import UnbalancedError
from app.domain.money import Currency
from app.domain.table import ColumnKind, Row, Table

_COLUMNS: dict[str, ColumnKind] = {
    **dict.fromkeys(("date", "document", "kind", "party", "account"), "text"),
    **dict.fromkeys(("debit", "credit"), "money"),
    **dict.fromkeys(("currency", "tax_rate_percent", "due_date", "cycle_id"), "text"),
    "revision": "integer",
}


def journal_table(statements: Sequence[IssuedStatement], invoices: Mapping[str, Invoice]) -> Table:
    """`invoices` are by party. A statement without one is booked without tax, so that no amount is left out."""
    rows = [row for place, s in enumerate(statements, 1) for row in _entry(s, place, invoices.get(s.party))]
    return Table.of(_COLUMNS, rows)


def _postings(s: IssuedStatement, invoice: Invoice | None) -> Iterator[tuple[str, Decimal, str | None]]:
    """Account, debit less credit, and the rate of a tax."""
    if invoice:
        yield "receivable" if invoice.kind == "invoice" else "payable", invoice.gross, None
    else:
        yield "not_invoiced", s.amount_due, None
    yield "charges", -s.charged.adjustment, None
    yield "earnings", s.earned.adjustment, None
    if s.manual:
        yield "manual", -s.manual.adjustment, None
    for part in invoice.taxes if invoice else ():
        yield "tax", -part.tax, str(part.rate_percent)


def _entry(s: IssuedStatement, place: int, invoice: Invoice | None) -> Iterator[Row]:
    postings = [posting for posting in _postings(s, invoice) if posting[1]]
    if sum(amount for _, amount, _ in postings):
        raise UnbalancedError(f"the debits of '{s.party}' differ from its credits")
    head = (
        (str(invoice.issue_date), invoice.number, invoice.kind)
        if invoice
        else (str(s.issued_at.date()), f"statement-{s.cycle_id}-{s.revision}-{place}", "statement")
    )
    due_date, zero = str(invoice.due_date) if invoice else None, Currency.of(s.currency).amount(0)
    for account, amount, rate in postings:
        sides = (amount, zero) if amount > 0 else (zero, -amount)
        yield (*head, s.party, account, *sides, s.currency, rate, due_date, s.cycle_id, s.revision)
