"""A table as CSV, in which text can never become a formula."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from decimal import Decimal

from app.domain.table import Cell, Row, Table

# Text that already starts with apostrophes gets one more, so that the escape can be undone.
_FORMULA = re.compile(r"'*(?:[\t\r\n]|\s*[-=+@])")


def escape_formula(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run."""
    return "'" + text if _FORMULA.match(text) else text


def unescape_formula(text: str) -> str:
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def write_csv(table: Table) -> Iterator[bytes]:
    """UTF-8 with a header row, a chunk for each batch."""
    yield _lines([tuple(table.columns)])
    for index in range(table.batch_count):
        if rows := table.batch(index):
            yield _lines(rows)


def _lines(rows: Iterable[Row]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows(map(_field, row) for row in rows)
    return text.getvalue().encode()


def _field(cell: Cell) -> Cell:
    if isinstance(cell, str):
        return escape_formula(cell)
    return f"{cell:f}" if isinstance(cell, Decimal) else cell
