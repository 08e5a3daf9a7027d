"""When each row of a list of outages starts and ends."""

from collections.abc import Callable
from datetime import UTC, datetime, timedelta, timezone
from functools import partial

import numpy as np

from app.domain.fields import BoolArray, IntArray
from app.domain.periods import fixed_offset
from app.formats.tabular.cells.text import Raw, is_blank, key, plain_text, says_no_reading, shown
from app.formats.tabular.cells.time_parts import Wall, bare_stamp, range_side, to_clock, to_stamp
from app.formats.tabular.cells.timestamps import is_serial, shown_day_first
from app.formats.tabular.outages.columns import OutageColumns
from app.formats.tabular.series.headings import loose_time_heading, time_heading
from app.formats.tabular.series.row_times import Clock
from app.formats.tabular.series.sheet_zone import SheetZone, with_zones
from app.formats.tabular.series.time_columns import TimeColumns
from app.formats.tabular.series.walls import Walls, candidates, dates_in_doubt, fault_swapped, read_stamps
from app.formats.tabular.sheet import Sheet
from app.series.periods import DAY_SECONDS

_OPEN_WORDS = (
    "open",
    "openended",
    "ongoing",
    "indefinite",
    "untilfurthernotice",
    "ufn",
    "tbd",
    "offen",
    "nat",
)
_END_DATES_CURE = "Set end_dates to inclusive or exclusive, or give the time of day"


def _is_open(cell: Raw) -> bool:
    """Databases write the year 9999 for no end."""
    text = plain_text(cell)
    is_far = "9999" in text[:11] and not is_serial(cell)
    return is_blank(cell) or is_far or key(cell) in _OPEN_WORDS or (says_no_reading(cell) and text[0] != "#")


class OutageTimes:
    def __init__(self, columns: OutageColumns, clock: Clock) -> None:
        self._sheet, self._roles, self._clock = columns.sheet, columns.roles, clock
        self.start_column, self.end_column = (
            self._roles.get(s, self._roles.get("range", 0)) for s in ("start", "end")
        )
        self._parts: list[Callable[[Raw], Raw]] = [partial(range_side, side=side) for side in (0, 1)]
        cells = (
            bare_stamp(part(cell))
            for part, column in zip(self._parts, (self.start_column, self.end_column), strict=True)
            for cell in self._sheet.columns[column].distinct()[0]
        )
        self._day_first = shown_day_first(cells) if clock.day_first is None else clock.day_first

    def spans(self) -> list[tuple[datetime, datetime | None]]:
        sheet = self._sheet
        # Outages come in no order, so the rows cannot show it as those of a series do.
        both = [sheet.columns[column].distinct()[0] for column in (self.start_column, self.end_column)]
        if any(map(dates_in_doubt, [*both, both[0] + both[1]])):
            fault_swapped(sheet, self.start_column)
            sheet.reading.refuse()
        starts = self._walls(sheet, "start", self.start_column)
        closed = np.flatnonzero(
            [not _is_open(sheet.columns[self.end_column].cell(r)) for r in range(len(sheet))]
        )
        ends: dict[int, datetime] = {}
        if len(closed):
            ending = sheet.take(closed)
            walls = self._closing(ending, self._walls(ending, "end", self.end_column), starts, closed)
            ends = dict(
                zip(closed.tolist(), self._moments(ending, "end", self.end_column, walls), strict=True)
            )
        opening = self._moments(sheet, "start", self.start_column, starts)
        return [(start, ends.get(row)) for row, start in enumerate(opening)]

    def _walls(self, sheet: Sheet, side: str, column: int) -> Walls:
        walls = read_stamps(sheet, column, self._day_first, self._parts[side == "end"])
        if (clock := self._roles.get(f"{side}_time")) is not None:
            walls = self._zones(sheet, side, column).of_days(walls, beside_zones="time_zone" in self._roles)
            walls = walls.plus(Walls.read(sheet, clock, partial(to_clock, bare_number="fraction")))
        return with_zones(sheet, walls, self._roles.get("time_zone"))

    def _closing(self, sheet: Sheet, ends: Walls, starts: Walls, rows: IntArray) -> Walls:
        """With each end that is a bare date as the first instant after the outage."""
        if "end_time" in self._roles:
            return ends
        # A spreadsheet saves a date and its midnight alike, so there only the other cells tell.
        any_time = ends.shows_time or starts.shows_time

        def is_bare(cell: Raw) -> bool:
            wall: Wall = to_stamp(cell := self._parts[1](cell), self._day_first)
            is_text = isinstance(cell, str) and not is_serial(cell)
            return not wall.shows_time and (is_text or (not any_time and wall.offset_seconds is None))

        bare: BoolArray = np.array(sheet.values(self.end_column, is_bare), bool)
        meant = self._clock.end_dates
        if bare.any() and meant is None:
            if not (bare & (ends.by_row == starts.days().by_row[rows])).any():
                problem = "nothing shows whether the outage includes this day"
                sheet.fault(problem, int(np.argmax(bare)), self.end_column, cure=_END_DATES_CURE)
                sheet.reading.refuse()
            meant = "inclusive"
            message = f"Each end date in {sheet.label} was read as a last day, since one is also the first."
            sheet.reading.warn("end_inclusive", message)
        return ends.later(DAY_SECONDS, bare) if meant == "inclusive" else ends

    def _zones(self, sheet: Sheet, side: str, column: int) -> SheetZone:
        own = [
            c
            for c in (self._roles.get(f"{side}_time"), column, self.start_column, self.end_column)
            if c is not None
        ]
        headings = (time_heading(sheet.header[c]) or loose_time_heading(sheet.header[c]) for c in own)
        named = next((heading.zone for heading in headings if heading.zone), None)
        role = "range" if "range" in self._roles else "date" if f"{side}_time" in self._roles else side
        return SheetZone(sheet, TimeColumns({role: column}, named), self._clock.time_zone)

    def _moments(self, sheet: Sheet, side: str, column: int, walls: Walls) -> list[datetime]:
        zones = self._zones(sheet, side, column)
        zones.check(walls)
        found = candidates(walls, zone := zones.zone or UTC, marks_end=side == "end")
        problem = f"does not exist in {zone}, where the clocks go forward then"
        sheet.fault_rows(
            np.flatnonzero(found.impossible),
            column,
            lambda r: f"{shown(sheet.columns[column].cell(r))} {problem}",
        )
        if (found.early != found.late).any():
            message = (
                f"Some times of {sheet.label} come twice as the clocks go back. The longer outage was taken."
            )
            sheet.reading.warn("clock_change_assumed", message)
        instants = found.late if side == "end" else found.early
        written = (
            zone if np.isnan(s) else timezone(timedelta(seconds=s)) for s in walls.offset_seconds[walls.codes]
        )
        return [
            fixed_offset(datetime.fromtimestamp(instant, own_zone))
            for instant, own_zone in zip(instants.tolist(), written, strict=True)
        ]
