"""From the instants of the rows to periods, across changes of the clock."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta, timezone, tzinfo

import numpy as np

from app.domain.dispatch import MAX_PERIOD_HOURS
from app.domain.errors import Fault, InputError
from app.domain.fields import IntArray
from app.formats.tabular.series.end_stamps import look_like_ends
from app.formats.tabular.series.row_times import Clock, Stamps
from app.series.periods import DAY_SECONDS, HOUR_SECONDS, Periods, time_text

_Fault = Callable[[int, str], None]
GAPS_CURE = "Fill it in, or set gaps to interpolate or previous_day"


@dataclass
class Timeline:
    clock: Clock
    _zone: tzinfo | None = None
    _offsets: dict[int, int] = field(default_factory=dict)

    def local(self, instant: int) -> datetime:
        """In the given time zone, or else as the file wrote it."""
        offset = self._offsets.get(int(instant), next(iter(self._offsets.values()), 0))
        return datetime.fromtimestamp(int(instant), self._zone or timezone(timedelta(seconds=offset)))

    def show(self, instant: int) -> str:
        return time_text(self.local(instant))

    @property
    def zone_hint(self) -> str:
        return "" if self._zone or self._offsets else " (if the clocks change here, set time_zone)"

    def periods(self, parts: Sequence[Stamps], *, holes: bool = False) -> tuple[Periods, list[IntArray]]:
        """The periods, and for each sheet the period of each of its rows that is kept."""
        self._zone = next((part.zone for part in parts if part.zone), None)
        self._offsets = dict(sorted(pair for part in parts for pair in part.offsets.items()))
        if self.clock.fills_by_clock and not self._zone and len(set(self._offsets.values())) > 1:
            parts[0].sheet.reading.warn(
                "time_zone_assumed",
                "The offsets change, but name no zone, so previous_day goes back 24 hours. "
                "For the same time of the clock, set time_zone.",
            )
        spans: dict[bool, tuple[IntArray, IntArray, IntArray]] = {}
        for marks_end in {bool(part.marks_end) for part in parts}:
            alike = [part for part in parts if bool(part.marks_end) == marks_end]
            if not len(instants := np.unique(np.concatenate([np.unique(p.instants[p.rows]) for p in alike]))):
                raise InputError(Fault("the file holds no values under its header"))
            lengths = self._lengths(instants, alike, marks_end)
            spans[marks_end] = instants, instants - lengths * marks_end, lengths
        parts[0].sheet.reading.refuse()
        starts, ends = np.unique(np.hstack([[s, s + lengths] for _, s, lengths in spans.values()]), axis=1)
        row_starts = [
            spans[bool(p.marks_end)][1][np.searchsorted(spans[bool(p.marks_end)][0], p.instants[p.rows])]
            for p in parts
        ]
        gaps = starts[1:] - ends[:-1]
        for index in np.flatnonzero(gaps < 0 if holes else gaps).tolist():
            before, after = starts[index : index + 2]
            part, own = next(
                (p, own) for p, own in zip(parts, row_starts, strict=True) if (own == after).any()
            )
            part.sheet.fault(
                f"there is {'a gap' if gaps[index] > 0 else 'an overlap'}: {self.show(after)} follows "
                f"{self.show(before)}, but the period lasts {(ends[index] - before) / 60:g} minutes{self.zone_hint}",
                int(part.rows[np.argmax(own == after)]),
                part.column,
                cure=GAPS_CURE if gaps[index] > 0 else None,
            )
        parts[0].sheet.reading.refuse()
        periods = Periods(starts, ends)
        if all(part.marks_end is None for part in parts) and len(periods) > 1 and not self.clock.corrected:
            self._warn_of_ends(parts[0], periods)
        return periods, [np.searchsorted(starts, own) for own in row_starts]

    def _warn_of_ends(self, part: Stamps, periods: Periods) -> None:
        first, last = (self.local(instant) for instant in periods.starts[[0, -1]])
        if look_like_ends(first, last, int(periods.ends[0] - periods.starts[0])):
            part.sheet.reading.warn(
                "stamps_look_like_ends",
                f"The stamps run from {time_text(first)} to {time_text(last)}, as the ends of periods would, and were "
                "read as their starts. Set stamp_marks to end, or to start if that is right.",
            )

    def _lengths(self, instants: IntArray, parts: Sequence[Stamps], marks_end: bool) -> IntArray:
        def fault(index: int, message: str) -> None:
            part = next(part for part in parts if (part.instants == instants[index]).any())
            part.sheet.fault(message, int(np.argmax(part.instants == instants[index])), part.column)

        lengths = np.zeros(len(instants), np.intp)
        stated = [
            (p, np.searchsorted(instants, p.instants[p.rows]), p.lengths[p.rows])
            for p in parts
            if p.lengths is not None
        ]
        for _, periods, own in stated:
            lengths[periods] = own
        for part, periods, own in stated:
            for row in part.rows[lengths[periods] != own][:1]:
                part.sheet.fault("other rows give this period another length", int(row), part.column)
        if self.clock.corrected and not self.clock.period_minutes and not lengths.all():
            stored = self._stored_lengths(self.clock.corrected, instants, marks_end, parts[0], fault)
            lengths = np.where(lengths > 0, lengths, stored)
        if lengths.all():
            return lengths
        if self.clock.period_minutes:
            step = round(self.clock.period_minutes * 60)
        elif len(instants) > 1:
            step = _usual_step(instants)[0]
        else:
            fault(0, "one timestamp does not show how long its period lasts: set period_minutes")
            return lengths
        if step > MAX_PERIOD_HOURS * HOUR_SECONDS:
            fault(0, f"a period lasts at most {MAX_PERIOD_HOURS:,.0f} hours")
        calendar = (
            self._calendar_lengths(instants, step, marks_end) if step >= DAY_SECONDS - HOUR_SECONDS else None
        )
        return np.where(lengths > 0, lengths, step if calendar is None else calendar)

    def _stored_lengths(
        self, stored: Periods, instants: IntArray, marks_end: bool, part: Stamps, fault: _Fault
    ) -> IntArray:
        """Those of the periods that a correction names, and 0 where the file must show them itself."""
        places = stored.holding(instants - marks_end)
        inside, lengths = places >= 0, (stored.ends - stored.starts)[places]
        if part.are_dates and (lengths[inside] < DAY_SECONDS - HOUR_SECONDS).any():
            problem = (
                f"this is a whole day, and the stored periods last {lengths[inside].min() / 60:g} minutes"
            )
            fault(0, f"{problem}: give the time of day, or set period_minutes to 1440 and split_periods")
            part.sheet.reading.refuse()
        if (inside & ((stored.ends if marks_end else stored.starts)[places] != instants)).any():
            if len(instants) == 1:
                edges = (self.show(edge[places[0]]) for edge in (stored.starts, stored.ends))
                fault(0, f"{self.show(instants[0])} lies inside the stored period from {' to '.join(edges)}")
                part.sheet.reading.refuse()
            return np.zeros(len(instants), np.intp)
        if len(instants) == 1:
            return np.asarray(lengths)
        step, count = _usual_step(instants)
        daily = step == DAY_SECONDS and not any(self.local(instant).hour for instant in instants[:3])
        if inside.any() and step > lengths[inside].max() and (daily or HOUR_SECONDS % step == 0):
            own = lengths[inside].max() / 60
            problem = f"the stamps are {step / 60:g} minutes apart, and the stored periods last {own:g}"
            if count > 1:
                fault(0, f"{problem}: set period_minutes to the length of the file's own periods")
            message = (
                f"Each reading corrects one stored period, though {problem}. If not, set period_minutes."
            )
            part.sheet.reading.warn("period_length_assumed", message)
        return np.asarray(lengths * inside)

    def _calendar_lengths(self, instants: IntArray, step: int, marks_end: bool) -> IntArray | None:
        """For whole days or months, whose hours vary."""
        moments = [self.local(instant) for instant in instants]
        days = round(step / DAY_SECONDS)
        if len({moment.time() for moment in moments}) > 1 or abs(step - days * DAY_SECONDS) > HOUR_SECONDS:
            return None
        monthly = days >= 28 and all(moment.day == 1 for moment in moments)
        sign = -1 if marks_end else 1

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

    def zone_at(self, instant: int) -> tzinfo:
        return self.local(instant).tzinfo or UTC


def _usual_step(instants: IntArray) -> tuple[int, int]:
    """The seconds most often between two of them, and how often."""
    steps, counts = np.unique(np.diff(instants), return_counts=True)
    return int(steps[np.argmax(counts)]), int(counts.max())
