"""A breakdown as a page to read and print."""

import json
from functools import cache
from typing import TYPE_CHECKING

from fastapi import Response

from app.api.statement_files import file_response
from app.billing.breakdown import Breakdown
from app.billing.paper import due_label, moment, money
from app.formats.export.bill_files import PAGE_POLICY, name_part

if TYPE_CHECKING:
    from jinja2 import Template


def breakdown_page(breakdown: Breakdown) -> Response:
    page = _template().render(b=breakdown, policy=PAGE_POLICY)
    stem = f"breakdown-{breakdown.start.date()}-r{breakdown.revision}-{name_part(breakdown.party)}"
    return file_response(page.encode(), stem, "html")


def _as_typed(option: object) -> str:
    return option if isinstance(option, str) else json.dumps(option, ensure_ascii=False)


@cache
def _template() -> "Template":
    from jinja2 import Environment, PackageLoader, StrictUndefined

    pages = Environment(
        loader=PackageLoader("app.api"), autoescape=True, undefined=StrictUndefined, trim_blocks=True
    )
    pages.filters.update(money=money, moment=moment, due_label=due_label, as_typed=_as_typed)
    return pages.get_template("breakdown.html")
