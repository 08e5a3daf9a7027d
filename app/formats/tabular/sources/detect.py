"""Any tabular upload as sheets, its format recognised from its content."""

from app.domain.errors import Fault, InputError
from app.formats.archive import is_zip, read_zip
from app.formats.content import Content, bytes_of, is_parquet
from app.formats.tabular.reading import ARROW_CELL_BYTES, Reading
from app.formats.tabular.sheet import Sheet, Vocabulary
from app.formats.tabular.sources.csv_file import read_csv_sheet
from app.formats.tabular.sources.ods_file import read_ods_sheets
from app.formats.tabular.sources.parquet_file import read_parquet_sheet
from app.formats.tabular.sources.xls_file import read_xls_sheets
from app.formats.tabular.sources.xlsx_file import read_xlsx_sheets

_COMPOUND_FILE = b"\xd0\xcf\x11\xe0"
_TABLE_FILES = (".csv", ".tsv", ".txt", ".parquet")


def read_sheets(
    data: Content, reading: Reading, vocabulary: Vocabulary, *, shelving: bool = False
) -> list[Sheet]:
    """The sheets that are not empty. A header is the row with most headings out of `vocabulary`.

    `shelving` is for a reader that takes one column at a time.
    """
    if is_parquet(data):
        found = [read_parquet_sheet(None, data, reading, shelving=shelving)]
    else:
        found = _sheets(bytes_of(data), reading, vocabulary)
    sheets = [sheet.without_units() for sheet in found if sheet.header]
    if not sheets:
        raise InputError(Fault("the file is empty: it holds no table"))
    return sheets


def _sheets(data: bytes, reading: Reading, vocabulary: Vocabulary) -> list[Sheet]:
    if data.startswith(_COMPOUND_FILE):
        return read_xls_sheets(data, reading, vocabulary)
    if not is_zip(data):
        return [_table_file(None, data, reading, vocabulary)]
    members = read_zip(data, reading.limits)
    paths = {path.lower() for path in members}
    if "xl/workbook.bin" in paths:
        raise InputError(Fault("this is a binary workbook (xlsb): save it as a plain xlsx workbook"))
    if "content.xml" in paths:
        return read_ods_sheets(data, members, reading, vocabulary)
    if "xl/workbook.xml" in paths:
        return read_xlsx_sheets(data, members, reading, vocabulary)
    sheets, cells = [], 0
    for path, content in members.items():
        if path.lower().endswith(_TABLE_FILES):
            sheets.append(_table_file(path, content, reading, vocabulary))
            cells += len(sheets[-1]) * len(sheets[-1].header)
            reading.check_cells("the archive", cells, ARROW_CELL_BYTES)
        else:
            reading.warn("sheet_ignored", f"Left out '{path}', which is not a CSV or Parquet file.")
    return sheets


def _table_file(name: str | None, data: bytes, reading: Reading, vocabulary: Vocabulary) -> Sheet:
    if is_parquet(data):
        return read_parquet_sheet(name, data, reading)
    return read_csv_sheet(name, data, reading, vocabulary)
