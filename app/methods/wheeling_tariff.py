from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from app.domain.errors import Fault, InputError
from app.domain.fields import FloatArray, IntArray
from app.domain.operating_point import OperatingPoint
from app.domain.results import PartyTariff, Tariff
from app.grid.modes import new_solver
from app.grid.tracing import SIDES
from app.methods.base import TransactionMethod
from app.methods.mw_mile import SharingFactor
from app.methods.parts.costs import cost_faults, period_costs, ratio
from app.methods.parts.impacts import (
    Counterflow,
    SideImpacts,
    active_transactions,
    counterflow_weight,
    own_terminals_mw,
    sharing_unread,
    transaction_flows_mw,
    transaction_usage,
    unconnected_faults,
)
from app.methods.parts.scope import Allocation, Period, Scope

_BINDING_PRICE = 1e-5


@dataclass(frozen=True, slots=True)
class _Contract:
    """One contract in one period. Arrays are by branch."""

    impact_mw: FloatArray
    capacity: FloatArray
    congestion: FloatArray
    tariff: Tariff


class WheelingTariff(TransactionMethod):
    """A contract pays for capacity as one more generator, and for the congestion that it causes (Bashian 2011)."""

    name: Literal["wheeling_tariff"] = "wheeling_tariff"
    counterflow: Counterflow = "absolute"
    """A MW against the flow counts for 1, 0, −1, or 1 / `sharing_factor` in the capacity cost."""
    sharing_factor: SharingFactor = 2.0
    congestion_cost: Literal["generator_revenue", "production_cost"] = "generator_revenue"
    """The congestion cost is the rise in Σ output × price, as in the paper, or in the cost of the dispatch."""

    def faults(self, scope: Scope) -> Iterator[Fault]:
        yield from super().faults(scope)
        yield from cost_faults(scope, self.name)
        yield from unconnected_faults(scope)
        if not scope.schedule.dispatch.is_opf:
            problem = "wheeling_tariff compares two optimal dispatches, so it needs mode dc_opf or ac_opf"
            yield Fault(problem, "/dispatch/mode")

    def unread(self, scope: Scope) -> Iterator[str]:
        yield from super().unread(scope)
        yield from self.reservations_unread(scope)
        yield from sharing_unread(self.counterflow, self.sharing_factor)

    def allocate(self, scope: Scope, period: Period) -> Allocation:
        ownership, costs, active = (
            scope.ownership,
            period_costs(scope, period),
            active_transactions(scope, period),
        )
        contracts = {number: self._contract(scope, period, number) for number in active.tolist()}
        capacity, congestion = np.zeros((2, scope.participant_count, ownership.account_count))
        for number, contract in contracts.items():
            capacity[number] = ownership.by_account(costs) * ratio(contract.capacity.sum(), costs.sum())
            congestion[number] = ownership.by_account(ownership.of_branches(contract.congestion))

        def priced(numbers: IntArray) -> tuple[FloatArray, FloatArray]:
            some = [contracts[number] for number in numbers.tolist()]
            return np.array([c.impact_mw for c in some]), np.array([c.capacity + c.congestion for c in some])

        return Allocation(
            {"capacity": capacity, "congestion": congestion},
            costs * (1 - ratio(capacity.sum(), costs.sum())),
            transaction_usage(active, priced),
            tariffs=[contract.tariff for contract in contracts.values()],
        )

    def _contract(self, scope: Scope, period: Period, number: int) -> _Contract:
        grid, name = scope.grid, scope.schedule.participant_ids[number]
        terminal_mw, own, branches = (
            own_terminals_mw(scope, period, number),
            np.array([number]),
            np.arange(grid.branch_count),
        )
        added_mw = transaction_flows_mw(scope, period, own)[0]
        try:
            # Cold, so that the usage table finds the same dispatch again from this period alone.
            point = new_solver(scope.solver_setup).solve(period.given.with_transactions(terminal_mw))
        except InputError as error:
            faults = (replace(f, message=f"with transaction '{name}': {f.message}") for f in error.faults)
            raise type(error)(*faults) from None
        sellers, buyers = (SideImpacts.of(scope, point, side) for side in SIDES)
        seller_mw, buyer_mw = sellers.block(own, branches), buyers.block(own, branches)

        weight = counterflow_weight(self.counterflow, self.sharing_factor)
        cost = scope.ownership.by_branch(period_costs(scope, period))
        everyone = sum((counted_mw @ cost).sum() for _, counted_mw in sellers.counted_blocks(weight))
        capacity = (
            sellers.counted(seller_mw, branches, weight)[0] * cost * ratio(cost.sum(), max(everyone, 0))
        )

        # A limit counts if it binds only with the contract, or if the contract pushes against it.
        rent, rent_before = _rents(point), _rents(period.point)
        rent = rent * ((rent_before == 0) | (added_mw * point.flow_mw > 0))
        rise = self._dispatch_value(scope, point) - self._dispatch_value(scope, period.point)
        congestion = ratio(rent, rent.sum()) * max(rise, 0) * period.hours
        sizes_mw = np.abs([seller_mw[0], buyer_mw[0]]) @ (rent > 0)
        seller_part = sizes_mw[0] / sizes_mw.sum() if sizes_mw.any() else 0.5

        mw = float(np.maximum(terminal_mw, 0).sum())

        def party(part: float) -> PartyTariff:
            rates = np.array([capacity.sum() / 2, congestion.sum() * part]) / (mw * period.hours)
            return PartyTariff(capacity=rates[0], congestion=rates[1], total=rates.sum())

        tariff = Tariff(
            transaction=name,
            period=period.given.index,
            mw=mw,
            congested_branches=tuple(grid.branch_ids[branch] for branch in np.flatnonzero(rent)),
            seller=party(seller_part),
            buyer=party(1 - seller_part),
        )
        return _Contract(seller_mw[0], capacity, congestion, tariff)

    def _dispatch_value(self, scope: Scope, point: OperatingPoint) -> float:
        if self.congestion_cost == "production_cost" or point.price is None:
            return point.cost_per_hour or 0.0
        output_mw = point.injection_mw[scope.schedule.generator_terminals]
        return float(np.nansum(output_mw * point.price[scope.grid.generator_bus]))


def _rents(point: OperatingPoint) -> FloatArray:
    shadow_price = np.zeros(len(point.flow_mw)) if point.shadow_price is None else point.shadow_price
    return np.where(shadow_price > _BINDING_PRICE, shadow_price * np.abs(point.flow_mw), 0.0)
