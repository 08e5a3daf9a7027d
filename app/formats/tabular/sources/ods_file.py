"""The sheets of an OpenDocument workbook."""

import io
from collections.abc import Mapping
from typing import Any

from app.domain.errors import Fault, TooLargeError
from app.formats.tabular.cells.text import Unreadable
from app.formats.tabular.reading import PYTHON_CELL_BYTES, Reading
from app.formats.tabular.sheet import Sheet, Vocabulary
from app.formats.tabular.sources.workbooks import (
    SAVE_AS_XLSX,
    as_input_error,
    flags_as_text,
    mark_merged,
    mark_unreadable,
    workbook_sheet,
)
from app.formats.tabular.sources.xlsx_scan import NO_RESULT, Scan, xml_parser

_CELLS = ("table-cell", "covered-table-cell")
_MOST_UNREADABLE = 10_000


def read_ods_sheets(
    data: bytes, members: Mapping[str, bytes], reading: Reading, vocabulary: Vocabulary
) -> list[Sheet]:
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    sheets = []
    with as_input_error(SAVE_AS_XLSX):
        walk, parser = _Walk(reading), xml_parser()
        parser.StartElementHandler, parser.EndElementHandler = walk.start, walk.end
        parser.CharacterDataHandler = walk.text
        parser.Parse(members["content.xml"], True)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        for entry in book.sheets_metadata:
            rows: list[list[Any]] = book.get_sheet_by_name(entry.name).to_python(skip_empty_area=False)
            rows = flags_as_text(rows)
            mark_unreadable(rows, walk.scans[entry.name])
            mark_merged(rows, walk.merged[entry.name])
            hidden = entry.visible != SheetVisibleEnum.Visible
            sheets.append(workbook_sheet(reading, entry.name, rows, vocabulary, hidden=hidden))
    return sheets


class _Walk:
    """What the library does not tell: how far repeated cells expand, and which cells are errors or merged."""

    def __init__(self, reading: Reading) -> None:
        self.scans: dict[str, Scan] = {}
        self.merged: dict[str, list[tuple[tuple[int, int], tuple[int, int]]]] = {}
        self._reading, self._name, self._scan = reading, "", Scan()
        self._row = self._rows = self._column = self._columns = self._cells_before = self._text_bytes = 0

    def start(self, name: str, attributes: dict[str, str]) -> None:
        tag = name.rpartition(":")[2]
        given = {attribute.rpartition(":")[2]: value for attribute, value in attributes.items()}
        if tag == "table":
            self._cells_before += self._scan.rows * self._scan.columns
            self._name, self._row, self._rows = given["name"], 0, 0
            self._scan = self.scans[self._name] = Scan()
            self.merged[self._name] = []
        elif tag == "table-row":
            self._row, self._column, self._columns = self._row + self._rows, 0, 0
            self._rows = _count(given, "number-rows-repeated")
        elif tag in _CELLS:
            self._column, self._columns = (
                self._column + self._columns,
                _count(given, "number-columns-repeated"),
            )
            if given.keys() & {"value-type", "formula", "value", "string-value", "date-value", "time-value"}:
                self._filled(attributes, given)
        elif tag == "s":
            self._spend(_count(given, "c"))

    def _filled(self, attributes: dict[str, str], given: dict[str, str]) -> None:
        scan, place = self._scan, (self._row, self._column)
        scan.rows, scan.columns = self._row + self._rows, max(scan.columns, self._column + self._columns)
        cells = self._cells_before + scan.rows * scan.columns
        self._reading.check_cells(f"with sheet '{self._name}', the workbook", cells, PYTHON_CELL_BYTES)
        self._spend(len(given.get("string-value", "")))
        if len(scan.unreadable) < _MOST_UNREADABLE:
            if "error" in (
                value for attribute, value in attributes.items() if attribute.endswith("value-type")
            ):
                scan.unreadable[place] = Unreadable("the cell holds a spreadsheet error")
            elif "formula" in given and "value-type" not in given:
                scan.unreadable[place] = Unreadable(NO_RESULT)
        if (spanned := _count(given, "number-rows-spanned")) > 1:
            self.merged[self._name].append((place, (self._row + spanned - 1, self._column)))

    def text(self, data: str) -> None:
        self._spend(len(data))

    def end(self, name: str) -> None:
        if name.rpartition(":")[2] == "table-row":
            self._columns = 0

    def _spend(self, size: int) -> None:
        self._text_bytes += size * max(self._rows * self._columns, 1)
        if self._text_bytes > (limit := self._reading.limits.expanded_bytes):
            raise TooLargeError(Fault(f"sheet '{self._name}' expands past the limit of {limit:,} bytes"))


def _count(attributes: Mapping[str, str], name: str) -> int:
    if (count := int(attributes.get(name, 1))) < 0:
        raise ValueError(f"its {name} is negative")
    return count
