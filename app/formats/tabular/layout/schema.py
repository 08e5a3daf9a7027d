"""The product's own layout. Its columns are the domain models' fields."""

from collections.abc import Iterable, Mapping

from pydantic import BaseModel

from app.domain.dispatch import LOAD_SCALE as LOAD_SCALE
from app.domain.dispatch import Dispatch, EstimateMethod, Quantity
from app.domain.fields import Id, Model, Number, Positive, Share
from app.domain.network import Area, Branch, Bus, Generator, Interface, Load, Network
from app.formats.tabular.cells.text import KnownIds
from app.formats.tabular.records import ColumnSpec, Origins, Place, Record, column_specs
from app.formats.tabular.sheet import Sheet


class OwnerRow(Model):
    branch: Id
    owner: Id
    """It need not be an area. A branch with no row belongs to its buses' areas."""
    share: Share
    """A branch's shares add up to 1."""


class CostShareRow(Model):
    branch: Id
    owner: Id
    """One of its owners."""
    share: Share
    """Its part of the branch's annual cost, where that is not its share of the branch."""


class EstimateRow(Model):
    quantity: Quantity
    """The sheet of the series."""
    id: Id | None = None
    """The heading of its column."""
    first_period: Number
    """The first of the periods whose values are estimates."""
    periods: Number
    """How many they are."""
    method: EstimateMethod
    """How they were estimated."""


class CostPointRow(Model):
    generator: Id
    mw: Number
    """A generator's points stand in rising MW."""
    cost_per_hour: Number


class InterfaceBranchRow(Model):
    interface: Id
    """One row for each of its branches."""
    branch: Id
    """The id of a branch."""
    weight: Number
    """1, or -1 for a branch that points the other way."""


class ContingencyRow(Model):
    branch: Id
    """One whose loss dc_opf must withstand. For all of them, set contingencies to n-1 instead."""


class PeriodRow(Model):
    period: Number
    """0, 1, 2 and so on."""
    hours: Positive


ELEMENTS: dict[str, type[BaseModel]] = {
    "areas": Area,
    "buses": Bus,
    "branches": Branch,
    "generators": Generator,
    "loads": Load,
    "interfaces": Interface,
}
DETAILS: dict[str, type[BaseModel]] = {
    "owners": OwnerRow,
    "cost_shares": CostShareRow,
    "cost_points": CostPointRow,
    "interface_branches": InterfaceBranchRow,
}
TABLES = {
    **ELEMENTS,
    **DETAILS,
    "periods": PeriodRow,
    "estimated_periods": EstimateRow,
    "contingencies": ContingencyRow,
}
OUTAGES = "outages"
SETTINGS = "settings"
GUIDE = "guide"
EVERY_PERIOD = "all"
# Each series of a dispatch, and what its ids name.
QUANTITIES = {
    "p_mw": "generator or load",
    "p_max_mw": "generator",
    "q_mvar": "load",
    "flow_mw": "branch",
    "loss_mw": "branch",
    "price": "bus",
    "area_exports_mw": "area",
    LOAD_SCALE: "",
    "branch_in_service": "branch",
    "generator_in_service": "generator",
    "rating_mw": "branch",
    "p_min_mw": "generator",
    "cost_per_mwh": "generator",
    "shift_deg": "branch",
}


def setting_specs() -> tuple[dict[str, ColumnSpec], dict[str, ColumnSpec]]:
    """Those of the network, and those of the dispatch."""
    described = "n-1, or branch ids with commas between them: the losses that dc_opf must withstand."
    contingencies = ColumnSpec(("contingencies",), "text", description=described)
    return column_specs(Network), column_specs(Dispatch) | {"contingencies": contingencies}


def series_ids(network: Network) -> dict[str, KnownIds]:
    """The ids that each quantity may have."""
    ids = {
        "generator": [generator.id for generator in network.generators],
        "load": [load.id for load in network.loads],
        "branch": [branch.id for branch in network.branches],
        "bus": [bus.id for bus in network.buses],
        "area": network.area_ids,
    }
    ids["generator or load"] = ids["generator"] + ids["load"]
    return {quantity: KnownIds(kind, ids[kind]) for quantity, kind in QUANTITIES.items() if kind}


def add_owner(
    element: Record, index: int, row: Record, place: Place, origins: Origins, field: str = "owners"
) -> None:
    """Give the branch at `index` an owner, from a row with `owner` and `share`."""
    owners = element.setdefault(field, {})
    if row["owner"] in owners:
        message = f"branch '{element['id']}' already has the owner '{row['owner']}'"
        place.sheet.fault(message, place.row, place.columns["owner"])
    owners[row["owner"]] = row["share"]
    share = _only(place, "share", "owner")
    origins.note(("branches", index, field), share)
    origins.note(("branches", index, field, row["owner"]), share)


def add_cost_point(element: Record, index: int, row: Record, place: Place, origins: Origins) -> None:
    """Give the generator at `index` a point, from a row with `mw` and `cost_per_hour`."""
    element.setdefault("cost", {}).setdefault("points", []).append((row["mw"], row["cost_per_hour"]))
    origins.note(("generators", index, "cost"), _only(place, "mw"))


def add_interface_branch(element: Record, index: int, row: Record, place: Place, origins: Origins) -> None:
    """Give the interface at `index` a branch, from a row with `branch` and `weight`."""
    weights = element.setdefault("branches", {})
    if row["branch"] in weights:
        message = f"interface '{element['id']}' already has the branch '{row['branch']}'"
        place.sheet.fault(message, place.row, place.columns["branch"])
    weights[row["branch"]] = row["weight"]
    origins.note(("interfaces", index, "branches", row["branch"]), _only(place, "branch"))


def required(specs: Mapping[str, ColumnSpec]) -> Iterable[str]:
    return [name for name, spec in specs.items() if spec.required]


def is_stray_table(sheet: Sheet, headings: Iterable[str]) -> bool:
    """Whether a sheet that would be left out looks like data under a misspelt name, and not like notes."""
    return len(sheet) > 0 and len(set(sheet.keys) & set(headings)) >= 2


def _only(place: Place, *names: str) -> Place:
    return place._replace(columns={name: place.columns[name] for name in names if name in place.columns})
