"""The instant of each row of a sheet, from whichever columns give it."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import UTC, tzinfo
from functools import partial
from typing import Literal

import numpy as np

from app.domain.dispatch import MAX_PERIOD_HOURS
from app.domain.fields import BoolArray, IntArray
from app.formats.tabular.cells.columns import paired
from app.formats.tabular.cells.text import key, shown, to_flag
from app.formats.tabular.cells.time_parts import (
    EITHER_PASS,
    FIRST_PASS,
    SECOND_PASS,
)
from app.formats.tabular.series.end_stamps import closed_end_dates, closed_ends
from app.formats.tabular.series.headings import time_heading
from app.formats.tabular.series.numbered import NumberedDays
from app.formats.tabular.series.sheet_zone import SheetZone, with_zones
from app.formats.tabular.series.time_cells import HOUR_ROLES, TimeCells
from app.formats.tabular.series.time_columns import TimeColumns
from app.formats.tabular.series.walls import (
    Candidates,
    Walls,
    candidates,
    in_order,
    midnights_that_close,
)
from app.formats.tabular.sheet import HEADER, Sheet
from app.series.layer import Midnight
from app.series.periods import DAY_SECONDS, HOUR_SECONDS, Periods

_SAYS_ENDS = re.compile(
    r"\b(?:(?:hour|interval)[- ]ending|end of (?:the |each )?(?:hour|interval|period)|intervallende)\b(?!\W*\d)",
    re.IGNORECASE,
)
_COUNTED_FROM_ONE = ("deliveryhour", "oprhr", "operatinghour", "tradinghour", "tradehour", "hournumber")


@dataclass(frozen=True, slots=True)
class Clock:
    """How timestamps are to be read."""

    time_zone: str | None = None
    day_first: bool | None = None
    period_minutes: float | None = None
    marks_end: bool | None = None
    """None leaves it to the file."""
    end_dates: Literal["inclusive", "exclusive"] | None = None
    corrected: Periods | None = None
    """The stored periods of the series that the file corrects, if it does."""
    fills_by_clock: bool = False
    """Gaps are to be filled from the same time of the clock on another day."""


@dataclass(frozen=True, slots=True)
class Stamps:
    """The instant of each row of a sheet and, if the sheet says, the length of its period in seconds."""

    sheet: Sheet
    column: int
    instants: IntArray
    lengths: IntArray | None = None
    marks_end: bool | None = None
    """None if nothing says, and they are taken for starts."""
    kept: BoolArray | None = None
    """False for an empty row in an hour that does not exist."""
    zone: tzinfo | None = None
    """That the file was written in, if it or the options say."""
    offsets: Mapping[int, int] = field(default_factory=dict)
    """By instant: the seconds of the offset that it was written with."""
    are_dates: bool = False
    """They have no time of day."""
    midnight: Midnight | None = None
    """Of ends that have a 00:00."""

    @property
    def rows(self) -> IntArray:
        return np.arange(len(self.instants)) if self.kept is None else np.flatnonzero(self.kept)


class RowTimes:
    def __init__(
        self, sheet: Sheet, found: TimeColumns, clock: Clock, series: IntArray | None, is_empty: BoolArray
    ) -> None:
        """`series` numbers the series that each row of a long table belongs to. An empty row has no value but 0."""
        self._sheet, self._found, self._roles, self._clock = sheet, found, found.roles, clock
        self._series, self._is_empty = series, is_empty
        self._zones = SheetZone(sheet, found, clock.time_zone)
        self._zone, self._cells = self._zones.zone, TimeCells(sheet, found, clock.day_first, self._zones)

    def stamps(self) -> Stamps:
        roles = self._roles
        if roles.keys() & {"period", *HOUR_ROLES} and "minute" not in roles and not self._cells.is_hhmm():
            return self._numbered()
        start, end, end_is_clock = self._cells.walls()
        if start is None:
            assert end is not None
            return self._whole_hours(end) or self._lone(end, True, self._role("end", "end_time"))
        if end is None:
            said = False if roles.keys() & {"start", "start_time", "hour_beginning"} else None
            return self._lone(start, said, self._role("start", "start_time", "timestamp", "time"))
        if self._clock.marks_end:
            problem = "set stamp_marks to end if only the ends of periods are given, and to start otherwise"
            self._sheet.fault(problem, HEADER, self._found.main)
        return self._spans(start, end, end_is_clock)

    def _role(self, *roles: str) -> int:
        return next((self._roles[role] for role in roles if role in self._roles), self._found.main)

    def _is_hourly(self, column: int, walls: Walls) -> bool:
        heading = time_heading(self._sheet.header[column])
        whole = not (walls.seconds % HOUR_SECONDS).any()
        return bool(
            heading and heading.kind == "hour" and heading.marks and whole and not self._clock.period_minutes
        )

    def _whole_hours(self, ends: Walls) -> Stamps | None:
        """Hours ending 01:00 to 25:00 beside a date are numbers, which a day of 25 hours may count straight through."""
        if (column := self._roles.get("end_time")) is None or "end_date" in self._roles:
            return None
        clocks = self._cells.clocks(column)
        if not self._is_hourly(column, clocks) or not clocks.seconds.all() or self._clock.marks_end is False:
            return None
        return self._counted(
            column, clocks.by_row // HOUR_SECONDS, clocks.passes[clocks.codes], HOUR_SECONDS, True
        )

    def _lone(self, walls: Walls, is_end: bool | None, column: int) -> Stamps:
        sheet, asked = self._sheet, self._clock.marks_end
        if None not in (asked, is_end) and asked != is_end:
            said, option = ("ends", "start") if is_end else ("starts", "end")
            sheet.fault(f"these are the {said} of periods, but stamp_marks is {option}", HEADER, column)
        is_end = asked if is_end is None else is_end
        closing = None if is_end is False else midnights_that_close(walls, self._series)
        walls = walls if closing is None else walls.later(DAY_SECONDS, closing)
        signs = {
            "it has 24:00": walls.has_24,
            "midnight is the last row of its day": closing is not None,
            "its title says so": walls.shows_time and any(map(_SAYS_ENDS.search, sheet.title_texts)),
            "that is what this heading means in Australia's market, whose time is Australia/Brisbane's": (
                key(sheet.header[column]) in ("settlementdate", "intervaldatetime")
                and bool(
                    (walls.seconds % DAY_SECONDS).any()
                    or (str(sheet.header[column]).isupper() and walls.shows_time)
                )
            ),
        }
        if is_end is None and (why := next((why for why, shows in signs.items() if shows), None)):
            is_end = True
            message = f"The stamps of {sheet.label} were read as the ends of periods, as {why}."
            sheet.reading.warn(
                "stamps_read_as_ends", f"{message} If they are starts, set stamp_marks to start."
            )
        midnight: Midnight | None = None
        if is_end and not walls.has_24 and (walls.seconds % DAY_SECONDS == 0).any():
            midnight = "first" if closing is None else "last"
        if is_end and walls.shows_time:
            walls = closed_ends(sheet, walls, None, None)
        elif is_end:
            walls = closed_end_dates(sheet, column, walls, self._clock.end_dates)
        stamps = self._resolved(column, walls, self._candidates(walls, "time_zone", bool(is_end)), is_end)
        stamps = replace(
            stamps, are_dates=not walls.shows_time and self._says_date(column), midnight=midnight
        )
        if "hours" in self._roles:
            hours = np.nan_to_num(sheet.numbers(self._roles["hours"], required=True))
            return self._lasting(
                stamps, np.rint(np.minimum(hours, 1e9) * HOUR_SECONDS).astype(np.intp), self._roles["hours"]
            )
        if self._is_hourly(column, walls):
            return replace(stamps, lengths=np.full(len(sheet), HOUR_SECONDS))
        return stamps

    def _says_date(self, column: int) -> bool:
        """A spreadsheet saves a date and its midnight alike, so there only the heading tells."""
        heading = time_heading(self._sheet.header[column])
        return isinstance(self._sheet.columns[column].cell(0), str) or bool(
            heading and heading.kind == "date"
        )

    def _spans(self, start: Walls, end: Walls, end_is_clock: bool) -> Stamps:
        column = self._role("end", "end_time", "range", "time_range")
        stamps = self._resolved(self._found.main, start, self._candidates(start, "time_zone", False), False)
        if end_is_clock:
            is_zoned = self._zones.of_dates or "end_time_zone" in self._roles
            days = start.days().without_offsets() if is_zoned else start.days()
            end = replace(days, passes=np.full(len(start.passes), EITHER_PASS)).plus(end)
        end = closed_ends(self._sheet, end, start, self._clock.end_dates, column)
        zone_role = "end_time_zone" if "end_time_zone" in self._roles else "time_zone"
        ends = self._candidates(end, zone_role, True)
        if end_is_clock:
            ends = self._candidates(end.later(DAY_SECONDS, ends.late <= stamps.instants), zone_role, True)
        lengths = np.where(ends.early > stamps.instants, ends.early, ends.late) - stamps.instants
        return self._lasting(stamps, lengths, column)

    def _lasting(self, stamps: Stamps, lengths: IntArray, column: int) -> Stamps:
        rows = stamps.rows
        wrong = rows[(lengths[rows] <= 0) | (lengths[rows] > MAX_PERIOD_HOURS * HOUR_SECONDS)]
        problem = f"a period lasts more than 0 and at most {MAX_PERIOD_HOURS:,.0f} hours"
        self._sheet.fault_rows(wrong, column, lambda _: problem)
        return replace(stamps, lengths=lengths)

    def _numbered(self) -> Stamps:
        sheet, roles, minutes = self._sheet, self._roles, self._clock.period_minutes
        seconds = round(minutes * 60) if minutes else None
        numbers, passes = self._cells.numbers(column := self._role("period", *HOUR_ROLES))
        if "period" in roles:
            return self._counted(column, numbers + (numbers.min() == 0), passes, seconds, False)
        shown_end = False if numbers.min() == 0 else True if numbers.max() >= 24 else None
        said = None if "hour" in roles else "hour_ending" in roles
        usual = {True} if key(sheet.header[column]) in _COUNTED_FROM_ONE else set()
        if len(meanings := {shown_end, said, self._clock.marks_end} - {None} or usual) != 1:
            problem = "the numbers, the heading and stamp_marks disagree on" if meanings else "nothing shows"
            cure = "Set stamp_marks to end if hour 1 is the day's first, and to start if hour 0 is"
            sheet.fault(
                f"{problem} whether these hours begin or end at their number", HEADER, column, cure=cure
            )
            sheet.reading.refuse()
        numbers = numbers + (meanings == {False})
        is_caiso = key(sheet.header[column]) == "oprhr" and str(self._zone) == "America/Los_Angeles"
        if is_caiso and (extra := numbers == 25).any():
            # Its hour 25 is the repeated one, wherever it is listed.
            numbers, passes = np.where(extra, 2, numbers), np.where(extra, SECOND_PASS, FIRST_PASS)
        parts = self._cells.numbers(roles["interval"])[0] if "interval" in roles else np.zeros(1, np.intp)
        if not parts.any():
            if seconds not in (None, HOUR_SECONDS):
                sheet.fault(f"these are hours, but period_minutes is {minutes:g}", HEADER, column)
            return self._counted(column, numbers, passes, HOUR_SECONDS, True)
        count = HOUR_SECONDS // seconds if seconds else int(parts.max()) if parts.max() in (4, 12) else 0
        if not 1 <= parts.min() <= parts.max() <= count:
            problem = "the numbers do not show how many intervals an hour has"
            sheet.fault(problem, HEADER, roles["interval"], cure="Set period_minutes")
            sheet.reading.refuse()
        return self._counted(column, (numbers - 1) * count + parts, passes, HOUR_SECONDS // count, True)

    def _counted(
        self, column: int, numbers: IntArray, passes: IntArray, seconds: int | None, by_clock: bool
    ) -> Stamps:
        sheet, days = self._sheet, self._cells.dates()
        if "time_zone" in self._roles:
            days = self._zones.with_zone_column(days, self._roles["time_zone"])
        numbered = NumberedDays(
            sheet, column, days, numbers, passes, self._zone or UTC, self._series, self._is_empty
        )
        if seconds is None and (stored := self._clock.corrected):
            # A correction's few numbers say nothing of their length, but the periods of its days do.
            noons = stored.holding(candidates(days.later(DAY_SECONDS // 2), self._zone or UTC).early)
            lengths = np.unique((stored.ends - stored.starts)[noons if (noons >= 0).all() else slice(None)])
            seconds = int(lengths[0]) if len(lengths) == 1 else None
        if (seconds := seconds or numbered.usual_seconds()) is None:
            problem = "these numbers fill no day, so they do not show how long a period lasts"
            sheet.fault(problem, HEADER, column, cure="Set period_minutes")
            sheet.reading.refuse()
        assert seconds is not None
        self._zones.check(days)
        found = self._flagged(numbered.starts(seconds, by_clock=by_clock or "repeated_hour" in self._roles))
        return replace(self._resolved(column, days, found, False), lengths=np.full(len(sheet), seconds))

    def _flags(self) -> BoolArray | None:
        if (column := self._roles.get("repeated_hour")) is None:
            return None
        values, codes = self._sheet.coded(column, to_flag)
        return np.array(values, bool)[codes]

    def _flagged(self, found: Candidates) -> Candidates:
        """A flag is set in the repeated hour alone, or else all through summer time."""
        twofold = found.early != found.late
        if (flags := self._flags()) is None or not twofold.any():
            return found
        heading = key(self._sheet.header[self._roles["repeated_hour"]])
        is_summer = heading in ("isdst", "sommerzeit") or flags[~twofold].any()
        chosen = np.where(flags != is_summer, found.late, found.early)
        return found._replace(early=chosen, late=chosen)

    def _zoned(self, walls: Walls, role: str) -> Walls:
        return with_zones(self._sheet, walls, self._roles.get(role))

    def _candidates(self, walls: Walls, zone_role: str, marks_end: bool) -> Candidates:
        self._zones.check(walls := self._zoned(walls, zone_role))
        found = candidates(walls, self._zone or UTC, marks_end=marks_end)
        return (
            found
            if marks_end and self._roles.keys() & {"start", "start_time", "range", "time_range"}
            else self._flagged(found)
        )

    def _resolved(self, column: int, walls: Walls, found: Candidates, marks_end: bool | None) -> Stamps:
        sheet, kept, series = self._sheet, None, self._series
        if found.skipped.any():
            own = np.zeros(len(sheet), np.intp) if series is None else series
            _, _, slot = paired(own, found.early - found.early.min())
            is_taken = np.isin(
                slot, slot[~found.skipped & ~self._is_empty] if marks_end else slot[~found.skipped]
            )
            kept = ~(found.skipped & self._is_empty & (found.impossible | is_taken))
            problem = f"does not exist in {self._zone}, where the clocks go forward then"
            wrong = np.flatnonzero(found.impossible & kept)
            sheet.fault_rows(wrong, column, lambda row: f"{shown(sheet.columns[column].cell(row))} {problem}")
            if not kept.all():
                message = (
                    f"Left out {(~kept).sum():,} empty row(s) of {sheet.label}, at times that do not exist."
                )
                sheet.reading.warn("row_ignored", message)
        sheet.reading.refuse()
        ordered = partial(in_order, scattered=self._clock.corrected is not None)
        instants = (
            ordered(sheet, column, found.early, found.late, series) if kept is None else found.early.copy()
        )
        if kept is not None and len(rows := np.flatnonzero(kept)):
            own_series = None if series is None else series[rows]
            instants[rows] = ordered(
                sheet.take(rows), column, found.early[rows], found.late[rows], own_series
            )
        walls = self._zoned(walls, "time_zone")
        written = np.flatnonzero(~np.isnan(walls.offset_seconds))
        offsets = walls.offset_seconds[written].astype(np.intp)
        by_instant = dict(zip((walls.seconds[written] - offsets).tolist(), offsets.tolist(), strict=True))
        return Stamps(sheet, column, instants, None, marks_end, kept, self._zones.calendar, by_instant)
