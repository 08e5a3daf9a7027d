"""Mode ac_opf: the cheapest dispatch with losses, voltages and reactive power, and its prices."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from app.domain.errors import Fault, UnsolvableError, listing
from app.domain.fields import FloatArray, IntArray
from app.domain.operating_point import OperatingPoint
from app.grid.ac.hvdc import one_way_instances
from app.grid.ac.infeasibility import capacity_faults, rescued
from app.grid.ac.network import BASE_MVA
from app.grid.ac.nlp import Answer, Instance, WarmStart
from app.grid.ac.optimality import optimum_faults
from app.grid.ac.prices import (
    Prices,
    loss_prices,
    prices_of,
    with_modest_duals,
)
from app.grid.ac.problem import ASSUMED_V_MAX_PU, ASSUMED_V_MIN_PU, AcProblem
from app.grid.ac.state import operating_point, shared_mvar
from app.grid.ac.stationary import moved_to, refined
from app.grid.ac.ties import Optima
from app.grid.ac.warm import FEWEST_WARM_NODES, may_have_rivals, warm_answer, warm_start
from app.grid.schedule import PeriodInput
from app.grid.solver import SolverSetup, occupied_buses, warn_of_chosen_prices, warn_of_ties
from app.grid.topology import bridges, sums

_NO_PRICE = 1e-6
# Without finite prices, the cost moves with the square root of the solver's tolerance.
_UNPRICED_COST_ERROR = 1e-4


class _Optimum(NamedTuple):
    instance: Instance
    answer: Answer
    """In the middle of the optima."""
    x: FloatArray
    """The one that the rules choose."""
    optima: Optima


class _Priced(NamedTuple):
    optimum: _Optimum
    answer: Answer
    """At the chosen optimum."""
    prices: Prices


class AcOpf:
    """A period starts from the last one's optimum, until one shows that the start may matter. Then all start flat."""

    @np.errstate(all="ignore")
    def __init__(self, setup: SolverSetup) -> None:
        self._setup = setup
        self._problem = AcProblem(setup)
        self._start: WarmStart | None = None
        self._may_start_warm = self._problem.network.node_count >= FEWEST_WARM_NODES
        self._warn_of_assumed_limits()
        if len(branches := self._looped_negative_reactances()):
            self._may_start_warm = False
            self._warn_of_local_optima("branch(es) {} have a negative reactance in a loop", branches)

    @np.errstate(all="ignore")
    def solve(self, given: PeriodInput) -> OperatingPoint:
        problem, grid, warn = self._problem, self._setup.grid, self._setup.warn
        instance = problem.instance(given)
        if faults := list(capacity_faults(problem, instance, given)):
            raise UnsolvableError(*faults)
        (instance, _, x, optima), answer, prices = self._warm(given, instance) or self._cold(given, instance)
        self._start = warm_start(problem, instance, answer) if self._may_start_warm else None
        point = self._point(given, x)
        warn_of_ties(self._setup, optima.tied_generators())
        if not optima.is_settled:
            cause = (
                "other states cost the same, and the rules that choose among them could not be carried out"
            )
            warn("tie_not_settled", f"{cause}, so the bills may depend on the solver's path")
        point = replace(
            point,
            price=prices.price,
            shadow_price=prices.shadow_price,
            interface_shadow_price=prices.interface_shadow_price if grid.interfaces else None,
        )
        # A schedule can leave a single feasible flow, which no finite prices support.
        if (len(given.export_mw) or not prices.is_plain) and any(optimum_faults(problem, given, point)):
            return self._without_prices(given, point)
        loss_price = loss_prices(
            problem, replace(answer, x=x, is_free=(instance.lower < x) & (x < instance.upper)), prices.price
        )
        if loss_price is None:
            warn(
                "no_loss_factors",
                "the power flow's Jacobian is singular, so the cost of losses is shown as congestion",
            )
        warn_of_chosen_prices(self._setup, prices.is_chosen)
        self._warn_of_paid_losses(prices.price)
        return replace(point, loss_price=loss_price)

    def _warm(self, given: PeriodInput, instance: Instance) -> _Priced | None:
        """None if the period must start flat. It gives no warning, since its answer may be thrown away."""
        problem, start, self._start = self._problem, self._start, None
        if not (answer := start and warm_answer(problem, instance, start)):
            return None
        optima = Optima(problem, instance, answer)
        if self._stands_alone(instance, answer, optima):
            x = optima.chosen()
            priced = self._priced(given, _Optimum(instance, answer, x, optima))
            if (
                optima.is_settled
                and priced.prices.is_plain
                and not any(one_way_instances(problem, instance, x))
            ):
                return priced
        self._may_start_warm = False
        return None

    def _cold(self, given: PeriodInput, instance: Instance) -> _Priced:
        optimum = self._optimum(instance, self._problem.nlp.solve(instance))
        self._may_start_warm = self._may_start_warm and self._stands_alone(
            optimum.instance, optimum.answer, optimum.optima
        )
        return self._priced(given, optimum)

    def _stands_alone(self, instance: Instance, answer: Answer, optima: Optima) -> bool:
        """No rule chooses a voltage that moves no active power, so such a one would show where the solver began."""
        return not (optima.moves_voltages() or may_have_rivals(self._problem, instance, answer))

    def _priced(self, given: PeriodInput, optimum: _Optimum) -> _Priced:
        answer = moved_to(self._problem.nlp, optimum.instance, optimum.answer, optimum.x)
        is_occupied = occupied_buses(self._setup.grid, self._setup.schedule, given)
        return _Priced(optimum, answer, prices_of(self._problem, optimum.instance, answer, is_occupied))

    def _without_prices(self, given: PeriodInput, point: OperatingPoint) -> OperatingPoint:
        if faults := list(optimum_faults(self._problem, given, point, is_priced=False)):
            raise UnsolvableError(
                *(Fault(f"the AC OPF found no exact solution: {fault}", "/network") for fault in faults)
            )
        self._setup.warn(
            "no_valid_prices",
            "no valid prices were found for the dispatch, so the period has none and is not proved the cheapest; "
            "look for a scheduled export that leaves an area nothing to supply its ties' losses with",
        )
        no_price = np.full(self._setup.grid.bus_count, np.nan)
        return replace(point, price=no_price, shadow_price=None, interface_shadow_price=None)

    def faults_in(self, given: PeriodInput, point: OperatingPoint) -> Iterator[str]:
        """Whatever keeps a stored point from being a local optimum of this period, with valid prices."""
        is_priced = point.shadow_price is not None or point.price is None or not np.isnan(point.price).all()
        with np.errstate(all="ignore"):
            faults = list(optimum_faults(self._problem, given, point, is_priced=is_priced))
        return iter(faults) if faults or is_priced else self._unpriced_faults(given, point)

    def _unpriced_faults(self, given: PeriodInput, point: OperatingPoint) -> Iterator[str]:
        """With no prices to prove a dispatch the cheapest, only another solve can judge it."""
        try:
            fresh = self.solve(given)
        except UnsolvableError as refusal:
            yield f"the period has no prices, and could not be solved again: {refusal}"
            return
        cost, least = np.array([point.cost_per_hour, fresh.cost_per_hour], dtype=float)
        if cost - least > _UNPRICED_COST_ERROR * (abs(least) + self._problem.price_scale):
            yield f"the dispatch is not the cheapest: it costs {cost:.10g}, and another {least:.10g}"
        if fresh.shadow_price is not None:
            yield "the period has no prices, though valid ones exist"

    def _optimum(self, instance: Instance, answer: Answer) -> _Optimum:
        problem = self._problem
        if not answer.solved:
            answer = rescued(problem, instance, answer)
        answer = with_modest_duals(problem, instance, answer)
        answer = refined(problem.nlp, instance, answer) or answer
        optima = Optima(problem, instance, answer)
        x = optima.chosen()
        if not (choices := list(one_way_instances(problem, instance, x))):
            return _Optimum(instance, answer, x, optima)
        if len(choices) == 1:
            cause = "at negative prices, each HVDC branch with losses was held to the way that it mainly ran"
            self._setup.warn("link_direction_assumed", f"{cause}, so a cheaper dispatch may exist")
        found, refusals = [], []
        for choice in choices:
            try:
                found.append(self._optimum(choice, problem.nlp.solve(choice)))
            except UnsolvableError as refusal:
                refusals.append(refusal)
        if not found:
            raise refusals[0]
        links = problem.link_segments + problem.equations.segment.start
        return min(found, key=lambda one: (round(instance.cost(one.x), 8), np.abs(one.x[links]).sum()))

    def _point(self, given: PeriodInput, x: FloatArray) -> OperatingPoint:
        problem, grid = self._problem, self._setup.grid
        equations, segments = problem.equations, problem.segments
        segment_mw = x[equations.segment] * BASE_MVA
        # Rounded, so that the way to per unit and back leaves a limit as it was typed.
        injection_mw = segments.injection_mw(given, segments.unit_mw(segment_mw).round(10))
        sent_mw = problem.sent_mw(segment_mw).round(10)
        bus_mvar = sums(equations.reactive_bus, x[equations.reactive] * BASE_MVA)
        q_mvar = shared_mvar(bus_mvar, grid.generator_bus, *problem.q_limits_mvar).round(10) * grid.running
        point = operating_point(
            self._setup,
            problem.network,
            given,
            equations.voltages(x),
            injection_mw,
            q_mvar,
            sent_mw,
            grid.slack_bus,
        )
        return replace(point, cost_per_hour=segments.cost_per_hour(segment_mw, given))

    def _warn_of_assumed_limits(self) -> None:
        if len(buses := np.flatnonzero(self._problem.lacks_voltage_limit)):
            self._setup.warn(
                "assumed_voltage_limits",
                f"bus(es) {listing([self._setup.grid.bus_ids[bus] for bus in buses], 10)} lack v_min_pu or "
                f"v_max_pu, for which {ASSUMED_V_MIN_PU} and {ASSUMED_V_MAX_PU} pu were taken; losses and prices "
                "depend on them",
            )

    def _looped_negative_reactances(self) -> IntArray:
        grid = self._setup.grid
        is_negative = (self._problem.network.series.imag > 0) & self._problem.is_powered[grid.from_bus]
        if not is_negative.any():
            return np.flatnonzero(is_negative)
        live = np.flatnonzero(grid.in_service)
        looped = live[~bridges(grid.bus_count, grid.from_bus[live], grid.to_bus[live])]
        return np.asarray(looped[is_negative[looped]])

    def _warn_of_paid_losses(self, price: FloatArray) -> None:
        grid, network = self._setup.grid, self._problem.network
        worth = (price[grid.from_bus] + price[grid.to_bus]) / 2
        if len(branches := np.flatnonzero((network.series.real > 0) & (worth < -_NO_PRICE))):
            self._warn_of_local_optima("at negative prices it pays to lose power in branch(es) {}", branches)

    def _warn_of_local_optima(self, cause: str, branches: IntArray) -> None:
        names = listing([self._setup.grid.branch_ids[branch] for branch in branches])
        effect = "there may then be several local optima, with other costs and bills"
        self._setup.warn("local_optimum", f"{cause.format(names)}; {effect}")
