"""Mode dc_opf: the cheapest dispatch, with nodal prices and shadow prices."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from app.domain.errors import Fault, UnsolvableError, listing
from app.domain.operating_point import OperatingPoint
from app.grid.links import has_link_losses, link_flows_mw
from app.grid.opf.corner import Corner
from app.grid.opf.infeasibility import infeasibility_faults
from app.grid.opf.known_corners import KnownCorners
from app.grid.opf.linear import BOUNDLESS_MW, LinearOpf
from app.grid.opf.next_mw import Priced, has_participant, priced_for_next_mw
from app.grid.opf.problem import AT_LIMIT_MW, Demand, Optimum, Problem
from app.grid.opf.quadratic import QuadraticOpf
from app.grid.opf.shadow_prices import shadow_prices
from app.grid.opf.stored import stored_faults
from app.grid.opf.ties import OneDispatch, one_dispatch
from app.grid.schedule import PeriodInput
from app.grid.solver import (
    MOST_PERIODS_EXPLAINED,
    TOLERANCE_MW,
    SolverSetup,
    warn_of_chosen_prices,
    warn_of_overloads,
    warn_of_ties,
    without_noise,
)

# A solver's answer that misses a balance or a limit by more than this is not settled on.
_ACCEPTED_ERROR_MW = 1e-3
# Past this many dense rows the sparse interior-point form is many times faster, even for linear costs.
_MOST_SIMPLEX_ROWS = 400
_MOST_DIRECTIONS_TRIED = 200
_SAME_COST = 1e-6
_CORNERS_KEPT = 168


@dataclass(frozen=True, slots=True)
class _Solved:
    demand: Demand
    optimum: Optimum
    corner: Corner
    dispatch: OneDispatch


class DcOpf:
    """For all periods of one topology. Only its speed depends on the periods that it has solved before."""

    def __init__(self, setup: SolverSetup, problem: Problem | None = None) -> None:
        self._setup = setup
        self.problem = problem = problem or Problem(setup)
        self._is_linear = not problem.segments.quadratic.any()
        self._interior: QuadraticOpf | None = None
        self._prices: dict[tuple[bytes, ...], Priced] = {}
        self._known = KnownCorners(problem)
        self._tried = self._failures = 0

    @cached_property
    def _simplex(self) -> LinearOpf | None:
        return LinearOpf(self.problem) if self._is_linear else None

    def solve(self, given: PeriodInput, optimum: Optimum | None = None) -> OperatingPoint:
        """With any one `optimum` of the period, only the rules of one answer are left to apply."""
        problem, segments = self.problem, self.problem.segments
        solved = self._solved(problem.demand(given), optimum)
        grid, dispatch = solved.demand.grid, solved.dispatch
        unit_mw = segments.unit_mw(dispatch.segment_mw)
        warn_of_ties(self._setup, dispatch.tied_generators)
        priced = self.priced(solved.demand, solved.optimum, solved.corner)
        if len(grid.hvdc) or not self._setup.schedule.dispatch.enforce_limits:
            warn_of_overloads(replace(self._setup, grid=grid), dispatch.flow_mw)
        flow_mw, loss_mw = (
            link_flows_mw(grid, dispatch.flow_mw) if self._is_lossy else (dispatch.flow_mw, None)
        )
        shadows = shadow_prices(problem, grid, priced, dispatch.flow_mw)
        return OperatingPoint(
            without_noise(segments.injection_mw(given, unit_mw)),
            without_noise(flow_mw),
            loss_mw,
            priced.price.copy(),
            shadow_price=shadows.by_branch,
            cost_per_hour=segments.cost_per_hour(dispatch.segment_mw, given),
            interface_shadow_price=shadows.by_interface,
            binding_contingencies=shadows.binding_contingencies,
        )

    @cached_property
    def _is_lossy(self) -> bool:
        return has_link_losses(self._setup.grid)

    def faults_in(self, given: PeriodInput, point: OperatingPoint) -> Iterator[str]:
        """What makes a stored point no optimum of this period, or its prices invalid."""
        solved = self._solved(self.problem.demand(given))
        return stored_faults(self.problem, solved.demand, solved.optimum, solved.corner, point)

    def _solved(self, demand: Demand, optimum: Optimum | None = None) -> _Solved:
        self._tried = 0
        if solved := self._one_way(demand, np.inf, optimum):
            return solved
        # A period whose given optimum is of no use is solved again from the start, and explained then.
        self._failures += optimum is None
        if optimum or self._failures > MOST_PERIODS_EXPLAINED:
            raise UnsolvableError(Fault("no dispatch is within the limits", "/dispatch"))
        if faults := list(infeasibility_faults(self.problem, demand)):
            raise UnsolvableError(*faults)
        raise UnsolvableError(self._no_optimum(demand))

    def _one_way(self, demand: Demand, to_beat: float, optimum: Optimum | None = None) -> _Solved | None:
        """The cheapest dispatch in which no HVDC branch runs both ways at once.

        At a negative price the linear program would do that, to be paid for the losses. Each direction is then tried.
        """
        problem, self._tried = self.problem, self._tried + 1
        if (found_here := self._at_corner(demand, optimum)) is None:
            return None
        optimum, corner = found_here
        if to_beat < np.inf and self._cost(demand, optimum) > to_beat + _SAME_COST:
            return None
        boundless = np.abs(optimum.segment_mw) > BOUNDLESS_MW / 2
        if boundless.any() and np.abs(corner.reduced_cost[boundless]).max() > corner.tied_cost:
            raise UnsolvableError(self._no_optimum(demand))
        solved = _Solved(demand, optimum, corner, one_dispatch(problem, demand, optimum, corner))
        if not self._is_lossy:
            return solved
        sent_mw = np.abs(solved.dispatch.segment_mw[problem.link_segments])
        if (burnt_mw := sent_mw.min(axis=0)).max(initial=0) <= AT_LIMIT_MW:
            return solved
        best, link = None, burnt_mw.argmax()
        for closed in problem.link_segments[np.argsort(sent_mw[:, link]), link]:
            if best and self._tried > _MOST_DIRECTIONS_TRIED:
                self._warn_of_direction("not every direction was tried, so a cheaper dispatch may exist")
                break
            is_open = np.arange(len(demand.lower_mw)) != closed
            one_way = replace(
                demand,
                lower_mw=np.where(is_open, demand.lower_mw, 0),
                upper_mw=np.where(is_open, demand.upper_mw, 0),
            )
            if not (found := self._one_way(one_way, to_beat)):
                continue
            cost = self._cost(found.demand, found.optimum)
            if best is None or cost < to_beat - _SAME_COST:
                best, to_beat = found, cost
            elif np.abs(found.dispatch.segment_mw - best.dispatch.segment_mw).max() > TOLERANCE_MW:
                self._warn_of_direction("either direction costs the same, and one was taken")
        return best

    def _warn_of_direction(self, problem: str) -> None:
        self._setup.warn(
            "link_direction_assumed", f"on HVDC branches with losses, at negative prices, {problem}"
        )

    def _cost(self, demand: Demand, optimum: Optimum) -> float:
        return self.problem.segments.cost_per_hour(optimum.segment_mw, demand.given)

    def _at_corner(self, demand: Demand, optimum: Optimum | None) -> tuple[Optimum, Corner] | None:
        if optimum:
            return optimum, Corner.of(self.problem, demand, optimum, is_vertex=False)
        if (known := self._known.find(demand)) and self._holds(demand, known[0]):
            return known
        if (optimum := self._optimum(demand)) is None:
            return None
        corner = Corner.of(self.problem, demand, optimum, is_vertex=self._interior is None)
        self._known.add(demand, optimum, corner)
        return optimum, corner

    def _optimum(self, demand: Demand) -> Optimum | None:
        optimum = None
        if self._simplex and not self._interior:
            optimum = self._simplex.solve(demand, _MOST_SIMPLEX_ROWS)
        if optimum is None and not (self._simplex and self._simplex.row_count <= _MOST_SIMPLEX_ROWS):
            self._interior = self._interior or QuadraticOpf(self.problem)
            optimum = self._interior.solve(demand) or (self._simplex.solve(demand) if self._simplex else None)
        return optimum if optimum and self._holds(demand, optimum) else None

    def _holds(self, demand: Demand, optimum: Optimum) -> bool:
        gap_mw = np.abs(self.problem.short_mw(demand, optimum.segment_mw)).max()
        room_mw = self.problem.limits.room_mw(demand.grid, optimum.held, optimum.flow_mw)
        return bool(max(gap_mw, -room_mw.min(initial=0)) <= _ACCEPTED_ERROR_MW)

    def _no_optimum(self, demand: Demand) -> Fault:
        segments = self.problem.segments
        if len(endless := segments.unit[np.isinf(demand.lower_mw) & segments.is_generator]):
            names = listing([demand.grid.generators[unit].id for unit in endless])
            return Fault(f"the cost falls without end: give generator(s) {names} a p_min_mw", "/network")
        return Fault(
            "the OPF found no optimum; look for costs, limits or reactances of extreme size", "/network"
        )

    def priced(self, demand: Demand, optimum: Optimum, corner: Corner) -> Priced:
        """With the warning, where the prices were chosen."""
        priced = self._priced(demand, optimum, corner)
        if priced.is_chosen is not None:
            warn_of_chosen_prices(self._setup, priced.is_chosen)
        return priced

    def _priced(self, demand: Demand, optimum: Optimum, corner: Corner) -> Priced:
        """With linear costs, the same corner has the same prices in every period."""
        problem = self.problem
        if not self._is_linear:
            return priced_for_next_mw(problem, demand, optimum, is_vertex=False, corner=corner)
        parts = [corner.can_fall, corner.can_rise, demand.linear, optimum.held, optimum.held_dual > 0]
        if not corner.is_plain or len(demand.grid.hvdc):
            at_bound_mw = optimum.segment_mw * (corner.can_fall != corner.can_rise)
            side = problem.limits.room_mw(demand.grid, optimum.held, optimum.flow_mw).argmin(axis=0)
            range_mw = problem.limits.range_mw(demand.grid, optimum.held)
            parts += [has_participant(problem, demand), at_bound_mw[problem.link_segments], side, range_mw]
        if (key := tuple(part.tobytes() for part in parts)) not in self._prices:
            if len(self._prices) >= _CORNERS_KEPT:
                del self._prices[next(iter(self._prices))]
            self._prices[key] = priced_for_next_mw(problem, demand, optimum, is_vertex=False, corner=corner)
        return self._prices[key]
