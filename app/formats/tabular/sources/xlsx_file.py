"""The sheets of an xlsx workbook."""

import io
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from app.domain.errors import Fault, InputError, TooLargeError
from app.formats.tabular.cells.text import Unreadable
from app.formats.tabular.reading import PYTHON_CELL_BYTES, Reading
from app.formats.tabular.sheet import Sheet, Vocabulary, filled_in
from app.formats.tabular.sources.xlsx_scan import Scan, elements, scan_sheet, shared_text_sizes

_MERGED = Unreadable("the cell is merged with the one above: unmerge them, and give each row its own value")
_DECLARED_TEXTS = re.compile(rb"""uniqueCount\s*=\s*["']\+?0*([0-9]{1,30})""")
_FLAG_CELL = re.compile(rb"""t=["']b["']""")


def read_xlsx_sheets(
    data: bytes, members: Mapping[str, bytes], reading: Reading, vocabulary: Vocabulary
) -> list[Sheet]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    sheets = []
    with _as_input_error():
        parts = {path.lower(): xml for path, xml in members.items()}
        if len(parts) < len(members):
            raise ValueError("two of its parts have the same name")
        scans = _scans(parts, reading)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    for entry in book.sheets_metadata:
        if entry.typ != SheetTypeEnum.WorkSheet:
            continue
        with _as_input_error():
            scan, xml = scans[entry.name]
            source = book.get_sheet_by_name(entry.name)
            rows: list[list[Any]] = source.to_python(skip_empty_area=False)
            merged = source.merged_cell_ranges or []
        if _FLAG_CELL.search(xml):
            rows = [[str(cell).upper() if isinstance(cell, bool) else cell for cell in row] for row in rows]
        _mark(rows, scan, merged)
        sheet = filled_in(Sheet(reading, entry.name, "xlsx"), enumerate(rows, 1), vocabulary)
        if entry.visible != SheetVisibleEnum.Visible and len(sheet):
            reading.warn("hidden_sheet", f"The workbook hides {sheet.label}, which counts like any other.")
        sheets.append(sheet)
    return sheets


@contextmanager
def _as_input_error() -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except BaseException as error:
        # A panic in the library's Rust is not an Exception.
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error)
        raise InputError(Fault(f"the workbook is damaged: {cause}")) from None


def _scans(parts: Mapping[str, bytes], reading: Reading) -> dict[str, tuple[Scan, bytes]]:
    """Each sheet by name, once it is known that together they keep within the limits."""
    limit = reading.limits.expanded_bytes
    shared = parts.get("xl/sharedstrings.xml", b"")
    if any(int(count) > len(shared) for count in _DECLARED_TEXTS.findall(shared)):
        raise ValueError("it declares more texts than it holds")
    text_sizes = shared_text_sizes(shared)
    links = elements(parts["xl/_rels/workbook.xml.rels"], "Relationship")
    targets = {link["Id"]: link["Target"].lower().lstrip("/").removeprefix("xl/") for link in links}
    scans: dict[str, tuple[Scan, bytes]] = {}
    cells = text_bytes = xml_bytes = 0
    for entry in elements(parts["xl/workbook.xml"], "sheet"):
        name, xml = entry["name"], parts["xl/" + targets[entry["id"]]]
        if name in scans:
            raise ValueError(f"two sheets are named '{name}'")
        scan = scan_sheet(xml, text_sizes, (limit - text_bytes) // 2)
        cells += scan.rows * scan.columns
        reading.check_cells(f"with sheet '{name}', the workbook", cells, PYTHON_CELL_BYTES)
        text_bytes, xml_bytes = text_bytes + scan.text_bytes, xml_bytes + len(xml)
        if max(text_bytes, xml_bytes) > limit:
            raise TooLargeError(
                Fault(f"sheet '{name}' expands past the limit of {limit:,} bytes", sheet=name)
            )
        scans[name] = scan, xml
    return scans


def _mark(rows: list[list[Any]], scan: Scan, merged: list[tuple[tuple[int, int], tuple[int, int]]]) -> None:
    """Put what the library gives as blank back into the rows."""
    width = len(rows[0]) if rows else 0
    if scan.unreadable:
        rows.extend([] for _ in range(scan.rows - len(rows)))
        width = max(width, scan.columns)
        for cells in rows:
            cells.extend([""] * (width - len(cells)))
    for (row, column), cause in scan.unreadable.items():
        if row >= 0:
            rows[row][column] = cause
    for (top, left), (bottom, _) in merged:
        beside_values = top < bottom and top + 1 < len(rows) and any(cell != "" for cell in rows[top + 1])
        if beside_values and left < width and rows[top][left] != "":
            rows[top + 1][left] = _MERGED
