"""Mode dc_opf: the cheapest dispatch, with nodal prices and shadow prices."""

from dataclasses import replace

import numpy as np

from app.domain.errors import Fault, UnsolvableError, listing
from app.domain.fields import FloatArray
from app.domain.operating_point import OperatingPoint
from app.grid.opf.infeasibility import infeasibility_faults
from app.grid.opf.linear import BOUNDLESS_MW, LinearOpf
from app.grid.opf.next_mw import priced_for_next_mw
from app.grid.opf.problem import Demand, Optimum, Problem
from app.grid.opf.quadratic import QuadraticOpf
from app.grid.schedule import PeriodInput
from app.grid.solver import SolverSetup, warn_of_overloads, without_noise

# A solver's answer that misses a balance or a rating by more than this is not settled on.
_ACCEPTED_ERROR_MW = 1e-3
_TIED_COST = 1e-7
# Past this many dense rows the sparse interior-point form is many times faster, even for linear costs.
_MOST_SIMPLEX_ROWS = 400


class DcOpf:
    def __init__(self, setup: SolverSetup) -> None:
        self._setup = setup
        self._problem = problem = Problem(setup)
        segments = problem.segments
        self._simplex = None if segments.quadratic.any() else LinearOpf(problem, segments.linear)
        self._interior: QuadraticOpf | None = None
        hvdc_size = np.where(segments.is_first, -1.0, 1.0) * segments.is_hvdc
        self._hvdc_optimiser = LinearOpf(problem, hvdc_size) if len(setup.grid.hvdc) else None
        self._flat_segments = np.flatnonzero((segments.quadratic == 0) & ~segments.is_hvdc)

    def solve(self, given: PeriodInput) -> OperatingPoint:
        problem, grid, segments = self._problem, self._setup.grid, self._problem.segments
        demand = problem.demand(given)
        optimum = self._optimum(demand)
        if optimum is None or not self._holds(demand, optimum):
            raise UnsolvableError(*(list(infeasibility_faults(problem, demand)) or [self._no_optimum()]))
        optimum = priced_for_next_mw(problem, demand, optimum, is_vertex=self._interior is None)
        optimum = self._with_least_hvdc(demand, optimum)
        unit_mw = segments.unit_mw(optimum.segment_mw)
        if np.abs(unit_mw).max() > BOUNDLESS_MW / 2:
            raise UnsolvableError(self._no_optimum())

        injection_mw, flow_mw = given.injection_mw.copy(), optimum.flow_mw.copy()
        injection_mw[: segments.generator_count] = unit_mw[: segments.generator_count]
        flow_mw[grid.hvdc] = unit_mw[segments.generator_count :]
        price = problem.prices(optimum.balance_dual, optimum.flow_dual)
        price[~demand.steerable[grid.island]] = np.nan
        self._warn_of_ties(demand, optimum, price)
        shadow_price = problem.shadow_prices(optimum.flow_dual)
        if self._hvdc_optimiser:
            shadow_price[grid.hvdc] = self._hvdc_shadow_prices(given, flow_mw, optimum)
        if self._hvdc_optimiser or not self._setup.schedule.dispatch.enforce_limits:
            warn_of_overloads(self._setup, flow_mw)
        return OperatingPoint(
            without_noise(injection_mw),
            without_noise(flow_mw),
            price=price,
            shadow_price=shadow_price,
            cost_per_hour=segments.cost_per_hour(optimum.segment_mw),
        )

    def _optimum(self, demand: Demand) -> Optimum | None:
        if self._simplex and not self._interior:
            optimum = self._simplex.solve(demand, _MOST_SIMPLEX_ROWS)
            if optimum or self._simplex.row_count <= _MOST_SIMPLEX_ROWS:
                return optimum
        self._interior = self._interior or QuadraticOpf(self._problem)
        return self._interior.solve(demand) or (self._simplex.solve(demand) if self._simplex else None)

    def _holds(self, demand: Demand, optimum: Optimum) -> bool:
        gap_mw = np.abs(self._problem.balance @ optimum.segment_mw - demand.need_mw).max()
        excess_mw = (np.abs(optimum.flow_mw) - self._problem.limit_mw).max(initial=0)
        return bool(gap_mw <= _ACCEPTED_ERROR_MW and excess_mw <= _ACCEPTED_ERROR_MW)

    def _no_optimum(self) -> Fault:
        grid = self._setup.grid
        if len(endless := np.flatnonzero(np.isinf(grid.p_min_mw))):
            names = listing([grid.generators[unit].id for unit in endless])
            return Fault(f"the cost falls without end: give generator(s) {names} a p_min_mw", "/network")
        return Fault(
            "the OPF found no optimum; look for costs, limits or reactances of extreme size", "/network"
        )

    def _with_least_hvdc(self, demand: Demand, optimum: Optimum) -> Optimum:
        """HVDC costs nothing to steer, so many flows can be optimal; nobody should pay for needless ones."""
        if self._hvdc_optimiser is None:
            return optimum
        is_hvdc = self._problem.segments.is_hvdc
        outputs_held = replace(
            demand,
            lower_mw=np.where(is_hvdc, demand.lower_mw, optimum.segment_mw),
            upper_mw=np.where(is_hvdc, demand.upper_mw, optimum.segment_mw),
        )
        least = self._hvdc_optimiser.solve(outputs_held) or optimum
        return replace(optimum, segment_mw=least.segment_mw, flow_mw=least.flow_mw)

    def _hvdc_shadow_prices(self, given: PeriodInput, flow_mw: FloatArray, optimum: Optimum) -> FloatArray:
        """Not simply the price difference, some of which a scheduled export may cause."""
        links, segments = self._setup.grid.hvdc, self._problem.segments
        reduced = self._problem.reduced_costs(optimum)[segments.is_hvdc & segments.is_first]
        gain = -np.sign(flow_mw[links]) * reduced
        return np.where(np.isnan(given.flow_mw[links]) & (gain > _TIED_COST), gain, 0.0)

    def _warn_of_ties(self, demand: Demand, optimum: Optimum, price: FloatArray) -> None:
        grid, segments, flat = self._setup.grid, self._problem.segments, self._flat_segments
        at_margin = (
            np.abs(segments.linear[flat] - price[grid.generator_bus[segments.unit[flat]]]) < _TIED_COST
        )
        tied = flat[at_margin & (demand.lower_mw < demand.upper_mw)[flat]]
        # As many generators can be marginal as there are binding rows; more are interchangeable.
        rows = np.count_nonzero(demand.steerable) + np.count_nonzero(optimum.flow_dual)
        if len(tied) > rows and len(units := np.unique(segments.unit[tied])) > rows:
            self._setup.warn(
                "tied_dispatch",
                f"generators {listing([grid.generators[unit].id for unit in units], 10)} are tied at the "
                "margin, so another dispatch may cost the same and give other bills",
            )
