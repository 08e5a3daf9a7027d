"""A case as a market sees it: each zone one bus, and each tie between zones a link that trade may steer."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from app.case import Case
from app.domain.dispatch import Dispatch, Transaction
from app.domain.errors import Fault, Notice, listing
from app.domain.fields import FloatArray, Id, IntArray, Model, NonNegative, Series, series_values
from app.domain.network import Branch, Bus, Network
from app.domain.ownership import OwnershipChange
from app.grid.model import Grid
from app.grid.topology import sums
from app.methods.nodal_tracing import NodalTracing
from app.plan import Plan
from app.studies.base import option_fault
from app.studies.parts.market_links import Borders, rating_shares, unused_id
from app.studies.parts.run_figures import systems
from app.studies.parts.variants import as_series, changed, start_of

__all__ = ["BorderCapacity", "Market", "area_zones", "capacity_faults", "market_of", "rating_shares"]

_OF_THE_PARTICIPANTS = (
    "hours",
    "start",
    "p_mw",
    "p_max_mw",
    "p_min_mw",
    "cost_per_mwh",
    "generator_in_service",
    "load_scale",
    "relax_minimums",
    "value_of_lost_load",
)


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
    notices: tuple[Notice, ...] = ()
    """Of the limits between zones that it does not hold."""

    def nodes(self, grid: Grid) -> IntArray:
        """By bus of the real network: its place in the market's grid."""
        return grid.bus_indices(self.node_of_bus)


def market_of(
    plan: Plan, zones: Sequence[str], capacities: Iterable[BorderCapacity] = (), *, keep_exports: bool = False
) -> Market:
    """`zones` is by bus. Pieces of a zone are markets of their own for as long as nothing connects them."""
    grid, case, given = plan.grid, plan.case, plan.case.dispatch
    stated_mw = {(border.from_zone, border.to_zone): border.capacity_mw for border in capacities}
    borders = Borders(plan, zones, {(head, tail): mw for (tail, head), mw in stated_mw.items()} | stated_mw)
    pieces = _Pieces(plan, zones)
    node = dict(zip(grid.bus_ids, pieces.node_of_bus, strict=True))
    couplers = list(pieces.couplers({link.tie.id for link in borders.links}))
    interfaces, mixed = borders.interfaces()
    network = Network(
        name=case.network.name,
        currency=case.network.currency,
        buses=pieces.buses,
        branches=(
            *(borders.branch(link, node) for link in borders.links),
            *(coupler for coupler, _ in couplers),
        ),
        generators=tuple(changed(unit, bus=node[unit.bus]) for unit in case.network.generators),
        loads=tuple(changed(load, bus=node[load.bus]) for load in case.network.loads),
        interfaces=tuple(interfaces),
    )
    series = borders.series()
    series["branch_in_service"] |= {coupler.id: closed for coupler, closed in couplers}
    dispatch = changed(
        Dispatch(),
        area_exports_mw={
            area: mw for area, mw in given.area_exports_mw.items() if keep_exports and area in zones
        },
        **{field: getattr(given, field) for field in _OF_THE_PARTICIPANTS},
        **{field: {name: as_series(mw) for name, mw in each.items()} for field, each in series.items()},
    )
    deals = () if plan.method.charges_transactions_alone else case.transactions
    return Market(
        Case(
            network=network,
            dispatch=dispatch,
            transactions=tuple(_between_nodes(deal, node, given.periods) for deal in deals),
            # With no rate, the run's charges are the market's congestion rent.
            method=NodalTracing(rate_per_mwh=0),
            ownerships=tuple(_sales(plan, borders)),
        ),
        pieces.node_of_bus,
        tuple(_notices(given, mixed)) if borders.links else (),
    )


def _notices(dispatch: Dispatch, mixed: Sequence[str]) -> Iterator[Notice]:
    market = "a market in which each zone is one bus"
    if mixed:
        problem = f"count branches within a zone as well as ties, so {market} does not hold them"
        yield Notice("interfaces_not_in_market", f"interface(s) {listing(mixed)} {problem}")
    if dispatch.contingencies and dispatch.enforce_limits:
        problem = f"{market} is not secured against contingencies: state capacities that allow for them"
        yield Notice("contingencies_not_in_market", problem)


def _sales(plan: Plan, borders: Borders) -> Iterator[OwnershipChange]:
    dispatch = plan.case.dispatch
    owners = (
        {link.tie.id: borders.owners(link, n) for link in borders.links} for n in plan.timeline.first_periods
    )
    for period, (old, new) in zip(plan.timeline.first_periods[1:], pairwise(owners), strict=True):
        if sold := {tie: shares for tie, shares in new.items() if shares != old[tie]}:
            yield OwnershipChange(valid_from=start_of(dispatch, period), branch_owners=sold)


class _Pieces:
    """A market's buses: the parts of each zone that are within one connected system in every period."""

    def __init__(self, plan: Plan, zones: Sequence[str]) -> None:
        self._periods = plan.case.dispatch.periods
        zone = np.unique(zones, return_inverse=True)[1]
        periods_of: defaultdict[bytes, list[IntArray]] = defaultdict(list)
        for topology, periods in plan.schedule.changes.topologies():
            periods_of[systems(topology).tobytes()].append(periods)
        splits = [np.frombuffer(system, dtype=np.intp) for system in periods_of]
        first_bus, piece = np.unique([zone, *splits], axis=1, return_index=True, return_inverse=True)[1:]
        self._zones = [zones[bus] for bus in first_bus]
        """By piece."""
        self._splits = [
            (system[first_bus], np.concatenate(each))
            for system, each in zip(splits, periods_of.values(), strict=True)
        ]
        """Each way in which the network falls into systems: by piece its system, and the periods."""
        taken, firsts = set(zones), {name: self._zones.index(name) for name in set(zones)}
        self._ids = [
            name if firsts[name] == n else unused_id(name, taken) for n, name in enumerate(self._zones)
        ]
        self.node_of_bus = [self._ids[number] for number in piece.ravel()]
        shunt_mw = sums(piece.ravel(), plan.grid.shunt_mw).tolist()
        self.buses = tuple(
            Bus(id=name, area=area, shunt_mw=mw)
            for name, area, mw in zip(self._ids, self._zones, shunt_mw, strict=True)
        )

    def couplers(self, taken: set[str]) -> Iterator[tuple[Branch, FloatArray]]:
        """Unlimited branches that join a zone's pieces, each with the periods in which it is closed."""
        closed: defaultdict[tuple[int, int], FloatArray] = defaultdict(lambda: np.zeros(self._periods))
        for system, periods in self._splits:
            hubs: dict[tuple[str, int], int] = {}
            for piece, key in enumerate(zip(self._zones, system.tolist(), strict=True)):
                if (hub := hubs.setdefault(key, piece)) != piece:
                    closed[hub, piece][periods] = 1
        for (hub, piece), switch in closed.items():
            tail, head = self._ids[hub], self._ids[piece]
            yield Branch(id=unused_id(head, taken), from_bus=tail, to_bus=head, x_pu=0.1), switch


def _between_nodes(deal: Transaction, node: Mapping[str, str], periods: int) -> Transaction:
    def merged(side: Mapping[str, Series]) -> dict[str, Series]:
        mw: defaultdict[str, FloatArray] = defaultdict(lambda: np.zeros(periods))
        for bus, series in side.items():
            mw[node[bus]] += series_values(series, periods)
        return {name: as_series(values) for name, values in mw.items()}

    return changed(
        deal, injections=merged(deal.injections), withdrawals=merged(deal.withdrawals), area=None, path=None
    )
