"""From timestamps to periods that follow one another, across changes of the clock.

An instant is a whole number of seconds since 1970 in UTC.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cache
from itertools import pairwise
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from app.domain.dispatch import MAX_PERIOD_HOURS
from app.domain.fields import IntArray
from app.formats.tabular.cells.columns import ListColumn
from app.formats.tabular.cells.text import Raw, shown, to_text
from app.formats.tabular.cells.timestamps import is_serial, shown_day_first, to_datetime
from app.formats.tabular.sheet import Sheet

_HOUR, _DAY = 3600, 86_400
_SECOND = timedelta(seconds=1)


@cache
def _zone_names() -> dict[str, str]:
    return {name.lower(): name for name in available_timezones() - {"localtime"}}


def checked_zone(name: str) -> str:
    if (known := _zone_names().get(name.strip().lower())) is None:
        raise ValueError(f"{shown(name)} is not an IANA time zone, such as Europe/Berlin or UTC")
    return known


@dataclass(frozen=True, slots=True)
class Clock:
    """How timestamps are to be read."""

    time_zone: str | None = None
    day_first: bool | None = None
    period_minutes: float | None = None
    marks_end: bool = False


@dataclass(frozen=True, slots=True)
class Stamps:
    """The instant of each row of a sheet and, if the sheet says, the length of its period in seconds."""

    sheet: Sheet
    column: int
    instants: IntArray
    lengths: IntArray | None = None


@dataclass
class Timeline:
    clock: Clock
    _offsets: dict[int, tzinfo] = field(default_factory=dict)

    def local(self, instant: int) -> datetime:
        """In the given time zone, or else as the file wrote it."""
        zone = (
            ZoneInfo(self.clock.time_zone) if self.clock.time_zone else self._offsets.get(int(instant), UTC)
        )
        return datetime.fromtimestamp(int(instant), zone)

    def show(self, instant: int) -> str:
        moment = self.local(instant)
        return moment.isoformat(" ", "seconds" if moment.second else "minutes")

    def read(self, sheet: Sheet, found: dict[str, int], series: IntArray | None) -> Stamps:
        """`found` has the column of 'timestamp', and perhaps of 'time', 'end' and 'hours'."""
        column = found["timestamp"]
        dated = _with_time_of_day(sheet, column, found["time"]) if "time" in found else sheet
        early, late = self._candidates(dated, column, self.clock.marks_end)
        sheet.reading.refuse()
        instants = _in_order(sheet, column, early, late, series) if (early != late).any() else early
        lengths = None
        if "end" in found:
            early, late = self._candidates(sheet, found["end"], marks_end=True)
            lengths = np.where(early > instants, early, late) - instants
        elif "hours" in found:
            hours = np.nan_to_num(sheet.numbers(found["hours"], required=True))
            lengths = np.rint(hours * _HOUR).astype(np.intp)
        if lengths is not None:
            for row in np.flatnonzero((lengths <= 0) | (lengths > MAX_PERIOD_HOURS * _HOUR)):
                problem = f"a period lasts more than 0 and at most {MAX_PERIOD_HOURS:,.0f} hours"
                sheet.fault(problem, int(row), found.get("end", found.get("hours")))
        return Stamps(sheet, column, instants, lengths)

    def periods(self, parts: Sequence[Stamps]) -> tuple[IntArray, datetime, list[float]]:
        """The instants in order, the start of the first period, and the hours of each."""
        instants = np.unique(np.concatenate([np.unique(part.instants) for part in parts]))

        def fault(index: int, message: str) -> None:
            part = next(part for part in parts if (part.instants == instants[index]).any())
            part.sheet.fault(message, int(np.argmax(part.instants == instants[index])), part.column)

        lengths = self._lengths(instants, parts, fault)
        parts[0].sheet.reading.refuse()
        own = lengths[1:] if self.clock.marks_end else lengths[:-1]
        for index in np.flatnonzero(np.diff(instants) != own).tolist():
            before, after = instants[index : index + 2]
            kind = "a gap" if after - before > own[index] else "an overlap"
            fault(
                index + 1,
                f"there is {kind}: {self.show(after)} follows {self.show(before)}, "
                f"but the period lasts {own[index] / 60:g} minutes{self.zone_hint}",
            )
        first = self.local(instants[0])
        start = first.astimezone(UTC) - timedelta(seconds=int(lengths[0]) if self.clock.marks_end else 0)
        offset = start.astimezone(first.tzinfo).utcoffset() or timedelta()
        return instants, start.astimezone(timezone(offset)), (lengths / _HOUR).tolist()

    @property
    def zone_hint(self) -> str:
        return "" if self.clock.time_zone or self._offsets else " (if the clocks change here, set time_zone)"

    def _lengths(
        self, instants: IntArray, parts: Sequence[Stamps], fault: Callable[[int, str], None]
    ) -> IntArray:
        lengths = np.zeros(len(instants), np.intp)
        stated = [
            (p, np.searchsorted(instants, p.instants), p.lengths) for p in parts if p.lengths is not None
        ]
        for _, periods, own in stated:
            lengths[periods] = own
        for part, periods, own in stated:
            for row in np.flatnonzero(lengths[periods] != own)[:1]:
                part.sheet.fault("other rows give this period another length", int(row), part.column)
        if lengths.all():
            return lengths
        if self.clock.period_minutes:
            step = round(self.clock.period_minutes * 60)
        elif len(instants) > 1:
            steps, counts = np.unique(np.diff(instants), return_counts=True)
            step = int(steps[np.argmax(counts)])
        else:
            fault(0, "one timestamp does not show how long its period lasts: set period_minutes")
            return lengths
        if step > MAX_PERIOD_HOURS * _HOUR:
            fault(0, f"a period lasts at most {MAX_PERIOD_HOURS:,.0f} hours")
        calendar = self._calendar_lengths(instants, step) if step >= _DAY - _HOUR else None
        return np.where(lengths > 0, lengths, step if calendar is None else calendar)

    def _calendar_lengths(self, instants: IntArray, step: int) -> IntArray | None:
        """For whole days or months, whose hours vary."""
        moments = [self.local(instant) for instant in instants]
        days = round(step / _DAY)
        if len({moment.time() for moment in moments}) > 1 or abs(step - days * _DAY) > _HOUR:
            return None
        monthly = days >= 28 and all(moment.day == 1 for moment in moments)
        sign = -1 if self.clock.marks_end else 1

        def neighbour(moment: datetime) -> datetime:
            if not monthly:
                return moment + timedelta(days=sign * days)
            year, month = divmod(moment.year * 12 + moment.month - 1 + sign * round(days / 30.4), 12)
            return moment.replace(year=year, month=month + 1)

        # Where the file has the neighbour, its offset is known even without a time zone.
        written = {moment.replace(tzinfo=None): moment for moment in moments}
        others = [written.get(other.replace(tzinfo=None), other) for other in map(neighbour, moments)]
        lengths: IntArray = np.abs(np.array([int(other.timestamp()) for other in others]) - instants)
        return lengths

    def _candidates(self, sheet: Sheet, column: int, marks_end: bool) -> tuple[IntArray, IntArray]:
        """The earliest and the latest instant that each row may mean. They differ when clocks go back."""
        cells, _ = sheet.columns[column].distinct()
        day_first = shown_day_first(cells) if self.clock.day_first is None else self.clock.day_first
        if any(map(is_serial, cells)):
            message = f"The timestamps of {sheet.label} were read as a spreadsheet's days since 1900."
            sheet.reading.warn("dates_assumed", message)
        zone = ZoneInfo(self.clock.time_zone) if self.clock.time_zone else None
        has_offset: set[bool] = set()

        def read(cell: Raw) -> tuple[int, int]:
            moment = to_datetime(cell, day_first)
            has_offset.add(moment.tzinfo is not None)
            if moment.tzinfo is not None:
                self._offsets.setdefault(int(moment.timestamp()), moment.tzinfo)
            elif zone is not None:
                return _local_instants(moment, zone, marks_end)
            if zone is None and len(has_offset) > 1:
                raise ValueError("some timestamps have an offset and some have none: set time_zone")
            instant = int(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp())
            return instant, instant

        pairs, codes = sheet.coded(column, read, required=True)
        if zone is None and False in has_offset:
            message = "Timestamps without an offset were read as UTC. If they are local time, set time_zone."
            sheet.reading.warn("time_zone_assumed", message)
        early, late = np.array([pair or (0, 0) for pair in pairs], dtype=np.intp).T
        return early[codes], late[codes]


def _local_instants(wall: datetime, zone: ZoneInfo, marks_end: bool) -> tuple[int, int]:
    # A period that ends as the clocks change may be stamped with the time before the change.
    instants = []
    for back in (0, 1) if marks_end else (0,):
        moment = wall - back * _SECOND
        early, late = (int(moment.replace(tzinfo=zone, fold=fold).timestamp()) + back for fold in (0, 1))
        if early <= late:
            instants += [early, late]
    if not instants:
        raise ValueError(f"{wall} does not exist in {zone.key}, where the clocks go forward then")
    return min(instants), max(instants)


def _in_order(
    sheet: Sheet, column: int, early: IntArray, late: IntArray, series: IntArray | None
) -> IntArray:
    """Tell the two passes of a repeated hour apart by the order of each series' rows."""
    instants = early.copy()
    order = np.arange(len(early)) if series is None else np.argsort(series, kind="stable")
    edges = [] if series is None else (np.flatnonzero(np.diff(series[order])) + 1).tolist()
    for first, last in pairwise([0, *edges, len(order)]):
        rows = order[first:last]
        rows = rows[::-1] if early[rows[0]] > late[rows[-1]] else rows
        twofold = np.flatnonzero(early[rows] != late[rows])
        for index in twofold[twofold > 0].tolist():
            if instants[rows[index]] <= instants[rows[index - 1]]:
                instants[rows[index]] = late[rows[index]]
        unanchored = len(twofold) == len(rows) and (instants[rows] == early[rows]).all()
        if len(twofold) and (unanchored or (np.diff(instants[rows]) < 0).any()):
            problem = (
                "the clocks go back, so this time comes twice, and the order of the rows does not tell which"
            )
            sheet.fault(f"{problem} is meant: give timestamps with an offset", int(rows[twofold[0]]), column)
    return instants


def _with_time_of_day(sheet: Sheet, date_column: int, time_column: int) -> Sheet:
    """The sheet with its dates and times joined in the column of dates."""

    def time_of_day(cell: Raw) -> str:
        return "24:00" if cell == timedelta(days=1) else to_text(cell)

    dates, date_codes = sheet.coded(
        date_column, lambda c: to_text(c).removesuffix(" 00:00:00"), required=True
    )
    times, time_codes = sheet.coded(time_column, time_of_day, required=True)
    sheet.reading.refuse()
    pairs, codes = np.unique(date_codes * len(times) + time_codes, return_inverse=True)
    joined = ListColumn(
        [f"{dates[pair // len(times)]} {times[pair % len(times)]}" for pair in pairs.tolist()]
    )
    columns = list(sheet.columns)
    columns[date_column] = joined.take(codes)
    return replace(sheet, columns=columns)
