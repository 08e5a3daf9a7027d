"""The 'Assets attributes' sheet of InfraFair's workbook."""

import math
from collections import Counter
from collections.abc import Mapping
from decimal import Decimal

from app.domain.errors import listing
from app.formats.imported import ReadOptions
from app.formats.tabular.cells.text import Raw, key, shown, to_choice, to_flag, to_id
from app.formats.tabular.infrafair.control import Control
from app.formats.tabular.records import Origins, Place, Record, by_key
from app.formats.tabular.sheet import Sheet

_FIGURES = {
    "Capacity": "rating_mw",
    "Length": "length_km",
    "Voltage": "base_kv",
    "Cost": "annual_cost",
    "React": "x_pu",
}
_COST_BASES = {"Exist": "full_cost", "Planned": "used_capacity"}
_OWNERS = {"SO Owner 1": "SO 1 Ownership", "SO Owner 2": "SO 2 Ownership"}
_REGIONAL = "Regional Assets"
ASSET_COLUMNS = ("Line", "ID", *_FIGURES, "Exist/Planned", _REGIONAL, *_OWNERS, *_OWNERS.values())


def line_names(sheet: Sheet, found: Mapping[str, int]) -> list[tuple[str, str, str]]:
    """Each row's branch id and its two buses. Parallel lines are told apart by their ID: '1-2#1', '1-2#2'."""
    ends = sheet.values(found["Line"], _ends, required=True)
    circuits = sheet.values(found["ID"], to_id) if "ID" in found else [None] * len(sheet)
    counts = Counter(ends)
    lines: dict[str, tuple[str, str, str]] = {}
    for row, (pair, circuit) in enumerate(zip(ends, circuits, strict=True)):
        if pair is not None:
            name = "-".join(pair) + (f"#{circuit}" if circuit and counts[pair] > 1 else "")
            if name in lines:
                sheet.fault(
                    f"line '{name}' is listed twice: give parallel lines different IDs", row, found["Line"]
                )
            lines[name] = name, *pair
    if len(lines) < len(sheet):
        sheet.reading.refuse()
    return list(lines.values())


def _ends(cell: Raw) -> tuple[str, str]:
    start, _, end = (part.strip() for part in to_id(cell).partition("-"))
    if not start or not end or "-" in end:
        raise ValueError(
            f"{shown(cell)} does not name a line as two nodes with a hyphen between, such as 1-2"
        )
    return start, end


def describe_assets(
    sheet: Sheet,
    branches: list[Record],
    operators: Mapping[str, str],
    control: Control | None,
    options: ReadOptions,
    origins: Origins,
) -> None:
    """Add each asset's figures and owners to its branch."""
    regional_only = control is not None and control.regional_only
    found = sheet.find(by_key(name for name in ASSET_COLUMNS if name != _REGIONAL or regional_only))
    if not sheet.require(found, ["Line", *([_REGIONAL] if regional_only else [])]):
        return
    sheet.account_for([*found.values(), *([] if key(sheet.header[0]) else [0])], None)
    assets = _matched(sheet, found, branches, origins)
    for title, field in _FIGURES.items():
        for asset, value in zip(
            assets, sheet.numbers(found[title]).tolist() if title in found else (), strict=False
        ):
            if not math.isnan(value):
                # In decimals, so that 0.0829 thousand is 82.9 and not 82.90000000000001.
                asset[field] = float(Decimal(repr(value)).scaleb(3)) if title == "Cost" else value
    if "Exist/Planned" in found:
        states = sheet.values(found["Exist/Planned"], lambda cell: to_choice(cell, _COST_BASES))
        for asset, state in zip(assets, states, strict=True):
            asset["cost_basis"] = _COST_BASES.get(state or "")
    if unrated := [branch for branch in branches if branch.get("rating_mw") == 0]:
        names = listing([branch["id"] for branch in unrated])
        sheet.reading.warn("rating_absent", f"Branches {names} have a capacity of 0, and so no rating.")
        for branch in unrated:
            del branch["rating_mw"]
    if control and control.km_per_pu and "React" in found and "Length" not in found:
        sheet.reading.warn(
            "length_assumed", f"Lengths are {control.km_per_pu:g} km for each pu of reactance."
        )
        for asset in assets:
            asset["length_km"] = abs(asset["x_pu"]) * control.km_per_pu if "x_pu" in asset else None
    if regional_only:
        _keep_regional_costs(sheet, found[_REGIONAL], assets)
    _add_owners(sheet, found, assets, operators, options)


def _matched(
    sheet: Sheet, found: Mapping[str, int], branches: list[Record], origins: Origins
) -> list[Record]:
    """The branch of each row."""
    indexes = {branch["id"]: index for index, branch in enumerate(branches)}
    titles = _FIGURES | {"SO 1 Ownership": "owners"}
    columns = {field: {field: found[title]} for title, field in titles.items() if title in found}
    assets = []
    for row, (name, start, end) in enumerate(line_names(sheet, found)):
        if (index := indexes.pop(name, None)) is None:
            sheet.fault(f"line '{name}' has no row in Flows", row, found["Line"])
            assets.append({"id": name, "from_bus": start, "to_bus": end})
            continue
        assets.append(branches[index])
        for field, column in columns.items():
            origins.note(("branches", index, field), Place(sheet, row, column))
    if indexes:
        sheet.fault(f"there is no row for the lines {listing(list(indexes))} of Flows", column=found["Line"])
    return assets


def _keep_regional_costs(sheet: Sheet, column: int, assets: list[Record]) -> None:
    flags = sheet.values(column, to_flag, required=True)
    local = [asset for asset, regional in zip(assets, flags, strict=True) if not regional]
    for asset in local:
        if "annual_cost" in asset:
            asset["annual_cost"] = 0.0
    message = (
        f"The control workbook charges regional assets only, so the other {len(local)} have a cost of 0."
    )
    sheet.reading.warn("regional_costs_only", message)


def _add_owners(
    sheet: Sheet,
    found: Mapping[str, int],
    assets: list[Record],
    operators: Mapping[str, str],
    options: ReadOptions,
) -> None:
    if not any(title in found for pair in _OWNERS.items() for title in pair):
        if operators and options.areas != "zone":
            message = "Countries are the areas and own the branches. For system operators, set areas to zone."
            sheet.reading.warn("operators_ignored", message)
        return
    for owner, share in _OWNERS.items():
        if (owner in found or share in found) and sheet.require(found, [owner, share]):
            shares = sheet.numbers(found[share], percent=True).tolist()
            for row, (name, part) in enumerate(zip(sheet.values(found[owner], to_id), shares, strict=True)):
                if name and math.isnan(part):
                    sheet.fault(f"owner '{name}' has no share", row, found[share])
                elif part and not math.isnan(part) and not name:
                    sheet.fault("this share has no owner", row, found[owner])
                elif name and part:
                    owners = assets[row].setdefault("owners", {})
                    owners[name] = owners.get(name, 0.0) + part
    for asset in assets:
        if math.isclose(sum(asset.get("owners", {}).values()), 100):
            asset["owners"] = {name: percent / 100 for name, percent in asset["owners"].items()}
    if unowned := [asset for asset in assets if "owners" not in asset]:
        names = listing([asset["id"] for asset in unowned])
        sheet.reading.warn(
            "owners_assumed", f"Branches {names} name no owner, so each end's operator has half."
        )
        for asset in unowned:
            ends = [operators.get(asset[end]) for end in ("from_bus", "to_bus")]
            asset["owners"] = {name: ends.count(name) / 2 for name in ends} if all(ends) else None
    if options.areas != "zone":
        message = (
            "Countries pay, and the SO owners are paid. For a matrix between operators, set areas to zone."
        )
        sheet.reading.warn("owners_are_operators", message)
