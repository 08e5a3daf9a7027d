"""Tables as an xlsx workbook, in which text can never become a formula."""

import io
import math
import re
from collections.abc import Iterable, Mapping
from datetime import UTC, datetime
from decimal import Decimal
from functools import cache
from itertools import chain, islice
from tempfile import TemporaryDirectory
from typing import Any

from app.domain.errors import Fault, TooLargeError
from app.domain.table import ColumnKind, Row, Table

SHEET_ROWS = 1_048_576
SHEET_COLUMNS = 16_384
_CELL_CHARACTERS = 32_767
_NAME_CHARACTERS = 31
_EXACT_DIGITS = 15
_ROWS_MEASURED = 1000
_NARROWEST, _WIDEST, _NUMBER_WIDTH = 9, 90, 11
_CUT = " [cut: a cell holds no more]"
_TEXT = "@"


class _Exact(float):
    """XlsxWriter prints 16 digits, and a float may need 17."""

    def __format__(self, _: str) -> str:
        return repr(float(self)).upper()


def write_workbook(sheets: Mapping[str, Table]) -> bytes:
    """A sheet for each table. One that is longer than a sheet runs on in 'name (2)', 'name (3)' and so on."""
    import xlsxwriter

    for name, table in sheets.items():
        if len(table.columns) > SHEET_COLUMNS:
            problem = f"has {len(table.columns):,} columns, and a sheet holds {SHEET_COLUMNS:,}"
            raise TooLargeError(Fault(f"table '{name}' {problem}: ask for CSV or Parquet"))
    file = io.BytesIO()
    with TemporaryDirectory() as scratch:
        options = {"constant_memory": True, "tmpdir": scratch, "use_zip64": True}
        with xlsxwriter.Workbook(file, options) as book:
            # A fixed date, so that equal tables give equal bytes.
            book.set_properties({"created": datetime(2000, 1, 1, tzinfo=UTC)})
            writer = _Writer(book)
            for name, table in sheets.items():
                rows = table.rows()
                writer.add_sheet(name, table.columns, islice(rows, SHEET_ROWS - 1))
                for row in rows:
                    writer.add_sheet(name, table.columns, chain([row], islice(rows, SHEET_ROWS - 2)))
    return file.getvalue()


class _Writer:
    def __init__(self, book: Any) -> None:
        self._book = book
        self._names = {"history"}  # Excel keeps this name for itself.
        self._style = cache(lambda num_format: book.add_format({"num_format": num_format}))
        header = {"bold": True, "bg_color": "#DDE5F0", "bottom": 1, "num_format": _TEXT}
        self._headers = {side: book.add_format(header | {"align": side}) for side in ("left", "right")}

    def add_sheet(self, name: str, columns: Mapping[str, ColumnKind], rows: Iterable[Row]) -> None:
        sheet = self._book.add_worksheet(self._free_name(name))
        rows = iter(rows)
        first_rows = list(islice(rows, _ROWS_MEASURED))
        for column, (title, kind) in enumerate(columns.items()):
            width = max([len(title), *(_width(row[column]) for row in first_rows)]) + 3
            # In a text column, an id such as 1-2 that is typed in later does not turn into a date.
            style = self._style(_TEXT) if kind == "text" else None
            sheet.set_column(column, column, min(max(width, _NARROWEST), _WIDEST), style)
            self._text(sheet, 0, column, title, self._headers["left" if kind == "text" else "right"])
        last = 0
        for last, row in enumerate(chain(first_rows, rows), 1):
            for column, cell in enumerate(row):
                if cell is not None:
                    self._cell(sheet, last, column, cell)
        sheet.freeze_panes(1, 1)
        sheet.repeat_rows(0)
        if columns:
            sheet.autofilter(0, 0, last, len(columns) - 1)

    def _cell(self, sheet: Any, row: int, column: int, cell: str | float | Decimal) -> None:
        if isinstance(cell, str) or not math.isfinite(cell):
            self._text(sheet, row, column, str(cell), self._style(_TEXT))
        elif not isinstance(cell, Decimal):
            sheet.write_number(row, column, _Exact(cell), self._style("General"))
        elif len(cell.as_tuple().digits) > _EXACT_DIGITS:
            self._text(sheet, row, column, f"{cell:f}", self._style(_TEXT))
        else:
            decimals = "0" * -int(cell.as_tuple().exponent)
            sheet.write_number(row, column, _Exact(cell), self._style(f"#,##0.{decimals}".rstrip(".")))

    def _text(self, sheet: Any, row: int, column: int, text: str, style: Any) -> None:
        if len(text) > _CELL_CHARACTERS:
            text = text[: _CELL_CHARACTERS - len(_CUT)] + _CUT
        if text.startswith("<r>") and text.endswith("</r>"):
            # XlsxWriter would take this for its own markup, and write it unescaped.
            sheet.write_rich_string(row, column, text[:1], text[1:2], text[2:], style)
        else:
            sheet.write_string(row, column, text, style)

    def _free_name(self, wanted: str) -> str:
        base = re.sub(r"[\[\]:*?/\\\x00-\x1f]", "_", wanted)[:_NAME_CHARACTERS].strip("' ") or "sheet"
        name, number = base, 1
        while name.lower() in self._names:
            number += 1
            suffix = f" ({number})"
            name = base[: _NAME_CHARACTERS - len(suffix)] + suffix
        self._names.add(name.lower())
        return name


def _width(cell: object) -> int:
    if isinstance(cell, Decimal):
        return len(f"{cell:,f}")
    return min(len(str(cell)), _NUMBER_WIDTH) if isinstance(cell, float) else len(str(cell or ""))
