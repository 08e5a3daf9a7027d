"""A revision's journal, and all of its papers in one zip. Run these in a worker."""

import io
from collections.abc import Sequence
from typing import get_args
from zipfile import ZIP_DEFLATED, ZipFile

from app.billing.invoices import Invoice
from app.billing.journal import journal_table
from app.billing.models import Statement
from app.domain.errors import Fault, TooLargeError
from app.domain.table import Row, Table
from app.formats.export.bill_files import InvoiceFormat, StatementFormat, bill_stem, name_part, write_bill
from app.formats.export.csv_file import write_csv
from app.services.billing.cycles import found_revision
from app.services.billing.invoices import held_back, invoices_of, issued_statements
from app.services.billing.statements import read_statement
from app.services.operations.allowance import checkpoint
from app.services.store import Store

LARGEST_ZIP_BYTES = 256 * 2**20


def bill_file(_: Store, bill: Statement | Invoice, form: str) -> bytes:
    return write_bill(bill, form)


def journal_file(store: Store, cycle_id: str, number: int) -> bytes:
    with store.db.read() as session:
        revision = found_revision(session, cycle_id, number)
        invoices = {invoice.party: invoice for invoice in invoices_of(session, revision)}
        return b"".join(write_csv(journal_table(issued_statements(session, revision), invoices)))


def revision_zip(store: Store, cycle_id: str, number: int, only: StatementFormat | None = None) -> bytes:
    """`index.csv` says whose each file is. `missing.csv` is there if an invoice is not, or a PDF lacks letters."""
    with store.db.read() as session:
        revision = found_revision(session, cycle_id, number)
        statements, invoices = issued_statements(session, revision), invoices_of(session, revision)
        missing: list[Row] = [(h.party, "invoice", h.message) for h in held_back(session, revision, invoices)]
    index: list[Row] = []
    content = io.BytesIO()
    with ZipFile(content, "w", ZIP_DEFLATED) as archive:

        def add(bill: Statement | Invoice, stem: str, forms: Sequence[str]) -> None:
            for form in forms:
                checkpoint()
                name, remarks = f"{stem}.{form}", list[str]()
                archive.writestr(name, write_bill(bill, form, remarks.append))
                index.append((bill.party, name))
                missing.extend((bill.party, name, remark) for remark in remarks)
                if content.tell() > LARGEST_ZIP_BYTES:
                    problem = f"the zip passes {LARGEST_ZIP_BYTES:,} bytes: ask for one `format` at a time"
                    raise TooLargeError(Fault(problem))

        # The place keeps apart names that differ only in case or in punctuation.
        for place, issued in enumerate(statements, 1):
            stem = f"statements/{place:04}-{name_part(issued.party)}"
            add(
                read_statement(store, cycle_id, number, issued.party),
                stem,
                [only] if only else get_args(StatementFormat),
            )
        forms = [form for form in get_args(InvoiceFormat) if only in (None, form)]
        for invoice in invoices:
            add(invoice, f"invoices/{bill_stem(invoice)}", forms or ["json"])
        tables = {
            "journal": journal_table(statements, {invoice.party: invoice for invoice in invoices}),
            "index": Table.of({"party": "text", "file": "text"}, index),
        }
        if missing:
            tables["missing"] = Table.of({"party": "text", "paper": "text", "reason": "text"}, missing)
        for name, table in tables.items():
            archive.writestr(f"{name}.csv", b"".join(write_csv(table)))
    return content.getvalue()
