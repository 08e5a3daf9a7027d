"""An invoice or a credit note as it is printed."""

import textwrap
from collections.abc import Iterator

from app.billing.invoices import Invoice
from app.billing.paper import FIGURE_HEADS, Line, Paper, Section, due_label, figure_cells, moment, money
from app.billing.parties import Company


def invoice_paper(invoice: Invoice) -> Paper:
    title = f"{'Invoice' if invoice.kind == 'invoice' else 'Credit note'} {invoice.number}"
    remarks = {
        "Note": invoice.note,
        "Tax": invoice.recipient.tax_note,
        "Earlier documents": invoice.corrects
        and f"This bills the difference from {', '.join(invoice.corrects)}.",
    }
    return Paper(
        title=title,
        kind="Transmission charges",
        heading=title,
        facts=[
            f"Date of issue {invoice.issue_date}, payment by {invoice.due_date}",
            f"{invoice.cycle_name}: {moment(invoice.start)} to {moment(invoice.end)}",
            f"Revision {invoice.revision} ({invoice.stage}), statement of {invoice.party}",
        ],
        due_label=due_label(invoice.gross),
        due=f"{money(abs(invoice.gross))} {invoice.currency}",
        addresses=[_address("From", invoice.issuer), _address("To", invoice.recipient)],
        sections=[
            Section(f"Amounts in {invoice.currency}", [], ["", *FIGURE_HEADS], list(_amounts(invoice))),
            *(Section(heading, [text]) for heading, text in remarks.items() if text),
            Section("Payment", list(_payment(invoice))),
        ],
        footer=f"You pay a positive amount, and are paid a negative one. Cycle {invoice.cycle_id}.",
        issued_at=invoice.issued_at,
    )


def _address(heading: str, company: Company) -> Section:
    tax_number = [f"Tax number {company.tax_number}"] if company.tax_number else []
    return Section(heading, [company.legal_name, *company.address.splitlines(), *tax_number])


def _amounts(invoice: Invoice) -> Iterator[Line]:
    yield from (Line([line.description, *figure_cells(line)]) for line in invoice.lines)
    yield Line(["Net", money(invoice.net)], "sum")
    yield from (Line([f"Tax at {t.rate_percent}% of {money(t.net)}", money(t.tax)]) for t in invoice.taxes)
    yield Line(["Total with tax", money(invoice.gross)], "sum")


def _payment(invoice: Invoice) -> Iterator[str]:
    payee: Company = invoice.issuer if invoice.gross > 0 else invoice.recipient
    amount = f"{money(abs(invoice.gross))} {invoice.currency}"
    who = "Please pay" if invoice.gross > 0 else "We will pay you"
    yield f"{who} {amount} by {invoice.due_date}, with the reference {invoice.number}."
    if (bank := payee.bank) is None:
        yield "No bank details are registered for this payment."
        return
    details = {
        "Account holder": bank.holder or payee.legal_name,
        "IBAN": bank.iban and " ".join(textwrap.wrap(bank.iban, 4)),
        "Account number": bank.account_number,
        "BIC": bank.bic,
        "Bank code": bank.bank_code,
        "Bank": bank.bank_name,
    }
    yield from (f"{label}: {value}" for label, value in details.items() if value)
