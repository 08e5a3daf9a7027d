"""A statement as CSV, as a workbook and as a page to print."""

import re
from datetime import datetime
from decimal import Decimal
from functools import cache
from typing import TYPE_CHECKING
from urllib.parse import quote

from fastapi import Response

from app.billing.models import Statement
from app.billing.statement_tables import statement_sheets, statement_table
from app.formats.export.csv_file import write_csv
from app.formats.export.workbook import write_workbook

if TYPE_CHECKING:
    from jinja2 import Template

MEDIA_TYPES = {
    "csv": "text/csv",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
    "html": "text/html",
}
_POLICY = "default-src 'none'; style-src 'unsafe-inline'; base-uri 'none'; form-action 'none'"
_LONGEST_NAME = 50


def statement_file(statement: Statement, form: str) -> Response:
    headers = {"Content-Disposition": _disposition(statement, form)}
    if form == "html":
        body = _template().render(s=statement, policy=_POLICY).encode()
        headers["Content-Security-Policy"] = _POLICY
    elif form == "xlsx":
        body = write_workbook(statement_sheets(statement))
    else:
        body = b"".join(write_csv(statement_table(statement)))
    return Response(body, headers=headers, media_type=MEDIA_TYPES[form])


def _disposition(statement: Statement, form: str) -> str:
    """RFC 6266. Of the party's name only letters and digits get in, as it may hold anything."""
    party = re.sub(r"[^\w-]+", "_", statement.party)[:_LONGEST_NAME]
    name = f"statement-{statement.start.date()}-r{statement.revision}-{party}.{form}"
    plain = re.sub(r"[^\x00-\x7f]", "_", name)
    return f"{'inline' if form == 'html' else 'attachment'}; filename=\"{plain}\"; filename*=UTF-8''{quote(name)}"


def _money(amount: Decimal) -> str:
    return f"{amount:,f}".replace("-", "−")


def _moment(moment: datetime) -> str:
    offset = f"{moment:%z}"
    return f"{moment:%Y-%m-%d %H:%M} UTC" + (f"{offset[:3]}:{offset[3:5]}" if moment.utcoffset() else "")


@cache
def _template() -> "Template":
    from jinja2 import Environment, PackageLoader, StrictUndefined

    pages = Environment(
        loader=PackageLoader("app.api"), autoescape=True, undefined=StrictUndefined, trim_blocks=True
    )
    pages.filters.update(money=_money, moment=_moment, mwh="{:,.3f}".format)
    return pages.get_template("statement.html")
