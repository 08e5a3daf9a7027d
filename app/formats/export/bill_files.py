"""Statements and invoices as files, and the names of those files."""

import re
from collections.abc import Callable
from functools import cache
from typing import TYPE_CHECKING, Literal

from app.billing.invoice_paper import invoice_paper
from app.billing.invoices import Invoice
from app.billing.models import Statement
from app.billing.statement_paper import statement_paper
from app.billing.statement_tables import statement_sheets, statement_table
from app.formats.export.csv_file import write_csv
from app.formats.export.paper_text import legible, with_text
from app.formats.export.pdf_file import write_pdf
from app.formats.export.workbook import write_workbook

if TYPE_CHECKING:
    from jinja2 import Template

StatementFormat = Literal["json", "csv", "xlsx", "html", "pdf"]
InvoiceFormat = Literal["json", "html", "pdf"]
PAGE_POLICY = "default-src 'none'; style-src 'unsafe-inline'; base-uri 'none'; form-action 'none'"
_LONGEST_NAME = 50


def write_bill(bill: Statement | Invoice, form: str, tell: Callable[[str], None] = lambda _: None) -> bytes:
    """`tell` hears what a PDF says of itself if it lacks letters."""
    if form == "json":
        return bill.model_dump_json(by_alias=True).encode()
    if isinstance(bill, Statement) and form == "xlsx":
        return write_workbook(statement_sheets(bill))
    if isinstance(bill, Statement) and form == "csv":
        return b"".join(write_csv(statement_table(bill)))
    paper = with_text(statement_paper(bill) if isinstance(bill, Statement) else invoice_paper(bill), legible)
    if form == "pdf":
        return write_pdf(paper, tell)
    return _page().render(paper=paper, policy=PAGE_POLICY).encode()


def name_part(text: str) -> str:
    """Only letters and digits of a user's text get into a file's name, as it may hold anything."""
    return re.sub(r"[^\w-]+", "_", text)[:_LONGEST_NAME]


def bill_stem(bill: Statement | Invoice) -> str:
    if isinstance(bill, Statement):
        return f"statement-{bill.start.date()}-r{bill.revision}-{name_part(bill.party)}"
    return f"{bill.kind}-{name_part(bill.number)}"


@cache
def _page() -> "Template":
    from jinja2 import Environment, PackageLoader, StrictUndefined

    layouts = PackageLoader("app.formats.export", "layouts")
    pages = Environment(loader=layouts, autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    return pages.get_template("paper.html")
