"""The instant of each row of a sheet, from whichever columns give it."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from datetime import UTC, date, tzinfo
from functools import partial
from typing import Literal
from zoneinfo import ZoneInfo

import numpy as np

from app.domain.dispatch import MAX_PERIOD_HOURS
from app.domain.fields import BoolArray, IntArray
from app.formats.tabular.cells.columns import paired
from app.formats.tabular.cells.text import Raw, key, plain_text, shown, to_flag
from app.formats.tabular.cells.time_parts import (
    EITHER_PASS,
    Wall,
    bare_stamp,
    is_dated,
    is_fraction,
    range_parts,
    tight_range_parts,
    to_clock,
    to_slot,
    to_stamp,
    wall_time,
)
from app.formats.tabular.cells.zones import NamedZone, fixed_zone, split_zone
from app.formats.tabular.series.end_stamps import closed_ends
from app.formats.tabular.series.headings import time_heading
from app.formats.tabular.series.numbered import NumberedDays
from app.formats.tabular.series.time_columns import TimeColumns
from app.formats.tabular.series.walls import (
    Candidates,
    Walls,
    candidates,
    in_order,
    midnights_that_close,
    read_stamps,
)
from app.formats.tabular.sheet import HEADER, Sheet
from app.series.periods import DAY_SECONDS, HOUR_SECONDS, Periods

_HOUR_ROLES = ("hour_ending", "hour_beginning", "hour")
_COUNTED_FROM_ONE = ("deliveryhour", "oprhr", "operatinghour", "tradinghour", "tradehour", "hournumber")
_ABOUT_TIMES = re.compile(r"times\b|time ?zone|time in|hours|stamp|zeitzone|zeiten|zeitangabe", re.IGNORECASE)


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
    """The stored periods, if the file corrects them."""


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
        self._option: tzinfo | None = ZoneInfo(clock.time_zone) if clock.time_zone else None
        self._zone_of_ranges = (
            _zone_after_ranges(sheet, found.roles["range"]) if "range" in found.roles else None
        )
        self._named = self._zone_of_ranges or found.zone or _zone_in_title(sheet)
        self._zone = self._chosen_zone()

    def stamps(self) -> Stamps:
        roles = self._roles
        if roles.keys() & {"period", *_HOUR_ROLES} and "minute" not in roles and not self._is_hhmm():
            return self._numbered()
        start, end, end_is_clock = self._walls()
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

    def _chosen_zone(self) -> tzinfo | None:
        """A heading's zone outranks the option, unless it is the loose name of the option's own standard time."""
        named, option = self._named, self._option
        if named is None or option is None:
            return named.zone if named else option
        moments = [wall_time(0).replace(year=2026, month=month, tzinfo=option) for month in (1, 7)]
        offset = zone.utcoffset(None) if (zone := fixed_zone(named.text)) else None
        is_own = any(m.utcoffset() == offset or m.tzname() == named.text.upper() for m in moments)
        return option if named.is_loose and is_own else named.zone

    def _dates(self) -> Walls:
        sheet, roles = self._sheet, self._roles
        if "date" in roles:
            days = read_stamps(sheet, roles["date"], self._clock.day_first)
            return replace(days, offset_seconds=days.offset_seconds * np.nan) if self._zone else days
        year, month, day = (self._numbers(roles[n])[0] if n in roles else 1 for n in ("year", "month", "day"))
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

    def _numbers(self, column: int) -> tuple[IntArray, IntArray]:
        """By row: the number, and which pass of the repeated hour a mark on it says."""
        slots, codes = self._sheet.coded(column, to_slot, required=True)
        self._sheet.reading.refuse()
        numbers, passes = np.array(slots, np.intp).T
        return numbers[codes], passes[codes]

    def _is_hhmm(self) -> bool:
        hours = [self._numbers(self._roles[role])[0] for role in _HOUR_ROLES if role in self._roles]
        return bool(hours) and bool(hours[0].max() >= 100)

    def _clocks(self, column: int) -> Walls:
        bare = "fraction" if any(map(is_fraction, self._sheet.columns[column].distinct()[0])) else None
        return Walls.read(self._sheet, column, lambda cell: to_clock(cell, bare_number=bare))

    def _walls(self) -> tuple[Walls | None, Walls | None, bool]:
        """The starts or plain stamps, the ends, and whether those are times of day that follow the starts."""
        sheet, roles, day_first = self._sheet, self._roles, self._clock.day_first
        if (column := roles.get("range", roles.get("time_range"))) is not None:
            first_side = partial(_side, side=0)
            if "range" in roles:
                start = read_stamps(sheet, column, day_first, first_side)
            else:
                start = self._dates().plus(
                    Walls.read(sheet, column, lambda cell: _clock_side(cell, first_side))
                )

            def last_side(cell: Raw) -> Raw:
                return bare_stamp(_side(cell, 1)) if self._zone_of_ranges else _side(cell, 1)

            if is_dated(_side(sheet.columns[column].cell(0), 1)):
                return start, read_stamps(sheet, column, day_first, last_side), False
            return start, Walls.read(sheet, column, lambda cell: _clock_side(cell, last_side)), True
        start_or_stamp = roles.get("start", roles.get("timestamp"))
        if start_or_stamp is not None or "end" in roles:
            first, last = (
                None if c is None else read_stamps(sheet, c, day_first)
                for c in (start_or_stamp, roles.get("end"))
            )
            return (
                (first, self._clocks(roles["end_time"]), True)
                if "end_time" in roles
                else (first, last, False)
            )
        days = self._dates()
        if hour := next((role for role in _HOUR_ROLES if role in roles), None):
            bare = "hhmm" if self._is_hhmm() else "hour"
            stamps = days.plus(Walls.read(sheet, roles[hour], lambda cell: to_clock(cell, bare_number=bare)))
            if "minute" in roles:
                minutes, codes = np.unique(self._numbers(roles["minute"])[0], return_inverse=True)
                stamps = stamps.plus(Walls.plain(minutes * 60, codes))
            return (None, stamps, False) if hour == "hour_ending" else (stamps, None, False)
        opening = roles.get("start_time", roles.get("time"))
        first = days.plus(self._clocks(opening)) if opening is not None else None
        if "end_time" not in roles:
            return first or days, None, False
        if "end_date" in roles:
            return (
                first,
                read_stamps(sheet, roles["end_date"], day_first).plus(self._clocks(roles["end_time"])),
                False,
            )
        clocks = self._clocks(roles["end_time"])
        return (first, clocks, True) if first else (None, days.plus(clocks), False)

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
        clocks = self._clocks(column)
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
        if is_end and walls.shows_time:
            walls = closed_ends(sheet, walls, None, None)
        stamps = self._resolved(column, walls, self._candidates(walls, "time_zone", bool(is_end)), is_end)
        if "hours" in self._roles:
            hours = np.nan_to_num(sheet.numbers(self._roles["hours"], required=True))
            return self._lasting(
                stamps, np.rint(np.minimum(hours, 1e9) * HOUR_SECONDS).astype(np.intp), self._roles["hours"]
            )
        if self._is_hourly(column, walls):
            return replace(stamps, lengths=np.full(len(sheet), HOUR_SECONDS))
        return stamps

    def _spans(self, start: Walls, end: Walls, end_is_clock: bool) -> Stamps:
        column = self._role("end", "end_time", "range", "time_range")
        stamps = self._resolved(self._found.main, start, self._candidates(start, "time_zone", False), False)
        if end_is_clock:
            end = replace(start.days(), passes=np.full(len(start.passes), EITHER_PASS)).plus(end)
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
        numbers, passes = self._numbers(column := self._role("period", *_HOUR_ROLES))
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
        parts = self._numbers(roles["interval"])[0] if "interval" in roles else np.zeros(1, np.intp)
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
        sheet, days = self._sheet, self._dates()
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
        self._check_zone(days)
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
        column = self._roles.get(role)
        return walls if column is None else walls.plus(Walls.read(self._sheet, column, _zone_cell))

    def _candidates(self, walls: Walls, zone_role: str, marks_end: bool) -> Candidates:
        self._check_zone(walls := self._zoned(walls, zone_role))
        found = candidates(walls, self._zone or UTC, marks_end=marks_end)
        return (
            found
            if marks_end and self._roles.keys() & {"start", "start_time", "range", "time_range"}
            else self._flagged(found)
        )

    def _check_zone(self, walls: Walls) -> None:
        sheet, named, bare = self._sheet, self._named, np.isnan(walls.offset_seconds)
        if self._zone is None and bare.any():
            if not bare.all():
                row = int(np.argmax(bare[walls.codes] != bare[walls.codes[0]]))
                sheet.fault(
                    "some timestamps have an offset and some have none: set time_zone", row, self._found.main
                )
            message = "Timestamps without an offset were read as UTC. If they are local time, set time_zone."
            sheet.reading.warn("time_zone_assumed", message)
        if named is None or self._zone is None or not bare.any():
            return
        taken = candidates(walls, self._zone).early
        if (
            self._option
            and self._option is not self._zone
            and (candidates(walls, self._option).early != taken).any()
        ):
            message = f"The times of {sheet.label} were read as {named.text}, as it says, and not in {self._option}."
            sheet.reading.warn("time_zone_overruled", message)
        elif (
            named.is_loose
            and (fixed := fixed_zone(named.text))
            and (candidates(walls, fixed).early != taken).any()
        ):
            message = f"{named.text} in {sheet.label} was taken to follow the clocks of {self._zone}"
            sheet.reading.warn(
                "time_zone_assumed", f"{message}. If it never changes, set time_zone to one that does not."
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
        instants = (
            in_order(sheet, column, found.early, found.late, series) if kept is None else found.early.copy()
        )
        if kept is not None and len(rows := np.flatnonzero(kept)):
            own_series = None if series is None else series[rows]
            instants[rows] = in_order(
                sheet.take(rows), column, found.early[rows], found.late[rows], own_series
            )
        walls = self._zoned(walls, "time_zone")
        written = np.flatnonzero(~np.isnan(walls.offset_seconds))
        offsets = walls.offset_seconds[written].astype(np.intp)
        by_instant = dict(zip((walls.seconds[written] - offsets).tolist(), offsets.tolist(), strict=True))
        return Stamps(sheet, column, instants, None, marks_end, kept, self._option or self._zone, by_instant)


def _side(cell: Raw, side: int) -> Raw:
    parts = range_parts(cell) or tight_range_parts(cell)
    return parts[side] if parts else cell


def _clock_side(cell: Raw, side: Callable[[Raw], Raw]) -> Wall:
    if not (range_parts(cell) or tight_range_parts(cell)):
        raise ValueError(f"{shown(cell)} is not a range of times, such as 13:00 - 14:00")
    return to_clock(side(cell), bare_number="hour")


def _zone_cell(cell: Raw) -> Wall:
    named = split_zone(plain_text(cell))[1]
    zone = named and (fixed_zone(named.text) or named.zone)
    if not zone or (offset := zone.utcoffset(None)) is None:
        raise ValueError(f"{shown(cell)} is not the name of a fixed time zone, such as UTC, CET or EDT")
    return Wall(0, int(offset.total_seconds()))


def _zone_after_ranges(sheet: Sheet, column: int) -> NamedZone | None:
    """One zone after every range is that of both ends. Beside a few, it belongs to the end that it follows."""
    cells = sheet.columns[column].distinct()[0]
    zones = {tuple(split_zone(plain_text(_side(cell, side)))[1] for side in (0, 1)) for cell in cells}
    return next(iter(zones))[1] if len(zones) == 1 and next(iter(zones))[0] is None else None


def _zone_in_title(sheet: Sheet) -> NamedZone | None:
    """'All times in UTC', but not the zone of the moment at which it was exported."""
    named = (
        split_zone(text)[1]
        for text in sheet.title_texts
        if _ABOUT_TIMES.search(text) and not re.search(r"\d:\d\d ", text)
    )
    return next(filter(None, named), None)
