"""The sheets of an Excel 97 workbook. The xlsx library would show its error cells as blank, so xlrd reads it."""

import io
from datetime import timedelta
from typing import Any

from app.domain.errors import Fault, InputError
from app.formats.tabular.cells.text import Raw, Unreadable
from app.formats.tabular.reading import PYTHON_CELL_BYTES, Reading
from app.formats.tabular.sheet import Sheet, Vocabulary
from app.formats.tabular.sources.workbooks import SAVE_AS_XLSX, as_input_error, mark_merged, workbook_sheet

_ENCRYPTED = "EncryptedPackage".encode("utf-16-le")


def read_xls_sheets(data: bytes, reading: Reading, vocabulary: Vocabulary) -> list[Sheet]:
    import xlrd

    if _ENCRYPTED in data:
        raise InputError(Fault("the workbook has a password: save it as a plain xlsx workbook"))
    sheets, cells = [], 0
    with as_input_error(SAVE_AS_XLSX):
        book = xlrd.open_workbook(
            file_contents=data, logfile=io.StringIO(), formatting_info=True, on_demand=True, ragged_rows=True
        )
        for number in range(book.nsheets):
            source = book.sheet_by_index(number)
            cells += source.nrows * source.ncols
            reading.check_cells(f"with sheet '{source.name}', the workbook", cells, PYTHON_CELL_BYTES)
            rows = [[_raw(cell, book.datemode) for cell in row] for row in source.get_rows()]
            rows = [row + [""] * (source.ncols - len(row)) for row in rows]
            mark_merged(rows, [((top, left), (stop - 1, left)) for top, stop, left, _ in source.merged_cells])
            sheets.append(
                workbook_sheet(reading, source.name, rows, vocabulary, hidden=source.visibility != 0)
            )
            book.unload_sheet(number)
    return sheets


def _raw(cell: Any, date_mode: int) -> Raw:
    import xlrd

    value: Raw = cell.value
    match cell.ctype:
        case xlrd.XL_CELL_ERROR:
            return Unreadable(
                f"the cell holds the spreadsheet error {xlrd.error_text_from_code.get(value, '')}"
            )
        case xlrd.XL_CELL_BOOLEAN:
            return str(bool(value)).upper()
        case xlrd.XL_CELL_DATE if 0 <= cell.value < 2:
            return timedelta(days=cell.value)
        case xlrd.XL_CELL_DATE:
            value = xlrd.xldate_as_datetime(cell.value, date_mode)
    return value
