"""A column of cells: Python values from a workbook or a small file, or an Arrow array from a large one."""

from collections.abc import Sequence
from decimal import Decimal
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from app.domain.fields import FloatArray, IntArray
from app.formats.export.csv_file import unescape_formula
from app.formats.tabular.cells.numbers import IN_DOUBT, SIGNS, Mark
from app.formats.tabular.cells.text import Raw


class Plain(NamedTuple):
    """A column that holds nothing but plainly written numbers."""

    values: FloatArray
    mark: Mark | None = None


class Column(Protocol):
    def cell(self, row: int) -> Raw: ...

    def distinct(self) -> tuple[list[Raw], IntArray]:
        """The different cells, and which of them each row holds, so that each is read only once."""

    def plain_numbers(self, decimal: Mark | None) -> Plain | None:
        """The whole column at once, with NaN for blanks, if no cell needs a closer look."""

    def take(self, rows: IntArray) -> "Column": ...


class ListColumn:
    def __init__(self, cells: Sequence[Raw]) -> None:
        self._cells = cells

    def cell(self, row: int) -> Raw:
        return self._cells[row]

    def distinct(self) -> tuple[list[Raw], IntArray]:
        codes = {cell: code for code, cell in enumerate(dict.fromkeys(self._cells))}
        return list(codes), np.fromiter(map(codes.__getitem__, self._cells), np.intp, len(self._cells))

    def plain_numbers(self, decimal: Mark | None) -> Plain | None:
        if set(map(type, self._cells)) != {float}:
            return None
        values = np.array(self._cells, dtype=np.float64)
        return Plain(values) if np.isfinite(values).all() else None

    def take(self, rows: IntArray) -> "ListColumn":
        return ListColumn([self._cells[row] for row in rows.tolist()])


def as_numpy(numbers: Any) -> NDArray[Any]:
    """An Arrow array of numbers, with NaN for nulls. Arrow's own way imports pandas, which takes a while."""
    chunks = getattr(numbers, "chunks", [numbers])
    if numbers.null_count or not len(numbers):
        return np.asarray(numbers)
    return np.concatenate([np.from_dlpack(chunk) for chunk in chunks if len(chunk)])


class ArrowColumn:
    def __init__(self, chunks: Any, *, from_csv: bool = False) -> None:
        self._chunks = chunks
        self._from_csv = from_csv

    def cell(self, row: int) -> Raw:
        return self._raw(self._chunks[row].as_py())

    def distinct(self) -> tuple[list[Raw], IntArray]:
        if not len(self._chunks):
            # Arrow cannot join no chunks of timestamps.
            return [], np.zeros(0, np.intp)
        encoded = self._chunks.dictionary_encode().combine_chunks()
        cells = [self._raw(value) for value in encoded.dictionary.to_pylist()]
        codes = encoded.indices.cast("int64")
        if codes.null_count:
            codes = codes.fill_null(len(cells))
            cells.append("")
        return cells, as_numpy(codes)

    def plain_numbers(self, decimal: Mark | None) -> Plain | None:
        import pyarrow as pa

        kind = self._chunks.type
        if pa.types.is_float64(kind) or pa.types.is_integer(kind):
            return Plain(as_numpy(self._chunks.cast("float64", safe=False)))
        return self._plain_text(decimal) if pa.types.is_string(kind) else None

    def take(self, rows: IntArray) -> "ArrowColumn":
        return ArrowColumn(self._chunks.take(rows), from_csv=self._from_csv)

    def _plain_text(self, decimal: Mark | None) -> Plain | None:
        import pyarrow as pa
        import pyarrow.compute as pc

        text = pc.ascii_trim_whitespace(self._chunks)
        counts = {mark: pc.sum(pc.match_substring(text, sign)).as_py() for mark, sign in SIGNS.items()}
        marks = [mark for mark, count in counts.items() if count]
        mark = marks[0] if marks else None
        if len(marks) > 1 or (mark and decimal and mark != decimal):
            return None
        if mark and not decimal:
            doubts = pc.sum(pc.match_substring_regex(text, f"^{IN_DOUBT}$")).as_py()
            if doubts == counts[mark]:
                return None
        try:
            numbers = (pc.replace_substring(text, ",", ".") if mark == "comma" else text).cast("float64")
        except pa.ArrowInvalid:
            return None
        if not pc.all(pc.is_finite(numbers)).as_py():
            return None
        return Plain(as_numpy(numbers), mark)

    def _raw(self, value: Any) -> Raw:
        if value is None or value != value:
            return ""
        if isinstance(value, int):
            return str(value)
        if isinstance(value, Decimal):
            return float(value)
        cell: Raw = unescape_formula(value) if self._from_csv else value
        return cell


class CodedColumn:
    """A column that is made of others, from its different cells and which of them each row holds."""

    def __init__(self, cells: list[Raw], codes: IntArray) -> None:
        self._cells, self._codes = cells, codes

    def cell(self, row: int) -> Raw:
        return self._cells[int(self._codes[row])]

    def distinct(self) -> tuple[list[Raw], IntArray]:
        used = np.bincount(self._codes, minlength=len(self._cells)) > 0
        return [self._cells[code] for code in np.flatnonzero(used)], (np.cumsum(used) - 1)[self._codes]

    def plain_numbers(self, decimal: Mark | None) -> Plain | None:
        return None

    def take(self, rows: IntArray) -> "CodedColumn":
        return CodedColumn(self._cells, self._codes[rows])


def paired(first: IntArray, second: IntArray) -> tuple[IntArray, IntArray, IntArray]:
    """The different pairs of two columns' codes, as the first and the second of each, and each row's pair."""
    width = int(second.max(initial=0)) + 1
    pairs, codes = np.unique(first * width + second, return_inverse=True)
    return pairs // width, pairs % width, codes
