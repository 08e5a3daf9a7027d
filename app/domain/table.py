"""A table that is worked out a batch at a time, so that it can be paged or streamed at any size."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Literal, TypeAlias

ColumnKind = Literal["text", "integer", "number", "money"]
Cell: TypeAlias = str | int | float | Decimal | None
Row: TypeAlias = tuple[Cell, ...]


@dataclass(frozen=True)
class Table:
    """Cells are plain Python values, with None for what is absent. A batch may be empty."""

    columns: Mapping[str, ColumnKind]
    batch_count: int
    batch: Callable[[int], Sequence[Row]]

    @classmethod
    def of(cls, columns: Mapping[str, ColumnKind], rows: Sequence[Row]) -> "Table":
        return cls(columns, 1, lambda _: rows)

    def rows(self) -> Iterator[Row]:
        for index in range(self.batch_count):
            yield from self.batch(index)
