"""A Parquet file as a sheet."""

from typing import Any

import numpy as np

from app.domain.errors import Fault, InputError, TooLargeError
from app.formats.tabular.cells.columns import ArrowColumn
from app.formats.tabular.reading import ARROW_CELL_BYTES, Reading
from app.formats.tabular.sheet import Sheet

_BATCH_ROWS = 1 << 20
_PANDAS_INDEX = "__index_level_"


def read_parquet_sheet(name: str | None, data: bytes, reading: Reading) -> Sheet:
    import pyarrow as pa

    sheet = Sheet(reading, name, "parquet", header_number=0)
    try:
        table = _table(sheet, data)
        columns = [
            (title, _simplified(column))
            for title, column in zip(table.column_names, table.columns, strict=True)
            if not (title.startswith(_PANDAS_INDEX) and pa.types.is_integer(column.type))
        ]
    except (pa.ArrowException, OSError, ValueError, OverflowError, KeyError) as error:
        raise InputError(Fault(f"{sheet.label} cannot be read as Parquet: {error}", sheet=name)) from None
    sheet.header = [title for title, _ in columns]
    sheet.columns = [ArrowColumn(column) for _, column in columns]
    sheet.row_numbers = np.arange(1, table.num_rows + 1)
    return sheet


def _table(sheet: Sheet, data: bytes) -> Any:
    import pyarrow as pa
    import pyarrow.parquet as pq

    reading, limit = sheet.reading, sheet.reading.limits.expanded_bytes
    described = pq.ParquetFile(pa.BufferReader(data))
    metadata = described.metadata
    for field in described.schema_arrow:
        if not _is_simple(field.type):
            raise ValueError(f"column '{field.name}' is of type {field.type}, not text, numbers or times")
    groups = [metadata.row_group(index) for index in range(metadata.num_row_groups)]
    chunks = [group.column(index) for group in groups for index in range(group.num_columns)]
    reading.check_cells(
        sheet.label, sum(group.num_rows for group in groups) * metadata.num_columns, ARROW_CELL_BYTES
    )
    too_large = TooLargeError(Fault(f"{sheet.label} expands past the limit of {limit:,} bytes"))
    if sum(max(chunk.total_uncompressed_size, 0) for chunk in chunks) > limit:
        raise too_large
    # One long text may stand for every row. A dictionary holds it once; delta encodings take small batches.
    deltas = [
        chunk for chunk in chunks if any(e.startswith("DELTA") and "BYTE" in e for e in chunk.encodings)
    ]
    texts = {chunk.path_in_schema for chunk in chunks if chunk.physical_type == "BYTE_ARRAY"}
    coded = texts - {chunk.path_in_schema for chunk in deltas}
    batch_rows = max(1, limit // max(1, sum(chunk.total_uncompressed_size for chunk in deltas)))
    file = pq.ParquetFile(pa.BufferReader(data), read_dictionary=sorted(coded))
    batches, size = [], 0
    for batch in file.iter_batches(min(batch_rows, _BATCH_ROWS)):
        batch.validate(full=True)
        batches.append(batch)
        if (size := size + batch.nbytes) > limit:
            raise too_large
    return pa.Table.from_batches(batches, file.schema_arrow)


def _is_simple(kind: Any) -> bool:
    import pyarrow as pa

    if pa.types.is_dictionary(kind):
        return _is_simple(kind.value_type)
    tests = ("string", "large_string", "string_view", "integer", "floating", "decimal", "boolean", "null")
    return any(getattr(pa.types, f"is_{test}")(kind) for test in (*tests, "timestamp", "date", "time"))


def _simplified(column: Any) -> Any:
    """In the few types that `ArrowColumn` reads."""
    import pyarrow as pa

    kind = column.type
    if pa.types.is_timestamp(kind):
        column = column.cast(pa.timestamp("us", kind.tz), safe=False)
    elif pa.types.is_time(kind):
        column = column.cast(pa.time64("us"), safe=False)
    elif pa.types.is_float32(kind) or pa.types.is_decimal(kind):
        # Through its digits, so that 0.1 stays 0.1.
        return column.cast("string").cast("float64")
    elif pa.types.is_floating(kind) or pa.types.is_null(kind):
        return column.cast("float64")
    if pa.types.is_temporal(kind):
        import pyarrow.compute as pc

        # Raises for a year or a time zone that Python cannot hold.
        pc.min_max(column).as_py()
    return column
