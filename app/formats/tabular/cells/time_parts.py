"""The cells that operators build a time from: stamps with a mark, times of day, ranges, and numbers of hours."""

import re
from datetime import date, datetime, time, timedelta
from typing import NamedTuple

from app.formats.tabular.cells.text import Raw, check_readable, plain_text, shown
from app.formats.tabular.cells.timestamps import is_timestamp, to_datetime
from app.formats.tabular.cells.zones import ZONE_WORDS, fixed_zone
from app.series.periods import DAY_SECONDS, HOUR_SECONDS

FIRST_PASS, SECOND_PASS, EITHER_PASS = 0, 1, -1
_EPOCH = datetime.combine(date(1970, 1, 1), time())
_PASSES = {"a": FIRST_PASS, **dict.fromkeys(("b", "x", "*", "dst"), SECOND_PASS)}
_MARK = re.compile(rf"\s*(?:\(?(?<![a-z])({'|'.join(ZONE_WORDS)}|dst)\)?|(?<=\d)\s?([abx*]))$", re.IGNORECASE)
_LETTERED_HOUR = re.compile(r"(?<![\d:])(\d\d?)([ab])(?=:\d\d)", re.IGNORECASE)
_CLOCK = re.compile(
    r"(\d\d?)(?:[:.h](\d\d)(?::(\d\d(?:[.,]\d+)?))?|(?= ?[ap]m)) ?([ap]m)?(?: ?uhr)?", re.IGNORECASE
)
_DAY_ZERO = re.compile(r"(1899-12-3[01]|1900-01-01)[ T]")
_DURATION = re.compile(r"PT(\d+)H(\d+)M(\d+(?:\.\d+)?)S")
_FRACTION = re.compile(r"[01]|0?[.,]\d+")
_NUMBER = re.compile(
    r"(?:he|hb|h|hour|hr|sp|p|q|qh|period|stunde)? ?_?(\d{1,4})(?:[.,]0+)?([abx*])?", re.IGNORECASE
)
_WORDED_RANGE = re.compile(r"\s+(?:-|–|to|bis)\s+|–|(?<=[\dZ])/(?=\d{4}-)", re.IGNORECASE)
_CLOCK_PAIR = re.compile(r"(\d\d?(?::\d\d){0,2}[ab]?)-(\d\d?(?::\d\d){0,2}[ab]?)", re.IGNORECASE)
_DATED_CLOCK_PAIR = re.compile(r"(.+ (\d\d?:\d\d))-(\d\d?:\d\d)")
_SHOWS_TIME = re.compile(r"\d:\d\d|\dt\d|[ap]m|\dh\d| \d\d?\.\d\d$", re.IGNORECASE)
_MIDNIGHT_AS_24 = re.compile(r"[ t]24[:.h]00", re.IGNORECASE)


class Wall(NamedTuple):
    """What a clock on the wall shows."""

    seconds: int
    """Since 1970, or since midnight for a time of day."""
    offset_seconds: int | None = None
    which_pass: int = EITHER_PASS
    """Of the hour that comes twice."""
    is_24: bool = False
    shows_time: bool = True


def _unmarked(cell: Raw) -> tuple[Raw, int | None, int]:
    """The cell without a zone's name or a mark of the repeated hour, and what those say."""
    if not isinstance(cell, str):
        return cell, None, EITHER_PASS
    text = " ".join(cell.split())
    if day_zero := _DAY_ZERO.match(text):
        clock = text[day_zero.end() :]
        return "24:00" if day_zero[1] != "1899-12-30" and not clock.strip("0:") else clock, None, EITHER_PASS
    if lettered := _LETTERED_HOUR.search(text):
        return text[: lettered.start(2)] + text[lettered.end(2) :], None, _PASSES[lettered[2].lower()]
    if (mark := _MARK.search(text)) is None:
        return text, None, EITHER_PASS
    word = (mark[1] or mark[2]).lower()
    offset = zone.utcoffset(None) if (zone := fixed_zone(word)) else None
    return (
        text[: mark.start()],
        None if offset is None else int(offset.total_seconds()),
        _PASSES.get(word, EITHER_PASS),
    )


def bare_stamp(cell: Raw) -> Raw:
    return _unmarked(cell)[0]


def is_dated(cell: Raw) -> bool:
    """A spreadsheet keeps a time of day as a date in its first days."""
    return cell.year > 1904 if isinstance(cell, date) else is_timestamp(bare_stamp(cell))


def to_stamp(cell: Raw, day_first: bool | None) -> Wall:
    bare, offset, which_pass = _unmarked(cell)
    moment = to_datetime(bare, day_first)
    if (own := moment.utcoffset()) is not None:
        offset = int(own.total_seconds())
    seconds = round((moment.replace(tzinfo=None) - _EPOCH).total_seconds())
    text = bare if isinstance(bare, str) else ""
    shows_time = bool(seconds % DAY_SECONDS or _SHOWS_TIME.search(text))
    return Wall(seconds, offset, which_pass, bool(_MIDNIGHT_AS_24.search(text)), shows_time)


def wall_time(seconds: int) -> datetime:
    return _EPOCH + timedelta(seconds=int(seconds))


def to_clock(cell: Raw, *, bare_number: str | None = None) -> Wall:
    """A `bare_number` is a spreadsheet's `fraction` of a day, a whole `hour`, or `hhmm`."""
    check_readable(cell)
    bare, offset, which_pass = _unmarked(cell)
    seconds = _clock_seconds(bare, bare_number)
    if seconds is None or not 0 <= seconds <= DAY_SECONDS + HOUR_SECONDS:
        raise ValueError(f"{shown(cell)} is not a time of day; write it like 13:00")
    return Wall(round(seconds), offset, which_pass, round(seconds) == DAY_SECONDS)


def _clock_seconds(cell: Raw, bare_number: str | None) -> float | None:
    if isinstance(cell, timedelta):
        return cell.total_seconds()
    if isinstance(cell, date):
        # Spreadsheets and their readers differ on which day is day 0, but a whole one is 24:00.
        moment = cell if isinstance(cell, datetime) else datetime.combine(cell, time())
        seconds = (moment - datetime.combine(moment.date(), time(), moment.tzinfo)).total_seconds()
        return None if is_dated(cell) else seconds or DAY_SECONDS * (moment.date() != date(1899, 12, 30))
    if isinstance(cell, time):
        return cell.hour * HOUR_SECONDS + cell.minute * 60 + cell.second + cell.microsecond / 1e6
    text = plain_text(cell)
    if bare_number == "fraction" and _FRACTION.fullmatch(text):
        return round(float(text.replace(",", ".")) * 1440) * 60
    if bare_number in ("hour", "hhmm") and text.isdecimal():
        hours, minutes = divmod(int(text), 100) if bare_number == "hhmm" else (int(text), 0)
        return hours * HOUR_SECONDS + minutes * 60 if minutes < 60 else None
    if (match := _CLOCK.fullmatch(text) or _DURATION.fullmatch(text)) is None:
        return None
    hours, minutes, seconds = int(match[1]), int(match[2] or 0), float((match[3] or "0").replace(",", "."))
    half = match[4].lower() if match.re is _CLOCK and match[4] else None
    if max(minutes, seconds) >= 60 or (half and hours > 12):
        return None
    return (hours % 12 + 12 * (half == "pm") if half else hours) * HOUR_SECONDS + minutes * 60 + seconds


def is_clock(cell: Raw) -> bool:
    """Without doubt: 13.15 may as well be a number."""
    bare = bare_stamp(cell)
    if isinstance(bare, float) or (isinstance(bare, str) and bare.replace(".", "").isdecimal()):
        return False
    return _clock_seconds(bare, None) is not None


def is_fraction(cell: Raw) -> bool:
    return _FRACTION.fullmatch(plain_text(cell)) is not None


def to_slot(cell: Raw) -> tuple[int, int]:
    """The number of an hour or a period, and which pass a letter after it says: 02X, 2A, HE 14."""
    check_readable(cell)
    bare, _, which_pass = _unmarked(cell)
    if (match := _NUMBER.fullmatch(plain_text(bare))) is None:
        raise ValueError(f"{shown(cell)} is not the number of an hour or a period")
    return int(match[1]), which_pass


def is_slot(cell: Raw) -> bool:
    return _NUMBER.fullmatch(plain_text(bare_stamp(cell))) is not None


def range_parts(cell: Raw) -> tuple[str, str] | None:
    """'15.01.2026 00:00 - 15.01.2026 01:00', '15.01.2026 00:00 - 01:00', '00:00-00:15' or '00 - 01'."""
    if not isinstance(cell, str) or len(text := " ".join(cell.split())) > 100:
        return None
    if pair := _CLOCK_PAIR.fullmatch(text.removesuffix(" Uhr")):
        return pair[1], pair[2]
    parts = _WORDED_RANGE.split(text)
    if len(parts) != 2 or not all(is_dated(part) or is_clock(part) or part.isdecimal() for part in parts):
        return None
    return parts[0], parts[1]


def tight_range_parts(cell: Raw) -> tuple[str, str] | None:
    """'2026-01-15 04:00-05:00', which could as well be a time with its offset."""
    pair = _DATED_CLOCK_PAIR.fullmatch(plain_text(cell))
    ends = [_clock_seconds(pair[side], None) for side in (2, 3)] if pair else [None, None]
    if pair is None or ends[0] is None or ends[1] is None:
        return None
    return (pair[1], pair[3]) if 0 < (ends[1] - ends[0]) % DAY_SECONDS <= HOUR_SECONDS else None


def range_side(cell: Raw, side: int) -> Raw:
    parts = range_parts(cell) or tight_range_parts(cell)
    return parts[side] if parts else cell
