"""Why an OPF has no solution: the least that would have to give, and where."""

from collections.abc import Iterator

import numpy as np

from app.domain.errors import Fault
from app.grid.opf.linear import LinearOpf
from app.grid.opf.problem import AT_LIMIT_MW, Demand, Problem

# A limit gives way after a schedule, and before any load.
_OVERLOAD_PENALTY = 1e3


def infeasibility_faults(problem: Problem, demand: Demand) -> Iterator[Fault]:
    """Nothing where the limits can all be met."""
    penalty = np.concatenate([np.full(kind.count, kind.penalty) for kind in problem.equalities])
    # Burning power in a link that runs both ways at once must not pass for a cure.
    cost = np.zeros(len(demand.lower_mw))
    burning = problem.grid.loss_share[problem.grid.hvdc] * penalty.max()
    cost[problem.link_segments] = -1.001 * burning, 1.001 * burning
    nearest = LinearOpf(problem, cost, penalty, _OVERLOAD_PENALTY).solve(demand)
    if nearest:
        remark = ", even in the dispatch that overloads least"
        yield from problem.faults(demand, nearest.segment_mw, AT_LIMIT_MW / 10, remark)
