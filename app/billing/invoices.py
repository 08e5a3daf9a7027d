"""An invoice or a credit note, from a statement."""

from collections.abc import Iterator, Sequence
from datetime import date, datetime, timedelta
from typing import Literal
from zoneinfo import ZoneInfo

from app.billing.models import Figure, IssuedStatement, Stage
from app.billing.parties import Issuer, PartyDetails, Percent
from app.billing.tax import Taxed, tax_by_rate
from app.domain.errors import UnbalancedError
from app.domain.fields import Model
from app.domain.money import Currency, Money


class InvoiceLine(Figure):
    """Its `adjustment` is what is invoiced. Earnings are negative."""

    section: Literal["charges", "earnings", "manual"]
    description: str


class TaxLine(Model):
    rate_percent: Percent
    net: Money
    tax: Money


class InvoiceTotals(Model):
    kind: Literal["invoice", "credit_note"]
    party: str
    cycle_id: str
    cycle_name: str
    revision: int
    currency: str
    net: Money
    """The statement's `amount_due`. A credit note's amounts are negative."""
    tax: Money
    gross: Money


class InvoicePreview(InvoiceTotals):
    """All of an invoice but its number and dates."""

    stage: Stage
    start: datetime
    end: datetime
    note: str | None
    """The revision's."""
    issuer: Issuer
    recipient: PartyDetails
    lines: list[InvoiceLine]
    taxes: list[TaxLine]
    corrects: list[str]
    """The numbers of the party's invoices and credit notes for the cycle's earlier revisions."""


class Numbering(Model):
    number: str
    sequence: int
    """The number without its prefix. Invoices and credit notes share one series."""
    issued_at: datetime
    issue_date: date
    due_date: date
    """The last day for payment."""


class Invoice(InvoicePreview, Numbering):
    """The issuer's and the recipient's details are as they were at its issue."""


def invoice_lines(statement: IssuedStatement) -> Iterator[InvoiceLine]:
    """Those that differ from the revision before."""

    def line(section: str, description: str, figure: Figure, sign: int = 1) -> InvoiceLine:
        # Adding 0 turns -0.00 into 0.00.
        amounts = {name: sign * getattr(figure, name) + 0 for name in Figure.model_fields}
        return InvoiceLine.model_validate({**amounts, "section": section, "description": description})

    for charge in statement.charges:
        if charge.adjustment:
            whose = f"{charge.kind} {charge.participant} in area {charge.area}"
            energy = f"{charge.energy_mwh:,.3f} MWh"
            energy += f" (before: {charge.previous_energy_mwh:,.3f})" if charge.previous_energy_mwh else ""
            yield line("charges", f"Transmission charges for {whose}, {energy}", charge)
    for earning in statement.earnings:
        if earning.adjustment:
            yield line("earnings", f"Earnings as an owner, from area {earning.area}", earning, -1)
    for manual in statement.manual_lines:
        if manual.adjustment:
            yield line("manual", f"{manual.reason} (with {manual.counterparty})", manual)


def draw_invoice(
    statement: IssuedStatement,
    note: str | None,
    issuer: Issuer,
    recipient: PartyDetails,
    earlier: Sequence[Invoice],
) -> InvoicePreview:
    """`earlier` are the party's invoices in the cycle, in the order of their numbers."""
    lines = list(invoice_lines(statement))
    if sum(line.adjustment for line in lines) != statement.amount_due:
        raise UnbalancedError(f"the lines of the invoice for '{statement.party}' miss its amount due")
    currency = Currency.of(statement.currency)
    minor, money = currency.minor_units, currency.amount
    taxed = [Taxed(t.rate_percent, minor(t.net), minor(t.tax)) for invoice in earlier for t in invoice.taxes]
    taxes = tax_by_rate(minor(statement.amount_due), recipient.tax_rate_percent, taxed)
    total_tax = money(sum(part.tax_minor for part in taxes))
    repeated = ("party", "cycle_id", "cycle_name", "revision", "stage", "start", "end", "currency")
    return InvoicePreview(
        **{name: getattr(statement, name) for name in repeated},
        kind="invoice" if statement.amount_due > 0 else "credit_note",
        net=statement.amount_due,
        tax=total_tax,
        gross=statement.amount_due + total_tax,
        note=note,
        issuer=issuer,
        recipient=recipient,
        lines=lines,
        taxes=[TaxLine(rate_percent=rate, net=money(net), tax=money(tax)) for rate, net, tax in taxes],
        corrects=[invoice.number for invoice in earlier if invoice.revision < statement.revision],
    )


def numbered(preview: InvoicePreview, sequence: int, issued_at: datetime) -> Invoice:
    issuer = preview.issuer
    issue_date = issued_at.astimezone(ZoneInfo(issuer.time_zone)).date()
    return Invoice(
        **dict(preview),
        number=issuer.number(sequence),
        sequence=sequence,
        issued_at=issued_at,
        issue_date=issue_date,
        due_date=issue_date + timedelta(days=issuer.days_to_pay),
    )
