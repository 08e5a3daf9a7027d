"""Spreads revenue requirements over branches, as their annual costs."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

from app.domain.errors import Fault, Faults, Notice, listing, pointer, refuse
from app.formats.tabular.attributes.model import RevenueRequirement
from app.formats.tabular.records import Record

_FIELDS_OF_KEY = {
    "length_km": ("length_km",),
    "rating_mw": ("rating_mw",),
    "mw_km": ("length_km", "rating_mw"),
    "annual_cost": ("annual_cost",),
    "equal": (),
}


def spread_requirements(
    raw: Record, requirements: Sequence[RevenueRequirement]
) -> tuple[dict[str, Record], list[Notice]]:
    """By branch id: its `annual_cost`, and `cost_shares` where its owners' parts are not as their shares."""
    area_of = {bus["id"]: bus["area"] for bus in raw["buses"]}
    branches = [b for b in raw["branches"] if {b["from_bus"], b["to_bus"]} <= area_of.keys()]
    owners = {branch["id"]: _owners(branch, area_of) for branch in branches}
    refuse(_overlaps(requirements))
    parts: dict[str, dict[str, float]] = defaultdict(dict)
    faults, notices = Faults(), []
    for row, requirement in enumerate(requirements):
        whose = f"'{requirement.owner}'" if requirement.owner else "the network"
        own = [b for b in branches if requirement.owner in (None, *owners[b["id"]])]
        fields, place = _FIELDS_OF_KEY[requirement.spread_by], pointer("revenue_requirements", row)
        if lacking := [b["id"] for b in own if b["in_service"] and not all(field in b for field in fields)]:
            problem = f"to spread the revenue of {whose}, {len(lacking):,} branch(es) need a {' and a '.join(fields)}"
            faults.append(Fault(f"{problem}: {listing(lacking)}", f"{place}/spread_by"))
            continue
        weights = {
            (b["id"], owner): share * math.prod(b[field] for field in fields) if b["in_service"] else 0.0
            for b in own
            for owner, share in owners[b["id"]].items()
            if requirement.owner in (None, owner)
        }
        if not (total := math.fsum(weights.values())):
            problem = (
                f"{whose} has no branch in service to spread its revenue over, by {requirement.spread_by}"
            )
            faults.append(Fault(problem, f"{place}/owner"))
            continue
        for (branch, owner), weight in weights.items():
            parts[branch][owner] = requirement.revenue_requirement * weight / total
        message = f"The {requirement.revenue_requirement:,.2f} a year of {whose} was spread over"
        notices.append(
            Notice(
                "revenue_spread",
                f"{message} {len(own):,} branch(es) by {requirement.spread_by}, as their annual_cost.",
            )
        )
    figures, unpaid = {}, list[str]()
    for branch in (branch for branch in branches if branch["id"] in parts):
        shares, given = owners[branch["id"]], parts[branch["id"]]
        if others := [owner for owner in shares if owner not in given]:
            if "annual_cost" not in branch and branch["in_service"]:
                unpaid += others
            before = branch.get("cost_shares") or shares
            given |= {owner: branch.get("annual_cost", 0) * before.get(owner, 0) for owner in others}
        figures[branch["id"]] = _figures(shares, given)
    if unpaid:
        problem = f"{listing(list(dict.fromkeys(unpaid)))} share branches with these owners, and have no cost"
        faults.append(
            Fault(problem, "/revenue_requirements/0/owner", cure="Give them a revenue requirement too")
        )
    refuse(faults)
    return figures, notices


def _overlaps(requirements: Sequence[RevenueRequirement]) -> Iterator[Fault]:
    seen: set[str | None] = set()
    for row, requirement in enumerate(requirements):
        if seen and (requirement.owner is None or seen & {None, requirement.owner}):
            problem = "give one revenue requirement for each owner, or one for the network"
            yield Fault(problem, pointer("revenue_requirements", row, "owner"))
        seen.add(requirement.owner)


def _owners(branch: Record, area_of: dict[str, str]) -> dict[str, float]:
    shares = branch.get("owners") or {area_of[branch[end]]: 1.0 for end in ("from_bus", "to_bus")}
    return {owner: share / math.fsum(shares.values()) for owner, share in shares.items()}


def _figures(shares: dict[str, float], parts: dict[str, float]) -> Record:
    cost = math.fsum(parts.values())
    if all(math.isclose(part, cost * shares[owner], rel_tol=1e-12) for owner, part in parts.items()):
        return {"annual_cost": cost}
    return {"annual_cost": cost, "cost_shares": {owner: part / cost for owner, part in parts.items()}}
