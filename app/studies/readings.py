"""What studies read from a finished run, one period at a time."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property

import numpy as np

from app.domain.errors import Fault, InputError, listing
from app.domain.fields import BoolArray, FloatArray, IntArray
from app.domain.results import RunResult
from app.grid.branch_flows import end_flows_mw
from app.grid.model import Grid, floats
from app.grid.solver import TOLERANCE_MW
from app.grid.topology import components, sums
from app.methods.scope import Allocation, Period, Scope
from app.plan import Plan
from app.studies.runner import FinishedRun

# A smaller shadow price, per MWh, is the solvers' rounding.
_LEAST_SHADOW_PRICE = 1e-5


@dataclass(frozen=True)
class Reading:
    """One period of a run. Money is for the whole period, unrounded."""

    plan: Plan
    scope: Scope
    period: Period

    @property
    def hours(self) -> float:
        return self.period.hours

    @property
    def output_mw(self) -> FloatArray:
        """By generator."""
        return self.period.point.injection_mw[self.scope.schedule.generator_terminals]

    @property
    def load_mw(self) -> FloatArray:
        """By load."""
        return -self.period.point.injection_mw[self.scope.schedule.load_terminals]

    @property
    def price(self) -> FloatArray:
        """By bus; NaN where there is none."""
        price = self.period.point.price
        return np.full(self.scope.grid.bus_count, np.nan) if price is None else price

    def prices_at(self, buses: IntArray, needed: BoolArray) -> FloatArray:
        """Refuses where a needed price is absent, and gives 0 for the other absent ones."""
        price = self.price[buses]
        if (absent := np.isnan(price) & needed).any():
            lacking = np.unique(buses[absent])
            names = listing([self.scope.grid.bus_ids[bus] for bus in lacking])
            areas = listing([self.scope.ownership.areas[a] for a in np.unique(self.bus_area[lacking])])
            is_opf = self.plan.case.dispatch.is_opf
            cause = "the OPF may move no generator there" if is_opf else "dispatch.price gives none"
            problem = f"bus(es) {names} of area(s) {areas} have no price, which the study needs: {cause}"
            place = "/network/generators" if is_opf else "/dispatch/price"
            raise InputError(Fault(f"period {self.period.given.index}: {problem}", place))
        return np.nan_to_num(price)

    @property
    def bus_area(self) -> IntArray:
        return self.scope.ownership.bus_area

    @cached_property
    def energy_revenue(self) -> FloatArray:
        """By terminal, at nodal prices. What a withdrawal pays is negative."""
        mw = self.period.point.injection_mw
        return self.prices_at(self.scope.schedule.terminal_bus, mw != 0) * mw * self.hours

    @property
    def generator_revenue(self) -> FloatArray:
        return self.energy_revenue[self.scope.schedule.generator_terminals]

    @property
    def generator_cost(self) -> FloatArray:
        return self.cost_of(self.output_mw)

    def cost_of(self, output_mw: FloatArray) -> FloatArray:
        """By generator: what these outputs would cost."""
        return (
            self.scope.once(_CostCurves, lambda: _CostCurves(self.scope.grid)).per_hour(output_mw)
            * self.hours
        )

    @cached_property
    def end_flows_mw(self) -> tuple[FloatArray, FloatArray]:
        return end_flows_mw(self.period.point, self.plan.case.dispatch)

    @property
    def price_rent(self) -> FloatArray:
        """By branch: what it delivers less what it takes in, at its ends' prices. These add up to the surplus."""
        grid, (from_mw, to_mw) = self.scope.grid, self.end_flows_mw
        from_price, to_price = (
            self.prices_at(grid.from_bus, from_mw != 0),
            self.prices_at(grid.to_bus, to_mw != 0),
        )
        return -(from_price * from_mw + to_price * to_mw) * self.hours

    @cached_property
    def congestion_rent(self) -> FloatArray:
        """By branch: shadow price × limit, which is 0 unless the limit holds the dispatch back."""
        grid, point = self.scope.grid, self.period.point
        if point.shadow_price is None:
            return np.zeros(grid.branch_count)
        limit_mw = np.where(np.isfinite(grid.rating_mw), grid.rating_mw, 0.0)
        link_mw = point.flow_mw[grid.hvdc]
        low_mw, high_mw = self.scope.once(link_range_mw, lambda: link_range_mw(grid))
        # A scheduled export parts the prices at a link's ends too, though the link has room.
        full = (link_mw >= high_mw - TOLERANCE_MW) | (link_mw <= low_mw + TOLERANCE_MW)
        limit_mw[grid.hvdc] = np.abs(link_mw) * full
        return (
            np.where(point.shadow_price > _LEAST_SHADOW_PRICE, point.shadow_price, 0) * limit_mw * self.hours
        )

    def by_owner(self, branch_values: FloatArray) -> FloatArray:
        ownership = self.scope.ownership
        return sums(ownership.owner, ownership.of_branches(branch_values), len(ownership.owners))

    @cached_property
    def allocation(self) -> Allocation:
        return self.plan.method.charge(self.scope, self.period)

    @property
    def wheeling(self) -> FloatArray:
        """Participants × owners: the method's charges."""
        by_account = np.add.reduce(list(self.allocation.amounts.values()))
        return np.asarray(
            by_account.reshape(len(by_account), len(self.scope.ownership.owners), -1).sum(axis=2)
        )

    def mean_prices(self) -> FloatArray:
        """By area: the plain mean of its buses' prices, or NaN."""
        priced, count = ~np.isnan(self.price), len(self.scope.ownership.areas)
        return quotient(
            sums(self.bus_area, np.nan_to_num(self.price), count), sums(self.bus_area, priced, count)
        )

    def tie_flows_mw(self) -> FloatArray:
        """Areas × areas: what the first sends to the second, measured where it is sent."""
        grid, count = self.scope.grid, len(self.scope.ownership.areas)
        tails, heads = self.bus_area[grid.from_bus], self.bus_area[grid.to_bus]
        cells = np.concatenate([tails * count + heads, heads * count + tails])
        sent_mw = np.maximum(np.concatenate(self.end_flows_mw), 0) * np.tile(tails != heads, 2)
        return sums(cells, sent_mw, count * count).reshape(count, count)


def readings(*runs: FinishedRun) -> Iterator[Reading]:
    """The periods of one run, or of runs that follow one another."""
    for run in runs:
        plan = run.plan
        for periods in plan.chunks:
            scope = plan.scope(periods.start)
            for given in plan.inputs(periods):
                yield Reading(plan, scope, plan.period(given, run.point(given.index)))


def quotient(numerator: FloatArray, denominator: FloatArray) -> FloatArray:
    """NaN where the denominator is 0."""
    return np.divide(numerator, denominator, np.full(len(numerator), np.nan), where=denominator != 0)


def figure(value: float) -> float | None:
    """For a result: None in place of NaN or infinity, and no float noise."""
    return number(value) if np.isfinite(value) else None


def number(value: float) -> float:
    return round(float(value), 9) + 0.0


def link_range_mw(grid: Grid) -> tuple[FloatArray, FloatArray]:
    """By HVDC branch in service: its lowest and highest flow."""
    links, rating_mw = [grid.branches[index] for index in grid.hvdc], grid.rating_mw[grid.hvdc]
    return (
        np.clip(floats((link.flow_min_mw for link in links), -np.inf), -rating_mw, rating_mw),
        np.clip(floats((link.flow_max_mw for link in links), np.inf), -rating_mw, rating_mw),
    )


def systems(grid: Grid) -> IntArray:
    """By bus: the number of its connected system. Unlike an island, a system reaches across HVDC."""
    return components(grid.bus_count, grid.from_bus[grid.in_service], grid.to_bus[grid.in_service])


def bills(result: RunResult) -> dict[tuple[str, str], Decimal]:
    """Kind and participant to amount, over every area that it has been in."""
    amounts: defaultdict[tuple[str, str], Decimal] = defaultdict(Decimal)
    for charge in result.charges:
        amounts[charge.kind, charge.participant] += charge.amount
    return dict(amounts)


class _CostCurves:
    """Each generator's cost alone; the OPF keeps only their sum."""

    def __init__(self, grid: Grid) -> None:
        terms = np.zeros((len(grid.generators), 3))
        bends: list[tuple[float, float, float]] = []  # generator, MW, rise in slope
        for unit, generator in enumerate(grid.generators):
            if (cost := generator.cost) is None:
                continue  # Held at one output, and left out of the run's dispatch_cost as well.
            if cost.points is None:
                terms[unit] = cost.constant or 0, cost.linear or 0, cost.quadratic or 0
            else:
                mw, per_hour = np.array(cost.points).T
                slopes = np.diff(per_hour) / np.diff(mw)
                terms[unit] = per_hour[0] - slopes[0] * mw[0], slopes[0], 0
                bends += [(unit, at_mw, rise) for at_mw, rise in zip(mw[1:-1], np.diff(slopes), strict=True)]
        self._constant, self._linear, self._quadratic = terms.T
        units, self._bend_mw, self._rise = np.array(bends).reshape(-1, 3).T
        self._bend_unit = units.astype(np.intp)

    def per_hour(self, output_mw: FloatArray) -> FloatArray:
        past_bends = self._rise * np.maximum(output_mw[self._bend_unit] - self._bend_mw, 0)
        polynomial = self._constant + (self._linear + self._quadratic * output_mw) * output_mw
        return np.asarray(polynomial + sums(self._bend_unit, past_bends, len(output_mw)))
