"""From a guess at which limits bind to the exact optimum of a quadratic OPF.

With the binding limits as equalities, the optimum solves one small linear system:

    2·quadratic·x + linear − Aᵀ·y = 0    for each free segment
    A·x = b                              for each balance row and each binding limit

Limits that the answer breaks are then bound, and those with a dual of the wrong sign freed. An answer is given
only when it meets every condition of optimality.
"""

import numpy as np
from scipy import linalg

from app.domain.fields import FloatArray
from app.grid.opf.problem import AT_LIMIT_MW, Demand, Optimum, Problem

_ROUNDS = 20
_PRICE_TOLERANCE = 1e-7
_LARGEST_SYSTEM = 2000
# Times the highest marginal cost.
_LARGEST_DUAL = 100


def refine(problem: Problem, demand: Demand, guess_demand: Demand, guess: Optimum) -> Optimum | None:
    """The optimum for `demand`, starting from the limits that bind in a guess, or None if it is not reached."""
    return _refined(problem, demand, guess_demand, guess, is_careful=False)


def refine_carefully(problem: Problem, demand: Demand, guess: Optimum) -> Optimum | None:
    """For linear costs that are nearly tied, which an interior point leaves between their limits.

    Sent to their limits all at once, they would only change places. Here the first to get there goes alone.
    """
    return _refined(problem, demand, demand, guess, is_careful=True)


def _refined(
    problem: Problem, demand: Demand, guess_demand: Demand, guess: Optimum, *, is_careful: bool
) -> Optimum | None:
    linear, curvature = demand.linear, 2 * problem.segments.quadratic
    lower_mw, upper_mw, limits, grid = demand.lower_mw, demand.upper_mw, problem.limits, demand.grid
    movable = lower_mw < upper_mw
    at_lower = ~movable | ((guess.segment_mw <= guess_demand.lower_mw) & np.isfinite(lower_mw))
    at_upper = ~at_lower & (guess.segment_mw >= guess_demand.upper_mw) & np.isfinite(upper_mw)
    segment_mw, balance_dual, balance = guess.segment_mw, guess.balance_dual, problem.dense_balance
    held, held_dual = guess.held[guess.held_dual != 0], guess.held_dual[guess.held_dual != 0]
    side, hurdles = -np.sign(held_dual), np.flatnonzero(problem.segments.is_hurdle).reshape(-1, 2)
    # A dual that nothing bounds can run away in an interior point, and take every digit of the prices with it.
    most = _LARGEST_DUAL * max(np.abs(linear + curvature * segment_mw).max(), 1)
    balance_dual, held_dual = np.clip(balance_dual, -most, most), np.clip(held_dual, -most, most)

    for _ in range(_ROUNDS):
        free = ~(at_lower | at_upper)
        # A hurdle with a flow has the fee for its dual, and its segment simply follows that flow.
        paid = np.append(problem.rows_settled_by(free), np.zeros(len(held), dtype=bool))
        payers = hurdles[np.arange(len(hurdles)), free[hurdles].argmax(axis=1)][free[hurdles].any(axis=1)]
        solved_for = free & ~problem.segments.is_hurdle
        if np.count_nonzero(~paid) + np.count_nonzero(solved_for & (curvature == 0)) > _LARGEST_SYSTEM:
            return None
        rows = np.vstack([balance, problem.flow_rows(held)])
        below_mw, above_mw = limits.room_mw(grid, held, demand.idle_flow_mw)
        target_mw = np.append(demand.need_mw, np.where(side > 0, above_mw, -below_mw))
        if np.isinf(target_mw).any():
            return None
        segment_mw = np.where(at_lower, lower_mw, np.where(at_upper, upper_mw, segment_mw))
        dual = np.append(balance_dual, held_dual)
        dual[paid] = -linear[payers]
        reduced = linear + curvature * segment_mw - dual @ rows
        step_mw, dual_step = _newton_step(
            rows[:, solved_for][~paid],
            curvature[solved_for],
            reduced[solved_for],
            (target_mw - rows @ segment_mw)[~paid],
        )
        segment_mw[solved_for] += step_mw
        segment_mw[payers] += rows[paid] @ segment_mw - target_mw[paid]
        dual[~paid] += dual_step
        reduced = linear + curvature * segment_mw - dual @ rows
        flow_mw = problem.flows_mw(demand, segment_mw)
        balance_dual, held_dual = dual[: len(balance)], dual[len(balance) :]

        tolerance = _PRICE_TOLERANCE + 1e-14 * np.abs(dual).max()
        # A free segment of linear cost that is off the price belongs at a limit.
        is_off = free & (np.abs(reduced) > tolerance)
        may_leave = not (is_careful and is_off.any())
        if not may_leave:
            room_mw = np.where(reduced > 0, segment_mw - lower_mw, upper_mw - segment_mw)
            steps = np.divide(room_mw, np.abs(reduced), np.full(len(free), np.inf), where=is_off)
            is_off &= steps == steps.min()
        too_low = (free & (segment_mw < lower_mw - 1e-9)) | (is_off & (reduced > 0))
        too_high = ~too_low & ((free & (segment_mw > upper_mw + 1e-9)) | is_off)
        wants_more = at_lower & movable & (reduced < -tolerance) & may_leave
        wants_less = at_upper & (reduced > tolerance) & may_leave
        others = np.setdiff1d(limits.reached(grid, flow_mw), held, assume_unique=True)
        broken = limits.broken(grid, others, flow_mw)
        kept = side * held_dual <= tolerance
        if kept.all() and not (len(broken) or (too_low | too_high | wants_more | wants_less).any()):
            if not np.abs(rows @ segment_mw - target_mw).max() < AT_LIMIT_MW:
                return None
            held, held_dual = np.append(held, others), np.append(held_dual, np.zeros(len(others)))
            return problem.optimum(segment_mw, flow_mw, balance_dual, held, held_dual)
        if np.isinf(lower_mw[too_low]).any() or np.isinf(upper_mw[too_high]).any() or len(broken) > 200:
            return None
        at_lower, at_upper = (at_lower & ~wants_more) | too_low, (at_upper & ~wants_less) | too_high
        side = np.append(side[kept], np.where(limits.room_mw(grid, broken, flow_mw)[1] < 0, 1, -1))
        held, held_dual = np.append(held[kept], broken), np.append(held_dual[kept], np.zeros(len(broken)))
    return None


def _newton_step(
    rows: FloatArray, curvature: FloatArray, reduced: FloatArray, gap_mw: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The least change in the free segments and the duals that closes both residuals."""
    curved = curvature > 0
    scaled, flat = rows[:, curved] / curvature[curved], rows[:, ~curved]
    system = np.block([[scaled @ rows[:, curved].T, flat], [flat.T, np.zeros((flat.shape[1],) * 2)]])
    right_side = np.append(gap_mw + scaled @ reduced[curved], reduced[~curved])
    step = linalg.lstsq(system, right_side, cond=1e-14, lapack_driver="gelsy", check_finite=False)[0]
    dual_step = step[: len(rows)]
    step_mw = np.empty(len(curvature))
    step_mw[~curved] = step[len(rows) :]
    step_mw[curved] = dual_step @ scaled - reduced[curved] / curvature[curved]
    return step_mw, dual_step
