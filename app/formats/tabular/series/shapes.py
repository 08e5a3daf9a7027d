"""Brings exports of unusual shape to one row for each time: no header, record types, hours across the columns."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from app.domain.dispatch import SWITCH_FIELDS
from app.formats.tabular.cells.columns import ArrowColumn, CodedColumn, Column
from app.formats.tabular.cells.text import Raw, is_blank, is_total, key, plain_text
from app.formats.tabular.cells.time_parts import is_clock, is_dated, is_slot, range_parts, to_slot
from app.formats.tabular.cells.units import split_unit
from app.formats.tabular.reading import ARROW_CELL_BYTES, PYTHON_CELL_BYTES
from app.formats.tabular.series.headings import ID_HEADINGS, dated_column, time_heading
from app.formats.tabular.sheet import Sheet

_MINUTES_BY_COUNT = {
    count: minutes
    for minutes in (60, 30, 15, 5)
    for count in range(23 * 60 // minutes, 25 * 60 // minutes + 1)
}
_ROLE_BY_PREFIX = {
    "he": "hour_ending",
    "hb": "hour_beginning",
    "h": "hour",
    "hr": "hour",
    "hour": "hour",
    "stunde": "hour",
}


def tidied(sheet: Sheet) -> Sheet:
    """With headings if it has none, and with only its data if each row starts with its type of record."""
    if dated_column(sheet.header) is not None and not sheet.rows_above:
        sheet.reading.warn(
            "header_absent",
            f"The columns of {sheet.label} have no headings, and are called 'column 1' and so on.",
        )
        if sheet.is_shelved:
            sheet.reading.check_cells(sheet.label, len(sheet) * len(sheet.header), ARROW_CELL_BYTES)
        columns: list[Column] = []
        for first, column in zip(sheet.header, sheet.columns, strict=True):
            cells, codes = column.distinct()
            columns.append(CodedColumn([*cells, first], np.r_[len(cells), codes]))
        header = [
            f"column {n}" * (columns[n - 1].distinct()[0] != ["", ""]) for n in range(1, len(columns) + 1)
        ]
        return replace(
            sheet, header=header, columns=columns, row_numbers=np.r_[sheet.header_number, sheet.row_numbers]
        )
    if sheet.header[0] in ("I", "H") and {"D"} <= set(sheet.columns[0].distinct()[0]) <= {"C", "D", "T"}:
        # After an I, the next three name the report and its version.
        data, skipped = sheet.where(0, lambda cell: cell == "D"), 4 if sheet.header[0] == "I" else 1
        return replace(
            data, header=[f"# {title}" if n < skipped else title for n, title in enumerate(sheet.header)]
        )
    for number, row in sheet.above:
        if (place := dated_column(row)) is not None and all(map(is_blank, row[:place])):
            problem = (
                f"row {number}, above this header, looks like data: give the table one header, at its top"
            )
            sheet.fault(problem)
            break
    return sheet


class Melted(NamedTuple):
    sheet: Sheet
    targets: dict[int, str]
    period_minutes: int | None


def _slot_name(title: Raw) -> Raw:
    return split_unit(title)[0] if isinstance(title, str) else title


def melted(
    sheet: Sheet, targets: Mapping[int, str], is_element: Callable[[Raw], bool], quantity: str | None
) -> Melted | None:
    """A table with a column for each hour or period, as one with a row for each."""
    names = {column: _slot_name(title) for column, title in enumerate(sheet.header) if column not in targets}
    clocks = [column for column, name in names.items() if is_clock(name) or range_parts(name)]
    slots = clocks if len(clocks) > 1 else [column for column, name in names.items() if is_slot(name)]
    has_ids = "id" in targets.values() or not ID_HEADINGS.isdisjoint(sheet.keys)
    if (
        len(slots) < 2
        or not len(sheet)
        or (not has_ids and any(is_element(names[column]) for column in slots))
    ):
        return None
    role, minutes = "time", None
    if slots is not clocks:
        numbers = sorted({to_slot(names[column])[0] for column in slots})
        if numbers[0] > 1 or numbers[-1] - numbers[0] > len(numbers):
            return None
        minutes = _MINUTES_BY_COUNT.get(numbers[-1] + 1 - numbers[0])
        prefix = key(names[slots[0]]).rstrip("0123456789")
        role = _ROLE_BY_PREFIX.get(prefix, "hour" if minutes == 60 else "period")
        role = "hour_ending" if role == "hour" and numbers[0] == 1 and minutes == 60 else role
        role = "period" if minutes not in (None, 60) else role
    others = [
        column for column, title in enumerate(sheet.header) if column not in slots and not is_total(title)
    ]
    timed = (
        c for c in others if (heading := time_heading(sheet.header[c])) and heading.kind in ("period", "hour")
    )
    dates = [c for c in others if is_dated(sheet.columns[c].cell(0)) or time_heading(sheet.header[c])]
    in_title = {cell for _, cells in sheet.above for cell in cells if is_dated(cell)}
    if next(timed, None) is not None or not (dates or len(in_title) == 1 or "date" in targets.values()):
        return None
    if slots is not clocks and role == "period" and minutes is None and not has_ids:
        return None
    return _one_row_each(
        sheet.without_total(others[0]) if others else sheet,
        targets,
        others,
        slots,
        role,
        minutes,
        in_title if not dates else set(),
        quantity if quantity in SWITCH_FIELDS else None,
    )


def _one_row_each(
    sheet: Sheet,
    targets: Mapping[int, str],
    others: list[int],
    slots: list[int],
    role: str,
    minutes: int | None,
    title_date: set[Raw],
    switch: str | None,
) -> Melted:
    import pyarrow as pa

    sheet.reading.check_cells(sheet.label, len(sheet) * len(slots), PYTHON_CELL_BYTES)
    values = np.column_stack([sheet.series_values(column, switch) for column in slots]).ravel()
    rows = np.repeat(np.arange(len(sheet)), len(slots))
    names = [_slot_name(sheet.header[column]) for column in slots]
    stated = (split_unit(plain_text(sheet.header[column]))[1] or sheet.unit_under(column) for column in slots)
    if len(units := {unit: f" [{unit.text}]" for unit in stated if unit}) > 1:
        sheet.fault("the columns of the hours state different units")
    span = f"{plain_text(names[0])} to {plain_text(names[-1])}"
    header: list[Raw] = [*(sheet.header[c] for c in others), span, "values" + next(iter(units.values()), "")]
    columns: list[Column] = [
        CodedColumn(cells, codes[rows]) for cells, codes in (sheet.columns[c].distinct() for c in others)
    ]
    columns += [
        CodedColumn(names, np.tile(np.arange(len(slots)), len(sheet))),
        ArrowColumn(pa.chunked_array([values])),
    ]
    roles = {place: targets[column] for place, column in enumerate(others) if column in targets}
    roles |= {len(others): role, len(others) + 1: "value"}
    if title_date and "date" not in roles.values():
        header.append("date in the title")
        columns.append(CodedColumn(list(title_date), np.zeros(len(rows), np.intp)))
        roles[len(header) - 1] = "date"
    long = replace(
        sheet,
        header=header,
        columns=columns,
        row_numbers=sheet.row_numbers[rows],
        unit_cells=("",) * len(header),
    )
    return Melted(long, roles, minutes if role == "period" else None)
