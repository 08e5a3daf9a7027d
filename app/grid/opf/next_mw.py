"""Prices where the optimum sits exactly on a corner.

When a load just fills a generator or a branch, every price between the last MW's cost and the next MW's is a
valid dual, and a solver gives any of them. A price is the cost of one more MW, so among the valid duals this
takes those with the highest prices. Where no further MW can be supplied, it takes the cost of the last one.
"""

from dataclasses import replace

import highspy
import numpy as np
from scipy import sparse

from app.domain.fields import FloatArray
from app.grid.opf.problem import AT_LIMIT_MW, Demand, Optimum, Problem

_NEGLIGIBLE = 1e-9
_ATTEMPTS = 10


def priced_for_next_mw(problem: Problem, demand: Demand, optimum: Optimum, *, is_vertex: bool) -> Optimum:
    can_fall = optimum.segment_mw > demand.lower_mw + AT_LIMIT_MW
    can_rise = optimum.segment_mw < demand.upper_mw - AT_LIMIT_MW
    free = can_fall & can_rise
    held = np.flatnonzero(
        (np.abs(optimum.flow_mw) >= problem.limit_mw - AT_LIMIT_MW) | (optimum.flow_dual != 0)
    )
    live = np.flatnonzero(demand.steerable)
    if not len(live) or (is_vertex and np.count_nonzero(free) >= len(live) + len(held)):
        return optimum
    rows = np.vstack([problem.balance[live].toarray(), problem.flow_rows(held)])
    left, strengths, _ = np.linalg.svd(rows[:, free], full_matrices=int(free.sum()) < len(rows))
    directions = left[:, np.count_nonzero(strengths > _NEGLIGIBLE) :]
    if not directions.size:
        return optimum

    balance_step = np.zeros((len(optimum.balance_dual), directions.shape[1]))
    flow_step = np.zeros((len(optimum.flow_dual), directions.shape[1]))
    balance_step[live], flow_step[held] = directions[: len(live)], directions[len(live) :]
    price_step = problem.prices(balance_step, flow_step)
    price_step = price_step[np.abs(price_step).max(axis=1) > _NEGLIGIBLE]
    if not len(price_step):
        return optimum

    # No segment at a limit, and no binding branch, may come to want to leave it.
    worth_step, reduced = rows.T @ directions, problem.reduced_costs(optimum)
    side = np.sign(optimum.flow_mw[held])
    rising, falling = can_rise & ~free, can_fall & ~free
    limits = np.vstack([worth_step[rising], -worth_step[falling], side[:, None] * flow_step[held]])
    room = np.maximum(
        np.concatenate([reduced[rising], -reduced[falling], -side * optimum.flow_dual[held]]), 0
    )
    limits[np.abs(limits) < _NEGLIGIBLE] = 0
    matters = limits.any(axis=1)
    step = _highest_prices(price_step, limits[matters], room[matters])
    return replace(
        optimum,
        balance_dual=optimum.balance_dual + balance_step @ step,
        flow_dual=_without_noise(optimum.flow_dual + flow_step @ step),
    )


def _without_noise(dual: FloatArray) -> FloatArray:
    return np.where(np.abs(dual) < _NEGLIGIBLE, 0.0, dual)


def _highest_prices(price_step: FloatArray, limits: FloatArray, room: FloatArray) -> FloatArray:
    # A price that can rise without end is at a bus that cannot have another MW.
    endless = np.zeros(len(price_step), dtype=bool)
    for _ in range(_ATTEMPTS):
        gain = _without_noise(price_step[~endless].sum(axis=0))
        if (step := _maximise(gain, limits, room, np.inf)) is not None:
            if not endless.any():
                return step
            fall = _without_noise(-price_step[endless].sum(axis=0))
            lowered = _maximise(fall, np.vstack([limits, -gain]), np.append(room, -gain @ step), np.inf)
            return step if lowered is None else lowered
        if (ray := _maximise(gain, limits, np.zeros(len(room)), 1.0)) is None:
            break
        endless |= price_step @ ray > _NEGLIGIBLE
    return np.zeros(price_step.shape[1])


def _maximise(gain: FloatArray, limits: FloatArray, room: FloatArray, bound: float) -> FloatArray | None:
    highs, count, rows = highspy.Highs(), len(gain), sparse.csr_array(limits)
    for name, value in (("output_flag", False), ("presolve", "off"), ("threads", 1)):
        highs.setOptionValue(name, value)
    highs.addVars(count, np.full(count, -bound), np.full(count, bound))
    highs.changeColsCost(count, np.arange(count, dtype=np.int32), -gain)
    highs.addRows(
        len(room), np.full(len(room), -np.inf), room, rows.nnz, rows.indptr[:-1], rows.indices, rows.data
    )
    highs.run()
    solved = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return np.array(highs.getSolution().col_value) if solved else None
