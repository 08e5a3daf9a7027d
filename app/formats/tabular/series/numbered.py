"""A date with the number of an hour or a period, on days of 23 to 25 hours.

Operators count such a day in one of two ways. Straight through, it has the hours 1 to 23 or 1 to 25. By the clock, it
skips a number or gives one twice.
"""

from dataclasses import dataclass, replace
from datetime import tzinfo

import numpy as np

from app.domain.fields import BoolArray, IntArray
from app.formats.tabular.cells.columns import paired
from app.formats.tabular.cells.time_parts import EITHER_PASS, SECOND_PASS, wall_time
from app.formats.tabular.series.walls import Candidates, Walls, candidates, rows_by_series
from app.formats.tabular.sheet import Sheet
from app.series.periods import DAY_SECONDS, HOUR_SECONDS

_USUAL_SECONDS = (3600, 1800, 900, 600, 300)


@dataclass(frozen=True)
class NumberedDays:
    sheet: Sheet
    column: int
    days: Walls
    numbers: IntArray
    """By row, from 1."""
    passes: IntArray
    zone: tzinfo
    series: IntArray | None
    is_empty: BoolArray
    """By row: it has no value but 0."""

    def _midnights(self) -> tuple[IntArray, IntArray]:
        """By row: when its day begins, and how many seconds it has."""
        opens, closes = (
            candidates(self.days.later(shift), self.zone, marks_end=True).early for shift in (0, DAY_SECONDS)
        )
        return opens, closes - opens

    def usual_seconds(self) -> int | None:
        """The length of a period, if the numbers fill a day. The last day may well be cut short."""
        _, day_seconds = self._midnights()
        day = self.days.by_row
        top = np.flatnonzero(self.numbers == self.numbers.max())
        for seconds in _USUAL_SECONDS:
            whole = (self.numbers[top] * seconds == day_seconds[top]) | (
                self.numbers[top] * seconds == DAY_SECONDS
            )
            if whole.any():
                if (day[top[whole]] == day.max()).all():
                    message = f"The numbers in {self.sheet.label} were taken to fill a day"
                    self.sheet.reading.warn(
                        "period_length_assumed",
                        f"{message}, at {seconds // 60} minutes each. If not, set period_minutes.",
                    )
                return seconds
        return None

    def starts(self, seconds: int, *, by_clock: bool) -> Candidates:
        """`by_clock` is how a day is counted where its own numbers do not show it."""
        opens, day_seconds = self._midnights()
        numbers, passes = self.numbers.copy(), self.passes.copy()
        straight = np.zeros(len(numbers), bool)
        for first in np.unique(opens[day_seconds != DAY_SECONDS]).tolist():
            rows = np.flatnonzero(opens == first)
            self._put_extra_hour_in_place(rows, numbers, passes, seconds)
            shown = self._counts_straight(
                rows, numbers[rows], passes[rows], seconds, int(day_seconds[rows[0]])
            )
            straight[rows] = not by_clock if shown is None else shown
            if shown is None and numbers[rows].max() * seconds > HOUR_SECONDS:
                day = wall_time(self.days.by_row[rows[0]]).date()
                how = "by the clock" if by_clock else "straight through the day"
                message = f"The clocks change on {day}, and {self.sheet.label} has only a part of it"
                self.sheet.reading.warn("clock_change_assumed", f"{message}. Its numbers were counted {how}.")
        found = self._by_clock(numbers, passes, seconds)
        beyond = (numbers < 1) | (numbers * seconds > np.where(straight, day_seconds, DAY_SECONDS))
        hint = " (if the clocks change here, set time_zone)" * (self.zone.utcoffset(None) is not None)
        self.sheet.fault_rows(
            np.flatnonzero(beyond & ~self.is_empty),
            self.column,
            lambda row: (
                f"a day of {day_seconds[row] / HOUR_SECONDS:g} hours has no period {numbers[row]} "
                f"of {seconds / 60:g} minutes{hint}"
            ),
        )
        counted = opens + (numbers - 1) * seconds
        return Candidates(
            np.where(straight, counted, found.early),
            np.where(straight, counted, found.late),
            beyond | (found.skipped & ~straight),
            beyond,
        )

    def _by_clock(self, numbers: IntArray, passes: IntArray, seconds: int) -> Candidates:
        """A number in the skipped hour stands for the hour before it, which ends at that time of the clock."""
        slot, which_pass, codes = paired(numbers, passes - EITHER_PASS)
        within = replace(Walls.plain((slot - 1) * seconds, codes), passes=which_pass + EITHER_PASS)
        return candidates(self.days.plus(within), self.zone)

    def _counts_straight(
        self, rows: IntArray, numbers: IntArray, passes: IntArray, seconds: int, day_seconds: int
    ) -> bool | None:
        filled, own = (
            ~self.is_empty[rows],
            np.zeros(len(rows), np.intp) if self.series is None else self.series[rows],
        )
        top_seconds = int(numbers[filled].max(initial=0)) * seconds
        if day_seconds > DAY_SECONDS:
            twice = len(paired(own, numbers)[0]) < len(rows) or (passes == SECOND_PASS).any()
            return False if twice else True if numbers.max() * seconds > DAY_SECONDS else None
        if top_seconds > day_seconds:
            return False
        starts = self._by_clock(self.numbers, self.passes, seconds).early[rows]
        collides = len(paired(own[filled], (starts - starts.min())[filled])[0]) < filled.sum()
        whole = len(np.unique(numbers)) * seconds == day_seconds == numbers.max() * seconds
        return True if collides or whole else False if numbers.max() * seconds > day_seconds else None

    def _put_extra_hour_in_place(
        self, rows: IntArray, numbers: IntArray, passes: IntArray, seconds: int
    ) -> None:
        """Some operators call the repeated hour 25, and list it where it comes."""
        for own in rows_by_series(None if self.series is None else self.series[rows], len(rows)):
            order = numbers[rows[own]]
            for place in np.flatnonzero(order[1:-1] == 25) + 1 if seconds == HOUR_SECONDS else ():
                if order[place - 1] + 1 == order[place + 1] <= 5:
                    numbers[rows[own[place]]], passes[rows[own[place]]] = order[place - 1], SECOND_PASS
