"""Gives branches their figures by voltage level."""

import math
from collections import defaultdict
from collections.abc import Container, Mapping, Sequence

from app.domain.errors import Fault, Faults, Notice, listing, pointer, refuse
from app.formats.tabular.attributes.model import BranchClass, VoltageLevel
from app.formats.tabular.records import Record

# Neighbours call one level 380 or 400 kV, and a tie line between them is still a line.
_SAME_LEVEL_RATIO = 1.1
_KV_DECIMALS = 3
# Each figure, its terms, and the field of the branch that a term is multiplied by.
_TERMS: dict[str, dict[str, str | None]] = {
    "annual_cost": {
        "annual_cost": None,
        "annual_cost_per_km": "length_km",
        "annual_cost_per_mw": "rating_mw",
    },
    "rate_per_mwh": {"rate_per_mwh": None, "rate_per_mwh_per_km": "length_km"},
}


def figures_by_level(
    raw: Record, levels: Sequence[VoltageLevel], given_by_id: Mapping[str, Container[str]]
) -> tuple[dict[str, Record], list[Notice]]:
    """The fields that the levels give to each branch, by its id."""
    bus_kv = {bus["id"]: bus.get("base_kv") or 0.0 for bus in raw["buses"]}
    groups: dict[tuple[float, BranchClass], list[Record]] = defaultdict(list)
    for branch in raw["branches"]:
        groups[_level_of(branch, bus_kv)].append(branch)
    present = ", ".join(_name(*level) for level in sorted(groups)[:30])
    figures: dict[str, Record] = {}
    faults = Faults()
    notices: list[Notice] = []
    seen = set()
    for index, level in enumerate(levels):
        group = round(level.base_kv, _KV_DECIMALS), level.kind
        name = _name(*group)
        if group in seen:
            faults.append(Fault(f"{name} are given twice", pointer("voltage_levels", index, "base_kv")))
        elif group not in groups:
            notices.append(
                Notice("level_unused", f"The network has no {name}, so their figures are not used.")
            )
        seen.add(group)
        lacking: dict[tuple[str, str], list[str]] = defaultdict(list)
        for branch in groups.pop(group, []):
            figures[branch["id"]] = _figures(
                branch, level, given_by_id.get(branch["id"], ()), lacking, notices
            )
        for (term, factor), ids in lacking.items():
            message = f"{name}: {term} needs a {factor}, which is missing for branches {listing(ids)}"
            faults.append(Fault(message, pointer("voltage_levels", index, term)))
    if not figures:
        message = f"no branch is at any of these levels; the network has {present or 'none'}"
        faults.append(Fault(message, pointer("voltage_levels", 0, "base_kv")))
    refuse(faults)
    for group, branches in groups.items():
        if ids := [branch["id"] for branch in branches if branch["id"] not in given_by_id]:
            notices.append(
                Notice("level_not_given", f"No figures are given for {_name(*group)}: {listing(ids)}.")
            )
    return figures, _joined(notices)


def _name(kv: float, kind: BranchClass) -> str:
    plural = "hvdc branches" if kind == "hvdc" else f"{kind}s"
    return f"{kv:g} kV {plural}" if kv else f"{plural} of unknown voltage"


def _level_of(branch: Record, bus_kv: Mapping[str, float]) -> tuple[float, BranchClass]:
    low, high = sorted(bus_kv.get(branch[end], 0.0) for end in ("from_bus", "to_bus"))
    kv = round(branch.get("base_kv") or high, _KV_DECIMALS)
    if branch["kind"] == "hvdc":
        return kv, "hvdc"
    transforms = branch["tap_ratio"] != 1 or branch["shift_deg"] != 0 or high > low * _SAME_LEVEL_RATIO > 0
    return kv, "transformer" if transforms else "line"


def _figures(
    branch: Record,
    level: VoltageLevel,
    given_by_id: Container[str],
    lacking: dict[tuple[str, str], list[str]],
    notices: list[Notice],
) -> Record:
    figures = {name: getattr(level, name) for name in ("rating_mw", "length_km") if name not in branch}
    figures |= {name: getattr(level, name) for name in ("cost_basis", "owners") if name not in given_by_id}
    for name, terms in _TERMS.items():
        used = {term: factor for term, factor in terms.items() if getattr(level, term) is not None}
        if name in given_by_id or not used:
            continue
        sizes = {
            term: branch.get(factor, figures.get(factor)) if factor else 1 for term, factor in used.items()
        }
        missing = [(term, factor) for term, factor in used.items() if factor and sizes[term] is None]
        if not missing:
            figures[name] = math.fsum(getattr(level, term) * size for term, size in sizes.items())
            notices += [Notice("length_zero", branch["id"])] * (0 in sizes.values())
        elif branch["in_service"]:
            for need in missing:
                lacking[need].append(branch["id"])
        else:
            notices.append(Notice("level_not_applied", branch["id"]))
    return {name: value for name, value in figures.items() if value is not None}


def _joined(notices: list[Notice]) -> list[Notice]:
    """With those that only name a branch made into one of each kind."""
    sentences = {
        "length_zero": "Branches {} have a length of 0 km, so figures per km come to nothing for them.",
        "level_not_applied": "Branches {} are out of service and lack a length or rating, so they get no figure.",
    }
    joined = [notice for notice in notices if notice.code not in sentences]
    for code, sentence in sentences.items():
        if ids := list(dict.fromkeys(notice.message for notice in notices if notice.code == code)):
            joined.append(Notice(code, sentence.format(listing(ids))))
    return joined
