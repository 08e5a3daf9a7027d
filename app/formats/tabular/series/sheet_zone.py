"""The time zone of a sheet, where the sheet and the option `time_zone` may each name one."""

import re
from datetime import tzinfo
from itertools import pairwise
from zoneinfo import ZoneInfo

import numpy as np

from app.formats.tabular.cells.text import Raw, plain_text, shown
from app.formats.tabular.cells.time_parts import Wall, range_side
from app.formats.tabular.cells.zones import NamedZone, fixed_zone, split_zone, stands_for
from app.formats.tabular.series.time_columns import TimeColumns
from app.formats.tabular.series.walls import Walls, candidates, column_zone
from app.formats.tabular.sheet import Sheet
from app.series.periods import DAY_SECONDS

_ABOUT_TIMES = re.compile(r"times\b|time ?zone|time in|hour|stamp|zeitzone|zeiten|zeitangabe", re.IGNORECASE)


class SheetZone:
    def __init__(self, sheet: Sheet, found: TimeColumns, option: str | None) -> None:
        self._sheet, self._column = sheet, found.main
        self.option: tzinfo | None = ZoneInfo(option) if option else None
        self.of_ranges = _after_ranges(sheet, found.roles["range"]) if "range" in found.roles else None
        self._own = column_zone(sheet, found.roles.get("date", found.main))
        self._stated = self.of_ranges or found.zone or _under_heading(sheet, found) or _in_title(sheet)
        # Times of day go by the clocks of the column that gives their date.
        self.of_dates = self._own if found.roles.keys() & {"date", "end_time"} else None
        self._named = named = NamedZone(str(self.of_dates), self.of_dates) if self.of_dates else self._stated
        # What the sheet says outranks the option, unless it is a loose name for the option's own time.
        self.zone = (
            self.option if not named or (self.option and stands_for(named, self.option)) else named.zone
        )

    @property
    def calendar(self) -> tzinfo | None:
        """Whose days the series follows. Offsets are all that a fixed zone of the column's own has to say."""
        changes = self._own is not None and self._own.utcoffset(None) is None
        return self.option or self.zone or (self._own if changes else None)

    def of_days(self, days: Walls, *, beside_zones: bool = False) -> Walls:
        """For times of day to be added to. A date's offset may not last all day, so a zone that fits is better.

        So is a column of zones, which speaks of each row's time.
        """
        if beside_zones:
            return days.without_offsets()
        written = ~np.isnan(days.offset_seconds)
        if self.zone is None or not written.any():
            return days
        if self.of_dates and (stated := self._stated) and not _fits(days, stated.zone):
            self._overruled(f"as {self.of_dates}", stated.text)
        if _fits(days, self.zone):
            return days.without_offsets()
        self._overruled("by the offsets of its dates", str(self.zone))
        return days

    def with_zone_column(self, days: Walls, column: int) -> Walls:
        """For numbered hours, which only a zone can count through a change of the clock."""
        named = (split_zone(plain_text(cell))[1] for cell in self._sheet.columns[column].distinct()[0])
        if self.zone and all(name and stands_for(name, self.zone) for name in named):
            return days
        return self.of_days(days.plus(Walls.read(self._sheet, column, zone_cell)))

    def _overruled(self, how: str, other: str) -> None:
        message = f"The times of {self._sheet.label} were read {how}, as it says, and not in {other}."
        self._sheet.reading.warn("time_zone_overruled", message)

    def check(self, walls: Walls) -> None:
        """Say what is assumed of the times that have no offset."""
        sheet, named, bare = self._sheet, self._named, np.isnan(walls.offset_seconds)
        if self.zone is None and bare.any():
            if not bare.all():
                row = int(np.argmax(bare[walls.codes] != bare[walls.codes[0]]))
                sheet.fault(
                    "some timestamps have an offset and some have none: set time_zone", row, self._column
                )
            message = "Timestamps without an offset were read as UTC. If they are local time, set time_zone."
            sheet.reading.warn("time_zone_assumed", message)
        if named is None or self.zone is None or not bare.any():
            return
        taken = candidates(walls, self.zone).early
        if (
            self.option
            and self.option is not self.zone
            and (candidates(walls, self.option).early != taken).any()
        ):
            self._overruled(f"as {named.text}", str(self.option))
        elif (
            named.is_loose
            and (fixed := fixed_zone(named.text))
            and (candidates(walls, fixed).early != taken).any()
        ):
            message = f"{named.text} in {sheet.label} was taken to follow the clocks of {self.zone}"
            sheet.reading.warn(
                "time_zone_assumed", f"{message}. If it never changes, set time_zone to one that does not."
            )


def _fits(days: Walls, zone: tzinfo) -> bool:
    """Whether each written offset is one that the zone has on that day."""
    written = days.offset_seconds
    opening, closing = (days.later(shift).offsets_in(zone) for shift in (0, DAY_SECONDS))
    return bool((np.isnan(written) | (written == opening) | (written == closing)).all())


def with_zones(sheet: Sheet, walls: Walls, column: int | None) -> Walls:
    """A column of zones holds for the times that have no offset of their own."""
    return walls if column is None else Walls.read(sheet, column, zone_cell).plus(walls)


def zone_cell(cell: Raw) -> Wall:
    named = split_zone(plain_text(cell))[1]
    zone = named and (fixed_zone(named.text) or named.zone)
    if not zone or (offset := zone.utcoffset(None)) is None:
        raise ValueError(f"{shown(cell)} is not the name of a fixed time zone, such as UTC, CET or EDT")
    return Wall(0, int(offset.total_seconds()))


def _after_ranges(sheet: Sheet, column: int) -> NamedZone | None:
    """One zone after every range is that of both ends. Beside a few, it belongs to the end that it follows."""
    cells = sheet.columns[column].distinct()[0]
    zones = {tuple(split_zone(plain_text(range_side(cell, side)))[1] for side in (0, 1)) for cell in cells}
    return next(iter(zones))[1] if len(zones) == 1 and next(iter(zones))[0] is None else None


def _under_heading(sheet: Sheet, found: TimeColumns) -> NamedZone | None:
    cells = (sheet.unit_cells[column] for column in found.roles.values() if column < len(sheet.unit_cells))
    return next(filter(None, (split_zone(plain_text(cell))[1] for cell in cells)), None)


def _in_title(sheet: Sheet) -> NamedZone | None:
    """'All times in UTC', also in two cells, but not the zone of the moment at which it was exported."""
    pairs = (
        f"{plain_text(label)} {plain_text(value)}"
        for _, cells in sheet.above
        for label, value in pairwise(cells)
        if _ABOUT_TIMES.search(plain_text(label)) and not split_zone(plain_text(value))[0].strip()
    )
    named = (
        split_zone(text)[1]
        for text in (*sheet.title_texts, *pairs)
        if _ABOUT_TIMES.search(text) and not re.search(r"\d:\d\d ", text)
    )
    return next(filter(None, named), None)
