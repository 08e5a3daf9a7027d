"""The columns of time put together: dates, times of day, ranges and numbers, as the clock on the wall shows them."""

from collections.abc import Callable
from datetime import date
from functools import partial

import numpy as np

from app.domain.fields import IntArray
from app.formats.tabular.cells.text import Raw, shown
from app.formats.tabular.cells.time_parts import (
    Wall,
    bare_stamp,
    is_dated,
    is_fraction,
    range_parts,
    range_side,
    tight_range_parts,
    to_clock,
    to_slot,
    to_stamp,
)
from app.formats.tabular.cells.timestamps import first_of_month
from app.formats.tabular.series.sheet_zone import SheetZone
from app.formats.tabular.series.time_columns import TimeColumns
from app.formats.tabular.series.walls import Walls, read_stamps
from app.formats.tabular.sheet import Sheet

HOUR_ROLES = ("hour_ending", "hour_beginning", "hour")


class TimeCells:
    def __init__(self, sheet: Sheet, found: TimeColumns, day_first: bool | None, zone: SheetZone) -> None:
        self._sheet, self._roles, self._day_first, self._zone = sheet, found.roles, day_first, zone

    def dates(self) -> Walls:
        sheet, roles = self._sheet, self._roles
        if "date" in roles:
            return self._days(roles["date"])
        year, month, day = (self.numbers(roles[n])[0] if n in roles else 1 for n in ("year", "month", "day"))
        written, codes = np.unique(np.asarray(year * 10**8 + month * 10**4 + day), return_inverse=True)
        seconds = np.zeros(len(written), np.intp)
        for code, figure in enumerate(written.tolist()):
            try:
                seconds[code] = to_stamp(
                    date(figure // 10**8, figure // 10**4 % 10**4, figure % 10**4), None
                ).seconds
            except ValueError as error:
                sheet.fault(f"this is no date: {error}", int(np.argmax(codes == code)), roles["year"])
        sheet.reading.refuse()
        return Walls.plain(seconds, codes)

    def _days(self, column: int) -> Walls:
        days = read_stamps(self._sheet, column, self._day_first)
        return self._zone.of_days(days, beside_zones="time_zone" in self._roles)

    def numbers(self, column: int) -> tuple[IntArray, IntArray]:
        """By row: the number, and which pass of the repeated hour a mark on it says."""
        slots, codes = self._sheet.coded(column, to_slot, required=True)
        self._sheet.reading.refuse()
        numbers, passes = np.array(slots, np.intp).T
        return numbers[codes], passes[codes]

    def is_hhmm(self) -> bool:
        hours = [self.numbers(self._roles[role])[0] for role in HOUR_ROLES if role in self._roles]
        return bool(hours) and bool(hours[0].max() >= 100)

    def clocks(self, column: int) -> Walls:
        bare = "fraction" if any(map(is_fraction, self._sheet.columns[column].distinct()[0])) else None
        return Walls.read(self._sheet, column, lambda cell: to_clock(cell, bare_number=bare))

    def walls(self) -> tuple[Walls | None, Walls | None, bool]:
        """The starts or plain stamps, the ends, and whether those are times of day that follow the starts."""
        sheet, roles, day_first = self._sheet, self._roles, self._day_first
        if (column := roles.get("range", roles.get("time_range"))) is not None:
            first_side = partial(range_side, side=0)
            if "range" in roles:
                start = read_stamps(sheet, column, day_first, first_side)
            else:
                start = self.dates().plus(
                    Walls.read(sheet, column, lambda cell: _clock_side(cell, first_side))
                )

            def last_side(cell: Raw) -> Raw:
                return bare_stamp(range_side(cell, 1)) if self._zone.of_ranges else range_side(cell, 1)

            if is_dated(range_side(sheet.columns[column].cell(0), 1)):
                return start, read_stamps(sheet, column, day_first, last_side), False
            return start, Walls.read(sheet, column, lambda cell: _clock_side(cell, last_side)), True
        start_or_stamp = roles.get("start", roles.get("timestamp"))
        if start_or_stamp is not None and len(roles) == 1 and _are_months(sheet, start_or_stamp):
            return read_stamps(sheet, start_or_stamp, None, lambda c: first_of_month(c) or c), None, False
        if start_or_stamp is not None or "end" in roles:
            first, last = (
                None if c is None else read_stamps(sheet, c, day_first)
                for c in (start_or_stamp, roles.get("end"))
            )
            return (
                (first, self.clocks(roles["end_time"]), True) if "end_time" in roles else (first, last, False)
            )
        days = self.dates()
        if hour := next((role for role in HOUR_ROLES if role in roles), None):
            bare = "hhmm" if self.is_hhmm() else "hour"
            stamps = days.plus(Walls.read(sheet, roles[hour], lambda cell: to_clock(cell, bare_number=bare)))
            if "minute" in roles:
                minutes, codes = np.unique(self.numbers(roles["minute"])[0], return_inverse=True)
                stamps = stamps.plus(Walls.plain(minutes * 60, codes))
            return (None, stamps, False) if hour == "hour_ending" else (stamps, None, False)
        opening = roles.get("start_time", roles.get("time"))
        first = days.plus(self.clocks(opening)) if opening is not None else None
        if "end_time" not in roles:
            return first or days, None, False
        if "end_date" in roles:
            return first, self._days(roles["end_date"]).plus(self.clocks(roles["end_time"])), False
        clocks = self.clocks(roles["end_time"])
        return (first, clocks, True) if first else (None, days.plus(clocks), False)


def _clock_side(cell: Raw, side: Callable[[Raw], Raw]) -> Wall:
    if not (range_parts(cell) or tight_range_parts(cell)):
        raise ValueError(f"{shown(cell)} is not a range of times, such as 13:00 - 14:00")
    return to_clock(side(cell), bare_number="hour")


def _are_months(sheet: Sheet, column: int) -> bool:
    return all(map(first_of_month, sheet.columns[column].distinct()[0]))
