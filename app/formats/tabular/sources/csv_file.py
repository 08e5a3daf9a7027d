"""Delimited text as a sheet."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice

import numpy as np

from app.domain.errors import Fault, InputError, TooLargeError
from app.formats.export.csv_file import unescape_formula
from app.formats.tabular.cells.columns import ArrowColumn, as_numpy
from app.formats.tabular.reading import ARROW_CELL_BYTES, PYTHON_CELL_BYTES, Reading
from app.formats.tabular.sheet import Sheet, Vocabulary
from app.formats.tabular.sources.header import HEADER_SEARCH_ROWS, filled_in, find_header
from app.formats.text import decode_text

# Below this size, importing Arrow takes longer than it saves.
_ARROW_FROM_CHARACTERS = 1_000_000
_ARROW_BLOCK_BYTES = 16 << 20
_MOST_COLUMNS = 200_000
_DELIMITERS = "\t;,|"
_LINE = re.compile(r"[^\r\n]*(?:\r\n|\r|\n)|[^\r\n]+")
_DECLARED_DELIMITER = re.compile(r'"?sep=([\t;,|])"?(?=[\r\n])', re.IGNORECASE)
_Rows = list[tuple[int, list[str]]]


def read_csv_sheet(name: str | None, data: bytes, reading: Reading, vocabulary: Vocabulary) -> Sheet:
    sheet = Sheet(reading, name, "csv")
    try:
        text, notices = decode_text(data, reading.encoding)
    except InputError as error:
        raise InputError(*(replace(fault, sheet=name) for fault in error.faults)) from None
    for notice in notices:
        reading.warn(notice.code, f"'{name}': {notice.message}" if name else notice.message)
    if (nul := text.find("\0")) >= 0:
        raise _refusal(
            sheet, text.count("\n", 0, nul) + 1, "a NUL character: this is not CSV, xlsx or Parquet"
        )
    if declared := _DECLARED_DELIMITER.match(text):
        text, delimiter = text[declared.end() :], declared[1]
    else:
        delimiter = max(_DELIMITERS, key=lambda candidate: _fitness(sheet, text, candidate, vocabulary))
    sheet.point_is_usual = delimiter == ","
    if len(text) >= _ARROW_FROM_CHARACTERS and (large := _with_arrow(sheet, text, delimiter, vocabulary)):
        return large
    rows: _Rows = []
    width = 0
    for row in _rows(sheet, text, delimiter):
        rows.append(row)
        width = max(width, len(row[1]))
        reading.check_cells(
            f"{sheet.label}, with rows of uneven length,", width * len(rows), PYTHON_CELL_BYTES
        )
    sheet = filled_in(sheet, ((n, cells + [""] * (width - len(cells))) for n, cells in rows), vocabulary)
    titled = max((column + 1 for column, title in enumerate(sheet.header) if title), default=0)
    if short := [n for n, cells in rows if n > sheet.header_number and len(cells) < titled]:
        message = (
            f"Line {short[0]} of {sheet.label} has fewer values than the header; the rest count as blank."
        )
        reading.warn("short_rows", message + (f" So it is with {len(short)} lines." if short[1:] else ""))
    return sheet


def _refusal(sheet: Sheet, line: int, problem: str) -> InputError:
    return InputError(Fault(f"{sheet.label}, line {line}: {problem}", sheet=sheet.name, line=line))


def _rows(sheet: Sheet, text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """The filled rows, each with the line on which it starts."""
    lines = (match[0] for match in _LINE.finditer(text))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    line = 1
    try:
        for cells in reader:
            if len(cells) > _MOST_COLUMNS:
                raise TooLargeError(
                    Fault(f"{sheet.label} has more than {_MOST_COLUMNS:,} columns", line=line)
                )
            if any(map(str.strip, cells)):
                yield line, [unescape_formula(cell) if "'" in cell else cell for cell in cells]
            line = reader.line_num + 1
    except csv.Error as error:
        raise _refusal(sheet, line, f"a quote is out of place or never closed ({error})") from None


def _fitness(sheet: Sheet, text: str, delimiter: str, vocabulary: Vocabulary) -> tuple[int, int, bool]:
    """How well a delimiter splits the first rows: into known headings, and then into rows of one length."""
    head: _Rows = []
    with suppress(InputError):
        head.extend(islice(_rows(sheet, text, delimiter), HEADER_SEARCH_ROWS))
    if not head:
        return 0, 0, delimiter == ","
    alike = max(Counter(len(cells) for _, cells in head if len(cells) > 1).values(), default=0)
    return find_header(head, vocabulary)[1] if alike else 0, alike, not alike and delimiter == ","


def _with_arrow(sheet: Sheet, text: str, delimiter: str, vocabulary: Vocabulary) -> Sheet | None:
    """The sheet, if each row under the header is one line with a value for each column."""
    import pyarrow as pa
    import pyarrow.compute as pc
    from pyarrow import csv as arrow_csv

    head = list(islice(_rows(sheet, text, delimiter), HEADER_SEARCH_ROWS))
    above = find_header(head, vocabulary)[0] if head else 0
    if above + 1 >= len(head):
        return None
    (header_line, header), (first_line, _) = head[above : above + 2]
    start = next(islice(_LINE.finditer(text), first_line - 1, None)).start()
    body = text[start:].encode()
    lines = body.count(b"\n") + (not body.endswith((b"\n", b"\r")))
    if b"\r" in body:
        lines += body.count(b"\r") - body.count(b"\r\n")
    sheet.reading.check_cells(sheet.label, lines * len(header), ARROW_CELL_BYTES)
    names = [str(column) for column in range(len(header))]
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(body),
            arrow_csv.ReadOptions(column_names=names, block_size=_ARROW_BLOCK_BYTES),
            arrow_csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    del body
    if table.num_rows != lines:
        return None
    blank = np.arange(lines)
    for index, column in enumerate(table.columns):
        if len(blank):
            lengths = pc.binary_length(pc.utf8_trim_whitespace(column.take(blank) if index else column))
            blank = blank[as_numpy(lengths) == 0]
    whole = replace(
        sheet,
        header=header,
        header_number=header_line,
        rows_above=above,
        above=head[:above],
        columns=[ArrowColumn(column, from_csv=True) for column in table.columns],
        row_numbers=np.arange(first_line, first_line + lines),
    )
    return whole.take(np.delete(np.arange(lines), blank)) if len(blank) else whole
