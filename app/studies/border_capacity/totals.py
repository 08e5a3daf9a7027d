"""A border's congestion under each mechanism, added up period by period."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from app.domain.fields import FloatArray, series_values
from app.grid.solver import TOLERANCE_MW
from app.methods.parts.costs import ratio
from app.plan import Plan
from app.studies.border_capacity.auction import AuctionPricing, Bid, clear
from app.studies.border_capacity.border import Border, border_halves, border_sides
from app.studies.border_capacity.result import BorderPeriod
from app.studies.parts.halves import Circuits
from app.studies.parts.limits import Congestion, congestion
from app.studies.parts.run_figures import Reading, affected_participants, figure, number, onto
from app.studies.parts.sums import Sums

__all__ = ["BorderTotals", "border_sides"]


class BorderTotals(Sums):
    ADDED = (
        *("congested_hours", "_rows", "asked_mwh", "allocated_mwh", "bid_amount", "auction_income"),
        *("rent_income", "surcharge", "up_mwh", "down_mwh", "redispatch", "counter_trading"),
        *("shed_mwh", "shed_cost", "shed_at_price", "hurdle_change"),
    )

    def __init__(
        self,
        plan: Plan,
        areas: tuple[str, str],
        bids: Sequence[Bid],
        pricing: AuctionPricing,
        first_period: int = 0,
    ) -> None:
        self._areas, self._pricing, self._owners = areas, pricing, plan.timeline.owners
        self._bid_mw = [series_values(bid.mw, plan.case.dispatch.periods) for bid in bids]
        self._bid_price = np.array([bid.price_per_mwh for bid in bids])
        self._circuits = lru_cache(maxsize=1)(Circuits)
        self.congested_hours = 0.0
        self._first_period, self._rows = first_period, list[dict[str, Any]]()
        self.asked_mwh, self.allocated_mwh, self.bid_amount = np.zeros((3, len(bids)))
        self.auction_income, self.rent_income = np.zeros((2, len(self._owners)))
        self.surcharge = np.zeros(len(plan.schedule.participant_ids))
        self.up_mwh, self.down_mwh, self.redispatch, self.counter_trading = np.zeros(
            (4, len(plan.grid.generators))
        )
        self.shed_mwh, self.shed_cost, self.shed_at_price = np.zeros((3, len(plan.grid.loads)))
        self.hurdle_change = np.zeros(len(self._owners))

    @property
    def periods(self) -> list[BorderPeriod]:
        return [BorderPeriod(**row) for row in self._rows]

    @property
    def _period(self) -> int:
        """The one that is being added, counted over the whole study."""
        return self._first_period + len(self._rows)

    def _border(self, held: Reading) -> Border:
        halves = held.scope.once_for_all_grids(
            (border_halves, self._areas),
            lambda: border_halves(self._circuits(held.plan), held.scope, self._areas),
        )
        return held.scope.once((Border, self._areas), lambda: Border(held.scope, self._areas, halves))

    def add(self, free: Reading, held: Reading) -> None:
        border = self._border(held)
        flow_mw, rent = _net_flow_mw(held, border.side), np.zeros(len(border.side))
        if found := congestion(free, held, border.branches, border.interfaces):
            # Capacity has no price where a limit forces the flow.
            rent = np.maximum(found.rent, 0)
            self.congested_hours += held.hours
            self._add_implicit_auction(held, rent, flow_mw)
            self._add_moves(free, held, found)
        # In a mesh one tie fills before the others, so a full border carries less than its ratings' sum.
        offered_mw = flow_mw if rent.any() and flow_mw > TOLERANCE_MW else border.rated_mw
        moved_mwh = abs(flow_mw) * held.hours
        self._rows.append(
            BorderPeriod(
                period=self._period,
                congested=found is not None,
                wanted_mw=number(_net_flow_mw(free, border.side) if found else flow_mw),
                flow_mw=number(flow_mw),
                surcharge_per_mwh=number(rent.sum() / moved_mwh) if abs(flow_mw) > TOLERANCE_MW else None,
                offered_mw=figure(offered_mw),
                auction_price_per_mwh=self._add_explicit_auction(held, border, offered_mw)
                if self._bid_mw
                else None,
            ).model_dump()
        )

    def _by_owner(self, reading: Reading, branch_values: FloatArray) -> FloatArray:
        return onto(reading.by_owner(branch_values), reading.scope.ownership.owners, self._owners)

    def _add_implicit_auction(self, held: Reading, rent: FloatArray, flow_mw: float) -> None:
        """Whoever injects in the exporting area pays by MW; if nobody does, whoever injects at all."""
        schedule, areas = held.scope.schedule, held.scope.ownership.areas
        exporter = areas.index(self._areas[0 if flow_mw >= 0 else 1])
        injected_mw = np.maximum(held.period.point.injection_mw, 0)
        if (own_mw := injected_mw * (held.bus_area[schedule.terminal_bus] == exporter)).any():
            injected_mw = own_mw
        if injected_mw.any():
            paid = held.scope.by_participant(rent.sum() * ratio(injected_mw, injected_mw.sum()))
            self.surcharge[: held.scope.first_area] += paid[: held.scope.first_area]
            self.rent_income += self._by_owner(held, rent)

    def _add_moves(self, free: Reading, held: Reading, found: Congestion) -> None:
        grid, schedule = held.scope.grid, held.scope.schedule
        reached = affected_participants(held.scope, found.holds)
        affected, shed = reached[schedule.generator_terminals], reached[schedule.load_terminals]
        shed_mwh = (held.shed_mw - free.shed_mw) * shed * held.hours
        self.shed_mwh += shed_mwh
        self.shed_cost += (held.shed_cost - free.shed_cost) * shed
        self.shed_at_price += held.prices_at(grid.load_bus, shed_mwh != 0) * shed_mwh
        self.hurdle_change += self._by_owner(held, (held.hurdles - free.hurdles) * found.reaches)
        moved_mwh = (held.output_mw - free.output_mw) * affected * held.hours
        self.up_mwh += np.maximum(moved_mwh, 0)
        self.down_mwh += np.maximum(-moved_mwh, 0)
        self.redispatch += (held.generator_cost - free.generator_cost) * affected
        self.counter_trading += held.prices_at(grid.generator_bus, moved_mwh != 0) * moved_mwh

    def _add_explicit_auction(self, held: Reading, border: Border, offered_mw: float) -> float:
        asked_mw = np.array([sizes[self._period] for sizes in self._bid_mw])
        allocated_mw, price = clear(asked_mw, self._bid_price, offered_mw)
        amounts = allocated_mw * (price if self._pricing == "marginal" else self._bid_price) * held.hours
        self.asked_mwh += asked_mw * held.hours
        self.allocated_mwh += allocated_mw * held.hours
        self.bid_amount += amounts
        if amounts.any():
            self.auction_income += self._by_owner(held, amounts.sum() * border.income_shares)
        return price


def _net_flow_mw(reading: Reading, side: FloatArray) -> float:
    """Measured at the first area's ends."""
    from_mw, to_mw = reading.end_flows_mw
    return float(from_mw[side > 0].sum() + to_mw[side < 0].sum())
