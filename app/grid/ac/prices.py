"""Prices from the AC OPF's duals, and their part that is due to losses.

With J the Jacobian of the power flow, the solution of Jᵀ·m = 0 with m = 1 at the slack bus is the MW that the
slack must give for one more MW of load at each bus. Then loss price = energy price × (m − 1). The optimum's own
duals solve the same system unless a rating, a schedule or the voltage limit of an uncontrolled bus binds.
"""

from dataclasses import replace

import numpy as np
from scipy.sparse.linalg import splu

from app.domain.fields import FloatArray
from app.grid.ac.network import BASE_MVA
from app.grid.ac.nlp import Answer, Instance
from app.grid.ac.problem import AcProblem
from app.grid.topology import sums

_NUDGE_MW = 1e-2
_SAME_PRICE = 1e-7


def priced_for_next_mw(problem: AcProblem, instance: Instance, answer: Answer) -> Answer:
    """Where the demand sits on a corner of the cost, many duals fit. Take those of a little more demand."""
    rows = problem.equations.active_rows
    more = np.zeros(problem.equations.row_count)
    group, is_steerable = problem.trading_groups(instance.lower < instance.upper)
    more[rows] = is_steerable[group]
    cornered = more * (problem.nlp.unreachable(answer, more) > 0.1)
    if not cornered.any():
        return answer
    nudge = cornered * _NUDGE_MW / BASE_MVA / cornered.sum()
    # With no MW to spare there is no next one, and the last sets the price.
    for step in (nudge, -nudge):
        nudged = replace(instance, row_lower=instance.row_lower + step, row_upper=instance.row_upper + step)
        if (found := problem.nlp.solve(nudged)).solved:
            return replace(answer, row_dual=found.row_dual)
    return answer


def bus_prices(problem: AcProblem, instance: Instance, answer: Answer) -> FloatArray:
    """NaN where no generator can follow the load."""
    group, is_steerable = problem.trading_groups(instance.lower < instance.upper)
    price = answer.row_dual[problem.equations.active_rows] * problem.price_scale
    return np.where(is_steerable[group], price, np.nan)


def shadow_prices(problem: AcProblem, answer: Answer, price: FloatArray, hvdc_mw: FloatArray) -> FloatArray:
    """`hvdc_mw` is by branch: the flows that the OPF chose, and 0 elsewhere."""
    grid, equations = problem.grid, problem.equations
    # Some of a price difference may be due to a scheduled export, which more rating would not relieve.
    scheduled = equations.ties.T @ answer.row_dual[equations.export_rows] * problem.price_scale
    gain = np.sign(hvdc_mw) * (price[grid.to_bus] - price[grid.from_bus] + scheduled)
    by_end = np.abs(answer.row_dual[equations.rating_rows]) * problem.price_scale
    of_links = np.where(gain > _SAME_PRICE * problem.price_scale, gain, 0.0)
    return of_links + sums(np.tile(equations.rated, 2), by_end, grid.branch_count)


def loss_prices(problem: AcProblem, answer: Answer, price: FloatArray) -> FloatArray | None:
    """None where the Jacobian is singular, and so there are no loss factors."""
    grid, network, equations = problem.grid, problem.network, problem.equations
    is_lossy = (problem.islands.has_generator & ~network.is_lossless)[grid.island] & ~np.isnan(price)
    if not is_lossy.any():
        return price * 0

    # A node holds its voltage while its generators have reactive power to spare; failing any, the slack does.
    holders = equations.reactive_bus[answer.is_free[equations.reactive]]
    holders = np.append(holders, np.delete(grid.slack_bus, grid.island[holders]))
    holders = holders[np.unique(network.node[holders], return_index=True)[1]]
    rows = np.zeros(equations.row_count, dtype=bool)
    rows[equations.active_rows] = rows[equations.reactive_rows] = is_lossy
    slacks = grid.slack_bus[is_lossy[grid.slack_bus]]
    rows[slacks] = rows[equations.reactive_rows][holders] = False
    columns = np.zeros(equations.variable_count, dtype=bool)
    columns[equations.angle] = columns[equations.voltage] = is_lossy[network.first_bus]
    columns[equations.potential] = np.tile(np.delete(is_lossy, network.first_bus), 2)
    columns[equations.angle][network.node[slacks]] = columns[equations.voltage][network.node[holders]] = False

    jacobian = problem.nlp.linearised(answer.x)[1][:, columns]
    delivery = np.ones(equations.row_count)
    try:
        delivery[rows] = splu(jacobian[rows].T.tocsc()).solve(-jacobian[slacks].sum(axis=0))
    except RuntimeError:
        return None
    return np.asarray(price[grid.slack_bus[grid.island]] * (delivery[equations.active_rows] - 1))
