"""The DC OPF's optima as a region, from which `tie_rules` takes one.

Every optimum has the same MW in each segment that has a quadratic cost or is off the price, and holds each limit
that has a dual. Any dispatch that does so, and breaks no other limit, is an optimum.
"""

from dataclasses import dataclass

import numpy as np

from app.domain.fields import FloatArray, IntArray
from app.grid.opf.corner import Corner
from app.grid.opf.problem import Demand, Optimum, Problem
from app.grid.opf.region import Region
from app.grid.opf.small_solvers import row_space
from app.grid.opf.tie_rules import Tied
from app.grid.solver import TOLERANCE_MW

_NEW_ROWS_A_ROUND = 50


@dataclass(frozen=True, slots=True)
class OneDispatch:
    segment_mw: FloatArray
    flow_mw: FloatArray
    tied_generators: IntArray
    """Some whose output could be another at the same cost; none only if there is no such generator."""


def one_dispatch(problem: Problem, demand: Demand, optimum: Optimum, corner: Corner) -> OneDispatch:
    segments, limits, grid = problem.segments, problem.limits, demand.grid
    segment_mw, lower_mw, upper_mw = map(
        problem.by_direction, (optimum.segment_mw, demand.lower_mw, demand.upper_mw)
    )
    only = OneDispatch(segment_mw, optimum.flow_mw, np.empty(0, dtype=np.intp))
    if corner.is_plain:
        return only
    keys, is_pinned = optimum.held, np.abs(optimum.held_dual) > corner.tied_cost
    # A hurdle's segment at the margin follows its flow, which may move as long as it keeps its direction.
    payers, paid = (
        np.flatnonzero(corner.at_margin & segments.is_hurdle),
        problem.rows_settled_by(corner.at_margin),
    )
    pinned = problem.dense_rows(demand.steerable & ~paid, keys[is_pinned])
    flat = corner.at_margin & (segments.quadratic == 0) & ~segments.is_hurdle
    if len(row_space(pinned[:, flat])) == np.count_nonzero(flat):
        return only

    # An HVDC branch at the margin is so in both directions, if they are alike.
    flat[problem.plain_links[1]] = flat[problem.plain_links[0]]
    picked = np.flatnonzero(flat & (lower_mw < upper_mw))
    rating_mw = np.zeros(len(flat))
    rating_mw[problem.link_segments] = grid.rating_mw[grid.hvdc]
    tied = Tied(segments, picked, lower_mw[picked], upper_mw[picked], rating_mw[picked])
    keys, no_room = keys[~is_pinned], np.zeros((2, len(pinned)))
    hurdle_rows = problem.rows_of(problem.hurdles).start + segments.unit[payers] - segments.hurdle_units.start
    following = problem.dense_balance[np.ix_(hurdle_rows, picked)]
    same_way_mw = np.array([segment_mw - lower_mw, upper_mw - segment_mw])[:, payers]

    def optima() -> Region:
        rows = np.vstack([pinned[:, picked], following, problem.flow_rows(keys)[:, picked]])
        room_mw = np.hstack([no_room, same_way_mw, limits.room_mw(grid, keys, optimum.flow_mw)])
        return Region(segment_mw[picked], rows, room_mw[0], room_mw[1], tied.lower, tied.upper)

    while True:
        region, chosen_mw = optima(), segment_mw.copy()
        chosen = region.copy()
        tied.narrow(chosen)
        chosen_mw[picked] = chosen.point
        chosen_mw[payers] += following @ (chosen.point - segment_mw[picked])
        flow_mw = problem.flows_mw(demand, chosen_mw)
        new = limits.broken(grid, np.setdiff1d(limits.reached(grid, flow_mw), keys), flow_mw)
        if not len(new := np.setdiff1d(new[: max(_NEW_ROWS_A_ROUND, len(keys))], optimum.held)):
            break
        keys = np.append(keys, new)
    moved_mw = np.abs(segments.unit_mw(chosen_mw - segment_mw)[segments.generator_units])
    if len(moved := np.flatnonzero(moved_mw > TOLERANCE_MW)):
        return OneDispatch(chosen_mw, flow_mw, moved)
    # A limit that both ends of the way reach was held from the start, so all that matter halfway are in the region.
    region.move_to((region.point + chosen.point) / 2)
    return OneDispatch(chosen_mw, flow_mw, tied.generators_in(region))
