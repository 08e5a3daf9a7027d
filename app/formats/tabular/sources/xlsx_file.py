"""The sheets of an xlsx workbook."""

import io
import re
from collections.abc import Mapping
from typing import Any

from app.domain.errors import Fault, TooLargeError
from app.formats.tabular.reading import PYTHON_CELL_BYTES, Reading
from app.formats.tabular.sheet import Sheet, Vocabulary
from app.formats.tabular.sources.workbooks import (
    as_input_error,
    flags_as_text,
    mark_merged,
    mark_unreadable,
    workbook_sheet,
)
from app.formats.tabular.sources.xlsx_formats import format_units, warn_of_formats
from app.formats.tabular.sources.xlsx_scan import Scan, elements, scan_sheet, shared_text_sizes

_DECLARED_TEXTS = re.compile(rb"""uniqueCount\s*=\s*["']\+?0*([0-9]{1,30})""")
_FLAG_CELL = re.compile(rb"""t=["']b["']""")


def read_xlsx_sheets(
    data: bytes, members: Mapping[str, bytes], reading: Reading, vocabulary: Vocabulary
) -> list[Sheet]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    sheets = []
    with as_input_error():
        parts = {path.lower(): xml for path, xml in members.items()}
        if len(parts) < len(members):
            raise ValueError("two of its parts have the same name")
        scans = _scans(parts, reading)
        units = format_units(parts.get("xl/styles.xml", b""))
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    for entry in book.sheets_metadata:
        if entry.typ != SheetTypeEnum.WorkSheet:
            continue
        with as_input_error():
            scan, xml = scans[entry.name]
            source = book.get_sheet_by_name(entry.name)
            rows: list[list[Any]] = source.to_python(skip_empty_area=False)
            merged = source.merged_cell_ranges or []
        if _FLAG_CELL.search(xml):
            rows = flags_as_text(rows)
        mark_unreadable(rows, scan)
        mark_merged(rows, merged)
        hidden = entry.visible != SheetVisibleEnum.Visible
        sheets.append(workbook_sheet(reading, entry.name, rows, vocabulary, hidden=hidden))
        warn_of_formats(sheets[-1], xml, units)
    return sheets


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
