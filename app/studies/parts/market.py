"""A case as a market sees it: each zone one bus, and each tie between zones a link that trade may steer."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from app.case import Case
from app.domain.dispatch import Dispatch, Transaction
from app.domain.errors import Fault
from app.domain.fields import FloatArray, Id, IntArray, Model, NonNegative, Series, series_values
from app.domain.network import Branch, Bus, Network
from app.grid.model import Grid
from app.grid.topology import sums
from app.methods.nodal_tracing import NodalTracing
from app.plan import Plan
from app.studies.base import option_fault
from app.studies.parts.run_figures import systems
from app.studies.parts.variants import as_series, changed, lifted_limits


class BorderCapacity(Model):
    from_zone: Id
    to_zone: Id
    capacity_mw: NonNegative
    """What may be traded this way. It holds for the other way too, unless that has an entry of its own."""


def capacity_faults(
    capacities: Sequence[BorderCapacity], plan: Plan, zones: Sequence[str]
) -> Iterator[Fault]:
    grid = plan.grid
    ends = zip(grid.from_bus[grid.in_service].tolist(), grid.to_bus[grid.in_service].tolist(), strict=True)
    borders = {frozenset((zones[tail], zones[head])) for tail, head in ends if zones[tail] != zones[head]}
    seen = set()
    for row, border in enumerate(capacities):
        way = (border.from_zone, border.to_zone)
        name = f"from zone '{border.from_zone}' to zone '{border.to_zone}'"
        if frozenset(way) not in borders:
            yield option_fault(f"no branch in service leads {name}", "border_capacities", row)
        elif way in seen:
            yield option_fault(f"the capacity {name} is given twice", "border_capacities", row)
        seen.add(way)


def area_zones(plan: Plan) -> list[str]:
    """By bus: its area in the first period."""
    ownership = plan.scope(0).ownership
    return [ownership.areas[area] for area in ownership.bus_area.tolist()]


@dataclass(frozen=True, slots=True)
class Market:
    case: Case
    """Generators, loads and ties keep their ids, and ties their owners."""
    node_of_bus: Sequence[str]

    def nodes(self, grid: Grid) -> IntArray:
        """By bus of the real network: its place in the market's grid."""
        return grid.bus_indices(self.node_of_bus)


def market_of(
    plan: Plan, zones: Sequence[str], capacities: Iterable[BorderCapacity] = (), *, keep_exports: bool = False
) -> Market:
    """`zones` is by bus. Pieces of a zone that nothing connects are markets of their own."""
    grid, case = plan.grid, plan.case
    keys = list(zip(zones, systems(grid).tolist(), strict=True))
    pieces = _piece_names(keys)
    node_of_bus = [pieces[key] for key in keys]
    node = dict(zip(grid.bus_ids, node_of_bus, strict=True))
    place = {name: index for index, name in enumerate(pieces.values())}
    shunt_mw = sums(np.array([place[name] for name in node_of_bus]), grid.shunt_mw).tolist()
    links = tuple(_links(plan, zones, node, capacities))
    kept = {link.id for link in links}
    network = Network(
        name=case.network.name,
        currency=case.network.currency,
        buses=tuple(
            Bus(id=name, area=zone, shunt_mw=shunt_mw[place[name]]) for (zone, _), name in pieces.items()
        ),
        branches=links,
        generators=tuple(changed(unit, bus=node[unit.bus]) for unit in case.network.generators),
        loads=tuple(changed(load, bus=node[load.bus]) for load in case.network.loads),
    )
    given = case.dispatch
    dispatch = changed(
        Dispatch(),
        hours=given.hours,
        start=given.start,
        p_mw=given.p_mw,
        p_max_mw=given.p_max_mw,
        load_scale=given.load_scale,
        flow_mw={link: series for link, series in given.flow_mw.items() if link in kept},
        area_exports_mw=_exports(given, set(zones)) if keep_exports else {},
    )
    deals = () if plan.method.charges_transactions_alone else case.transactions
    transactions = tuple(_between_nodes(deal, node, given.periods) for deal in deals)
    ownerships = tuple(
        changed(change, bus_areas={}, branch_owners=owners)
        for change in case.ownerships
        if (owners := {tie: shares for tie, shares in change.branch_owners.items() if tie in kept})
    )
    # With no rate, the run's charges are the market's congestion rent.
    method = NodalTracing(rate_per_mwh=0)
    return Market(
        Case(
            network=network,
            dispatch=dispatch,
            transactions=transactions,
            method=method,
            ownerships=ownerships,
        ),
        node_of_bus,
    )


def _exports(dispatch: Dispatch, zones: set[str]) -> dict[str, Series]:
    """Schedules of every area at once count the ties' losses, which a market has not: the last is left free."""
    held = [area for area in dispatch.area_exports_mw if area in zones]
    if dispatch.mode == "ac_opf" and len(held) == len(zones):
        held.pop()
    return {area: dispatch.area_exports_mw[area] for area in held}


def _piece_names(keys: Sequence[tuple[str, int]]) -> dict[tuple[str, int], str]:
    """From zone and system to a bus id: the zone's own, and for its further pieces one with a number."""
    names: dict[tuple[str, int], str] = {}
    taken, count = {zone for zone, _ in keys}, Counter[str]()
    for zone, system in dict.fromkeys(keys):
        count[zone] += 1
        name = zone
        while count[zone] > 1 and name in taken:
            name = f"{zone[:190]} ({count[zone]})"
            count[zone] += name in taken
        taken.add(name)
        names[zone, system] = name
    return names


def _links(
    plan: Plan, zones: Sequence[str], node: Mapping[str, str], capacities: Iterable[BorderCapacity]
) -> Iterator[Branch]:
    grid, ownership = plan.grid, plan.scope(0).ownership
    capacity_mw = {(border.from_zone, border.to_zone): border.capacity_mw for border in capacities}
    capacity_mw = {(head, tail): mw for (tail, head), mw in capacity_mw.items()} | capacity_mw
    borders: defaultdict[frozenset[str], list[int]] = defaultdict(list)
    for index in np.flatnonzero(grid.in_service).tolist():
        borders[frozenset((zones[grid.from_bus[index]], zones[grid.to_bus[index]]))].append(index)
    for indices in (indices for border, indices in borders.items() if len(border) == 2):
        for index, share in zip(indices, rating_shares(grid.rating_mw[indices]).tolist(), strict=True):
            tie, way = grid.branches[index], (zones[grid.from_bus[index]], zones[grid.to_bus[index]])
            limits: dict[str, Any] = tie.model_dump(include={"rating_mw", "flow_min_mw", "flow_max_mw"})
            if not plan.case.dispatch.enforce_limits:
                limits |= lifted_limits(tie)
            if way in capacity_mw:
                limits = {
                    "flow_min_mw": -capacity_mw[way[::-1]] * share,
                    "flow_max_mw": capacity_mw[way] * share,
                }
            holdings = np.flatnonzero(ownership.branch == index)
            owners = {ownership.owners[ownership.owner[n]]: float(ownership.share[n]) for n in holdings}
            yield Branch(
                id=tie.id,
                from_bus=node[tie.from_bus],
                to_bus=node[tie.to_bus],
                kind="hvdc",
                owners=owners,
                **limits,
            )


def rating_shares(rating_mw: FloatArray) -> FloatArray:
    """Each tie's part of a border: by rating, or equal where any has none or all are shut."""
    size = rating_mw if np.isfinite(rating_mw).all() and rating_mw.any() else np.ones(len(rating_mw))
    return np.asarray(size / size.sum())


def _between_nodes(deal: Transaction, node: Mapping[str, str], periods: int) -> Transaction:
    def merged(side: Mapping[str, Series]) -> dict[str, Series]:
        mw: defaultdict[str, FloatArray] = defaultdict(lambda: np.zeros(periods))
        for bus, series in side.items():
            mw[node[bus]] += series_values(series, periods)
        return {name: as_series(values) for name, values in mw.items()}

    return changed(
        deal, injections=merged(deal.injections), withdrawals=merged(deal.withdrawals), area=None, path=None
    )
