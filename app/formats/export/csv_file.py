"""A table as CSV, in which text can never become a formula, at whichever separator a spreadsheet splits it."""

import re
from collections.abc import Callable, Iterable, Iterator
from decimal import Decimal
from functools import cache

from app.domain.table import Cell, Row, Table

# Text that already starts with apostrophes gets one more, so that the escape can be undone.
_FORMULA = re.compile(r"""'*[\t\r\n]|['"\s]*[-=+@]""")
# A reader that splits on semicolons or tabs meets our quotes in the middle of a cell, where they hold nothing
# together. For it, a cell begins after each of these.
_BREAK = re.compile(r"\r\n|[;\t\r\n]")
_ESCAPED_BREAK = re.compile(f"({_BREAK.pattern})'")
_GAP = re.compile(r"""[;\t\r\n][;'"\s]*(?P<sign>[-=+@])?""")
_NEEDS_QUOTES = re.compile(r'[,;"\t\r\n]')


def escape_formula(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run, and before each part of it that one would."""
    inert = _GAP.sub(lambda gap: _BREAK.sub(r"\g<0>'", gap[0]) if gap["sign"] else gap[0], text)
    return "'" + inert if _FORMULA.match(text) else inert


def unescape_formula(text: str) -> str:
    if "'" not in text:
        return text
    text = _GAP.sub(lambda gap: _ESCAPED_BREAK.sub(r"\1", gap[0]) if gap["sign"] else gap[0], text)
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def write_csv(table: Table) -> Iterator[bytes]:
    """UTF-8 with a header row, a chunk for each batch."""
    yield _lines([tuple(table.columns)])
    for index in range(table.batch_count):
        if rows := table.batch(index):
            yield _lines(rows)


def _lines(rows: Iterable[Row]) -> bytes:
    """The csv module cannot be told to quote for other separators than its own."""
    text_field: Callable[[str], str] = cache(_text_field)

    def field(cell: Cell) -> str:
        if isinstance(cell, str):
            return text_field(cell)
        return "" if cell is None else f"{cell:f}" if isinstance(cell, Decimal) else str(cell)

    # A row of one empty cell must not pass for a blank line.
    return "".join([(",".join(map(field, row)) or '""') + "\r\n" for row in rows]).encode()


def _text_field(text: str) -> str:
    inert = escape_formula(text)
    return '"' + inert.replace('"', '""') + '"' if _NEEDS_QUOTES.search(inert) else inert
