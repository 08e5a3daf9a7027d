"""Sheets of timestamped values, long or wide, as the series of a dispatch."""

from array import array
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from app.domain.errors import Fault, InputError, listing
from app.domain.fields import FloatArray, IntArray
from app.domain.network import Network
from app.formats.tabular.cells.text import KnownIds, is_blank, key, to_choice
from app.formats.tabular.cells.timestamps import is_timestamp
from app.formats.tabular.layout.schema import LOAD_SCALE, QUANTITIES, series_ids
from app.formats.tabular.reading import ARROW_CELL_BYTES, Reading
from app.formats.tabular.records import Record, by_key
from app.formats.tabular.series.periods import Clock, Stamps, Timeline
from app.formats.tabular.sheet import HEADER, Sheet, is_note

_STARTS = ("start", "starttime", "periodstart", "intervalstart", "from")
_ENDS = ("end", "endtime", "periodend", "intervalend", "to")
_TIME_HEADINGS = {
    **dict.fromkeys(("timestamp", "datetime", "date", *_STARTS), "timestamp"),
    **dict.fromkeys(_ENDS, "end"),
    "time": "time",
    "hours": "hours",
}
_ID_HEADINGS = ("id", "element", "participant", "generator", "load", "branch", "bus", "area")
_QUANTITY_HEADINGS = by_key(QUANTITIES)
_LONG_HEADINGS = dict.fromkeys(_ID_HEADINGS, "id") | by_key(["quantity", "value"]) | _QUANTITY_HEADINGS
SERIES_HEADINGS = frozenset([*_TIME_HEADINGS, *_LONG_HEADINGS])


@dataclass(frozen=True, slots=True)
class _Block:
    """Values of one quantity from one column."""

    column: int
    quantity: str
    ids: Sequence[str]
    id_codes: IntArray
    rows: IntArray | slice
    values: FloatArray


def read_series_sheets(
    sheets: Sequence[Sheet], network: Network, quantity: str | None, clock: Clock, reading: Reading
) -> Record:
    """The fields `start` and `hours` of a dispatch, and its series as arrays."""
    timeline, ids = Timeline(clock), series_ids(network)
    parts: list[tuple[Stamps, list[_Block]]] = []
    for sheet in sheets:
        times = _time_columns(sheet, ids, clock)
        if (
            not times
            and len(sheets) > 1
            and sheet.role not in _QUANTITY_HEADINGS
            and not _has_ids(sheet, ids)
        ):
            sheet.leave_out()
        elif not times:
            sheet.fault("there is no column of timestamps: head one 'timestamp'")
        elif len(sheet := sheet.without_total(times["timestamp"])):
            blocks, series = _SheetReader(sheet, ids, quantity).blocks(times)
            parts.append((timeline.read(sheet, times, series), blocks))
    reading.refuse()
    if not any(blocks for _, blocks in parts):
        raise InputError(Fault("the file holds no values under its header"))
    instants, start, hours = timeline.periods([stamps for stamps, _ in parts])
    return {"start": start, "hours": hours} | _assembled(parts, instants, timeline, reading)


def _has_ids(sheet: Sheet, ids: Mapping[str, KnownIds]) -> bool:
    return any(
        key(title) in _ID_HEADINGS or any(title in known for known in ids.values()) for title in sheet.header
    )


def _time_columns(sheet: Sheet, ids: Mapping[str, KnownIds], clock: Clock) -> dict[str, int]:
    taken = {
        key(title)
        for title in sheet.header[1:]
        if key(title) in _TIME_HEADINGS and any(title in known for known in ids.values())
    }
    found = sheet.find({heading: name for heading, name in _TIME_HEADINGS.items() if heading not in taken})
    if "timestamp" not in found and "time" in found:
        found["timestamp"] = found.pop("time")
    if "end" in found and (clock.marks_end or "timestamp" not in found):
        if "timestamp" in found or not clock.marks_end:
            problem = "set stamp_marks to end if only the ends of periods are given, and to start otherwise"
            sheet.fault(problem, HEADER, found["end"])
        found.setdefault("timestamp", found.pop("end"))
    elif "timestamp" in found and clock.marks_end and sheet.keys[found["timestamp"]] in _STARTS:
        sheet.fault("these are the starts of periods, but stamp_marks is end", HEADER, found["timestamp"])
    if "timestamp" not in found:
        dated = (
            index for index, column in enumerate(sheet.columns) if len(sheet) and is_timestamp(column.cell(0))
        )
        if (column := next(dated, None)) is None:
            return {}
        found["timestamp"] = column
    return found


class _SheetReader:
    def __init__(self, sheet: Sheet, ids: Mapping[str, KnownIds], asked: str | None) -> None:
        self._sheet, self._ids, self._asked = sheet, ids, asked
        self._quantity = _QUANTITY_HEADINGS.get(sheet.role, asked)

    def blocks(self, times: Mapping[str, int]) -> tuple[list[_Block], IntArray | None]:
        """The values and, in a long table, a number for the series that each row belongs to."""
        sheet = self._sheet
        headings = set(sheet.keys)
        if headings & set(_ID_HEADINGS) and headings & {"value", *_QUANTITY_HEADINGS}:
            found = sheet.find(_LONG_HEADINGS)
            sheet.account_for(
                [*times.values(), *found.values()], ["timestamp", "id", "quantity", "value", *QUANTITIES]
            )
            blocks, series = self._long(found)
        else:
            blocks, series = list(self._wide(set(times.values()))), None
        if self._asked and (other := {block.quantity for block in blocks} - {self._asked}):
            sheet.fault(f"quantity is set to {self._asked}, but the table holds {listing(sorted(other))}")
        return blocks, series

    def _needed_quantity(self) -> str:
        if self._quantity is None:
            self._sheet.fault(
                f"the table does not say what it holds: set quantity to one of {', '.join(QUANTITIES)}"
            )
            self._sheet.reading.refuse()
        return self._quantity or ""

    def _wide(self, used: set[int]) -> Iterator[_Block]:
        sheet = self._sheet
        same = np.zeros(len(sheet), np.intp)
        for column, title in enumerate(sheet.header):
            known = self._ids.get(self._quantity or "", ())
            if column in used or is_blank(title) or (is_note(title) and title not in known):
                continue
            used.add(column)
            if _QUANTITY_HEADINGS.get(key(title), LOAD_SCALE) != LOAD_SCALE and title not in known:
                sheet.fault("a column for a quantity needs a column 'id' beside it", HEADER, column)
                continue
            quantity = (
                LOAD_SCALE
                if key(title) == key(LOAD_SCALE) and title not in known
                else self._needed_quantity()
            )
            try:
                if quantity == LOAD_SCALE:
                    to_choice(title, [LOAD_SCALE, "value"])
                element = "" if quantity == LOAD_SCALE else sheet.heading_id(column, self._ids[quantity])
            except ValueError as error:
                sheet.fault(str(error), HEADER, column)
            else:
                yield _Block(
                    column, quantity, [element], same, slice(None), sheet.numbers(column, required=True)
                )
        sheet.account_for(used, ())

    def _long(self, found: Mapping[str, int]) -> tuple[list[_Block], IntArray]:
        sheet = self._sheet
        cells, codes = sheet.columns[found["id"]].distinct()
        named = {name: column for name, column in found.items() if name in QUANTITIES}
        if named and ("value" in found or "quantity" in found):
            sheet.fault("give either a column 'value' or a column for each quantity, not both")
            return [], codes
        series = codes
        selections: list[tuple[str, int, IntArray | slice, FloatArray]] = []
        if "quantity" in found:
            values = sheet.numbers(found["value"], required=True)
            names, kinds = sheet.coded(found["quantity"], lambda c: to_choice(c, QUANTITIES), required=True)
            numbered = np.array([list(QUANTITIES).index(name) if name else -1 for name in names])[kinds]
            series = numbered * len(cells) + codes
            for number, name in enumerate(QUANTITIES):
                selections += [(name, found["value"], np.flatnonzero(numbered == number), values)] * (
                    name in names
                )
        elif len(named) > 1:
            selections = list(self._by_column(named, codes, found["id"]))
        else:
            ((name, column),) = (named or {self._needed_quantity(): found["value"]}).items()
            selections = [(name, column, slice(None), sheet.numbers(column, required=True))]
        blocks = []
        for name, column, rows, values in selections:
            present = np.flatnonzero(np.bincount(codes[rows], minlength=len(cells)))
            elements = []
            for code in present.tolist():
                try:
                    if name == LOAD_SCALE and not is_blank(cells[code]):
                        raise ValueError("load_scale holds for every load, so its id stays blank")
                    elements.append("" if name == LOAD_SCALE else self._ids[name].find(cells[code]))
                except ValueError as error:
                    row = np.arange(len(sheet))[rows][np.argmax(codes[rows] == code)]
                    sheet.fault(f"{name}: {error}", int(row), found["id"])
            renumbered = np.zeros(len(cells), np.intp)
            renumbered[present] = np.arange(len(present))
            blocks.append(_Block(column, name, elements, renumbered[codes[rows]], rows, values[rows]))
        return blocks, series

    def _by_column(
        self, named: Mapping[str, int], codes: IntArray, id_column: int
    ) -> Iterator[tuple[str, int, IntArray, FloatArray]]:
        """An id may leave a quantity's column blank, but only in all of its rows."""
        sheet = self._sheet
        unused = np.ones(len(sheet), bool)
        for name, column in named.items():
            values = sheet.numbers(column)
            blank = np.isnan(values)
            applies = np.isin(codes, codes[~blank], kind="table")
            for row in np.flatnonzero(applies & blank):
                sheet.fault("the cell is blank", int(row), column)
            unused &= ~applies
            if applies.any():
                yield name, column, np.flatnonzero(applies), values
        for row in np.flatnonzero(unused):
            sheet.fault("this row has no value", int(row), id_column)


def _assembled(
    parts: Sequence[tuple[Stamps, list[_Block]]], instants: IntArray, timeline: Timeline, reading: Reading
) -> Record:
    """Every series over every period, with faults for values that are given twice or not at all."""
    slots: dict[tuple[str, str], int] = {}
    for block in (block for _, blocks in parts for block in blocks):
        for element in block.ids:
            slots.setdefault((block.quantity, element), len(slots))
    periods = len(instants)
    reading.check_cells(
        f"a table of {len(slots):,} series by {periods:,} periods", len(slots) * periods, ARROW_CELL_BYTES
    )
    flat = np.full(len(slots) * periods, np.nan)
    # Written in reverse, this ends up holding the first row that gives each value.
    first_given = np.empty(len(flat), np.int32)
    homes: dict[int, tuple[Sheet, _Block, int]] = {}
    for stamps, blocks in parts:
        period_of_row, rows = np.searchsorted(instants, stamps.instants), np.arange(len(stamps.instants))
        for block in blocks:
            own = np.array([slots[block.quantity, element] for element in block.ids])
            homes |= {slot: (stamps.sheet, block, code) for code, slot in enumerate(own.tolist())}
            places, order = own[block.id_codes] * periods + period_of_row[block.rows], rows[block.rows]
            earlier = ~np.isnan(flat[places])
            first_given[places[::-1]] = order[::-1]
            repeated = first_given[places] != order
            for index in np.flatnonzero(earlier | repeated)[: 1 if len(own) == 1 else None]:
                what = _series_name(block.quantity, block.ids[block.id_codes[index]])
                when = timeline.show(stamps.instants[order[index]]) + (
                    timeline.zone_hint if repeated[index] else ""
                )
                column = stamps.column if repeated[index] else block.column
                stamps.sheet.fault(f"{what} is given twice for {when}", int(order[index]), column)
            flat[places] = block.values
    matrix = flat.reshape(len(slots), periods)
    for slot in np.flatnonzero(np.isnan(matrix).any(axis=1)).tolist():
        sheet, block, code = homes[slot]
        missing = instants[np.isnan(matrix[slot])]
        what = _series_name(block.quantity, block.ids[code])
        more = f" and {len(missing) - 1} more periods" if len(missing) > 1 else ""
        row = int(np.arange(len(sheet))[block.rows][np.argmax(block.id_codes == code)])
        sheet.fault(
            f"{what}, which starts here, has no value for {timeline.show(missing[0])}{more}",
            row,
            block.column,
        )
    reading.refuse()
    fields: Record = {}
    for (quantity, element), values in zip(slots, matrix, strict=True):
        packed = array("d", values.tobytes())
        if quantity == LOAD_SCALE:
            fields[quantity] = packed
        else:
            fields.setdefault(quantity, {})[element] = packed
    return fields


def _series_name(quantity: str, element: str) -> str:
    return f"{quantity} of '{element}'" if element else quantity
