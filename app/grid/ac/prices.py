"""Prices from the AC OPF's duals."""

from dataclasses import replace

import numpy as np

from app.domain.fields import FloatArray
from app.grid.ac.loss_factors import delivery_factors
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
    grid, network, equations, x = problem.grid, problem.network, problem.equations, answer.x
    buses = np.arange(grid.bus_count)
    # A bus holds its voltage while its generators have reactive power to spare; failing any, the slack does.
    holds = np.isin(buses, equations.reactive_bus[answer.is_free[equations.reactive]])
    voltage = network.bus_voltages(x[equations.voltage] * np.exp(1j * x[equations.angle]))
    delivery = delivery_factors(network, voltage, holds, np.isin(buses, grid.slack_bus))
    return None if delivery is None else np.asarray(price[grid.slack_bus[grid.island]] * (delivery - 1))
