"""The blocks of values of a file, put together by series and period."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from app.domain.fields import FloatArray, IntArray
from app.formats.tabular.cells.text import Unreadable, is_blank, shown
from app.formats.tabular.reading import ARROW_CELL_BYTES, Reading
from app.formats.tabular.series.column_roles import Block
from app.formats.tabular.series.periods import GAPS_CURE, Timeline
from app.formats.tabular.series.row_times import Stamps
from app.formats.tabular.sheet import Sheet
from app.formats.tabular.shelf import Shelved
from app.series.layer import Key
from app.series.periods import Periods, spans_of

_USUAL_STEPS_SECONDS = (900, 1800, 3600, 86_400)
_STEPS_BEYOND_CHANCE = 12
_RATING_CURE = "Give a rating above 0. For an outage, set branch_in_service to 0 or upload a list of outages"


class Part(NamedTuple):
    stamps: Stamps
    blocks: list[Block]


class _Slot(NamedTuple):
    """One key of the file, which may stand for several elements."""

    quantity: str
    shares: tuple[tuple[str, float], ...]

    def __str__(self) -> str:
        return (
            f"{Key(self.quantity, self.shares[0][0])}{' and the rest of its area' * (len(self.shares) > 1)}"
        )


class _Blanks(NamedTuple):
    """The cells of one block that hold no number, and their places among its slots."""

    sheet: Sheet
    column: int
    slots: IntArray
    rows: Shelved
    places: Shelved


def _is_wide(part: Part) -> bool:
    return all(len(block.matches) == 1 for block in part.blocks)


class Assembly:
    """Every key's values over every period, with faults for those that are given twice.

    They lie on the reading's shelf, and only those of one block are in memory together.
    """

    def __init__(
        self,
        parts: Sequence[Part],
        periods: Periods,
        period_of_row: Sequence[IntArray],
        timeline: Timeline,
        reading: Reading,
    ) -> None:
        self._periods, self._timeline, self._reading = periods, timeline, reading
        self._hours = periods.hours
        self._slots: dict[_Slot, int] = {}
        for block in (block for part in parts for block in part.blocks):
            for match in block.matches:
                self._slots.setdefault(_Slot(block.quantity, match.shares), len(self._slots))
        count = sum(len(slot.shares) for slot in self._slots)
        what, cells = f"a table of {count:,} series by {len(periods):,} periods", count * len(periods)
        if all(part.stamps.sheet.is_shelved and _is_wide(part) for part in parts):
            reading.check_shelved_cells(what, cells)
        else:
            reading.check_cells(what, cells, ARROW_CELL_BYTES)
        self._values: dict[int, Shelved] = {}
        """By slot."""
        self._homes: dict[int, tuple[Sheet, Block, int]] = {}
        self._blanks: list[_Blanks] = []
        for (stamps, blocks), own in zip(parts, period_of_row, strict=True):
            period = np.full(len(stamps.instants), -1)
            period[stamps.rows] = own
            for block in blocks:
                self._put(stamps, block, period)

    def _gathered(self, slots: IntArray) -> FloatArray:
        """The values of these slots so far, end to end. A place is a position in this."""
        matrix = np.full((len(slots), len(self._periods)), np.nan)
        for row, slot in zip(matrix, slots.tolist(), strict=True):
            if slot in self._values:
                row[:] = self._values[slot].read()
        return matrix.ravel()

    def _keep(self, slots: IntArray, flat: FloatArray) -> None:
        for row, slot in zip(flat.reshape(len(slots), -1), slots.tolist(), strict=True):
            self._values[slot] = self._reading.shelf.put(row.copy())

    def _place(self, slots: IntArray, place: int) -> tuple[_Slot, int]:
        """The slot and the period."""
        row, when = divmod(int(place), len(self._periods))
        return list(self._slots)[slots[row]], when

    def _put(self, stamps: Stamps, block: Block, period_of_row: IntArray) -> None:
        sheet, shelf = stamps.sheet, self._reading.shelf
        own = np.array([self._slots[_Slot(block.quantity, match.shares)] for match in block.matches])
        self._homes |= {slot: (sheet, block, code) for code, slot in enumerate(own.tolist())}
        slots, row_of_match = np.unique(own, return_inverse=True)
        flat = self._gathered(slots)
        rows, period = np.arange(len(sheet))[block.rows], period_of_row[block.rows]
        places = (row_of_match * len(self._periods))[block.match_of_row] + period
        values = block.values.read()
        if block.is_energy is not False:
            values = values / np.where(block.is_energy, self._hours[period], 1)
        if (unusable := np.isnan(values) | (period < 0)).any():
            blank = unusable & (period >= 0)
            self._blanks.append(
                _Blanks(sheet, block.column, slots, shelf.put(rows[blank]), shelf.put(places[blank]))
            )
            rows, places, values = rows[~unusable], places[~unusable], values[~unusable]
        if block.quantity == "rating_mw":
            self._fault_ratings(sheet, block.column, slots, rows[values <= 0], places[values <= 0])
        earlier = ~np.isnan(flat[places])
        # Written in reverse, this ends up holding the first row that gives each value.
        first_given = np.empty(len(flat), np.int32)
        first_given[places[::-1]] = rows[::-1]
        repeated = first_given[places] != rows
        flat[places] = values
        self._keep(slots, flat)
        if len(twice := np.flatnonzero(earlier | repeated)):
            in_one_column = bool(repeated.any())

            def problem(row: int) -> str:
                slot, when = self._place(slots, places[np.searchsorted(rows, row)])
                moment = (self._periods.ends if stamps.marks_end else self._periods.starts)[when]
                when_text = self._timeline.show(moment) + self._timeline.zone_hint * in_one_column
                return f"{slot} is given twice for {when_text}"

            cure = (
                "If another column tells such rows apart, choose some with only_rows"
                if in_one_column and len(twice) > 8
                else None
            )
            sheet.fault_rows(
                rows[twice if in_one_column else twice[:1]],
                stamps.column if in_one_column else block.column,
                problem,
                cure,
            )

    def _fault_ratings(
        self, sheet: Sheet, column: int, slots: IntArray, rows: IntArray, places: IntArray
    ) -> None:
        def problem(row: int) -> str:
            slot, when = self._place(slots, places[np.searchsorted(rows, row)])
            start = self._timeline.show(self._periods.starts[when])
            return f"{slot} is not above 0 in the period from {start}"

        sheet.fault_rows(rows, column, problem, _RATING_CURE)

    def fault_blanks(self, *, only_stated: bool) -> None:
        """In a correction a blank changes nothing, but a cell that says that it has no reading is in doubt."""
        for sheet, column, slots, blank_rows, blank_places in self._blanks:
            flat, places = self._gathered(slots), blank_places.read()
            if not len(rows := blank_rows.read()[lacking := np.isnan(flat[places])]):
                continue
            if only_stated:
                cells, codes = sheet.columns[column].take(rows).distinct()
                rows = rows[np.array([not is_blank(cell) for cell in cells], bool)[codes]]
            else:
                flat[places[lacking]] = 0
                self._keep(slots, flat)

            def problem(row: int, sheet: Sheet = sheet, column: int = column) -> str:
                if isinstance(cell := sheet.columns[column].cell(row), Unreadable):
                    return cell.cause
                error = " but a spreadsheet error" * str(cell).startswith("#")
                return "the cell is blank" if is_blank(cell) else f"{shown(cell)} is not a number{error}"

            is_empty = len(rows) and sheet.is_blank_column(column)
            sheet.fault_rows(
                rows, column, problem, "Fill in the column, or delete it" if is_empty else GAPS_CURE
            )

    def fault_absent(self) -> None:
        for slot, name in enumerate(self._slots):
            if len(missing := self._periods.starts[np.isnan(self._values[slot].read())]):
                sheet, block, code = self._homes[slot]
                more = f" and {len(missing) - 1} more periods" if len(missing) > 1 else ""
                row = int(np.arange(len(sheet))[block.rows][np.argmax(block.match_of_row == code)])
                problem = (
                    f"{name}, which starts here, has no value for {self._timeline.show(missing[0])}{more}"
                )
                sheet.fault(problem, row, block.column, cure=GAPS_CURE)

    def check_longer_steps(self) -> None:
        """An hour's MWh among quarter-hours looks like one quarter's and three gaps, which would bill it four times."""
        starts, seconds = self._periods.starts, self._periods.ends - self._periods.starts
        for slot, name in enumerate(self._slots):
            sheet, block, _ = self._homes[slot]
            if block.is_energy is False:
                continue
            given = np.flatnonzero(~np.isnan(self._values[slot].read()))
            steps = np.diff(starts[given])
            for step in _USUAL_STEPS_SECONDS:
                longer = (steps == step) & (seconds[given[:-1]] < step)
                first, stop = max(spans_of(longer), key=lambda span: span[1] - span[0], default=(0, 0))
                if stop - first < 2:
                    continue
                since, minutes = self._timeline.show(starts[given[first]]), seconds[given[first]] / 60
                problem = f"{name} has a reading every {step / 60:g} minutes from {since}, in periods of {minutes:g}"
                cure = (
                    "Upload each length of period on its own or, if readings are missing, set period_minutes"
                )
                if longer.all() or stop - first >= _STEPS_BEYOND_CHANCE:
                    sheet.fault(problem, column=block.column, cure=cure)
                else:
                    sheet.reading.warn("period_length_assumed", f"In {sheet.label}, {problem}. {cure}.")

    def by_element(self) -> dict[Key, Shelved]:
        values: dict[Key, Shelved] = {}
        for (quantity, shares), slot in self._slots.items():
            for element, share in shares:
                own, name = self._values[slot], Key(quantity, element)
                if share != 1:
                    own = self._reading.shelf.put(own.read() * share + 0.0)
                if name in values:
                    earlier, later = values[name].read(), own.read()
                    if (~np.isnan(earlier) & ~np.isnan(later)).any():
                        sheet, block, _ = self._homes[slot]
                        sheet.fault(f"{name} is given twice, under two keys", column=block.column)
                    own = self._reading.shelf.put(np.fmax(earlier, later))
                values[name] = own
        return values
