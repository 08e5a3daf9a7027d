"""Sheets of timestamped values as one layer of series."""

from array import array
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from functools import partial

import numpy as np

from app.domain.errors import Fault, InputError
from app.domain.fields import FloatArray
from app.domain.network import Network
from app.domain.periods import fixed_offset
from app.formats.tabular.cells.text import Unreadable, key
from app.formats.tabular.reading import Reading
from app.formats.tabular.records import Record
from app.formats.tabular.series.assembly import Assembly, Part
from app.formats.tabular.series.column_roles import Block, ColumnRoles, Wanted
from app.formats.tabular.series.headings import OWN_ID_HEADINGS, QUANTITY_HEADINGS, TIME_HEADINGS
from app.formats.tabular.series.periods import Timeline
from app.formats.tabular.series.row_times import Clock, RowTimes, Stamps
from app.formats.tabular.series.shapes import melted, tidied
from app.formats.tabular.series.time_columns import TimeColumns, find_time_columns
from app.formats.tabular.series.values import value_blocks
from app.formats.tabular.sheet import Sheet
from app.formats.tabular.shelf import Shelved
from app.formats.tabular.sources.blocks import blocks as sheet_blocks
from app.formats.tabular.table_options import Guide, TableOptions
from app.series.history import History
from app.series.layer import Conventions, Key, Layer, given_spans, series_fields

_OWN_TIME_HEADINGS = (
    "timestamp datetime date time hours start starttime periodstart intervalstart from "
    "end endtime periodend intervalend to"
)
# By which the sheets of series in a network's workbook find their header.
SERIES_HEADINGS = frozenset(
    [*_OWN_TIME_HEADINGS.split(), *OWN_ID_HEADINGS, "quantity", "value", *QUANTITY_HEADINGS]
)
_SHOWN_ROLES = {
    "start_time": "start",
    "end_time": "end",
    "end_date": "date",
    "time_range": "range",
    "time": "timestamp",
}


def read_series_sheets(
    sheets: Sequence[Sheet], network: Network, quantity: str | None, clock: Clock, reading: Reading
) -> Record:
    """The fields `start` and `hours` of a dispatch, and its series as arrays."""
    layer = read_layer(sheets, Wanted(network, Guide(TableOptions()), quantity), clock, reading)
    return dispatch_fields(layer) if layer else {}


def dispatch_fields(layer: Layer) -> Record:
    start = fixed_offset(datetime.fromtimestamp(int(layer.periods.starts[0]), layer.zone))
    series = {name: array("d", layer.read(name, slice(None)).tobytes()) for name in layer.given}
    return {"start": start, "hours": layer.periods.hours.tolist()} | series_fields(series)


def read_layer(
    sheets: Sequence[Sheet],
    wanted: Wanted,
    clock: Clock,
    reading: Reading,
    *,
    estimating: bool = False,
    corrected: History | None = None,
    beside_outages: bool = False,
) -> Layer | None:
    """It may have holes and blanks only if it corrects stored series, or if `estimating` is to fill them.

    Only a file that lists outages may have no series.
    """
    tables = [
        b
        for sheet in sheets
        for b in sheet_blocks(sheet.without_units(TIME_HEADINGS), TIME_HEADINGS, least_known=1)
    ]
    alone = len(tables) == 1 and not beside_outages
    parts = [
        part for sheet in tables for part in _read_sheet(tidied(sheet), wanted, clock, corrected, alone=alone)
    ]
    reading.refuse()
    if not parts and not beside_outages:
        left_out = [
            notice.message for notice in reading.notices if notice.code in ("columns_ignored", "rows_ignored")
        ]
        raise InputError(
            *wanted.guide.faults(), Fault(". ".join(["the file holds no values under its header", *left_out]))
        )
    for fault in (*wanted.guide.faults(), *wanted.guide.unit_faults()):
        reading.add(fault)
    if not parts:
        return None
    clock = _correcting(clock, corrected, [block for part in parts for block in part.blocks])
    timeline, holes = Timeline(clock), estimating or corrected is not None
    periods, period_of_row = timeline.periods([part.stamps for part in parts], holes=holes)
    assembly = Assembly(parts, periods, period_of_row, timeline, reading)
    if not estimating:
        assembly.fault_blanks(only_stated=holes)
    if not holes:
        assembly.fault_absent()
    elif estimating and not clock.period_minutes:
        assembly.check_longer_steps()
    values = assembly.by_element()
    reading.refuse()
    given = {name: given_spans(shelved.read()) for name, shelved in values.items()}
    zone = timeline.zone_at(periods.starts[0])
    return Layer(periods, zone, given, {}, partial(_from_shelf, values), conventions=_conventions(parts))


def _from_shelf(values: Mapping[Key, Shelved], name: Key, window: slice) -> FloatArray:
    return values[name].read(window)


def _keys(block: Block) -> Iterator[Key]:
    return (Key(block.quantity, element) for match in block.matches for element, _ in match.shares)


def _correcting(clock: Clock, corrected: History | None, blocks: Sequence[Block]) -> Clock:
    keys = (key for block in blocks for key in _keys(block))
    return replace(clock, corrected=corrected.periods_of(keys)) if corrected else clock


def _conventions(parts: Sequence[Part]) -> Conventions:
    units = {key: b.unit for part in parts for b in part.blocks if b.unit for key in _keys(b)}
    marks_end = next((part.stamps.marks_end for part in parts if part.stamps.marks_end is not None), None)
    midnight = next((part.stamps.midnight for part in parts if part.stamps.midnight), None)
    return Conventions(units, None if marks_end is None else "end" if marks_end else "start", midnight)


def _read_sheet(
    sheet: Sheet, wanted: Wanted, clock: Clock, corrected: History | None, *, alone: bool
) -> Iterator[Part]:
    guide, quantity = wanted.guide, QUANTITY_HEADINGS.get(sheet.role)
    sheet, targets = guide.chosen_rows(sheet), guide.targets(sheet)
    # A column that only chooses the rows has done its work, unless it names their elements as well.
    for column in guide.targets(sheet, "only_rows").keys() - targets.keys():
        if len(sheet) and not wanted.is_element(sheet.columns[column].cell(0), quantity):
            targets[column] = "ignore"

    is_element = partial(wanted.is_element, quantity=quantity)

    if across := melted(sheet, targets, is_element, quantity or wanted.quantity):
        sheet, targets = across.sheet, across.targets
        clock = replace(clock, period_minutes=clock.period_minutes or across.period_minutes)
    if (times := find_time_columns(sheet, targets, is_element)) is None:
        first_row = sheet.row(0) if len(sheet) and sheet.source == "parquet" else []
        if coded := [(n, cell) for n, cell in enumerate(first_row) if isinstance(cell, Unreadable)]:
            sheet.fault(coded[0][1].cause, column=coded[0][0])
        elif (
            alone
            or quantity
            or any(key(title) in OWN_ID_HEADINGS or is_element(title) for title in sheet.header)
        ):
            cure = "If it is there under another heading, give it a role in columns: start, end, or date and period"
            sheet.fault("there is no column of timestamps: head one 'timestamp'", cure=cure)
        else:
            sheet.leave_out()
        return
    if not len(sheet := sheet.without_total(times.main)):
        return
    blocks, series = value_blocks(ColumnRoles(sheet, wanted, targets, times))
    is_empty = np.ones(len(sheet), bool)
    for block in blocks:
        if is_empty.any():
            is_empty[block.rows] &= np.nan_to_num(block.values.read()) == 0
    stamps = RowTimes(sheet, times, _correcting(clock, corrected, blocks), series, is_empty).stamps()
    _note_roles(sheet, times, stamps)
    if blocks:
        yield Part(stamps, blocks)


def _note_roles(sheet: Sheet, times: TimeColumns, stamps: Stamps) -> None:
    for role, column in times.roles.items():
        if (role := _SHOWN_ROLES.get(role, role)) == "timestamp":
            role = "end" if stamps.marks_end else "start"
        sheet.note(column, role)
