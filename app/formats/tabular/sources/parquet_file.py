"""A Parquet file as a sheet."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from app.domain.errors import Fault, InputError, TooLargeError
from app.formats.content import PARQUET_MARK, Content
from app.formats.tabular.cells.columns import ArrowColumn, CodedColumn, Column
from app.formats.tabular.cells.shelved import ShelvedColumn
from app.formats.tabular.cells.single_floats import widened
from app.formats.tabular.reading import ARROW_CELL_BYTES, Reading
from app.formats.tabular.sheet import Sheet
from app.formats.tabular.sources.parquet_meanings import Meanings, is_number

_BATCH_ROWS = 1 << 20
_CELLS_AT_ONCE = 4_000_000
# What each row takes in memory while the times are read, whatever becomes of the numbers.
_ROW_BYTES = 1024
# The footer describes each column of each row group, and is parsed whole into so many times its size.
_FOOTER_GROWTH = 9
_ALWAYS_OPENED_BYTES = 256 * 2**20
_PANDAS_INDEX = "__index_level_"
_LONG_CURE = "Write a column for each element, or upload it in parts"
# In nanoseconds, an INT96 after 2262 wraps round to another year.
_OPTIONS = {"page_checksum_verification": True, "coerce_int96_timestamp_unit": "us"}


def read_parquet_sheet(name: str | None, data: Content, reading: Reading, *, shelving: bool = False) -> Sheet:
    """With `shelving`, a large and wide file is read a few columns at a time, and its numbers go on the shelf."""
    import pyarrow as pa

    sheet = Sheet(reading, name, "parquet", header_number=0)
    with pa.OSFile(str(data)) if isinstance(data, Path) else pa.BufferReader(data) as source:
        with _as_fault(sheet):
            file = _File(sheet, source)
            numbers = file.number_columns() if shelving else []
            others = sorted(set(range(len(file.fields))).difference(numbers))
            reading.check_shelved_cells(sheet.label, file.rows * len(numbers))
            reading.check_cells(
                sheet.label, file.rows * len(others), ARROW_CELL_BYTES, _LONG_CURE if shelving else None
            )
            read = file.read([n for n in others if n not in file.unreadable])
            columns: dict[int, Column] = {n: ArrowColumn(column) for n, column in read.items()}
        width = max(1, _CELLS_AT_ONCE // max(file.rows, 1))
        for first in range(0, len(numbers), width):
            # A full disk is no fault of the file's.
            with _as_fault(sheet):
                some = file.read(numbers[first : first + width])
            columns |= {n: ShelvedColumn.of(column, reading.shelf) for n, column in some.items()}
    # These are refused only where they are used, so that they can be left out like any other column.
    columns |= {n: CodedColumn([cell], np.zeros(file.rows, np.intp)) for n, cell in file.unreadable.items()}
    kept = [
        n
        for n, field in enumerate(file.fields)
        if n in file.unreadable
        or not (field.name.startswith(_PANDAS_INDEX) and pa.types.is_integer(field.type))
    ]
    sheet.header, sheet.columns = [file.fields[n].name for n in kept], [columns[n] for n in kept]
    sheet.row_numbers, sheet.is_shelved = np.arange(1, file.rows + 1), bool(numbers)
    return sheet


@contextmanager
def _as_fault(sheet: Sheet) -> Iterator[None]:
    import pyarrow as pa

    try:
        yield
    except (pa.ArrowException, OSError, ValueError, OverflowError, KeyError) as error:
        if "CRC checksum" in str(error):
            problem = f"{sheet.label} is damaged: a page of it does not match its own checksum"
            raise InputError(Fault(problem, sheet=sheet.name, cure="Copy or export it again")) from None
        problem = f"{sheet.label} cannot be read as Parquet: {error}"
        raise InputError(Fault(problem, sheet=sheet.name)) from None


class _File:
    def __init__(self, sheet: Sheet, source: Any) -> None:
        import pyarrow.parquet as pq

        self._label, self._limit, self._source = sheet.label, sheet.reading.limits.expanded_bytes, source
        self._check_footer()
        self._file = pq.ParquetFile(source, **_OPTIONS)
        self.fields = list(self._file.schema_arrow)
        meanings = Meanings(self._file.metadata, self.fields)
        self.unreadable = meanings.unreadable()
        for n, field in enumerate(self.fields):
            if n not in self.unreadable and not _is_simple(field.type):
                raise ValueError(f"column '{field.name}' is of type {field.type}, not text, numbers or times")
        self._zones = meanings.zones(sheet)
        self._groups = [self._file.metadata.row_group(n) for n in range(self._file.num_row_groups)]
        self.rows: int = sum(group.num_rows for group in self._groups)

    def _check_footer(self) -> None:
        if (size := self._source.size()) > _ALWAYS_OPENED_BYTES:
            end = self._source.read_at(8, size - 8)
            if end[4:] == PARQUET_MARK and int.from_bytes(end[:4], "little") * _FOOTER_GROWTH > self._limit:
                limit = f"the limit of {self._limit:,} bytes (GRIDTOLL_MAX_EXPANDED_BYTES)"
                problem = f"the list of the row groups and columns of {self._label} expands past {limit}"
                raise TooLargeError(
                    Fault(problem, cure="Write it with fewer row groups, such as one a month")
                )

    def number_columns(self) -> list[int]:
        """None of a file that is small, or long."""
        numbers = [n for n, f in enumerate(self.fields) if is_number(f.type) and n not in self.unreadable]
        is_wide = self.rows * len(numbers) > _CELLS_AT_ONCE and self.rows * _ROW_BYTES <= self._limit
        return numbers if is_wide else []

    def read(self, columns: list[int]) -> dict[int, Any]:
        """By their places, since two may have one name."""
        import pyarrow as pa
        import pyarrow.parquet as pq

        if not columns:
            return {}
        limit, file = self._limit, self._file
        chunks = [group.column(n) for group in self._groups for n in columns]
        too_large = TooLargeError(Fault(f"{self._label} expands past the limit of {limit:,} bytes"))
        if sum(max(chunk.total_uncompressed_size, 0) for chunk in chunks) > limit:
            raise too_large
        # One long text may stand for every row. A dictionary holds it once; delta encodings take small batches.
        binary = [chunk for chunk in chunks if chunk.physical_type.endswith("BYTE_ARRAY")]
        deltas = [c for c in binary if any(e.startswith("DELTA") and "BYTE" in e for e in c.encodings)]
        texts = {chunk.path_in_schema for chunk in binary if chunk.physical_type == "BYTE_ARRAY"}
        if coded := texts - {chunk.path_in_schema for chunk in deltas}:
            file = pq.ParquetFile(
                self._source, metadata=file.metadata, read_dictionary=sorted(coded), **_OPTIONS
            )
        batch_rows = max(1, limit // max(1, sum(chunk.total_uncompressed_size for chunk in deltas)))
        batches, size, groups = [], 0, range(len(self._groups))
        for batch in file.reader.iter_batches(min(batch_rows, _BATCH_ROWS), groups, columns):
            batch.validate(full=True)
            batches.append(batch)
            if (size := size + batch.nbytes) > limit:
                raise too_large
        table = pa.Table.from_batches(
            batches, None if batches else pa.schema(self.fields[n] for n in columns)
        )
        if table.num_rows != self.rows:
            raise ValueError(f"it has {table.num_rows:,} rows, and says that it has {self.rows:,}")
        return {
            n: _simplified(own, self._zones.get(n)) for n, own in zip(columns, table.columns, strict=True)
        }


def _is_simple(kind: Any) -> bool:
    import pyarrow as pa

    if pa.types.is_dictionary(kind):
        return _is_simple(kind.value_type)
    tests = ("string", "large_string", "string_view", "integer", "floating", "decimal", "boolean", "null")
    return any(getattr(pa.types, f"is_{test}")(kind) for test in (*tests, "timestamp", "date", "time"))


def _simplified(column: Any, zone: str | None) -> Any:
    """In the few types that `ArrowColumn` reads."""
    import pyarrow as pa

    kind = column.type
    if pa.types.is_timestamp(kind):
        column = column.cast(pa.timestamp("us", zone), safe=False)
    elif pa.types.is_time(kind):
        column = column.cast(pa.time64("us"), safe=False)
    elif pa.types.is_float32(kind):
        return widened(column)
    elif pa.types.is_decimal(kind):
        # Through its digits, so that 0.1 stays 0.1.
        return column.cast("string").cast("float64")
    elif pa.types.is_floating(kind) or pa.types.is_null(kind):
        return column.cast("float64")
    if pa.types.is_temporal(kind):
        import pyarrow.compute as pc

        # Raises for a year or a time zone that Python cannot hold.
        pc.min_max(column).as_py()
    return column
