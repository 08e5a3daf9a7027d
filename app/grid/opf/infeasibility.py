"""Why an OPF has no solution: the least that would have to give, and where."""

from collections.abc import Iterator

import numpy as np

from app.domain.errors import Fault, pointer
from app.grid.opf.linear import LinearOpf
from app.grid.opf.problem import AT_LIMIT_MW, Demand, Problem
from app.grid.solver import describe_island

# A schedule gives way before a rating, and a rating before any load.
_EXPORT_PENALTY = 1.0
_OVERLOAD_PENALTY = 1e3
_ISLAND_PENALTY = 1e6


def infeasibility_faults(problem: Problem, demand: Demand) -> Iterator[Fault]:
    """Nothing where the limits can all be met."""
    grid, island_count = problem.grid, problem.island_count
    penalty = np.where(np.arange(len(demand.need_mw)) < island_count, _ISLAND_PENALTY, _EXPORT_PENALTY)
    nearest = LinearOpf(problem, np.zeros(len(demand.lower_mw)), penalty, _OVERLOAD_PENALTY).solve(demand)
    if nearest is None:
        return
    short_mw = demand.need_mw - problem.balance @ nearest.segment_mw
    off = np.abs(short_mw) > AT_LIMIT_MW / 10
    for island in np.flatnonzero(off[:island_count]).tolist():
        gap_mw = short_mw[island]
        finding = (
            f"is {gap_mw:.6g} MW short of generation"
            if gap_mw > 0
            else f"must take {-gap_mw:.6g} MW too much"
        )
        yield Fault(f"{describe_island(grid, island)} {finding}", "/network/generators")
    if off[:island_count].any():
        return  # The flows of an island that does not balance mean nothing.
    export_mw = demand.need_mw + problem.members @ demand.fixed_mw
    for row in island_count + np.flatnonzero(off[island_count:]):
        area = problem.schedule.exporting_areas[row - island_count]
        yield Fault(
            f"area '{area}' misses its scheduled export of {export_mw[row]:.6g} MW by {abs(short_mw[row]):.6g} "
            f"MW: the nearest that the limits allow is {export_mw[row] - short_mw[row]:.6g} MW",
            pointer("dispatch", "area_exports_mw", area),
        )
    for leader in np.flatnonzero(np.abs(nearest.flow_mw) > problem.limit_mw + AT_LIMIT_MW / 10).tolist():
        for branch in problem.twins(leader):
            flow_mw, rating_mw = abs(nearest.flow_mw[branch]), grid.rating_mw[branch]
            finding = (
                f"would have to carry {flow_mw:.6g} MW, {flow_mw - rating_mw:.6g} MW over its rating of "
                f"{rating_mw:.6g} MW, even in the dispatch that overloads least"
            )
            yield grid.fault("branches", grid.branch_ids[branch], "rating_mw", finding)
