"""Ends that name a period's last day, minute or second, and stamps that look like ends."""

import re
from dataclasses import replace
from datetime import datetime, timedelta
from typing import Literal

import numpy as np

from app.domain.fields import IntArray
from app.formats.tabular.cells.columns import paired
from app.formats.tabular.cells.text import key
from app.formats.tabular.cells.time_parts import wall_time
from app.formats.tabular.series.walls import Walls, column_zone
from app.formats.tabular.sheet import Sheet
from app.series.periods import DAY_SECONDS, HOUR_SECONDS

_EndDates = Literal["inclusive", "exclusive"]
_ROUND_SECONDS = 300
_NAMES_LAST_DAY = re.compile(r"(day|week|month)end")


def closed_ends(
    sheet: Sheet, ends: Walls, starts: Walls | None, asked: _EndDates | None, column: int = 0
) -> Walls:
    """With each end as the first instant after its period."""
    if starts is not None and not ends.shows_time and not starts.shows_time:
        first, last, _ = paired(starts.codes, ends.codes)
        meant = asked or _shown_end_dates(sheet, column, starts.seconds[first], ends.seconds[last])
        return _days_after(sheet, column, ends) if meant == "inclusive" else ends
    for short, unit in ((1, "second"), (60, "minute")):
        round_starts = starts is None or not (starts.seconds % _ROUND_SECONDS).any()
        if round_starts and not ((ends.seconds + short) % _ROUND_SECONDS).any():
            sheet.reading.warn(
                "end_inclusive", f"The ends in {sheet.label} were read as each period's last {unit}."
            )
            return ends.later(short)
    return ends


def _shown_end_dates(sheet: Sheet, column: int, starts: IntArray, ends: IntArray) -> _EndDates:
    if (starts == ends).any() or (
        np.isin(ends + DAY_SECONDS, starts).any() and not np.isin(ends, starts).any()
    ):
        meant: _EndDates | None = "inclusive"
    elif np.isin(ends, starts).any():
        return "exclusive"
    else:
        meant = _round_span(wall_time(starts[0]), wall_time(ends[0]))
    if meant is None:
        problem = "nothing shows whether the period includes this day"
        sheet.fault(problem, 0, column, cure="Set end_dates to inclusive or exclusive")
        sheet.reading.refuse()
    return _told(sheet, meant or "exclusive")


def closed_end_dates(sheet: Sheet, column: int, ends: Walls, asked: _EndDates | None) -> Walls:
    """Of end dates that have no starts beside them."""
    several = len(ends.seconds) > 1
    close_months = several and all(wall_time(seconds + DAY_SECONDS).day == 1 for seconds in ends.seconds)
    if asked is None and (close_months or _NAMES_LAST_DAY.search(key(sheet.header[column]))):
        asked = _told(sheet, "inclusive")
    elif asked is None and several:
        asked = _told(sheet, "exclusive")
    return _days_after(sheet, column, ends) if asked == "inclusive" else ends


def _days_after(sheet: Sheet, column: int, ends: Walls) -> Walls:
    """The clocks may change on a last day."""
    after, zone = ends.later(DAY_SECONDS), column_zone(sheet, column)
    return replace(after, offset_seconds=after.offsets_in(zone)) if zone else after


def _told(sheet: Sheet, meant: _EndDates) -> _EndDates:
    day = "last day of" if meant == "inclusive" else "first day after"
    message = f"Each end date in {sheet.label} was read as the {day} its period. If it is not, set end_dates."
    sheet.reading.warn(f"end_{meant}", message)
    return meant


def _round_span(start: datetime, end: datetime) -> _EndDates | None:
    """Whichever makes whole months, whole weeks or one day."""
    after, days = end + timedelta(days=1), (end - start).days
    if start.day == after.day or (after.day == 1 and days > 1):
        return "inclusive"
    if start.day == end.day or days == 1 or days % 7 == 0:
        return "exclusive"
    return "inclusive" if days % 7 == 6 else None


def look_like_ends(first: datetime, last: datetime, step_seconds: int) -> bool:
    """A day's starts run from midnight, and its ends up to midnight."""
    opens, closes = (moment.hour * 3600 + moment.minute * 60 + moment.second for moment in (first, last))
    if step_seconds >= DAY_SECONDS:
        return False
    spans_a_day = last - first + timedelta(seconds=step_seconds) >= timedelta(hours=23)
    ends_on_59 = step_seconds >= _ROUND_SECONDS and 59 in (first.minute, first.second, last.minute)
    is_minutes_past_midnight = opens == step_seconds < HOUR_SECONDS
    return (
        ends_on_59
        or is_minutes_past_midnight
        or (opens != 0 and spans_a_day + (opens == step_seconds) + (closes == 0) >= 2)
    )
