"""Which columns of a sheet give its times, by their headings and by what they hold."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from app.formats.tabular.cells.text import Raw, is_blank, is_total, key, plain_text
from app.formats.tabular.cells.time_parts import (
    is_clock,
    is_dated,
    is_fraction,
    is_slot,
    range_parts,
    tight_range_parts,
    to_stamp,
)
from app.formats.tabular.cells.timestamps import first_of_month, is_basic_date, is_serial
from app.formats.tabular.cells.zones import NamedZone
from app.formats.tabular.series.headings import Marks, TimeHeading, loose_time_heading, time_heading
from app.formats.tabular.sheet import Sheet
from app.series.periods import DAY_SECONDS

Shape = Literal["stamp", "date", "range", "clock", "clock_range", "number"]

_PARTS = "date time period hour interval year month day minute hours repeated_hour time_zone"
# What the option `columns` may call a column of time.
TIME_ROLES: dict[str, TimeHeading] = {
    "start": TimeHeading("time", "start"),
    "end": TimeHeading("time", "end"),
    "timestamp": TimeHeading("time"),
    "hour_ending": TimeHeading("hour", "end"),
    "hour_beginning": TimeHeading("hour", "start"),
    **{role: TimeHeading(role) for role in _PARTS.split()},
}
_CELLS_LOOKED_AT = 20
_POINTED_CLOCK = re.compile(r"[0-2]\d\.[0-5]\d")


@dataclass
class TimeColumns:
    roles: dict[str, int] = field(default_factory=dict)
    """A role is one of `TIME_ROLES`, or range, time_range, end_date, start_time, end_time or end_time_zone."""
    zone: NamedZone | None = None
    spare: list[int] = field(default_factory=list)
    """Further columns of time, such as local time beside UTC."""

    @property
    def main(self) -> int:
        """Where a fault in a row's time is shown."""
        return next(iter(self.roles.values()))


class _Candidate(NamedTuple):
    column: int
    heading: TimeHeading
    shape: Shape | None
    trust: int
    """2 if `columns` names it, 1 if its heading is known, 0 if only its cells show it."""

    @property
    def marks(self) -> Marks | None:
        return self.heading.marks


def _shape(sheet: Sheet, column: int, heading: TimeHeading | None) -> Shape | None:
    cells = [
        sheet.columns[column].cell(row) for row in range(min(len(sheet), _CELLS_LOOKED_AT if heading else 1))
    ]
    if not (cells := [cell for cell in cells if not is_blank(cell) and not is_total(cell)]):
        return None
    if parts := range_parts(cells[0]):
        return "range" if is_dated(parts[0]) else "clock_range" if heading or ":" in parts[0] else None
    if is_dated(cells[0]) or (heading and (is_serial(cells[0]) or is_basic_date(cells[0]))):
        return _dated_shape(sheet.columns[column].distinct()[0])
    if is_clock(cells[0]):
        return "clock"
    if heading is None:
        return None
    are_clocks = all(map(is_fraction, cells)) or all(_POINTED_CLOCK.fullmatch(plain_text(c)) for c in cells)
    if heading.kind in ("time", "hour") and are_clocks and not all(map(is_slot, cells)):
        return "clock"
    return "number" if is_slot(cells[0]) else None


def _dated_shape(cells: list[Raw]) -> Shape:
    ranges = [tight_range_parts(cell) for cell in cells[:_CELLS_LOOKED_AT]]
    if all(ranges) and len({parts[1] for parts in ranges if parts}) > 1:
        return "range"
    for cell in cells:
        for day_first in (True, False):
            try:
                stamp = to_stamp(cell, day_first)
            except ValueError:
                continue
            if stamp.seconds % DAY_SECONDS or stamp.is_24:
                return "stamp"
            break
    return "date"


def _candidates(
    sheet: Sheet, targets: Mapping[int, str], is_element: Callable[[Raw], bool]
) -> list[_Candidate]:
    found = []
    for column, title in enumerate(sheet.header):
        known = time_heading(title)
        if (target := targets.get(column)) is not None:
            if heading := TIME_ROLES.get(target.lower()):
                own = known or loose_time_heading(title)
                # The role `date` or `time` leaves it to the heading which end is meant.
                kind = own.kind if heading.kind == "time" and known else heading.kind
                heading = TimeHeading(kind, heading.marks or own.marks, own.zone)
                found.append(_Candidate(column, heading, _shape(sheet, column, heading), 2))
            continue
        shape = _shape(sheet, column, known)
        # Under this heading 0.25 is a quarter of an hour, and not of a day.
        if (
            known
            and key(title) == "hours"
            and shape != "clock_range"
            and not (shape and is_clock(sheet.columns[column].cell(0)))
        ):
            known, shape = TimeHeading("hours"), None
        elif known and key(title) in ("day", "tag") and shape == "number":
            known = TimeHeading("day")
        if known and column and shape in (None, "number") and is_element(title):
            continue
        if known or shape:
            found.append(_Candidate(column, known or loose_time_heading(title), shape, 1 if known else 0))
    return found


def find_time_columns(
    sheet: Sheet, targets: Mapping[int, str], is_element: Callable[[Raw], bool]
) -> TimeColumns | None:
    """None if nothing in the sheet gives a date."""
    found = _candidates(sheet, targets, is_element)
    by_kind = {c.heading.kind: c for c in sorted(found, key=lambda c: (c.trust, -c.column))}
    chosen: dict[str, _Candidate] = {}
    whole = [c for c in found if c.shape in ("stamp", "range")]
    dates = [c for c in found if c.shape == "date"]
    within = [c for c in found if c.shape in ("clock", "clock_range", "number") and _is_part_of_day(c)]
    if not dates and {"year", "month"} <= by_kind.keys():
        chosen = {kind: by_kind[kind] for kind in ("year", "month", "day") if kind in by_kind}
    parts_trust = max((c.trust for c in [*dates, *chosen.values(), *within]), default=0)
    by_parts = (dates or chosen) and (within or chosen) and all(c.trust < parts_trust for c in whole)
    if by_parts:
        chosen |= _best(date=[c for c in dates if c.marks != "end"] or dates)
        chosen |= _best(end_date=[c for c in dates if c.marks == "end" and c is not chosen.get("date")])
        chosen |= _within_day(within, chosen.get("date"))
    else:
        # With no time that can be read, a known heading still shows where the faults are.
        unread = [c for c in found if c.trust and c.shape is None and c.heading.kind in ("time", "date")]
        if not unread and len(sheet):
            unread = [c for c in found if c.trust and first_of_month(sheet.columns[c.column].cell(0))]
        if not (chosen := _whole_stamps(sheet, [*whole, *dates] or unread)):
            return None
        if chosen.keys() <= {"start", "timestamp"}:
            chosen |= _best(end_time=[c for c in within if c.shape == "clock" and c.marks == "end"])
    kinds = ("hours", "repeated_hour", "time_zone", "end_time_zone", *["minute"] * ("hour" in chosen))
    chosen |= {kind: by_kind[kind] for kind in kinds if kind in by_kind}
    roles = {role: candidate.column for role, candidate in chosen.items()}
    zone = next((c.heading.zone for c in reversed(chosen.values()) if c.heading.zone), None)
    return TimeColumns(roles, zone, [c.column for c in found if c.column not in roles.values()])


def _is_part_of_day(candidate: _Candidate) -> bool:
    return candidate.heading.kind in ("period", "interval", "hour", "time")


def _best(**roles: list[_Candidate]) -> dict[str, _Candidate]:
    """UTC before local time, as it has no hour twice."""

    def rank(c: _Candidate) -> tuple[object, ...]:
        is_utc = c.heading.zone is not None and c.heading.zone.text.lower() in ("utc", "gmt")
        return c.trust, c.shape != "date", is_utc, c.marks is not None, -c.column

    return {role: max(options, key=rank) for role, options in roles.items() if options}


def _whole_stamps(sheet: Sheet, dated: list[_Candidate]) -> dict[str, _Candidate]:
    if any(c.trust for c in dated):
        dated = [c for c in dated if c.trust or c.marks]
    if any(c.trust == 2 and c.marks != "start" for c in dated):
        dated = [c for c in dated if c.trust == 2 or c.marks == "start"]
    if ranges := _best(range=[c for c in dated if c.shape == "range"]):
        return ranges
    ends = _best(end=[c for c in dated if c.marks == "end"])
    starts = _best(start=[c for c in dated if c.marks != "end"])
    if not starts:
        return ends
    start = starts["start"]
    if end := ends.get("end"):
        zones = {c.heading.zone and c.heading.zone.zone for c in (start, end)}
        first_cells = {plain_text(sheet.columns[c.column].cell(0)) for c in (start, end) if len(sheet)}
        is_its_day = start.shape == "date" and end.shape != "date" and start.heading.kind == "date"
        # Beside the ends, a stamp that says nothing may be their day, or the same ends in another zone.
        if start.marks is None and (
            is_its_day or len(zones) > 1 or (len(first_cells) == 1 and end.shape != "date")
        ):
            return ends
    return {"start" if start.marks or end else "timestamp": start} | ends


def _within_day(within: list[_Candidate], date: _Candidate | None) -> dict[str, _Candidate]:
    if any(c.trust == 2 for c in within):
        within = [c for c in within if c.trust == 2 or c.heading.kind == "interval" or c.shape == "clock"]
    trust = max((c.trust for c in within), default=0)
    if ranges := _best(time_range=[c for c in within if c.shape == "clock_range" and c.trust == trust]):
        return ranges
    clocks = [c for c in within if c.shape == "clock"]
    if any(c.trust == trust for c in clocks):
        ends = _best(end_time=[c for c in clocks if c.marks == "end"])
        if not (others := _best(time=[c for c in clocks if c.marks != "end"])):
            return ends
        marks = others["time"].marks or ("start" if ends else date and date.marks)
        return {f"{marks}_time" if marks else "time": others["time"]} | ends
    numbers = [c for c in within if c.shape == "number"]
    hours = _best(hour=[c for c in numbers if c.heading.kind in ("hour", "time")])
    parts = _best(part=[c for c in numbers if c.heading.kind in ("period", "interval")])
    if parts and (not hours or parts["part"].heading.kind == "period"):
        return {"period": parts["part"]}
    if not hours:
        return {}
    role = {"start": "hour_beginning", "end": "hour_ending", None: "hour"}[hours["hour"].marks]
    return {role: hours["hour"]} | ({"interval": parts["part"]} if parts else {})
