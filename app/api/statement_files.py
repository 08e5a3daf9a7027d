"""Statements and invoices as files to download, and as pages to print."""

import re
from urllib.parse import quote

from fastapi import Response

from app.api.outputs import json_response
from app.billing.invoices import Invoice
from app.billing.models import Statement
from app.formats.export.bill_files import PAGE_POLICY, bill_stem, write_bill
from app.services.billing.bundles import bill_file
from app.services.service import Service

MEDIA_TYPES = {
    "csv": "text/csv",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
    "html": "text/html",
    "pdf": "application/pdf",
}
ZIP_TYPE = "application/zip"


def statement_file(statement: Statement, form: str) -> Response:
    return file_response(write_bill(statement, form), bill_stem(statement), form)


def bill_response(service: Service, bill: Statement | Invoice, form: str) -> Response:
    """In any format. A PDF is set in a worker, under the time limit."""
    if form == "json":
        return json_response(bill)
    content = service.in_worker(bill_file, bill, form) if form == "pdf" else write_bill(bill, form)
    return file_response(content, bill_stem(bill), form)


def file_response(content: bytes, stem: str, form: str) -> Response:
    """With a name by RFC 6266. `stem` may hold letters, digits, - and _."""
    name = f"{stem}.{form}"
    plain = re.sub(r"[^\x00-\x7f]", "_", name)
    how = "inline" if form == "html" else "attachment"
    headers = {"Content-Disposition": f"{how}; filename=\"{plain}\"; filename*=UTF-8''{quote(name)}"}
    if form == "html":
        headers["Content-Security-Policy"] = PAGE_POLICY
    return Response(content, headers=headers, media_type=ZIP_TYPE if form == "zip" else MEDIA_TYPES[form])
