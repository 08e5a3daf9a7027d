"""Sheets of timestamped values as one layer of series."""

from array import array
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from functools import partial
from typing import NamedTuple

import numpy as np

from app.domain.errors import Fault, InputError
from app.domain.fields import FloatArray, IntArray
from app.domain.network import Network
from app.domain.periods import fixed_offset
from app.formats.tabular.cells.text import Unreadable, is_blank, key, shown
from app.formats.tabular.reading import ARROW_CELL_BYTES, Reading
from app.formats.tabular.records import Record
from app.formats.tabular.series.headings import OWN_ID_HEADINGS, QUANTITY_HEADINGS, TIME_HEADINGS
from app.formats.tabular.series.periods import GAPS_CURE, Timeline
from app.formats.tabular.series.row_times import Clock, RowTimes, Stamps
from app.formats.tabular.series.shapes import melted, tidied
from app.formats.tabular.series.time_columns import TimeColumns, find_time_columns
from app.formats.tabular.series.values import Block, SheetValues, Wanted
from app.formats.tabular.sheet import Sheet
from app.formats.tabular.sources.blocks import blocks as sheet_blocks
from app.formats.tabular.table_options import Guide, TableOptions
from app.series.layer import Key, Layer, series_fields
from app.series.periods import Periods

_OWN_TIME_HEADINGS = (
    "timestamp datetime date time hours start starttime periodstart intervalstart from "
    "end endtime periodend intervalend to"
)
# By which the sheets of series in a network's workbook find their header.
SERIES_HEADINGS = frozenset(
    [*_OWN_TIME_HEADINGS.split(), *OWN_ID_HEADINGS, "quantity", "value", *QUANTITY_HEADINGS]
)
_SHOWN_ROLES = {
    "start_time": "start",
    "end_time": "end",
    "end_date": "date",
    "time_range": "range",
    "time": "timestamp",
}


class _Part(NamedTuple):
    stamps: Stamps
    blocks: list[Block]


class _Slot(NamedTuple):
    """One key of the file, which may stand for several elements."""

    quantity: str
    shares: tuple[tuple[str, float], ...]

    def __str__(self) -> str:
        return (
            f"{Key(self.quantity, self.shares[0][0])}{' and the rest of its area' * (len(self.shares) > 1)}"
        )


def read_series_sheets(
    sheets: Sequence[Sheet], network: Network, quantity: str | None, clock: Clock, reading: Reading
) -> Record:
    """The fields `start` and `hours` of a dispatch, and its series as arrays."""
    return dispatch_fields(
        read_layer(sheets, Wanted(network, Guide(TableOptions()), quantity), clock, reading)
    )


def dispatch_fields(layer: Layer) -> Record:
    start = fixed_offset(datetime.fromtimestamp(int(layer.periods.starts[0]), layer.zone))
    series = {name: array("d", layer.read(name, slice(None)).tobytes()) for name in layer.given}
    return {"start": start, "hours": layer.periods.hours.tolist()} | series_fields(series)


def read_layer(
    sheets: Sequence[Sheet], wanted: Wanted, clock: Clock, reading: Reading, *, estimating: bool = False
) -> Layer:
    """It may have holes and blanks only if it corrects stored periods, or if `estimating` is to fill them."""
    tables = [
        b
        for sheet in sheets
        for b in sheet_blocks(sheet.without_units(TIME_HEADINGS), TIME_HEADINGS, least_known=1)
    ]
    parts = [
        part for sheet in tables for part in _read_sheet(tidied(sheet), wanted, clock, alone=len(tables) == 1)
    ]
    reading.refuse()
    if not parts:
        left_out = [
            notice.message for notice in reading.notices if notice.code in ("columns_ignored", "rows_ignored")
        ]
        raise InputError(
            *wanted.guide.faults(), Fault(". ".join(["the file holds no values under its header", *left_out]))
        )
    for fault in (*wanted.guide.faults(), *wanted.guide.unit_faults()):
        reading.add(fault)
    timeline, holes = Timeline(clock), estimating or clock.corrected is not None
    periods, period_of_row = timeline.periods([part.stamps for part in parts], holes=holes)
    assembly = _Assembly(parts, periods, period_of_row, timeline, reading)
    if not estimating:
        assembly.fault_blanks(only_stated=holes)
    if not holes:
        assembly.fault_absent()
    values = assembly.by_element()
    reading.refuse()
    return Layer.of(periods, timeline.zone_at(periods.starts[0]), values)


def _read_sheet(sheet: Sheet, wanted: Wanted, clock: Clock, *, alone: bool) -> Iterator[_Part]:
    guide, quantity = wanted.guide, QUANTITY_HEADINGS.get(sheet.role)
    sheet, targets = guide.chosen_rows(sheet), guide.targets(sheet)
    # A column that only chooses the rows has done its work, unless it names their elements as well.
    for column in guide.targets(sheet, "only_rows").keys() - targets.keys():
        if len(sheet) and not wanted.is_element(sheet.columns[column].cell(0), quantity):
            targets[column] = "ignore"

    is_element = partial(wanted.is_element, quantity=quantity)

    if across := melted(sheet, targets, is_element):
        sheet, targets = across.sheet, across.targets
        clock = replace(clock, period_minutes=clock.period_minutes or across.period_minutes)
    if (times := find_time_columns(sheet, targets, is_element)) is None:
        if (
            alone
            or quantity
            or any(key(title) in OWN_ID_HEADINGS or is_element(title) for title in sheet.header)
        ):
            cure = "If it is there under another heading, give it a role in columns: start, end, or date and period"
            sheet.fault("there is no column of timestamps: head one 'timestamp'", cure=cure)
        else:
            sheet.leave_out()
        return
    if not len(sheet := sheet.without_total(times.main)):
        return
    blocks, series = SheetValues(sheet, wanted, targets, times).blocks()
    is_empty = np.ones(len(sheet), bool)
    for block in blocks:
        is_empty[block.rows] &= np.nan_to_num(block.values) == 0
    stamps = RowTimes(sheet, times, clock, series, is_empty).stamps()
    _note_roles(sheet, times, stamps)
    if blocks:
        yield _Part(stamps, blocks)


def _note_roles(sheet: Sheet, times: TimeColumns, stamps: Stamps) -> None:
    for role, column in times.roles.items():
        if (role := _SHOWN_ROLES.get(role, role)) == "timestamp":
            role = "end" if stamps.marks_end else "start"
        sheet.note(column, role)


class _Assembly:
    """Every key's values over every period, with faults for those that are given twice."""

    def __init__(
        self,
        parts: Sequence[_Part],
        periods: Periods,
        period_of_row: Sequence[IntArray],
        timeline: Timeline,
        reading: Reading,
    ) -> None:
        self._periods, self._timeline, self._reading = periods, timeline, reading
        self._slots: dict[_Slot, int] = {}
        for block in (block for part in parts for block in part.blocks):
            for match in block.matches:
                self._slots.setdefault(_Slot(block.quantity, match.shares), len(self._slots))
        count = sum(len(slot.shares) for slot in self._slots)
        reading.check_cells(
            f"a table of {count:,} series by {len(periods):,} periods", count * len(periods), ARROW_CELL_BYTES
        )
        self._flat = np.full(len(self._slots) * len(periods), np.nan)
        self._first_given = np.empty(len(self._flat), np.int32)
        self._homes: dict[int, tuple[Sheet, Block, int]] = {}
        self._blanks: list[tuple[Sheet, int, IntArray, IntArray]] = []
        for (stamps, blocks), own in zip(parts, period_of_row, strict=True):
            period = np.full(len(stamps.instants), -1)
            period[stamps.rows] = own
            for block in blocks:
                self._put(stamps, block, period)
        self._matrix = self._flat.reshape(len(self._slots), len(periods))

    def _put(self, stamps: Stamps, block: Block, period_of_row: IntArray) -> None:
        sheet, flat, first_given = stamps.sheet, self._flat, self._first_given
        own = np.array([self._slots[_Slot(block.quantity, match.shares)] for match in block.matches])
        self._homes |= {slot: (sheet, block, code) for code, slot in enumerate(own.tolist())}
        rows, period = np.arange(len(sheet))[block.rows], period_of_row[block.rows]
        places = own[block.match_of_row] * len(self._periods) + period
        values = (
            block.values
            if block.is_energy is False
            else block.values / np.where(block.is_energy, self._periods.hours[period], 1)
        )
        if (unusable := np.isnan(values) | (period < 0)).any():
            blank = unusable & (period >= 0)
            self._blanks.append((sheet, block.column, rows[blank], places[blank]))
            rows, places, values = rows[~unusable], places[~unusable], values[~unusable]
        earlier = ~np.isnan(flat[places])
        # Written in reverse, this ends up holding the first row that gives each value.
        first_given[places[::-1]] = rows[::-1]
        repeated = first_given[places] != rows
        flat[places] = values
        if len(twice := np.flatnonzero(earlier | repeated)):
            names, in_one_column = list(self._slots), bool(repeated.any())

            def problem(row: int) -> str:
                slot, when = divmod(int(places[np.searchsorted(rows, row)]), len(self._periods))
                moment = (self._periods.ends if stamps.marks_end else self._periods.starts)[when]
                when_text = self._timeline.show(moment) + self._timeline.zone_hint * in_one_column
                return f"{names[slot]} is given twice for {when_text}"

            cure = (
                "If another column tells such rows apart, choose some with only_rows"
                if in_one_column and len(twice) > 8
                else None
            )
            sheet.fault_rows(
                rows[twice if in_one_column else twice[:1]],
                stamps.column if in_one_column else block.column,
                problem,
                cure,
            )

    def fault_blanks(self, *, only_stated: bool) -> None:
        """In a correction a blank changes nothing, but a cell that says that it has no reading is in doubt."""
        for sheet, column, rows, places in self._blanks:
            rows = rows[lacking := np.isnan(self._flat[places])]
            if only_stated:
                rows = rows[
                    np.array([not is_blank(sheet.columns[column].cell(row)) for row in rows.tolist()], bool)
                ]
            else:
                self._flat[places[lacking]] = 0

            def problem(row: int, sheet: Sheet = sheet, column: int = column) -> str:
                if isinstance(cell := sheet.columns[column].cell(row), Unreadable):
                    return cell.cause
                error = " but a spreadsheet error" * str(cell).startswith("#")
                return "the cell is blank" if is_blank(cell) else f"{shown(cell)} is not a number{error}"

            sheet.fault_rows(rows, column, problem, GAPS_CURE)

    def fault_absent(self) -> None:
        for slot, name in enumerate(self._slots):
            if len(missing := self._periods.starts[np.isnan(self._matrix[slot])]):
                sheet, block, code = self._homes[slot]
                more = f" and {len(missing) - 1} more periods" if len(missing) > 1 else ""
                row = int(np.arange(len(sheet))[block.rows][np.argmax(block.match_of_row == code)])
                problem = (
                    f"{name}, which starts here, has no value for {self._timeline.show(missing[0])}{more}"
                )
                sheet.fault(problem, row, block.column, cure=GAPS_CURE)

    def by_element(self) -> dict[Key, FloatArray]:
        values: dict[Key, FloatArray] = {}
        for slot, ((quantity, shares), row) in enumerate(zip(self._slots, self._matrix, strict=True)):
            for element, share in shares:
                own, name = row if share == 1 else row * share + 0.0, Key(quantity, element)
                if (earlier := values.get(name)) is not None:
                    if (~np.isnan(earlier) & ~np.isnan(own)).any():
                        sheet, block, _ = self._homes[slot]
                        sheet.fault(f"{name} is given twice, under two keys", column=block.column)
                    own = np.fmax(earlier, own)
                values[name] = own
        return values
