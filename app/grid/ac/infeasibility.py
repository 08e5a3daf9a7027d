"""Why an AC OPF has no solution: the least that would have to give, and where.

The problem is not convex, so only the count of capacity is a proof. The rest describes the nearest state found.
"""

from collections.abc import Iterator
from dataclasses import replace

import casadi
import numpy as np
from scipy import sparse

from app.domain.errors import Fault, UnsolvableError, listing, pointer
from app.domain.fields import FloatArray
from app.grid.ac.network import BASE_MVA
from app.grid.ac.nlp import Answer, Instance, Nlp, constant
from app.grid.ac.problem import AcProblem
from app.grid.ac.state import TOLERANCE_PU, node_names, worst
from app.grid.schedule import PeriodInput
from app.grid.solver import TOLERANCE_MW, describe_island
from app.grid.topology import sums

# Per unit. A schedule gives way before a rating, a rating before a voltage limit, and all before any load.
_EXPORT_PENALTY, _RATING_PENALTY, _VOLTAGE_PENALTY, _BALANCE_PENALTY = 0.01, 0.1, 1.0, 100.0
# How far past its limits a voltage may be taken in the search.
_VOLTAGE_ROOM_PU = 0.2


def capacity_faults(problem: AcProblem, instance: Instance, given: PeriodInput) -> Iterator[Fault]:
    """Islands that cannot balance whatever the voltages and flows. This needs no solver."""
    grid, network, segments = problem.grid, problem.network, problem.segments
    can_move = instance.lower < instance.upper
    group = problem.trading_groups(can_move)[0]
    low_mw, high_mw = (
        bound[problem.equations.segment] * BASE_MVA for bound in (instance.lower, instance.upper)
    )
    link_mw, loss_mw = problem.fixed_link_flows_mw(low_mw, can_move)
    v_pu = np.array([problem.v_min_pu, problem.v_max_pu])[:, network.node] * np.abs(network.ratio)
    shunt_mw = (grid.shunt_mw * v_pu**2).min(axis=0)
    drawn_mw = shunt_mw + grid.at_buses(link_mw, loss_mw - link_mw)
    need_mw = sums(group, drawn_mw)
    terminal_group = group[problem.setup.schedule.terminal_bus]
    least_mw, most_mw = (
        sums(terminal_group, segments.injection_mw(given, segments.unit_mw(mw)), len(need_mw))
        for mw in (low_mw, high_mw)
    )
    can_gain = sums(group[grid.from_bus], network.series.real < 0, len(need_mw)) > 0
    can_lose = sums(group, problem.has_losses(can_move)) > 0
    short_mw, spare_mw = (need_mw - most_mw) * ~can_gain, np.where(can_lose, 0, least_mw - need_mw)
    for index in np.flatnonzero((short_mw > TOLERANCE_MW) | (spare_mw > TOLERANCE_MW)):
        islands = np.unique(grid.island[group == index]).tolist()
        where = describe_island(grid, islands[0]) + (
            ", with those that HVDC joins to it," * (len(islands) > 1)
        )
        finding = (
            f"is {short_mw[index]:.6g} MW short of generation, before losses"
            if short_mw[index] > TOLERANCE_MW
            else f"must take {spare_mw[index]:.6g} MW too much"
        )
        yield Fault(f"{where} {finding}", "/network/generators")


def rescued(problem: AcProblem, instance: Instance, failed: Answer) -> Answer:
    """The optimum, sought again from a state within the limits. Raises `UnsolvableError` if there is none."""
    grid = problem.grid
    finding = "nor a state near the limits"
    if nearest := _nearest_state(problem, instance):
        x, excess = nearest
        if faults := list(_limit_faults(problem, instance, excess)):
            raise UnsolvableError(*faults)
        if (answer := problem.nlp.solve(replace(instance, start=x))).solved:
            return answer
        if len(endless := np.flatnonzero(np.isinf(grid.p_min_mw))):
            names = listing([grid.generators[unit].id for unit in endless])
            raise UnsolvableError(
                Fault(f"the cost may fall without end: give generator(s) {names} a p_min_mw", "/network")
            )
        finding = "though the limits can be met, or very nearly"
    message = (
        f"the AC OPF found no optimum (Ipopt: {failed.status.replace('_', ' ').lower()}), {finding}; look for "
        "costs, limits, impedances, taps or shunts of extreme size"
    )
    raise UnsolvableError(Fault(message, "/network"))


def _nearest_state(problem: AcProblem, instance: Instance) -> tuple[FloatArray, FloatArray] | None:
    """Its variables, and how far each row and then each node's voltage is above (+) or below (−) its bounds."""
    equations = problem.equations
    size, node_count = equations.variable_count, problem.network.node_count
    penalty = np.full(equations.row_count + node_count, _BALANCE_PENALTY)
    penalty[equations.export_rows], penalty[equations.rating_rows] = _EXPORT_PENALTY, _RATING_PENALTY
    penalty[equations.interface_rows] = _RATING_PENALTY
    penalty[equations.row_count :] = _VOLTAGE_PENALTY
    row_lower = np.concatenate([instance.row_lower, problem.v_min_pu])
    row_upper = np.concatenate([instance.row_upper, problem.v_max_pu])
    identity = sparse.eye_array(len(penalty), format="csc")
    give = sparse.hstack([identity[:, np.isfinite(row_upper)], -identity[:, np.isfinite(row_lower)]])
    count = give.shape[1]

    x = casadi.MX.sym("x", size + count)
    rows = casadi.vertcat(equations.rows(x[:size]), x[equations.voltage]) - constant(give) @ x[size:]
    lower, upper = (
        np.append(instance.lower, np.zeros(count)),
        np.append(instance.upper, np.full(count, np.inf)),
    )
    room_pu = _VOLTAGE_ROOM_PU * problem.is_powered[problem.network.first_bus]
    lower[equations.voltage] = np.maximum(problem.v_min_pu - room_pu, 0)
    upper[equations.voltage] += room_pu
    linear, start = (
        np.append(np.zeros(size), abs(give).T @ penalty),
        np.append(instance.start, np.zeros(count)),
    )
    nearest = Nlp(x, rows).solve(Instance(linear, linear * 0, lower, upper, row_lower, row_upper, start))
    return (nearest.x[:size], give @ nearest.x[size:]) if nearest.solved else None


def _limit_faults(problem: AcProblem, instance: Instance, excess: FloatArray) -> Iterator[Fault]:
    grid, equations = problem.grid, problem.equations
    nearest = "in the nearest state that the AC OPF found"
    for rows, unit, power in (
        (equations.active_rows, "MW", "active"),
        (equations.reactive_rows, "Mvar", "reactive"),
    ):
        for sign, finding in ((-1, "short of"), (1, "left with too much")):
            amounts = np.maximum(sign * excess[rows] * BASE_MVA, 0)
            if off := worst(grid.bus_ids, amounts, unit, TOLERANCE_MW):
                total = f"{amounts.sum():.6g} {unit} in all"
                yield Fault(
                    f"{nearest}, buses are {finding} {power} power, {total}: {off}", "/network/generators"
                )
    for sign, field, side in ((-1, "v_min_pu", "below"), (1, "v_max_pu", "above")):
        if off := worst(
            node_names(problem.network), sign * excess[equations.row_count :], "pu", TOLERANCE_PU
        ):
            yield Fault(f"{nearest}, buses are {side} their {field}: {off}", "/network/buses")

    export_mw, miss_mw = (
        instance.row_upper[equations.export_rows] * BASE_MVA,
        excess[equations.export_rows] * BASE_MVA,
    )
    for row in np.flatnonzero(np.abs(miss_mw) > TOLERANCE_MW):
        area = problem.setup.schedule.exporting_areas[row]
        yield Fault(
            f"area '{area}' misses its scheduled export of {export_mw[row]:.6g} MW by {abs(miss_mw[row]):.6g} MW "
            f"{nearest}",
            pointer("dispatch", "area_exports_mw", area),
        )

    beyond_mw = np.abs(excess[equations.interface_rows]) * BASE_MVA
    for row in np.flatnonzero(beyond_mw > TOLERANCE_MW):
        field = "max_mw" if excess[equations.interface_rows][row] > 0 else "min_mw"
        finding = f"is {beyond_mw[row]:.6g} MW past its {field} {nearest}"
        yield grid.fault("interfaces", grid.interfaces[row].id, field, finding)

    over, rating = np.abs(excess[equations.rating_rows]), equations.rating
    flow = np.sqrt(rating**2 + 2 * rating * over) if equations.is_apparent else rating + over
    unit = "MVA" if equations.is_apparent else "MW"
    for branch, carried in zip(equations.rated, flow.reshape(2, -1).max(axis=0) * BASE_MVA, strict=True):
        if (above := carried - grid.rating_mw[branch]) > TOLERANCE_MW:
            finding = (
                f"carries {carried:.6g} {unit}, {above:.6g} {unit} over its rating of "
                f"{grid.rating_mw[branch]:.6g}, {nearest}"
            )
            yield grid.fault("branches", grid.branch_ids[branch], "rating_mw", finding)
