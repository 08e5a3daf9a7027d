"""A table with its header found, whose cells are read with faults that say where they stand."""

import re
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import dropwhile
from typing import Any, Literal, TypeVar

import numpy as np

from app.domain.dispatch import LOAD_SCALE, SWITCH_FIELDS
from app.domain.errors import MAX_FAULTS, Fault, kind_of, listing
from app.domain.fields import LARGEST_NUMBER, FloatArray, IntArray
from app.formats.tabular.cells.columns import Column
from app.formats.tabular.cells.numbers import Mark, marks_shown_by, to_number
from app.formats.tabular.cells.text import (
    KnownIds,
    Raw,
    is_blank,
    is_total,
    key,
    plain_text,
    says_no_reading,
    shown,
    to_switch,
)
from app.formats.tabular.cells.units import Unit, to_unit, units_in
from app.formats.tabular.cells.zones import split_zone
from app.formats.tabular.reading import ColumnReading, Reading

ValueT = TypeVar("ValueT")
NumberedRow = tuple[int, Sequence[Raw]]
Vocabulary = Container[str]

HEADER = -1
_NOTES = {"note", "notes", "comment", "comments", "remark", "remarks"}
_NO_UNIT = ("", "-")
_UNIT_LABELS = {"unit", "units", "einheit", "uom", "hhmm"}
_MOST_CELLS_TOLD_APART = 3


@dataclass
class Sheet:
    reading: Reading
    name: str | None
    """Of the sheet, or of the file in an archive."""
    source: Literal["xlsx", "csv", "parquet"]
    header: Sequence[Raw] = ()
    columns: Sequence[Column] = ()
    row_numbers: IntArray = field(default_factory=lambda: np.zeros(0, np.intp))
    header_number: int = 1
    rows_above: int = 0
    point_is_usual: bool = False
    """A comma-separated file hardly ever has decimal commas."""
    faulted: set[tuple[int, int | None]] = field(default_factory=set)
    above: Sequence[NumberedRow] = ()
    """The filled rows over the header."""
    unit_cells: Sequence[Raw] = ()
    """The row of units under the header, if there was one."""
    units_in_rows: tuple[Unit, ...] = ()
    """Those of a column of units that holds for the whole table, as a title does."""
    is_shelved: bool = False
    """Its numbers are not in memory, so it may have more of them."""
    _column_marks: dict[int, set[Mark]] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.row_numbers)

    @cached_property
    def keys(self) -> list[str]:
        return [key(title) for title in self.header]

    @property
    def role(self) -> str:
        """The key of its name, without a folder, an extension or the '(2)' of a sheet that runs on."""
        name = (self.name or "").rpartition("/")[2]
        return key(re.sub(r"(?i)( \(\d+\)){0,2}(\.(csv|tsv|txt|parquet))?$", "", name))

    @property
    def label(self) -> str:
        if self.name is None:
            return "the table"
        return f"{'sheet' if self.source == 'xlsx' else 'file'} '{self.name}'"

    def row(self, row: int) -> list[Raw]:
        return [column.cell(row) for column in self.columns]

    @cached_property
    def title_texts(self) -> list[str]:
        rows = self.above[:-1] if self._units_above else self.above
        return [cell for _, cells in rows for cell in cells if isinstance(cell, str) and cell.strip()]

    @cached_property
    def _units_above(self) -> Sequence[Raw]:
        """The row over the header, if it has a unit for each of the last columns. A blank may be a merged cell."""
        cells = self.above[-1][1] if self.above else ()
        units = list(dropwhile(is_blank, cells[1 : len(self.header)]))
        is_whole = len(cells) == len(self.header) and len(units) > 1 and all(map(_unit_cell, units))
        return cells if is_whole and not self.unit_cells and is_units_row(cells, self.header) else ()

    @cached_property
    def title_units(self) -> list[Unit]:
        """Those that its title states, or else its name, unless that is a field's."""
        named = (
            [] if "_" in (name := (self.name or "").rpartition("/")[2]) else [name.rpartition(".")[0] or name]
        )
        return [*(unit for text in self.title_texts for unit in units_in(text)), *self.units_in_rows] or [
            unit for text in named for unit in units_in(text) if key(text) not in ("pmw", "flowmw", "lossmw")
        ]

    def unit_under(self, column: int) -> Unit | None:
        cells = self.unit_cells or self._units_above
        return _unit_cell(cells[column]) if column < len(cells) else None

    def note(self, column: int, role: str, **more: Any) -> None:
        """For the account of how the file was read."""
        heading = plain_text(self.header[column])
        self.reading.columns[self.name, self.header_number, column] = ColumnReading(
            sheet=self.name, heading=heading, role=role, **more
        )

    def located(self, message: str, row: int = HEADER, column: int | None = None) -> Fault:
        number = self.header_number if row == HEADER else int(self.row_numbers[row])
        place = [self.label] if self.name else []
        if self.source == "xlsx":
            cell = f"{column_letters(column or 0)}{number}"
            return Fault(f"{self.label}, cell {cell}: {message}", sheet=self.name, cell=cell)
        if number:
            place.append(f"{'line' if self.source == 'csv' else 'row'} {number}")
        if column is not None:
            title = self.header[column]
            place.append(f"column {column + 1 if is_blank(title) else shown(title)}")
        text = ": ".join(filter(None, [", ".join(place), message]))
        return Fault(text, sheet=self.name, line=number or None)

    def fault(
        self, message: str, row: int = HEADER, column: int | None = None, *, cure: str | None = None
    ) -> None:
        """Record a fault. A cell keeps only its first, since later ones follow from it."""
        if row == HEADER or (row, column) not in self.faulted:
            self.faulted.add((row, column))
            self.reading.add(replace(self.located(message, row, column), cure=cure))

    def fault_rows(
        self, rows: IntArray, column: int, problem: Callable[[int], str], cure: str | None = None
    ) -> None:
        """Many faults of one kind in a column are told at the first, with their count."""
        if len(rows) <= _MOST_CELLS_TOLD_APART:
            for row in rows.tolist():
                self.fault(problem(row), row, column, cure=cure)
            return
        self.faulted.update((row, column) for row in rows[:MAX_FAULTS].tolist())
        message = f"{problem(int(rows[0]))}, like {len(rows) - 1:,} more cells of this column"
        self.reading.add(replace(self.located(message, int(rows[0]), column), cure=cure, count=len(rows)))

    def find(self, names: Mapping[str, str]) -> dict[str, int]:
        """The column of each name that is there, given the name for each heading's key."""
        found: dict[str, int] = {}
        for column, heading in enumerate(self.keys):
            if (name := names.get(heading)) in found:
                self.fault(f"there is already a column for {name}", HEADER, column)
            elif name is not None:
                found[name] = column
        return found

    def heading_id(self, column: int, ids: KnownIds, name: Raw | None = None) -> str:
        """The id that heads a column. Like any heading, it may be in another letter case."""
        title = self.header[column] if name is None else name
        if title not in ids and (found := ids.in_other_case(title)):
            self.reading.warn(
                "id_case_assumed", f"Headings of {self.label} were matched to ids in another letter case."
            )
            return found
        return ids.find(title)

    def require(self, found: Container[str], names: Iterable[str]) -> bool:
        missing = [name for name in names if name not in found]
        if missing:
            self.fault(f"the header has no column {listing(missing)}")
        return not missing

    def account_for(
        self,
        used: Iterable[int],
        expected: Iterable[str] | None,
        cure: str | None = None,
        skipped: Container[int] = (),
    ) -> None:
        """Say what is not read. Other columns are faults, unless `expected` is None."""
        if self.rows_above:
            what = f"what stands above the header (row {self.header_number}) of {self.label}"
            self.reading.warn("title_skipped", f"Left out {what}.")
        left_out = []
        for column in sorted(set(range(len(self.header))) - set(used)):
            title = self.header[column]
            if is_blank(title) and (self.is_blank_column(column) or (column == 0 and self._counts_rows())):
                continue
            if expected is None or is_note(title) or column in skipped:
                self.note(column, "ignored")
                left_out.append(column_letters(column) if is_blank(title) else str(title).strip())
            elif is_blank(title):
                row = next(row for row in range(len(self)) if not is_blank(self.columns[column].cell(row)))
                hint = "; is there a separator inside a value?" if self.source == "csv" else ""
                self.fault(f"this value stands in a column with no heading{hint}", row, column)
            else:
                self.fault(
                    f"unknown column {shown(title)}; known are {', '.join(expected)}",
                    HEADER,
                    column,
                    cure=cure,
                )
        if left_out:
            self.reading.warn("columns_ignored", f"Left out the columns {listing(left_out)} of {self.label}.")

    def leave_out(self) -> None:
        if self.header:
            self.reading.warn(
                "sheet_ignored", f"Left out {self.label}, which holds no table that is read here."
            )

    def is_blank_column(self, column: int) -> bool:
        return all(map(is_blank, self.columns[column].distinct()[0]))

    def _counts_rows(self) -> bool:
        """Whether the first column is an index, as pandas writes one."""
        counts = [shown(cell).strip("'") for cell in self.columns[0].distinct()[0]]
        return counts in ([str(n + first) for n in range(len(self))] for first in (0, 1))

    def coded(
        self, column: int, read: Callable[[Raw], ValueT], *, required: bool = False
    ) -> tuple[list[ValueT | None], IntArray]:
        """The different values, None if blank or at fault, and which of them each row holds."""
        cells, codes = self.columns[column].distinct()
        values: list[ValueT | None] = []
        problems: dict[int, str] = {}
        for code, cell in enumerate(cells):
            value = None
            try:
                if not is_blank(cell):
                    value = read(cell)
                elif required:
                    problems[code] = "the cell is blank"
            except ValueError as error:
                problems[code] = str(error)
            values.append(value)
        kinds: dict[str, list[int]] = {}
        for code, problem in problems.items():
            kinds.setdefault(kind_of(problem), []).append(code)
        for alike in kinds.values():
            self.fault_rows(np.flatnonzero(np.isin(codes, alike)), column, lambda row: problems[codes[row]])
        return values, codes

    def values(
        self, column: int, read: Callable[[Raw], ValueT | None], *, required: bool = False
    ) -> list[ValueT | None]:
        values, codes = self.coded(column, read, required=required)
        return [values[code] for code in codes.tolist()]

    def numbers(
        self, column: int, *, required: bool = False, percent: bool = False, no_reading: bool = False
    ) -> FloatArray:
        """NaN where a cell is blank or at fault, and with `no_reading` where it says that it has none."""
        plain = self.columns[column].plain_numbers(self.reading.decimal)
        if plain and not (np.abs(plain.values) > LARGEST_NUMBER).any():
            if plain.mark and self.source == "csv":
                self.reading.marks_shown.add(plain.mark)
            if required:
                self.fault_rows(np.flatnonzero(np.isnan(plain.values)), column, lambda _: "the cell is blank")
            return plain.values

        def read(cell: Raw) -> float | None:
            return None if no_reading and says_no_reading(cell) else self.number(cell, column, percent)

        values, codes = self.coded(column, read, required=required)
        return np.array(values, dtype=np.float64)[codes]

    def series_values(self, column: int, quantity: str | None, *, no_reading: bool = True) -> FloatArray:
        """As `numbers`, in the way that a quantity of a dispatch is written."""
        if quantity not in SWITCH_FIELDS:
            return self.numbers(column, percent=quantity == LOAD_SCALE, no_reading=no_reading)
        values, codes = self.coded(
            column, lambda c: None if no_reading and says_no_reading(c) else to_switch(c)
        )
        return np.array(values, dtype=np.float64)[codes]

    def number(self, cell: Raw, column: int, percent: bool = False) -> float:
        """One cell of a column, noting what it shows of the decimal mark."""
        value, mark, in_doubt = to_number(cell, self.reading.decimal, percent=percent)
        if mark is None or (self.source != "csv" and not in_doubt):
            return value
        if not in_doubt:
            self.reading.marks_shown.add(mark)
            return value
        problem = (
            f"{shown(cell)} is ambiguous, because its {mark} may mark decimals or thousands: "
            "set decimal to point or comma"
        )
        if self.source != "csv":
            return self._number_by_column(cell, column, mark, problem, percent)
        if (doubt := (mark, mark == "point" and self.point_is_usual)) not in self.reading.doubts:
            cells, codes = self.columns[column].distinct()
            self.reading.doubts[doubt] = self.located(
                problem, int(np.argmax(codes == cells.index(cell))), column
            )
        return value

    def _number_by_column(self, cell: Raw, column: int, mark: Mark, problem: str, percent: bool) -> float:
        # One program writes a whole CSV file, but a workbook's columns are pasted from anywhere.
        if column not in self._column_marks:
            self._column_marks[column] = marks_shown_by(self.columns[column].distinct()[0])
        if len(self._column_marks[column]) != 1:
            raise ValueError(problem)
        (decimal,) = self._column_marks[column]
        if decimal != mark:
            where = f"column {shown(self.header[column])} of {self.label}"
            message = f"In {where}, a {mark} before three digits was read as a thousands mark."
            self.reading.warn("decimal_mark_assumed", message)
        return to_number(cell, decimal, percent=percent).value

    def take(self, rows: IntArray) -> "Sheet":
        columns = [column.take(rows) for column in self.columns]
        return replace(self, columns=columns, row_numbers=self.row_numbers[rows], faulted=set())

    def where(self, column: int, keep: Callable[[Raw], bool]) -> "Sheet":
        cells, codes = self.columns[column].distinct()
        return self.take(np.flatnonzero(np.array(list(map(keep, cells)), bool)[codes]))

    def has_units_row(self, labels: Vocabulary = ()) -> bool:
        return len(self) > 0 and is_units_row(self.row(0), self.header, labels)

    def without_units(self, labels: Vocabulary = ()) -> "Sheet":
        """With a row of units under the header set apart, for the columns to be converted by."""
        if not self.has_units_row(labels):
            return self
        self.reading.warn("row_ignored", f"Read row {self.row_numbers[0]} of {self.label} as its units.")
        return replace(self.take(np.arange(1, len(self))), unit_cells=self.row(0))

    def ends_in_total(self, column: int) -> bool:
        return len(self) > 0 and is_total(self.columns[column].cell(len(self) - 1))

    def without_total(self, column: int, ids: KnownIds | tuple[()] = ()) -> "Sheet":
        if self.ends_in_total(column) and self.columns[column].cell(len(self) - 1) not in ids:
            return self._without(len(self) - 1, "totals")
        return self

    def _without(self, row: int, what: str) -> "Sheet":
        self.reading.warn(
            "row_ignored", f"Left out the {what} in row {self.row_numbers[row]} of {self.label}."
        )
        return self.take(np.delete(np.arange(len(self)), row))


def _unit_cell(cell: Raw) -> Unit | None:
    return to_unit(cell.strip(" ()[]"), codes=cell.isupper()) if isinstance(cell, str) else None


def is_units_row(cells: Sequence[Raw], header: Sequence[Raw], labels: Vocabulary = ()) -> bool:
    """It starts with no key: a blank, a label, or a unit that the first heading repeats."""
    first, *rest = cells
    stated = [cell for cell in rest if str(cell).strip() not in _NO_UNIT]
    if not all(_unit_cell(cell) and not str(cell).strip().isdigit() for cell in stated):
        return False
    if str(first).strip() in _NO_UNIT:
        return not all(map(is_blank, cells))
    repeats = _unit_cell(first) and key(header[0]).endswith(key(first)) and key(first) in ("kv", "mw", "km")
    is_label = key(first) in _UNIT_LABELS or key(first) in labels or not key(split_zone(str(first))[0])
    return bool(repeats or (stated and is_label))


def is_note(title: Raw) -> bool:
    return key(title) in _NOTES or (isinstance(title, str) and title.startswith("# "))


def column_letters(column: int) -> str:
    return (column_letters(column // 26 - 1) if column >= 26 else "") + chr(ord("A") + column % 26)
