"""HVDC costs nothing to steer, so many flows can be optimal; nobody should pay for needless ones."""

from dataclasses import replace

import numpy as np
from scipy.optimize import linprog

from app.domain.fields import FloatArray
from app.grid.ac.nlp import Answer, Instance
from app.grid.ac.problem import AcProblem
from app.grid.topology import components, incidence

# As a share of a typical price: enough to settle a tie, and dropped again if it moves the cost.
_TOLL = 1e-4
_SAME_COST = 1e-9


def with_least_hvdc(problem: AcProblem, instance: Instance, answer: Answer) -> FloatArray:
    """The variables of an optimum of the same cost, with the least flow on the HVDC branches."""
    grid, x = problem.grid, answer.x.copy()
    links = problem.link_segments + problem.equations.segment.start
    steered = instance.lower[links[0]] < instance.upper[links[0]]
    if not steered.any():
        return x
    links, start, end = links[:, steered], grid.from_bus[grid.hvdc[steered]], grid.to_bus[grid.hvdc[steered]]
    lower, upper = instance.lower.copy(), instance.upper.copy()
    for bound in (lower, upper):
        bound[links] = np.minimum(bound[links[0]], 0), np.maximum(bound[links[0]], 0)

    # Losses fix how much runs beside an AC path. Beside couplers or lines without resistance, nothing does.
    free_of_loss = grid.is_ac & (problem.network.series.real == 0)
    part = components(grid.bus_count, grid.from_bus[free_of_loss], grid.to_bus[free_of_loss])
    terminals = np.union1d(start, end)
    if len(np.unique(part[terminals])) < len(terminals):
        linear = instance.linear.copy()
        linear[links] = [[-_TOLL], [_TOLL]]
        tolled = problem.nlp.solve(replace(instance, linear=linear, lower=lower, upper=upper))
        cost, tolled_cost = ((instance.linear + instance.quadratic * at) @ at for at in (x, tolled.x))
        if tolled.solved and tolled_cost - cost < _SAME_COST:
            return tolled.x

    # What circles among the links alone can go without any bus noticing.
    at_buses = incidence(grid.bus_count, start, end)[:, terminals].T
    least = linprog(
        np.repeat([-1.0, 1.0], len(start)),
        A_eq=at_buses[:, np.tile(np.arange(len(start)), 2)],
        b_eq=at_buses @ x[links[0]],
        bounds=np.array([lower[links].ravel(), upper[links].ravel()]).T,
        options={"primal_feasibility_tolerance": 1e-10},
    )
    if least.success:
        x[links] = least.x.reshape(2, -1)
    return x
