"""InfraFair's control workbook, as the options of `average_participation` and the hours of the snapshots."""

import math
import re
from dataclasses import dataclass
from datetime import time, timedelta
from typing import Any

from app.domain.errors import Fault, InputError, listing
from app.formats.tabular.cells.text import Raw, is_blank, key, shown, to_text
from app.formats.tabular.reading import Reading
from app.formats.tabular.sheet import Sheet
from app.formats.tabular.sources.detect import read_sheets

METHOD = "average_participation"
_COST_BASES = {1: "full_cost", 2: "used_capacity", 3: "by_branch", 4: "by_utilisation"}
_RESIDUALS = {0: "none", 1: "asset_users", 2: "owner_area", 3: "postage_stamp"}
_WEIGHT = re.compile(r"\s*([0-9]{1,6})\s*:\s*([0-9]{1,9}(?:\.[0-9]+)?)\s*")
_WEIGHTS = "Snapshots Weights"
# These choose which files InfraFair writes, and change no charge.
_OUTPUT_SWITCHES = ("Snapshots", "Agent", "Country", "SO", "Intermediary", "Aggregated")
_WITHOUT_EFFECT = {"assettypes", *(key(f"{name} Results") for name in _OUTPUT_SWITCHES)}


@dataclass(frozen=True, slots=True)
class Control:
    method: dict[str, Any]
    weights: list[float]
    """Of snapshots 1, 2 and so on. Only their proportions count."""
    regional_only: bool = False
    km_per_pu: float | None = None


def is_control(sheet: Sheet) -> bool:
    return {"inputs", "values"} <= set(sheet.keys)


def read_control(data: bytes, reading: Reading) -> Control:
    try:
        sheet = next(filter(is_control, read_sheets(data, reading, {"inputs", "values"})), None)
    except InputError as error:
        raise type(error)(*(Fault(f"control: {fault.message}") for fault in error.faults)) from None
    if sheet is None:
        raise InputError(Fault("control: no sheet has the columns Inputs and Values"))
    inputs = _Inputs(sheet)
    control = Control(
        _method(inputs),
        inputs.weights(),
        regional_only=inputs.switch("Cost of regional assets"),
        km_per_pu=inputs.optional("Length per Reactance (PU)"),
    )
    inputs.account_for_the_rest()
    reading.refuse()
    return control


def _method(inputs: "_Inputs") -> dict[str, Any]:
    method: dict[str, Any] = {
        "name": METHOD,
        "cost_basis": inputs.choice("Cost Allocation Option", _COST_BASES),
        "load_share": inputs.demand_share("Cost"),
        "net_at_bus": inputs.switch("Nodal Aggregation"),
    }
    if min_kv := inputs.optional("Voltage Threshold (kV)"):
        method["min_kv"] = min_kv
    threshold, unused = "Utilization Threshold (%)", "Cost of Unused Capacity"
    if method["cost_basis"] == "by_utilisation":
        method["utilisation_threshold"] = inputs.number(threshold, most=100) / 100
    if method["cost_basis"] != "full_cost" and (residual := inputs.choice(unused, _RESIDUALS)) != "none":
        share = inputs.demand_share("Socialized Cost")
        method |= {"residual": residual, "residual_split": "equal", "residual_load_share": share}
    price = inputs.optional("Losses price ($/MWh)")
    if inputs.switch("Losses Allocation Results"):
        method |= {"allocate_losses": True, "loss_load_share": inputs.demand_share("Losses")}
        method |= {"loss_price_per_mwh": price} if price else {}
    inputs.read.update(map(key, [threshold, unused, *_sides("Socialized Cost"), *_sides("Losses")]))
    return method


def _sides(what: str) -> tuple[str, str]:
    return f"Demand {what} Responsibility (%)", f"Generation {what} Responsibility (%)"


class _Inputs:
    def __init__(self, sheet: Sheet) -> None:
        self._sheet = sheet
        self._names, self._column = sheet.keys.index("inputs"), sheet.keys.index("values")
        self._rows: dict[str, int] = {}
        self.read = set(_WITHOUT_EFFECT)
        for row, name in enumerate(sheet.values(self._names, to_text)):
            if name and self._rows.setdefault(key(name), row) != row:
                sheet.fault(f"'{name}' is set twice", row, self._names)

    def optional(self, name: str, most: float = math.inf) -> float | None:
        if is_blank(cell := self._cell(name)):
            return None
        try:
            value = self._sheet.number(cell, self._column)
            if not 0 <= value <= most:
                raise ValueError(f"{value:g} is below 0" if value < 0 else f"{value:g} is above {most:g}")
        except ValueError as error:
            self._fault(name, str(error))
            return None
        return value

    def number(self, name: str, most: float = math.inf) -> float:
        """NaN if it is at fault."""
        if (value := self.optional(name, most)) is None:
            self._fault(name, "a value is required")
        return math.nan if value is None else value

    def switch(self, name: str) -> bool:
        return not is_blank(self._cell(name)) and self.choice(name, {0: "off", 1: "on"}) == "on"

    def choice(self, name: str, meanings: dict[int, str]) -> str:
        value = self.number(name)
        if value not in meanings and not math.isnan(value):
            self._fault(name, f"{value:g} is not one of {', '.join(map(str, meanings))}")
        return meanings[int(value) if value in meanings else min(meanings)]

    def demand_share(self, what: str) -> float:
        demand, generation = (self.number(name, most=100) for name in _sides(what))
        if abs(demand + generation - 100) > 1e-6:
            self._fault(_sides(what)[0], f"with that of generation it makes {demand + generation:g}, not 100")
        return demand / 100

    def weights(self) -> list[float]:
        count, cell = self.number("Number of Snapshots", most=1e6), self._cell(_WEIGHTS)
        if not (count >= 1 and count.is_integer()):
            if not math.isnan(count):
                self._fault("Number of Snapshots", "it must be a whole number, 1 or more")
            return []
        if key(cell) == "equal" or (count == 1 and (is_blank(cell) or isinstance(cell, time | timedelta))):
            return [8760 / count] * int(count)
        pairs = [_WEIGHT.fullmatch(pair) for pair in re.split("[,;]", str(cell))]
        weights = {int(pair[1]): float(pair[2]) for pair in pairs if pair}
        if len(pairs) != count or sorted(weights) != list(range(1, len(pairs) + 1)) or 0 in weights.values():
            self._fault(
                _WEIGHTS,
                f"{shown(cell)} does not give hours above 0 for each of the {count:g} snapshots: "
                "write 'Equal', or the like of '1:6000,2:2760', in a cell formatted as text",
            )
        return [weights[number] for number in sorted(weights)]

    def account_for_the_rest(self) -> None:
        rows = [row for name, row in self._rows.items() if name not in self.read]
        names = [to_text(self._sheet.columns[self._names].cell(row)) for row in rows]
        if names:
            message = (
                f"Left out the control inputs {listing(names)}: they have no effect on the charges here."
            )
            self._sheet.reading.warn("control_ignored", message)

    def _cell(self, name: str) -> Raw:
        self.read.add(key(name))
        row = self._rows.get(key(name))
        return "" if row is None else self._sheet.columns[self._column].cell(row)

    def _fault(self, name: str, problem: str) -> None:
        if (row := self._rows.get(key(name))) is None:
            self._sheet.fault(f"the control input '{name}' is missing")
        else:
            self._sheet.fault(f"control input '{name}': {problem}", row, self._column)
