"""Which bounds an optimum of the DC OPF rests on."""

from dataclasses import dataclass

import numpy as np

from app.domain.fields import BoolArray, FloatArray
from app.grid.opf.problem import AT_LIMIT_MW, Demand, Optimum, Problem

# Per MWh. Costs that are nearer to each other are the same.
_TIED_COST = 1e-7


def tied_costs(balance_dual: FloatArray) -> FloatArray:
    """For one period, or for each of a block."""
    return np.asarray(_TIED_COST + 1e-11 * np.abs(balance_dual).max(axis=-1, initial=0))


@dataclass(frozen=True, slots=True)
class Corner:
    """Arrays are by segment."""

    can_fall: BoolArray
    can_rise: BoolArray
    reduced_cost: FloatArray
    at_margin: BoolArray
    """Whether it can move, and its marginal cost is what its MW is worth."""
    tied_cost: float
    is_plain: bool
    """Whether counting alone shows that the dispatch and the duals are both unique, as they mostly are."""

    @classmethod
    def of(cls, problem: Problem, demand: Demand, optimum: Optimum, *, is_vertex: bool) -> "Corner":
        can_fall = optimum.segment_mw > demand.lower_mw + AT_LIMIT_MW
        can_rise = optimum.segment_mw < demand.upper_mw - AT_LIMIT_MW
        free, reduced_cost = can_fall & can_rise, problem.reduced_costs(optimum, demand)
        tied_cost = float(tied_costs(optimum.balance_dual))
        at_margin = free | ((can_fall | can_rise) & (np.abs(reduced_cost) <= tied_cost))
        row_count = np.count_nonzero(demand.steerable) + len(optimum.held)
        is_plain = bool(
            is_vertex
            and np.count_nonzero(free) == np.count_nonzero(at_margin) == row_count
            and np.abs(optimum.held_dual).min(initial=np.inf) > tied_cost
            # The simplex method leaves a segment without a floor anywhere, in its basis or not.
            and np.isfinite(demand.lower_mw[free & ~problem.segments.is_hurdle]).all()
        )
        return cls(can_fall, can_rise, reduced_cost, at_margin, tied_cost, is_plain)
