"""A border's congestion under each mechanism, added up period by period."""

from collections.abc import Sequence

import numpy as np

from app.domain.fields import FloatArray, series_values
from app.grid.solver import TOLERANCE_MW
from app.methods.parts.costs import ratio
from app.methods.parts.scope import Scope
from app.plan import Plan
from app.studies.border_capacity.auction import AuctionPricing, Bid, clear
from app.studies.border_capacity.result import BorderPeriod
from app.studies.parts.market import rating_shares
from app.studies.parts.run_figures import Reading, affected_participants, figure, link_range_mw, number, onto

# Costs that differ by a smaller share are equal but for the solvers' rounding.
_SAME_COST = 1e-7


def border_sides(scope: Scope, from_area: str, to_area: str) -> FloatArray:
    """By branch: +1 for a tie in service that runs from the first area to the second, −1 the other way, else 0."""
    grid, ownership = scope.grid, scope.ownership
    first, second = (
        np.array([name == area for name in ownership.areas])[ownership.bus_area]
        for area in (from_area, to_area)
    )
    forward, backward = first[grid.from_bus] & second[grid.to_bus], second[grid.from_bus] & first[grid.to_bus]
    return np.asarray((forward.astype(float) - backward) * grid.in_service)


class BorderTotals:
    def __init__(
        self, plan: Plan, areas: tuple[str, str], bids: Sequence[Bid], pricing: AuctionPricing
    ) -> None:
        self._areas, self._pricing, self._owners = areas, pricing, plan.timeline.owners
        self._bid_mw = [series_values(bid.mw, plan.case.dispatch.periods) for bid in bids]
        self._bid_price = np.array([bid.price_per_mwh for bid in bids])
        self.congested_hours = 0.0
        self.periods: list[BorderPeriod] = []
        self.asked_mwh, self.allocated_mwh, self.bid_amount = np.zeros((3, len(bids)))
        self.auction_income, self.rent_income = np.zeros((2, len(self._owners)))
        self.surcharge = np.zeros(len(plan.schedule.participant_ids))
        self.up_mwh, self.down_mwh, self.redispatch, self.counter_trading = np.zeros(
            (4, len(plan.grid.generators))
        )

    def add(self, free: Reading, held: Reading) -> None:
        side = held.scope.once(self._areas, lambda: border_sides(held.scope, *self._areas))
        rent = held.congestion_rent * np.abs(side)
        flow_mw = _net_flow_mw(held, side)
        # A border that is shut earns no rent, and shows only in the cost.
        cost, free_cost = (reading.period.point.cost_per_hour or 0.0 for reading in (held, free))
        if congested := bool(rent.any()) or cost - free_cost > _SAME_COST * max(abs(cost), 1):
            self.congested_hours += held.hours
            self._add_implicit_auction(held, rent, flow_mw)
            self._add_moves(free, held, side)
        # In a mesh one tie fills before the others, so a full border carries less than its ratings' sum.
        offered_mw = flow_mw if rent.any() and flow_mw > 0 else _rated_mw(held, side)
        moved_mwh = abs(flow_mw) * held.hours
        self.periods.append(
            BorderPeriod(
                period=len(self.periods),
                congested=congested,
                wanted_mw=number(_net_flow_mw(free, side) if congested else flow_mw),
                flow_mw=number(flow_mw),
                surcharge_per_mwh=number(rent.sum() / moved_mwh) if abs(flow_mw) > TOLERANCE_MW else None,
                offered_mw=figure(offered_mw),
                auction_price_per_mwh=self._add_explicit_auction(held, side, offered_mw)
                if self._bid_mw
                else None,
            )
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

    def _add_moves(self, free: Reading, held: Reading, side: FloatArray) -> None:
        grid = held.scope.grid
        affected = affected_participants(held.scope, side != 0)[: len(grid.generators)]
        moved_mwh = (held.output_mw - free.output_mw) * affected * held.hours
        self.up_mwh += np.maximum(moved_mwh, 0)
        self.down_mwh += np.maximum(-moved_mwh, 0)
        self.redispatch += (held.generator_cost - free.generator_cost) * affected
        self.counter_trading += held.prices_at(grid.generator_bus, moved_mwh != 0) * moved_mwh

    def _add_explicit_auction(self, held: Reading, side: FloatArray, offered_mw: float) -> float:
        asked_mw = np.array([sizes[len(self.periods)] for sizes in self._bid_mw])
        allocated_mw, price = clear(asked_mw, self._bid_price, offered_mw)
        amounts = allocated_mw * (price if self._pricing == "marginal" else self._bid_price) * held.hours
        self.asked_mwh += asked_mw * held.hours
        self.allocated_mwh += allocated_mw * held.hours
        self.bid_amount += amounts
        if amounts.any():
            income = np.zeros(len(side))
            income[side != 0] = amounts.sum() * rating_shares(_limits_mw(held, side)[side != 0])
            self.auction_income += self._by_owner(held, income)
        return price


def _net_flow_mw(reading: Reading, side: FloatArray) -> float:
    """Measured at the first area's ends."""
    from_mw, to_mw = reading.end_flows_mw
    return float(from_mw[side > 0].sum() + to_mw[side < 0].sum())


def _limits_mw(reading: Reading, side: FloatArray) -> FloatArray:
    """By branch: the most that it may carry from the first area to the second."""
    grid = reading.scope.grid
    limit_mw, (low_mw, high_mw) = grid.rating_mw.copy(), link_range_mw(grid)
    limit_mw[grid.hvdc] = np.maximum(np.where(side[grid.hvdc] > 0, high_mw, -low_mw), 0)
    return limit_mw


def _rated_mw(reading: Reading, side: FloatArray) -> float:
    return float(_limits_mw(reading, side)[side != 0].sum())
