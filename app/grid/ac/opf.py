"""Mode ac_opf: the cheapest dispatch with losses, voltages and reactive power, and its prices."""

from dataclasses import replace

import numpy as np

from app.domain.errors import UnsolvableError, listing
from app.domain.fields import FloatArray
from app.domain.operating_point import OperatingPoint
from app.grid.ac.hvdc import with_least_hvdc
from app.grid.ac.infeasibility import capacity_faults, rescued
from app.grid.ac.network import BASE_MVA
from app.grid.ac.nlp import Answer
from app.grid.ac.prices import bus_prices, loss_prices, priced_for_next_mw, shadow_prices
from app.grid.ac.problem import ASSUMED_V_MAX_PU, ASSUMED_V_MIN_PU, AcProblem
from app.grid.ac.state import operating_point, shared_mvar
from app.grid.schedule import PeriodInput
from app.grid.solver import SolverSetup
from app.grid.topology import sums


class AcOpf:
    """Every period starts from the same flat state, so its answer never depends on the periods before it."""

    @np.errstate(all="ignore")
    def __init__(self, setup: SolverSetup) -> None:
        self._setup = setup
        self._problem = AcProblem(setup)
        self._warn_of_assumed_limits()

    @np.errstate(all="ignore")
    def solve(self, given: PeriodInput) -> OperatingPoint:
        problem = self._problem
        instance = problem.instance(given)
        if faults := list(capacity_faults(problem, instance, given)):
            raise UnsolvableError(*faults)
        answer = problem.nlp.solve(instance)
        if not answer.solved:
            answer = rescued(problem, instance, answer)
        point = self._point(given, with_least_hvdc(problem, instance, answer))

        answer = priced_for_next_mw(problem, instance, answer)
        price = bus_prices(problem, instance, answer)
        loss_price = loss_prices(problem, answer, price)
        if loss_price is None:
            problem_text = (
                "the power flow's Jacobian is singular, so the cost of losses is shown as congestion"
            )
            self._setup.warn("no_loss_factors", problem_text)
        steered_mw = np.where(np.isnan(given.flow_mw) & ~problem.grid.is_ac, point.flow_mw, 0)
        self._warn_of_ties(answer)
        shadow_price = shadow_prices(problem, answer, price, steered_mw)
        return replace(point, price=price, loss_price=loss_price, shadow_price=shadow_price)

    def _point(self, given: PeriodInput, x: FloatArray) -> OperatingPoint:
        problem, grid = self._problem, self._setup.grid
        equations, segments = problem.equations, problem.segments
        segment_mw = x[equations.segment] * BASE_MVA
        # Rounded, so that the way to per unit and back leaves a limit as it was typed.
        output_mw, link_mw = np.split(segments.unit_mw(segment_mw).round(10), [segments.generator_count])
        injection_mw, hvdc_mw = given.injection_mw.copy(), np.zeros(grid.branch_count)
        injection_mw[: segments.generator_count], hvdc_mw[grid.hvdc] = output_mw, link_mw
        bus_mvar = sums(equations.reactive_bus, x[equations.reactive] * BASE_MVA)
        q_mvar = shared_mvar(bus_mvar, grid.generator_bus, *problem.q_limits_mvar).round(10)
        voltage = problem.network.bus_voltages(x[equations.voltage] * np.exp(1j * x[equations.angle]))
        point = operating_point(
            self._setup, problem.network, given, voltage, injection_mw, q_mvar, hvdc_mw, grid.slack_bus
        )
        return replace(point, cost_per_hour=segments.cost_per_hour(segment_mw))

    def _warn_of_assumed_limits(self) -> None:
        if len(buses := np.flatnonzero(self._problem.lacks_voltage_limit)):
            self._setup.warn(
                "assumed_voltage_limits",
                f"bus(es) {listing([self._setup.grid.bus_ids[bus] for bus in buses], 10)} lack v_min_pu or "
                f"v_max_pu, for which {ASSUMED_V_MIN_PU} and {ASSUMED_V_MAX_PU} pu were taken; losses and prices "
                "depend on them",
            )

    def _warn_of_ties(self, answer: Answer) -> None:
        """Marginal generators with the same flat cost, and no losses between them to tell them apart."""
        problem, grid = self._problem, self._setup.grid
        segments, network = problem.segments, problem.network
        marginal = answer.is_free[problem.equations.segment] & (segments.quadratic == 0) & ~segments.is_hvdc
        units, slope = segments.unit[marginal], segments.linear[marginal]
        bus = grid.generator_bus[units]
        losses_are_free = network.is_lossless[grid.island[bus]] | (slope == 0)
        place = np.where(losses_are_free, -1 - grid.island[bus], network.node[bus])
        offers = np.unique(np.array([place, slope, units]).T, axis=0)
        _, kind, count = np.unique(offers[:, :2], axis=0, return_inverse=True, return_counts=True)
        if len(tied := np.unique(offers[count[kind.ravel()] > 1, 2]).astype(int)):
            self._setup.warn(
                "tied_dispatch",
                f"generators {listing([grid.generators[unit].id for unit in tied], 10)} are tied at the margin, "
                "so another dispatch may cost the same and give other bills",
            )
