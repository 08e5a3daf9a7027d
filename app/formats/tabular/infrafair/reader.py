"""InfraFair's workbook: nodes, flows and assets, snapshot by snapshot."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from app.domain.dispatch import Dispatch
from app.domain.errors import Fault, InputError, listing
from app.domain.fields import FloatArray
from app.domain.network import Network
from app.formats.imported import Imported, ReadOptions
from app.formats.tabular.cells.text import key, to_id
from app.formats.tabular.column_units import stated_unit
from app.formats.tabular.infrafair.assets import ASSET_COLUMNS, describe_assets, line_names
from app.formats.tabular.infrafair.control import METHOD, Control, read_control
from app.formats.tabular.reading import Reading
from app.formats.tabular.records import Origins, Place, Record, by_key
from app.formats.tabular.sheet import HEADER, Sheet

_SHEETS = by_key(["Network", "Flows", "Assets attributes"])
_NODE_COLUMNS = ("Node", "Country", "SO 1")
_FIRST_SNAPSHOT = ("Generation sn1", "Demand sn1", "Flow sn1")
INFRAFAIR_HEADINGS = frozenset(by_key([*_NODE_COLUMNS, *ASSET_COLUMNS, *_FIRST_SNAPSHOT, "Inputs", "Values"]))
_YEAR_HOURS = 8760


def is_infrafair(sheets: Sequence[Sheet]) -> bool:
    roles = {sheet.role for sheet in sheets}
    return len(roles & set(_SHEETS)) >= 2 and "buses" not in roles


def read_infrafair(
    sheets: Sequence[Sheet], control_data: bytes | None, options: ReadOptions, reading: Reading
) -> Imported:
    nodes, flows, assets = _three_sheets(sheets)
    control = None if control_data is None else read_control(control_data, reading)
    given = sum(re.fullmatch(r"flowsn\d+", heading) is not None for heading in flows.keys)
    hours = _hours(control, max(given, 1), reading)
    origins, reading.currency = Origins(reading), options.currency or "USD"
    for sheet in (nodes, flows, assets):
        _check_units(sheet)
    raw: Record = {"name": options.name, "currency": options.currency or "USD"}
    p_mw, operators = _read_nodes(nodes, len(hours), options, raw, origins)
    metered = _read_flows(flows, len(hours), raw, origins)
    describe_assets(assets, raw["branches"], operators, control, options, origins)
    network = origins.parse(Network, raw)
    dispatch = origins.parse(
        Dispatch, {"mode": "metered", "flow_measured_at": "mid_line", "hours": hours, "p_mw": p_mw, **metered}
    )
    if any(branch.annual_cost is not None for branch in network.branches):
        reading.warn("costs_in_thousands", f"Costs were read as thousands of {network.currency} a year.")
    method = _method(control, network, reading)
    if len(hours) > 1 and method["cost_basis"] != "rate":
        method = {**method, "pool_periods": True}
    _warn_of_differences(method, len(hours), reading)
    return Imported("infrafair", network, dispatch, method)


def _warn_of_differences(method: Mapping[str, Any], snapshots: int, reading: Reading) -> None:
    """Where the charges will not be InfraFair's own."""
    residual = method.get("residual")
    if snapshots > 1 and residual:
        reading.warn(
            "residual_by_snapshot",
            "Unused capacity is shared among those who have MW in each snapshot. InfraFair counts them once "
            "for the year, so its equal shares differ where they change.",
        )
    if residual == "owner_area":
        reading.warn(
            "residual_shared_differently",
            "Unused capacity is shared among the generators and loads that have MW, each counted apart. "
            "InfraFair counts nodes for this option, so its equal shares differ.",
        )


def _check_units(sheet: Sheet) -> None:
    """The format fixes its units, so a column that states another is a mistake."""
    for column, title in enumerate(sheet.header):
        if key(title) == "cost":
            unit = stated_unit(sheet, column, "annual_cost")
            is_usual = unit is None or unit.factor in (1, 1000)
        else:
            unit = sheet.unit_under(column)
            is_usual = (
                unit is None or (unit.factor == 1 and unit.measures != "MWh") or "ownership" in key(title)
            )
        if unit and not is_usual:
            sheet.fault(f"InfraFair's workbook does not take this column in '{unit.text}'", HEADER, column)


def _three_sheets(sheets: Sequence[Sheet]) -> list[Sheet]:
    found: dict[str, Sheet] = {}
    for sheet in sheets:
        if sheet.role in _SHEETS and sheet.role not in found:
            found[sheet.role] = sheet
        else:
            sheet.leave_out()
    if missing := [name for role, name in _SHEETS.items() if not len(found.get(role, ()))]:
        raise InputError(Fault(f"InfraFair's workbook needs rows in the sheets {listing(missing)}"))
    return [found[role] for role in _SHEETS]


def _hours(control: Control | None, snapshots: int, reading: Reading) -> list[float]:
    if control is None:
        each = "its snapshot" if snapshots == 1 else f"each of its {snapshots} snapshots"
        message = f"With no control workbook, {each} stands for {_YEAR_HOURS / snapshots:g} hours."
        reading.warn("hours_assumed", message)
        return [_YEAR_HOURS / snapshots] * snapshots
    total = math.fsum(control.weights)
    if not math.isclose(total, _YEAR_HOURS):
        message = (
            f"The snapshots' weights add up to {total:g} hours. As in InfraFair, they share a whole year."
        )
        reading.warn("hours_scaled", message)
    return [weight * _YEAR_HOURS / total for weight in control.weights]


def _snapshots(quantity: str, count: int) -> list[str]:
    return [f"{quantity} sn{number}" for number in range(1, count + 1)]


def _matrix(sheet: Sheet, found: dict[str, int], names: list[str], *, required: bool) -> FloatArray:
    """A row for each of the sheet's, and a column for each snapshot."""
    return np.column_stack([sheet.numbers(found[name], required=required) for name in names])


def _read_nodes(
    sheet: Sheet, snapshots: int, options: ReadOptions, raw: Record, origins: Origins
) -> tuple[dict[str, list[float]], dict[str, str]]:
    """Adds the buses, generators and loads. Gives their MW, and the system operator of each bus."""
    generation, demand = _snapshots("Generation", snapshots), _snapshots("Demand", snapshots)
    area = "SO 1" if options.areas == "zone" else "Country"
    found = sheet.find(by_key([*_NODE_COLUMNS, *generation, *demand]))
    if not sheet.require(found, ["Node", area, *generation, *demand]):
        sheet.reading.refuse()
    sheet.account_for([*found.values(), *_index_column(sheet)], None)
    buses = sheet.values(found["Node"], to_id, required=True)
    areas = sheet.values(found[area], to_id, required=True)
    raw["buses"] = [{"id": bus, "area": name} for bus, name in zip(buses, areas, strict=True)]
    columns = {"id": found["Node"], "area": found[area]}
    for row in range(len(sheet)):
        origins.note(("buses", row), Place(sheet, row, columns))
    p_mw: dict[str, list[float]] = {}
    for table, prefix, names in (("generators", "G", generation), ("loads", "L", demand)):
        mw = _matrix(sheet, found, names, required=False)
        if blank := [str(buses[row]) for row in np.flatnonzero(np.isnan(mw).any(axis=1))]:
            what = names[0].split()[0].lower()
            sheet.reading.warn(
                "blank_read_as_zero", f"Blank {what} counts as 0 MW at nodes {listing(blank)}."
            )
        mw = np.nan_to_num(mw)
        raw[table] = []
        for row in np.flatnonzero(mw.any(axis=1)).tolist():
            participant = f"{prefix}{buses[row]}"
            p_mw[participant] = mw[row].tolist()
            origins.note((table, len(raw[table])), Place(sheet, row, columns))
            raw[table].append({"id": participant, "bus": buses[row], "p_mw": p_mw[participant][0]})
    operators = sheet.values(found["SO 1"], to_id) if "SO 1" in found else []
    return p_mw, {bus: operator for bus, operator in zip(buses, operators, strict=False) if bus and operator}


def _read_flows(sheet: Sheet, snapshots: int, raw: Record, origins: Origins) -> Record:
    """Adds the branches, and gives their flows and losses."""
    flows, losses = _snapshots("Flow", snapshots), _snapshots("Losses", snapshots)
    found = sheet.find(by_key(["Line", "ID", *flows, *losses]))
    has_losses = any(name in found for name in losses)
    if not sheet.require(found, ["Line", *flows, *(losses if has_losses else [])]):
        sheet.reading.refuse()
    sheet.account_for([*found.values(), *_index_column(sheet)], None)
    lines = line_names(sheet, found)
    raw["branches"] = [{"id": name, "from_bus": start, "to_bus": end} for name, start, end in lines]
    columns = {"id": found["Line"]}
    for row in range(len(sheet)):
        origins.note(("branches", row), Place(sheet, row, columns))
    series = {"flow_mw": flows} | ({"loss_mw": losses} if has_losses else {})
    ids = [name for name, _, _ in lines]
    return {
        quantity: dict(zip(ids, _matrix(sheet, found, names, required=True).tolist(), strict=True))
        for quantity, names in series.items()
    }


def _index_column(sheet: Sheet) -> list[int]:
    return [] if key(sheet.header[0]) else [0]


def _method(control: Control | None, network: Network, reading: Reading) -> dict[str, Any]:
    has_costs = any(branch.annual_cost is not None for branch in network.branches)
    if control is None:
        basis = "each branch's full cost" if has_costs else "a rate of 1 per MWh, since it gives no costs"
        message = f"With no control workbook, the method is {METHOD}: generators pay {basis}."
        reading.warn("method_assumed", message)
        return {"name": METHOD, "cost_basis": "full_cost" if has_costs else "rate"}
    method = dict(control.method)
    if not has_costs:
        reading.warn("method_assumed", "The workbook gives no costs, so branches earn a rate of 1 per MWh.")
        about_costs = ("utilisation_threshold", "residual", "residual_split", "residual_load_share")
        method = {name: value for name, value in method.items() if name not in about_costs}
        method["cost_basis"] = "rate"
    if all(branch.base_kv is None for branch in network.branches) and method.pop("min_kv", None):
        reading.warn(
            "control_ignored", "The workbook gives no voltages, so the voltage threshold is left out."
        )
    return method
