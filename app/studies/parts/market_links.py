"""The ties of a market: each a link that trade may steer, within the limits that it has in each period."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from app.domain.fields import UNLIMITED_MW, BoolArray, FloatArray, series_values
from app.domain.network import Branch, Interface
from app.grid.model import limits_mw
from app.methods.parts.costs import ratio
from app.plan import Plan
from app.studies.parts.halves import Circuits, earning_shares
from app.studies.parts.run_figures import flow_range_mw

Way = tuple[str, str]
"""From one zone to another."""


@dataclass(frozen=True, slots=True)
class Link:
    """A tie with its halves. Arrays are by period."""

    tie: Branch
    way: Way
    halves: Mapping[int, float]
    in_service: BoolArray
    rating_mw: FloatArray
    low_mw: float
    high_mw: float


def rating_shares(rating_mw: FloatArray, in_service: BoolArray | bool = True) -> FloatArray:
    """Each tie's part of a border, down the first axis: by rating, or equal where any has none or all are shut."""
    size = np.where(in_service, rating_mw, 0.0)
    equal = np.broadcast_to(in_service, size.shape)
    size = np.where(np.isfinite(size).all(axis=0) & size.any(axis=0), size, equal)
    return ratio(size, size.sum(axis=0))


@dataclass
class Borders:
    plan: Plan
    zones: Sequence[str]
    """By bus."""
    capacity_mw: Mapping[Way, float]
    """Where it is stated, both ways. It takes the place of the border's ratings and interfaces."""
    links: list[Link] = field(init=False)

    def __post_init__(self) -> None:
        grid, zone = self.plan.grid, np.unique(self.zones, return_inverse=True)[1]
        self._halves = halves = Circuits(self.plan).of_ties(zone[grid.from_bus] != zone[grid.to_bus])
        low_mw, high_mw = flow_range_mw(grid)
        self.shares = earning_shares(grid, halves, np.maximum(high_mw, -low_mw))
        """By branch: its part of its link's rent."""
        by_border: defaultdict[frozenset[str], list[Link]] = defaultdict(list)
        for tie, ways in halves.items():
            if grid.in_service[list(ways)].all():
                link = self._link(tie, ways)
                by_border[frozenset(link.way)].append(link)
        self.links = [link for border in by_border.values() for link in self._within_capacity(border)]

    def _link(self, tie: int, ways: Mapping[int, float]) -> Link:
        grid, dispatch = self.plan.grid, self.plan.case.dispatch
        in_service, rating_mw = np.ones(dispatch.periods, dtype=bool), np.full(dispatch.periods, np.inf)
        low_mw, high_mw = -math.inf, math.inf
        for index, way in ways.items():
            half = grid.branches[index]
            in_service &= series_values(dispatch.branch_in_service.get(half.id, 1.0), dispatch.periods) > 0
            own_mw = series_values(dispatch.rating_mw.get(half.id, grid.rating_mw[index]), dispatch.periods)
            rating_mw = np.minimum(rating_mw, limits_mw(own_mw))
            bounds = ((half.flow_min_mw, -math.inf), (half.flow_max_mw, math.inf))
            low, high = sorted(way * (absent if mw is None else mw) for mw, absent in bounds)
            low_mw, high_mw = max(low_mw, low), min(high_mw, high)
        return Link(grid.branches[tie], self._way(tie), ways, in_service, rating_mw, low_mw, high_mw)

    def _way(self, tie: int) -> Way:
        return self.zones[self.plan.grid.from_bus[tie]], self.zones[self.plan.grid.to_bus[tie]]

    def _within_capacity(self, border: Sequence[Link]) -> Iterator[Link]:
        """The ratings share out the wider way's capacity. An interface holds the narrower way to its own."""
        shares = rating_shares(
            np.array([link.rating_mw for link in border]), np.array([link.in_service for link in border])
        )
        for link, share in zip(border, shares, strict=True):
            if link.way in self.capacity_mw:
                forth_mw, back_mw = self.capacity_mw[link.way], self.capacity_mw[link.way[::-1]]
                rating_mw = np.where(link.in_service, share, share.max()) * max(forth_mw, back_mw)
                yield replace(
                    link,
                    rating_mw=np.where(rating_mw > 0, rating_mw, np.inf),
                    low_mw=-math.inf if back_mw else 0.0,
                    high_mw=math.inf if forth_mw else 0.0,
                )
            elif self.plan.case.dispatch.enforce_limits:
                yield link
            else:
                yield replace(
                    link,
                    rating_mw=np.full(len(share), np.inf),
                    low_mw=-math.inf if link.low_mw < 0 else link.low_mw,
                    high_mw=math.inf if link.high_mw > 0 else link.high_mw,
                )

    def owners(self, link: Link, period: int) -> dict[str, float]:
        ownership, owners = self.plan.scope(period).ownership, defaultdict[str, float](float)
        for holding in np.flatnonzero(np.isin(ownership.branch, list(link.halves))):
            if share := float(ownership.share[holding] * self.shares[ownership.branch[holding]]):
                owners[ownership.owners[ownership.owner[holding]]] += share
        return {owner: min(share, 1.0) for owner, share in owners.items()}

    def branch(self, link: Link, node: Mapping[str, str]) -> Branch:
        """With its highest rating."""
        halves = [self.plan.grid.branches[index] for index in link.halves]
        return Branch(
            id=link.tie.id,
            from_bus=node[link.tie.from_bus],
            to_bus=node[link.tie.to_bus],
            kind="hvdc",
            rating_mw=_stated(link.rating_mw.max()),
            flow_min_mw=_stated(link.low_mw),
            flow_max_mw=_stated(link.high_mw),
            loss_share=1 - math.prod(1 - (half.loss_share or 0) for half in halves) or None,
            fixed_loss_mw=sum(half.fixed_loss_mw or 0 for half in halves) or None,
            hurdle_per_mwh=sum(half.hurdle_per_mwh or 0 for half in halves) or None,
            owners=self.owners(link, 0),
        )

    def series(self) -> dict[str, dict[str, FloatArray]]:
        """The dispatch's fields for the links."""
        dispatch, ids = self.plan.case.dispatch, self.plan.grid.branch_ids
        return {
            "branch_in_service": {
                link.tie.id: link.in_service.astype(float) for link in self.links if not link.in_service.all()
            },
            "rating_mw": {
                link.tie.id: np.minimum(link.rating_mw, UNLIMITED_MW)
                for link in self.links
                if (link.rating_mw != link.rating_mw[0]).any()
            },
            "flow_mw": {
                link.tie.id: way
                * series_values(dispatch.flow_mw[ids[half]], dispatch.periods)
                * link.in_service
                for link in self.links
                for half, way in link.halves.items()
                if ids[half] in dispatch.flow_mw
            },
        }

    def interfaces(self) -> tuple[list[Interface], list[str]]:
        """Those of the market; and the ids of those that it cannot hold, as they count inner branches with ties."""
        grid, linked = self.plan.grid, {link.tie.id for link in self.links}
        tie_of = {
            grid.branch_ids[half]: (tie, sign)
            for tie, ways in self._halves.items()
            for half, sign in ways.items()
        }
        kept, mixed = [], []
        for interface in grid.interfaces if self.plan.case.dispatch.enforce_limits else ():
            weights, ways = defaultdict[str, float](float), set[Way]()
            for name in filter(tie_of.__contains__, interface.branches):
                tie, sign = tie_of[name]
                ways |= {self._way(tie), self._way(tie)[::-1]}
                if grid.branch_ids[tie] in linked:
                    weights[grid.branch_ids[tie]] += sign * interface.branches[name]
            if ways and not tie_of.keys() >= interface.branches.keys():
                mixed.append(interface.id)
            elif weights and not (len(ways) == 2 and ways <= self.capacity_mw.keys()):
                kept.append(interface.model_copy(update={"branches": dict(weights)}))
        taken = {interface.id for interface in kept}
        for way, mw in self.capacity_mw.items():
            sides = {way: 1.0, way[::-1]: -1.0}
            weights_of_way = {link.tie.id: sides[link.way] for link in self.links if link.way in sides}
            if 0 < mw < self.capacity_mw[way[::-1]] and weights_of_way:
                name = unused_id("{:.90} to {:.90}".format(*way), taken)
                kept.append(Interface(id=name, branches=weights_of_way, max_mw=mw))
        return kept, mixed


def _stated(mw: float) -> float | None:
    return float(mw) if abs(mw) < UNLIMITED_MW else None


def unused_id(wanted: str, taken: set[str]) -> str:
    """Adds it to those taken."""
    name, number = wanted, 1
    while name in taken:
        number += 1
        name = f"{wanted[:190]} ({number})"
    taken.add(name)
    return name
