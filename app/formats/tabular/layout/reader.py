"""Reads the product's own layout."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from typing import Any

import numpy as np

from app.domain.dispatch import Dispatch
from app.domain.errors import Fault, listing
from app.domain.network import Network
from app.domain.parsing import ELEMENT_KINDS
from app.formats.dispatch_options import to_contingencies
from app.formats.imported import Imported, ReadOptions
from app.formats.tabular.cells.text import KnownIds, Raw, is_blank, key, to_choice, to_text
from app.formats.tabular.cells.timestamps import to_start
from app.formats.tabular.cells.units import split_unit
from app.formats.tabular.cells.zones import checked_zone
from app.formats.tabular.column_units import ENERGY_OF, converted, stated_unit
from app.formats.tabular.layout import schema
from app.formats.tabular.outages.columns import outage_columns
from app.formats.tabular.outages.reader import read_outage_sheets
from app.formats.tabular.reading import Reading
from app.formats.tabular.records import (
    ColumnSpec,
    Origins,
    Place,
    Record,
    by_key,
    column_specs,
    find_fields,
    read_records,
)
from app.formats.tabular.series.column_roles import Wanted
from app.formats.tabular.series.row_times import Clock
from app.formats.tabular.series.tables import SERIES_HEADINGS, read_series_sheets
from app.formats.tabular.sheet import HEADER, Sheet, is_note
from app.formats.tabular.table_options import Guide, TableOptions

_SHEETS = by_key([schema.SETTINGS, schema.GUIDE, *schema.TABLES, *schema.QUANTITIES, schema.OUTAGES])
_CLOCK_SETTINGS = {
    "time_zone": ColumnSpec(("time_zone",), "text"),
    "day_first": ColumnSpec(("day_first",), "flag"),
    "end_dates": ColumnSpec(("end_dates",), "choice", choices=("inclusive", "exclusive")),
}


@cache
def layout_headings() -> frozenset[str]:
    names = [name for model in schema.TABLES.values() for name in column_specs(model)]
    return frozenset(by_key([*names, "setting", "value", "sheet", "column", "until"])) | SERIES_HEADINGS


def read_layout(sheets: Sequence[Sheet], options: ReadOptions, reading: Reading) -> Imported:
    named: dict[str, list[Sheet]] = defaultdict(list)
    for sheet in sheets:
        if (name := _SHEETS.get(sheet.role)) and not _is_notes(sheet, name):
            named[name].append(sheet)
        elif schema.is_stray_table(sheet, layout_headings()):
            sheet.fault(f"this name is not known; the tables are {', '.join(_SHEETS.values())}")
        else:
            sheet.leave_out()
    if missing := [name for name in ("buses", "branches") if name not in named]:
        reading.add(
            Fault(
                f"the file has no sheet or CSV file named {listing(missing)}: a network is a workbook or a zip "
                "laid out like the template, or InfraFair's workbook with Flows, Network and Assets attributes"
            )
        )
        reading.refuse()
    origins = Origins(reading)
    settings = _settings(named[schema.SETTINGS], origins)
    network_specs, dispatch_specs = schema.setting_specs()
    reading.currency = settings.get("currency") or options.currency or "USD"
    raw = _elements(named, origins) | {name: settings[name] for name in network_specs if name in settings}
    network = origins.parse(Network, raw | _from_options(raw, options, reading))
    raw = {name: settings[name] for name in dispatch_specs if name in settings}
    raw |= _series(named, network, settings, origins, reading)
    for record, place in _rows(named["estimated_periods"], "estimated_periods"):
        origins.note(("estimates", len(raw.setdefault("estimates", []))), place)
        whole = {
            name: int(value)
            for name, value in record.items()
            if isinstance(value, float) and value.is_integer()
        }
        raw["estimates"].append(record | whole)
    raw |= _contingencies(named["contingencies"], raw.get("contingencies"), origins)
    if "mode" not in raw and any(b.kind == "ac" and b.id in raw.get("flow_mw", ()) for b in network.branches):
        raw["mode"] = "metered"
        reading.warn("mode_assumed", "The settings give no mode. Since flows are given, it is 'metered'.")
    dispatch = origins.parse(Dispatch, raw) if raw else None
    wanted = Wanted(network, Guide(TableOptions()))
    listed, _ = read_outage_sheets(named[schema.OUTAGES], wanted, _clock(settings))
    file_format = "workbook" if sheets[0].source == "xlsx" else "csv_zip"
    return Imported(file_format, network, dispatch, outages=listed.outages if listed else ())


def _is_notes(sheet: Sheet, name: str) -> bool:
    """People give such names to their own notes too, which have none of the headings."""
    return (
        name in ("interfaces", "contingencies", schema.OUTAGES)
        and layout_headings().isdisjoint(sheet.keys)
        and not outage_columns(sheet, {}).has_times
    )


def _clock(settings: Record) -> Clock:
    return Clock(settings.get("time_zone"), settings.get("day_first"), end_dates=settings.get("end_dates"))


def _contingencies(sheets: Sequence[Sheet], setting: object, origins: Origins) -> Record:
    branches: list[str] = []
    for record, place in _rows(sheets, "contingencies"):
        if setting and not branches:
            place.sheet.fault("the settings give contingencies too: keep only one of the two")
        origins.note(("contingencies", len(branches)), place)
        branches += record.values()
    return {"contingencies": branches} if branches else {}


def _from_options(raw: Record, options: ReadOptions, reading: Reading) -> Record:
    given = {} if options.name is None else {"name": options.name}
    if "currency" not in raw:
        given["currency"] = options.currency or "USD"
        if options.currency is None:
            reading.warn("currency_assumed", "The settings name no currency, so it is USD.")
    elif options.currency not in (None, raw["currency"]):
        reading.add(
            Fault(f"currency: {options.currency} was asked for, but the file is in {raw['currency']}")
        )
    return given


def _settings(sheets: Sequence[Sheet], origins: Origins) -> Record:
    network_specs, dispatch_specs = schema.setting_specs()
    specs = network_specs | dispatch_specs | _CLOCK_SETTINGS
    settings: Record = {}
    for sheet in sheets:
        found = sheet.find(by_key(["setting", "value"]))
        if not sheet.require(found, ["setting", "value"]):
            continue
        sheet.account_for(found.values(), found)
        column = found["value"]
        names = sheet.values(found["setting"], lambda cell: to_choice(cell, specs), required=True)
        for row, name in enumerate(names):
            if name is None or is_blank(cell := sheet.columns[column].cell(row)):
                continue
            try:
                if name in settings:
                    raise ValueError("it is set twice")
                settings[name] = _setting(specs[name], cell, sheet, column)
            except ValueError as error:
                sheet.fault(f"{name}: {error}", row, column)
            origins.note((name,), Place(sheet, row, {name: column}))
    return settings


def _setting(spec: ColumnSpec, cell: Raw, sheet: Sheet, column: int) -> Any:
    if spec.name == "start":
        return to_start(cell)
    if spec.name == "contingencies":
        return to_contingencies(to_text(cell))
    if spec.name == "time_zone":
        return checked_zone(to_text(cell))
    return to_text(cell).upper() if spec.name == "currency" else spec.reader(sheet, column)(cell)


def _rows(sheets: Sequence[Sheet], table: str) -> Iterator[tuple[Record, Place]]:
    specs = column_specs(schema.TABLES[table])
    # 'branch' may head the ids of the branches, as it does in an attribute table.
    names = by_key(specs) | ({ELEMENT_KINDS[table]: "id"} if table in schema.ELEMENTS else {})
    for sheet in sheets:
        found = find_fields(sheet, names)
        sheet.account_for(found.values(), specs)
        if sheet.require(found, schema.required(specs)):
            found = {name: found[name] for name in specs if name in found}
            if "id" in found and sheet.ends_in_total(found["id"]):
                problem = "this looks like a row of totals: delete it, or put the id in double quotes if it is meant"
                sheet.fault(problem, len(sheet) - 1, found["id"])
            for row, record in enumerate(read_records(sheet, specs, found)):
                yield record, Place(sheet, row, found)
        elif table in schema.ELEMENTS:
            sheet.reading.refuse()


def _elements(named: dict[str, list[Sheet]], origins: Origins) -> Record:
    raw: Record = {table: [] for table in schema.ELEMENTS}
    for table, elements in raw.items():
        for record, place in _rows(named[table], table):
            origins.note((table, len(elements)), place)
            elements.append(record)
    details: tuple[tuple[str, str, str, Callable[..., None]], ...] = (
        ("owners", "branches", "branch", schema.add_owner),
        ("cost_shares", "branches", "branch", partial(schema.add_owner, field="cost_shares")),
        ("cost_points", "generators", "generator", schema.add_cost_point),
        ("interface_branches", "interfaces", "interface", schema.add_interface_branch),
    )
    for detail, table, kind, add in details:
        indexes = {element.get("id"): index for index, element in enumerate(raw[table])}
        for record, place in _rows(named[detail], detail):
            if len(record) < len(place.columns):
                continue
            if (index := indexes.get(record[kind])) is None:
                place.sheet.fault(f"there is no {kind} '{record[kind]}'", place.row, place.columns[kind])
            else:
                add(raw[table][index], index, record, place, origins)
    return raw


def _series(
    named: dict[str, list[Sheet]], network: Network, settings: Record, origins: Origins, reading: Reading
) -> Record:
    hours: list[float] = []
    for record, place in _rows(named["periods"], "periods"):
        if record.get("period") != len(hours):
            place.sheet.fault(f"period {len(hours)} is expected here", place.row, place.columns["period"])
        origins.note(("hours", len(hours)), Place(place.sheet, place.row, {"": place.columns["hours"]}))
        hours.append(record.get("hours", 1.0))
    reading.refuse()
    sheets = [(quantity, sheet) for quantity in schema.QUANTITIES for sheet in named[quantity] if len(sheet)]
    if sheets and not any("period" in sheet.keys for _, sheet in sheets):
        if hours or "start" in settings:
            sheets[0][1].fault("the series have timestamps, so leave out the start and the table of periods")
        return read_series_sheets([sheet for _, sheet in sheets], network, None, _clock(settings), reading)
    raw: Record = {"hours": hours} if hours else {}
    ids = schema.series_ids(network)
    numbered: dict[tuple[str, str], _Numbered] = {}
    for quantity, sheet in sheets:
        _read_numbered(sheet, quantity, ids.get(quantity), hours or [1.0], numbered)
    reading.refuse()
    for (quantity, element), series in numbered.items():
        if quantity == schema.LOAD_SCALE:
            raw[quantity] = series.finished()
        else:
            raw.setdefault(quantity, {})[element] = series.finished()
    return raw


class _Numbered:
    """One series, whose last slot is for the value that holds in every period."""

    def __init__(self, sheet: Sheet, column: int, periods: int) -> None:
        self.values = np.full(periods + 1, np.nan)
        self._sheet, self._column = sheet, column

    def finished(self) -> float | list[float]:
        by_period, constant = self.values[:-1], float(self.values[-1])
        missing = np.flatnonzero(np.isnan(by_period))
        if np.isnan(constant) and len(missing):
            self._sheet.fault(f"there is no value for period {missing[0]}", HEADER, self._column)
        elif not np.isnan(constant) and len(missing) < len(by_period):
            problem = f"it has a value for '{schema.EVERY_PERIOD}' periods, and values for single ones"
            self._sheet.fault(problem, HEADER, self._column)
        return np.nan_to_num(by_period).tolist() if np.isnan(constant) else constant


def _read_numbered(
    sheet: Sheet,
    quantity: str,
    ids: KnownIds | None,
    hours: list[float],
    series: dict[tuple[str, str], _Numbered],
) -> None:
    periods = len(hours)
    if not sheet.require(sheet.keys, ["period"]):
        return
    first = sheet.keys.index("period")

    def slot(cell: Raw) -> int:
        if key(cell) == schema.EVERY_PERIOD:
            return periods
        period = sheet.number(cell, first)
        if not (period.is_integer() and 0 <= period < periods):
            raise ValueError(f"there is no period {period:g}: the table of periods has 0 to {periods - 1}")
        return int(period)

    listed = sheet.values(first, slot, required=True)
    if None in listed:
        return
    slots, used = np.array(listed), [first]
    for row in np.setdiff1d(np.arange(len(slots)), np.unique(slots, return_index=True)[1]):
        sheet.fault("this period already has a row", int(row), first)
    for column, title in enumerate(sheet.header):
        if column == first or is_blank(title) or (is_note(title) and title not in (ids or ())):
            continue
        used.append(column)
        is_name = ids is not None and (title in ids or bool(ids.in_other_case(title)))
        name = split_unit(title)[0] if isinstance(title, str) and not is_name else title
        try:
            element = sheet.heading_id(column, ids, name or title) if ids else to_choice(name, [quantity])
        except ValueError as error:
            sheet.fault(str(error), HEADER, column)
            continue
        sheet.reading.check_cells("the series", (len(series) + 1) * periods, np.dtype(float).itemsize)
        unit = stated_unit(sheet, column, quantity, is_name=is_name, energy=True)
        values = converted(
            sheet, column, sheet.series_values(column, quantity, no_reading=False), quantity, unit
        )
        if unit and unit.measures in ENERGY_OF.values():
            if len(set(hours)) > 1 and not np.isnan(values[slots == periods]).all():
                sheet.fault(
                    f"one figure in {unit.text} cannot hold for periods of different length", HEADER, column
                )
            values = values / np.array([*hours, hours[0]])[slots]
        rows = np.flatnonzero(~np.isnan(values))
        target = series.setdefault((quantity, element), _Numbered(sheet, column, periods)).values
        for row in rows[~np.isnan(target[slots[rows]])][:1]:
            sheet.fault(f"'{element}' already has a value for this period", int(row), column)
        target[slots[rows]] = values[rows]
        if np.isnan(target[-1]):
            for row in np.flatnonzero(np.isnan(values) & (slots < periods)):
                sheet.fault("the cell is blank", int(row), column)
    sheet.account_for(used, ())
