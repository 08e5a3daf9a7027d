"""A table as Parquet."""

import io
from collections.abc import Iterator
from typing import Any

from app.domain.table import Table

# The finest minor unit in ISO 4217, so that one schema holds every currency exactly.
_MONEY_DECIMALS = 4
# A row group for each small batch would make the file large and slow to read.
_GROUP_ROWS = 65_536


class _Outlet(io.RawIOBase):
    """A file whose bytes are handed on as they are written."""

    def __init__(self) -> None:
        self._chunks: list[bytes] = []

    def writable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        self._chunks.append(bytes(data))
        return len(self._chunks[-1])

    def drain(self) -> bytes:
        chunks, self._chunks = self._chunks, []
        return b"".join(chunks)


def write_parquet(table: Table) -> Iterator[bytes]:
    """A chunk for each row group. Money is decimal(38, 4)."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    types = {
        "text": pa.string(),
        "integer": pa.int64(),
        "number": pa.float64(),
        "money": pa.decimal128(38, _MONEY_DECIMALS),
    }
    schema = pa.schema([(name, types[kind]) for name, kind in table.columns.items()])
    outlet = _Outlet()
    waiting: list[Any] = []
    waiting_rows = 0
    with pq.ParquetWriter(outlet, schema, compression="zstd") as writer:
        for index in range(table.batch_count):
            if rows := table.batch(index):
                waiting.append(pa.record_batch(list(zip(*rows, strict=True)), schema=schema))
                waiting_rows += len(rows)
            if waiting and (waiting_rows >= _GROUP_ROWS or index == table.batch_count - 1):
                writer.write_table(pa.Table.from_batches(waiting))
                waiting, waiting_rows = [], 0
                yield outlet.drain()
    yield outlet.drain()
