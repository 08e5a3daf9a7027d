"""What the readers of xlsx, xls and ods share."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from app.domain.errors import Fault, InputError
from app.formats.tabular.cells.text import Unreadable
from app.formats.tabular.reading import Reading
from app.formats.tabular.sheet import Sheet, Vocabulary
from app.formats.tabular.sources.header import filled_in
from app.formats.tabular.sources.xlsx_scan import Scan

SAVE_AS_XLSX = "; if it opens in a spreadsheet, save it as a plain xlsx workbook"
_MERGED = Unreadable("the cell is merged with the one above: unmerge them, and give each row its own value")


@contextmanager
def as_input_error(advice: str = "") -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except BaseException as error:
        # A panic in the library's Rust is not an Exception.
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error)
        raise InputError(Fault(f"the workbook is damaged: {cause}{advice}")) from None


def workbook_sheet(
    reading: Reading, name: str, rows: list[list[Any]], vocabulary: Vocabulary, *, hidden: bool
) -> Sheet:
    sheet = filled_in(Sheet(reading, name, "xlsx"), enumerate(rows, 1), vocabulary)
    if hidden and len(sheet):
        reading.warn("hidden_sheet", f"The workbook hides {sheet.label}, which counts like any other.")
    return sheet


def mark_unreadable(rows: list[list[Any]], scan: Scan) -> None:
    """Put what the library gives as blank back into the rows."""
    if scan.unreadable:
        width = max(len(rows[0]) if rows else 0, scan.columns)
        rows.extend([] for _ in range(scan.rows - len(rows)))
        for cells in rows:
            cells.extend([""] * (width - len(cells)))
    for (row, column), cause in scan.unreadable.items():
        if row >= 0:
            rows[row][column] = cause


def mark_merged(rows: list[list[Any]], merged: Iterable[tuple[tuple[int, int], tuple[int, int]]]) -> None:
    for (top, left), (bottom, _) in merged:
        beside_values = top < bottom and top + 1 < len(rows) and any(cell != "" for cell in rows[top + 1])
        if beside_values and left < len(rows[top]) and rows[top][left] != "":
            rows[top + 1][left] = _MERGED


def flags_as_text(rows: list[list[Any]]) -> list[list[Any]]:
    return [[str(cell).upper() if isinstance(cell, bool) else cell for cell in row] for row in rows]
