"""Whether a stored point is an optimum of the AC OPF with valid prices, judged without solving the OPF."""

from collections.abc import Iterator

import numpy as np

from app.domain.fields import FloatArray
from app.domain.operating_point import OperatingPoint
from app.grid.ac.conditions import Conditions, slope_falls, unit_names
from app.grid.ac.network import BASE_MVA
from app.grid.ac.nlp import Instance
from app.grid.ac.problem import AcProblem
from app.grid.ac.state import ACCEPTED_ERROR_MW, TOLERANCE_PU, Flows, node_names, stored_voltages, worst
from app.grid.ac.stored import AC_FIELDS, given_faults, state_faults, stored_flows, stored_sent_mw
from app.grid.point_checks import form_faults
from app.grid.schedule import PeriodInput
from app.grid.solver import TOLERANCE_MW, beyond_interfaces_mw

_COST_ERROR = 1e-7


def optimum_faults(
    problem: AcProblem, given: PeriodInput, point: OperatingPoint, *, is_priced: bool = True
) -> Iterator[str]:
    """Unless `is_priced`, only what keeps the point from being feasible at its stated cost."""
    setup, grid, segments = problem.setup, problem.grid, problem.segments
    interfaces = ("interface_shadow_price",) if grid.interfaces else ()
    prices = ("price", "shadow_price", *interfaces) if is_priced else ()
    if faults := list(form_faults(setup.schedule, point, *AC_FIELDS, *prices)):
        yield from faults
        return
    flows, instance = stored_flows(setup, problem.network, given, point), problem.instance(given)
    is_chosen = np.zeros(len(point.injection_mw), dtype=bool)
    is_chosen[setup.schedule.generator_terminals] = True
    is_chosen[setup.schedule.load_terminals] = segments.is_shed.any()
    shed_mw = (point.injection_mw - given.injection_mw)[setup.schedule.load_terminals]
    unit_mw = np.concatenate(
        [
            point.injection_mw[setup.schedule.generator_terminals],
            stored_sent_mw(grid, point)[grid.hvdc],
            flows.middle_mw[segments.hurdled],
            shed_mw[: np.count_nonzero(segments.is_shed)],
        ]
    )
    faults = [
        *given_faults(setup, given, point, is_chosen, given.flow_mw),
        *state_faults(problem.network, problem.islands, point, flows),
        *_unit_faults(problem, instance, unit_mw),
        *_limit_faults(problem, given, point, flows),
        *_cost_faults(problem, given, point, unit_mw),
    ]
    yield from faults
    if is_priced and not faults:
        yield from Conditions(problem, instance, point, unit_mw).faults()


def _unit_faults(problem: AcProblem, instance: Instance, unit_mw: FloatArray) -> Iterator[str]:
    low_mw, high_mw = (
        problem.segments.unit_mw(bound[problem.equations.segment]) * BASE_MVA
        for bound in (instance.lower, instance.upper)
    )
    if off := worst(unit_names(problem), np.maximum(low_mw - unit_mw, unit_mw - high_mw), "MW", TOLERANCE_MW):
        yield f"outputs, HVDC flows or shed loads are outside their limits: {off}"


def _limit_faults(
    problem: AcProblem, given: PeriodInput, point: OperatingPoint, flows: Flows
) -> Iterator[str]:
    grid, network, schedule = problem.grid, problem.network, problem.setup.schedule
    (low_mvar, high_mvar), q_mvar = problem.q_limits_mvar, np.asarray(point.q_mvar)
    past_mvar = np.maximum(low_mvar - q_mvar, q_mvar - high_mvar)
    if off := worst([unit.id for unit in grid.generators], past_mvar, "Mvar", TOLERANCE_MW):
        yield f"generators pass their reactive limits: {off}"
    v_pu = np.abs(stored_voltages(point) / network.ratio)[network.first_bus]
    past_pu = np.maximum(problem.v_min_pu - v_pu, v_pu - problem.v_max_pu)
    if off := worst(node_names(network), past_pu, "pu", TOLERANCE_PU):
        yield f"buses are outside their voltage limits: {off}"
    export_mw = problem.equations.ties @ (flows.flow_mw - flows.loss_mw / 2)
    if off := worst(schedule.exporting_areas, np.abs(export_mw - given.export_mw), "MW", ACCEPTED_ERROR_MW):
        yield f"areas miss their scheduled exports: {off}"
    if schedule.dispatch.enforce_limits:
        over = np.where(grid.is_ac, flows.loading - grid.rating_mw, 0)
        if off := worst(
            grid.branch_ids, over, "MVA" if problem.equations.is_apparent else "MW", ACCEPTED_ERROR_MW
        ):
            yield f"branches carry more than their rating: {off}"
        names = [interface.id for interface in grid.interfaces]
        if off := worst(names, beyond_interfaces_mw(grid, flows.middle_mw), "MW", ACCEPTED_ERROR_MW):
            yield f"interfaces are outside their limits: {off}"


def _cost_faults(
    problem: AcProblem, given: PeriodInput, point: OperatingPoint, unit_mw: FloatArray
) -> Iterator[str]:
    segments = problem.segments
    segment_mw = segments.split(unit_mw)
    cost = segments.cost_per_hour(segment_mw, given)
    slopes = np.abs(segments.linear_in(given))
    allowed = _COST_ERROR * (abs(cost) + slopes @ (np.abs(segment_mw) + 1) + 1)
    if point.cost_per_hour is None:
        yield "cost_per_hour is missing"
    elif not abs(point.cost_per_hour - cost) <= allowed + slope_falls(problem) @ np.abs(segment_mw):
        yield f"cost_per_hour is {point.cost_per_hour:.10g}, but the dispatch costs {cost:.10g}"
