"""Dates and times as people write them."""

import re
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from datetime import date, datetime, time, timedelta, timezone

from app.formats.tabular.cells.text import Raw, check_readable, plain_text, shown

_MONTHS = "january february march april may june july august september october november december"
_GERMAN_MONTHS = "januar februar märz april mai juni juli august september oktober november dezember"
_YEAR_FIRST = r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)"
_YEAR_LAST = r"(?P<first>\d\d?)(?P<mark>[-/.]) ?(?P<second>\d\d?)(?P=mark) ?(?P<year>\d{4}|\d\d)"
_DAY_THEN_NAME = r"(?P<day>\d\d?)[-. ]*(?P<name>[a-zä]{3,9})[-., ]*(?P<year>\d{4}|\d\d)"
_NAME_THEN_DAY = r"(?P<name>[a-z]{3,9})[-. ]*(?P<day>\d\d?)[-, ]+(?P<year>\d{4})"
_CLOCK = (
    r"(?:(?:t|,? |:(?=\d\d:))(?P<hour>\d\d?)(?:[:.h](?P<minute>\d\d)(?::(?P<seconds>\d\d(?:[.,]\d+)?))?|(?= ?[ap]m))"
    r" ?(?P<half>[ap]m)?)? ?(?P<utc>z|utc|gmt)?(?P<offset>[-+]\d\d?(?::?\d\d)?)?"
)
_SPELLINGS = [
    re.compile(d + _CLOCK, re.ASCII) for d in (_YEAR_FIRST, _YEAR_LAST, _DAY_THEN_NAME, _NAME_THEN_DAY)
]
_MONTH_ALONE = [
    re.compile(spelling)
    for spelling in (
        r"(?P<year>\d{4})-(?P<month>\d\d)",
        r"(?P<month>\d\d?)/(?P<year>\d{4})",
        r"(?P<name>[a-zä]{3,9})[-. ]+(?P<year>\d{4})",
    )
]
_BASIC_ISO = re.compile(r"\d{8}(?:t\d{4}.*)?")
_SERIAL = re.compile(r"[2-7]\d{4}(?:[.,]\d+)?", re.ASCII)
_SERIAL_EPOCH = datetime.combine(date(1899, 12, 30), time())
_YEARS = range(1900, 2200)


def is_serial(cell: Raw) -> bool:
    """Whether it is a spreadsheet's count of days, from 1954 to 2118."""
    return isinstance(cell, str | float) and _SERIAL.fullmatch(_tidy(cell)) is not None


def shown_day_first(cells: Iterable[Raw]) -> bool | None:
    """What the first date that can be read in only one way shows."""
    for cell in cells:
        if isinstance(cell, str) and (match := _SPELLINGS[1].fullmatch(_tidy(cell))):
            first, second = int(match["first"]), int(match["second"])
            if max(first, second) > 12:
                return first > 12
    return None


def has_day_and_month_first(cell: Raw) -> bool:
    """Whether it is text such as 13/01/2026."""
    return isinstance(cell, str) and _SPELLINGS[1].fullmatch(_tidy(cell)) is not None


def is_basic_date(cell: Raw) -> bool:
    """Whether it is written like 20260131."""
    return _BASIC_ISO.fullmatch(text := _tidy(cell)) is not None and int(text[:4]) in _YEARS


def is_timestamp(cell: Raw) -> bool:
    if isinstance(cell, str):
        return any(spelling.fullmatch(_tidy(cell)) for spelling in _SPELLINGS)
    return isinstance(cell, date)


def to_datetime(cell: Raw, day_first: bool | None) -> datetime:
    """To the second, and with an offset only if the cell gives one."""
    check_readable(cell)
    if isinstance(cell, date):
        moment = cell if isinstance(cell, datetime) else datetime.combine(cell, time())
    elif is_serial(cell):
        # A serial number is often saved with too few digits for its seconds.
        moment = _SERIAL_EPOCH + timedelta(minutes=round(float(_tidy(cell).replace(",", ".")) * 1440))
    else:
        moment = _from_text(cell, day_first)
    if moment.year not in _YEARS:
        raise ValueError(f"{shown(cell)} is not between the years {_YEARS[0]} and {_YEARS[-1]}")
    if (offset := moment.utcoffset()) is not None:
        moment = moment.replace(tzinfo=timezone(offset))
    # Times filled down in a spreadsheet drift, to the like of 00:59:59.995.
    return (moment + timedelta(milliseconds=500)).replace(microsecond=0)


def first_of_month(cell: Raw) -> datetime | None:
    """If the cell names just a month: '2026-01', '01/2026' or 'Jan 2026'."""
    text = _tidy(cell)
    if match := next(filter(None, (spelling.fullmatch(text) for spelling in _MONTH_ALONE)), None):
        with suppress(ValueError, StopIteration):
            return _assembled(defaultdict(str, match.groupdict(), day="1"))
    return None


def to_start(cell: Raw) -> datetime:
    try:
        moment = datetime.fromisoformat(str(cell).strip())
    except ValueError:
        moment = to_datetime(cell, None)
    if moment.tzinfo is None:
        raise ValueError(f"{shown(cell)} has no offset: write it as text, like 2026-01-15T00:00:00+01:00")
    return moment


def _tidy(cell: Raw) -> str:
    return " ".join(plain_text(cell).lower().split()).removesuffix(" uhr")


def _from_text(cell: Raw, day_first: bool | None) -> datetime:
    text = _tidy(cell)
    match = next(filter(None, (spelling.fullmatch(text) for spelling in _SPELLINGS)), None)
    parts = match.groupdict() if match else {}
    if "first" in parts:
        # No country writes the month first with points.
        if day_first is None and parts["mark"] != "." and int(parts["first"]) != int(parts["second"]):
            raise ValueError(
                f"{shown(cell)} is ambiguous, as the day or the month may come first: set day_first"
            )
        order = ("second", "first") if day_first is False else ("first", "second")
        parts["day"], parts["month"] = (parts[name] for name in order)
    try:
        if match is None and _BASIC_ISO.fullmatch(text):
            return datetime.fromisoformat(text.upper())
        return _assembled(parts)
    except (ValueError, KeyError, StopIteration, OverflowError):
        how = "" if "first" not in parts else f" with the {'month' if day_first is False else 'day'} first"
        raise ValueError(
            f"{shown(cell)} is not a date and time{how}; write it like 2026-01-31 13:00"
        ) from None


def _assembled(parts: dict[str, str]) -> datetime:
    if "name" in parts:
        names = enumerate(f"{_MONTHS} {_GERMAN_MONTHS}".split())
        month = next(n % 12 + 1 for n, name in names if name.startswith(parts["name"].replace("mrz", "mär")))
    else:
        month = int(parts["month"])
    year = int(parts["year"]) + (2000 if len(parts["year"]) == 2 else 0)
    hour, minute = int(parts["hour"] or 0), int(parts["minute"] or 0)
    seconds = float((parts["seconds"] or "0").replace(",", "."))
    if (
        hour > (12 if parts["half"] else 24)
        or max(minute, seconds) >= 60
        or (hour == 24 and minute + seconds)
    ):
        raise ValueError("no such time")
    if parts["half"]:
        hour = hour % 12 + (12 if parts["half"] == "pm" else 0)
    zone = None
    if parts["offset"] or parts["utc"]:
        offset = (parts["offset"] or "+0").replace(":", "")
        sign, digits = offset[0], offset[1:]
        hours, minutes = divmod(int(digits), 100) if len(digits) > 2 else (int(digits), 0)
        zone = timezone(timedelta(hours=hours, minutes=minutes) * (-1 if sign == "-" else 1))
    midnight = datetime(year, month, int(parts["day"]), tzinfo=zone)
    return midnight + timedelta(hours=hour, minutes=minute, seconds=seconds)
