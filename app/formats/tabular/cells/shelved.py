"""A column of numbers that is taken from the shelf whenever it is looked at."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from app.domain.fields import IntArray
from app.formats.tabular.cells.columns import ArrowColumn, Plain, as_numpy
from app.formats.tabular.cells.numbers import Mark
from app.formats.tabular.cells.text import Raw
from app.formats.tabular.shelf import Shelf, Shelved


@dataclass(frozen=True, slots=True)
class ShelvedColumn:
    """It reads as the `ArrowColumn` of the same floats or integers does."""

    values: Shelved
    is_null: Shelved | None
    taken: tuple[IntArray, ...] = ()
    """Each choice of rows, which all the columns of a sheet share."""

    @classmethod
    def of(cls, numbers: Any, shelf: Shelf) -> "ShelvedColumn":
        if not numbers.null_count:
            return cls(shelf.put(as_numpy(numbers)), None)
        is_null = as_numpy(numbers.is_null().cast("uint8")).view(bool)
        return cls(shelf.put(as_numpy(numbers.fill_null(0))), shelf.put(is_null))

    def cell(self, row: int) -> Raw:
        for rows in reversed(self.taken):
            row = int(rows[row])
        window = slice(row, row + 1)
        value = self.values.read(window).item()
        if value != value or (self.is_null and self.is_null.read(window).item()):
            return ""
        return str(value) if isinstance(value, int) else float(value)

    def distinct(self) -> tuple[list[Raw], IntArray]:
        import pyarrow as pa

        numbers = pa.array(self._read(self.values), mask=self.is_null and self._read(self.is_null))
        return ArrowColumn(pa.chunked_array([numbers])).distinct()

    def plain_numbers(self, decimal: Mark | None) -> Plain:
        values = self._read(self.values).astype(np.float64, copy=False)
        return Plain(np.where(self._read(self.is_null), np.nan, values) if self.is_null else values)

    def take(self, rows: IntArray) -> "ShelvedColumn":
        return ShelvedColumn(self.values, self.is_null, (*self.taken, rows))

    def _read(self, shelved: Shelved) -> Any:
        values = shelved.read()
        for rows in self.taken:
            values = values[rows]
        return values
