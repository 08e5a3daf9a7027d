"""Columns of times as the clock on the wall shows them, and the instants that those may mean."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta, tzinfo
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from app.domain.fields import BoolArray, FloatArray, IntArray
from app.formats.tabular.cells.columns import paired
from app.formats.tabular.cells.text import Raw, is_blank
from app.formats.tabular.cells.time_parts import EITHER_PASS, Wall, bare_stamp, to_stamp, wall_time
from app.formats.tabular.cells.timestamps import has_day_and_month_first, is_serial, shown_day_first
from app.formats.tabular.cells.zones import place_named
from app.formats.tabular.sheet import Sheet
from app.series.periods import DAY_SECONDS, HOUR_SECONDS

_LATE_IN_THE_DAY_SECONDS = 18 * HOUR_SECONDS


@dataclass(frozen=True, slots=True)
class Walls:
    """The different times of a column, and in `codes` which of them each row holds."""

    seconds: IntArray
    offset_seconds: FloatArray
    """NaN where none is written."""
    passes: IntArray
    codes: IntArray
    has_24: bool = False
    shows_time: bool = True

    @classmethod
    def read(cls, sheet: Sheet, column: int, read: Callable[[Raw], Wall]) -> "Walls":
        found, codes = sheet.coded(column, read, required=True)
        sheet.reading.refuse()
        walls = [wall or Wall(0) for wall in found]
        return cls(
            np.array([wall.seconds for wall in walls], np.intp),
            np.array([wall.offset_seconds for wall in walls], float),
            np.array([wall.which_pass for wall in walls], np.intp),
            codes,
            any(wall.is_24 for wall in walls),
            any(wall.shows_time for wall in walls),
        )

    @classmethod
    def plain(cls, seconds: IntArray, codes: IntArray) -> "Walls":
        return cls(seconds, np.full(len(seconds), np.nan), np.full(len(seconds), EITHER_PASS), codes)

    @property
    def by_row(self) -> IntArray:
        return self.seconds[self.codes]

    def days(self) -> "Walls":
        return replace(self, seconds=self.seconds - self.seconds % DAY_SECONDS, has_24=False)

    def without_offsets(self) -> "Walls":
        return replace(self, offset_seconds=np.full(len(self.seconds), np.nan))

    def offsets_in(self, zone: tzinfo) -> FloatArray:
        """Those that the zone has at these times."""
        offsets = (zone.utcoffset(wall_time(seconds)) or timedelta() for seconds in self.seconds)
        return np.array([offset.total_seconds() for offset in offsets])

    def plus(self, other: "Walls") -> "Walls":
        """Row by row. What the other says of the offset or the pass comes first."""
        own, theirs, codes = paired(self.codes, other.codes)
        offsets, passes = other.offset_seconds[theirs], other.passes[theirs]
        return Walls(
            self.seconds[own] + other.seconds[theirs],
            np.where(np.isnan(offsets), self.offset_seconds[own], offsets),
            np.where(passes == EITHER_PASS, self.passes[own], passes),
            codes,
            self.has_24 or other.has_24,
        )

    def later(self, seconds: int, rows: BoolArray | None = None) -> "Walls":
        if rows is None:
            return replace(self, seconds=self.seconds + seconds)
        return self.plus(Walls.plain(np.array([0, seconds]), rows.astype(np.intp)))


def read_stamps(
    sheet: Sheet, column: int, day_first: bool | None, part: Callable[[Raw], Raw] = lambda cell: cell
) -> Walls:
    """`part` picks one end of a range."""
    cells = [cell for cell in sheet.columns[column].distinct()[0] if not is_blank(cell)]
    if any(map(is_serial, cells)):
        sheet.reading.warn(
            "dates_assumed", f"The timestamps of {sheet.label} were read as a spreadsheet's days since 1900."
        )
    if day_first is None:
        day_first = shown_day_first(bare_stamp(part(cell)) for cell in cells)
    swap = _was_half_converted(sheet, column, cells, day_first)
    return Walls.read(sheet, column, lambda cell: to_stamp(_swapped(cell) if swap else part(cell), day_first))


def column_zone(sheet: Sheet, column: int) -> tzinfo | None:
    """The named zone that a Parquet column's type gives all of its cells."""
    cell = sheet.columns[column].cell(0) if len(sheet) else ""
    # By name, since Arrow may hand out those of pytz, which hold one offset each.
    return place_named(str(cell.tzinfo)) if isinstance(cell, datetime) and cell.tzinfo else None


def _swapped(cell: Raw) -> Raw:
    return cell.replace(month=cell.day, day=cell.month) if isinstance(cell, date) else cell


def dates_in_doubt(cells: Sequence[Raw]) -> list[date]:
    """A spreadsheet of the other convention turns 02/01 into the wrong date, and leaves 13/01 as text."""
    dates = [cell for cell in cells if isinstance(cell, date)]
    are_sure = any(cell.day > 12 for cell in dates) or all(cell.day == cell.month for cell in dates)
    return [] if are_sure or not any(map(has_day_and_month_first, cells)) else dates


def fault_swapped(sheet: Sheet, column: int) -> None:
    problem = (
        "some of these dates are text, and a spreadsheet may have swapped the day and the month of the others"
    )
    sheet.fault(problem, 0, column, cure="Import the column as text, or write it like 2026-01-31")


def _was_half_converted(sheet: Sheet, column: int, cells: Sequence[Raw], day_first: bool | None) -> bool:
    if not (dates := dates_in_doubt(cells)):
        return False
    try:
        readings = [
            np.array([to_stamp(_swapped(cell) if swap else cell, day_first).seconds for cell in cells])
            for swap in (False, True)
        ]
    except ValueError:
        return False
    as_saved, swapped = (
        (min((np.diff(days) < 0).sum(), (np.diff(days) > 0).sum()), np.ptp(days))
        for days in (seconds // DAY_SECONDS for seconds in readings)
    )
    if as_saved == swapped:
        fault_swapped(sheet, column)
    elif swapped < as_saved:
        message = f"In {sheet.label}, a spreadsheet had swapped the day and month of {len(dates):,} dates"
        sheet.reading.warn(
            "dates_repaired", f"{message}, as the order of the rows shows. They were swapped back."
        )
    return swapped < as_saved


def rows_by_series(series: IntArray | None, count: int) -> list[IntArray]:
    if series is None:
        return [np.arange(count)]
    order = np.argsort(series, kind="stable")
    edges = (np.flatnonzero(np.diff(series[order])) + 1).tolist()
    return [order[first:stop] for first, stop in pairwise([0, *edges, count])]


def midnights_that_close(walls: Walls, series: IntArray | None) -> BoolArray | None:
    """The rows whose 00:00 stands after the evening of its own date, in rows that are otherwise in order."""
    if not (walls.seconds % DAY_SECONDS == 0).any():
        return None
    seconds = walls.by_row
    closing = np.zeros(len(seconds), bool)
    for own in rows_by_series(series, len(seconds)):
        if (np.diff(seconds[own]) >= 0).all():
            continue
        for rows in (own, own[::-1]):
            steps = np.diff(seconds[rows])
            longest_step = steps[steps < DAY_SECONDS].max(initial=HOUR_SECONDS)
            back = (
                (seconds[rows[1:]] % DAY_SECONDS == 0)
                & (steps <= min(-_LATE_IN_THE_DAY_SECONDS, longest_step - DAY_SECONDS))
                & (steps > -DAY_SECONDS)
            )
            if (
                back.any()
                and (np.diff(seconds[rows] + DAY_SECONDS * np.r_[False, back]) >= -HOUR_SECONDS).all()
            ):
                closing[rows[1:][back]] = True
                break
    return closing if closing.any() else None


class Candidates(NamedTuple):
    """By row: the earliest and the latest instant that it may mean. They differ when the clocks go back."""

    early: IntArray
    late: IntArray
    skipped: BoolArray
    """Its period lies in the hour that the clocks skip."""
    impossible: BoolArray
    """And there is no other period that it could mean."""


def candidates(walls: Walls, zone: tzinfo, *, marks_end: bool = False) -> Candidates:
    offsets, fixed = walls.offset_seconds, zone.utcoffset(None)
    early = walls.seconds - np.where(
        np.isnan(offsets), (fixed or timedelta()).total_seconds(), offsets
    ).astype(np.intp)
    late, (skipped, impossible) = early.copy(), np.zeros((2, len(early)), bool)
    for code in np.flatnonzero(np.isnan(offsets)).tolist() if fixed is None else ():
        # A period that ends as the clocks change may be stamped with the time before the change.
        meant = [
            _folds(wall_time(walls.seconds[code]), back, zone) for back in ((1, 0) if marks_end else (0,))
        ]
        real = [instant for first, second in meant if first <= second for instant in (first, second)]
        skipped[code], impossible[code] = meant[0][0] > meant[0][1], not real
        early[code], late[code] = (min(real), max(real)) if real else (meant[0][1],) * 2
    early, late = np.where(walls.passes == 1, late, early), np.where(walls.passes == 0, early, late)
    return Candidates(early[walls.codes], late[walls.codes], skipped[walls.codes], impossible[walls.codes])


def _folds(wall: datetime, back_seconds: int, zone: tzinfo) -> tuple[int, int]:
    moment = wall - timedelta(seconds=back_seconds)
    first, second = (int(moment.replace(tzinfo=zone, fold=fold).timestamp()) for fold in (0, 1))
    return first + back_seconds, second + back_seconds


def in_order(
    sheet: Sheet, column: int, early: IntArray, late: IntArray, series: IntArray | None, *, scattered: bool
) -> IntArray:
    """Tell the two passes of a repeated hour apart by the order of each series' rows.

    If they may be `scattered`, as in a correction, the order must allow just one reading.
    """
    if (early == late).all():
        return early
    instants = early.copy()
    for rows in rows_by_series(series, len(early)):
        rows = rows[::-1] if early[rows[0]] > late[rows[-1]] else rows
        twofold = np.flatnonzero(early[rows] != late[rows])
        for index in twofold[twofold > 0].tolist():
            if instants[rows[index]] <= instants[rows[index - 1]]:
                instants[rows[index]] = late[rows[index]]
        # Far from the other rows, a time that is given once could be either.
        nearest = np.abs(early[rows[twofold[:1]], None] - np.delete(early[rows], twofold)).min(
            initial=DAY_SECONDS
        )
        unanchored = nearest > 2 * HOUR_SECONDS and (instants[rows] == early[rows]).all()
        following = np.r_[instants[rows[1:]], np.iinfo(np.intp).max]
        could_be_later = ((instants[rows] < late[rows]) & (late[rows] < following)).any()
        if len(twofold) and (
            unanchored or (scattered and could_be_later) or (np.diff(instants[rows]) < 0).any()
        ):
            problem = (
                "the clocks go back, so this time comes twice, and the order of the rows does not tell which"
            )
            sheet.fault(f"{problem} is meant: give timestamps with an offset", int(rows[twofold[0]]), column)
    return instants
