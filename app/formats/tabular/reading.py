"""One reading of one upload: its options, its faults and warnings, and which decimal mark it uses."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TypeVar

from app.domain.errors import MAX_FAULTS, STOPPED, Fault, InputError, Notice, TooLargeError, refuse
from app.domain.fields import Model
from app.formats.imported import ReadLimits
from app.formats.tabular.cells.numbers import Mark
from app.formats.tabular.shelf import Shelf

ResultT = TypeVar("ResultT")

# What a cell takes in memory, which sets how many cells the limit on expansion allows.
PYTHON_CELL_BYTES = 64
ARROW_CELL_BYTES = 16


class ColumnReading(Model):
    """What one column was taken for."""

    sheet: str | None
    heading: str
    role: str
    """A part of the time, such as start, end, date or period; or id, value, a field, or ignored."""
    quantity: str | None = None
    elements: tuple[str, ...] | None = None
    """The ids that its heading stands for."""
    matched_by: str | None = None
    unit: str | None = None


@dataclass
class Reading:
    limits: ReadLimits
    encoding: str | None = None
    decimal: Mark | None = None
    faults: list[Fault] = field(default_factory=list)
    notices: dict[Notice, None] = field(default_factory=dict)
    marks_shown: set[Mark] = field(default_factory=set)
    doubts: dict[tuple[Mark, bool], Fault] = field(default_factory=dict)
    """The first number in doubt, by its mark and by whether that mark is usual in its kind of file."""
    currency: str | None = None
    """That all money must be in, once it is known."""
    columns: dict[tuple[str | None, int, int], ColumnReading] = field(default_factory=dict)
    """By sheet, row of the header and column."""
    shelf: Shelf = field(default_factory=Shelf)

    def run(self, read: Callable[["Reading"], ResultT]) -> tuple[ResultT, tuple[Notice, ...]]:
        """Read, and read again if numbers such as 1,234 turn out to hold a thousands mark."""
        try:
            result = read(self)
            self.refuse()
        except InputError as error:
            if not self._open_doubts() or isinstance(error, TooLargeError):
                raise
            return self._settle_doubts(read, error.faults)
        if self._open_doubts():
            return self._settle_doubts(read, ())
        return result, tuple(self.notices)

    def add(self, fault: Fault) -> None:
        self.faults.append(fault)
        if len(self.faults) >= MAX_FAULTS:
            raise InputError(*self.faults, Fault(STOPPED))

    def warn(self, code: str, message: str) -> None:
        self.notices[Notice(code, message)] = None

    def column_readings(self) -> list[ColumnReading]:
        sheets = list(dict.fromkeys(sheet for sheet, _, _ in self.columns))
        return [
            self.columns[place] for place in sorted(self.columns, key=lambda p: (sheets.index(p[0]), *p[1:]))
        ]

    def refuse(self) -> None:
        refuse(dict.fromkeys(self.faults))

    def check_cells(self, what: str, cells: int, cell_bytes: int, cure: str | None = None) -> None:
        if cells > (most := self.limits.expanded_bytes // cell_bytes):
            raise TooLargeError(Fault(f"{what} spans {cells:,} cells, past the limit of {most:,}", cure=cure))

    def check_shelved_cells(self, what: str, cells: int) -> None:
        most = max(self.limits.parquet_bytes // 8, self.limits.expanded_bytes // ARROW_CELL_BYTES)
        if cells > most:
            problem = (
                f"{what} spans {cells:,} cells, past the limit of {most:,} (GRIDTOLL_MAX_PARQUET_BYTES / 8)"
            )
            raise TooLargeError(Fault(problem, cure="Upload it a month at a time"))

    def _open_doubts(self) -> list[tuple[Mark, bool]]:
        return [
            (mark, usual)
            for mark, usual in self.doubts
            if self.marks_shown != {mark} and (self.marks_shown or not usual)
        ]

    def _settle_doubts(
        self, read: Callable[["Reading"], ResultT], faults: tuple[Fault, ...]
    ) -> tuple[ResultT, tuple[Notice, ...]]:
        doubts = self._open_doubts()
        if len(self.marks_shown) != 1 or any(usual for _, usual in doubts):
            raise InputError(*(self.doubts[doubt] for doubt in doubts), *faults)
        (decimal,) = self.marks_shown
        notice = Notice(
            "decimal_mark_assumed",
            f"The file's other numbers have a decimal {decimal}, so a {doubts[0][0]} before three digits "
            "was read as a thousands mark.",
        )
        return replace(self, decimal=decimal, faults=[], notices={notice: None}, doubts={}, columns={}).run(
            read
        )
