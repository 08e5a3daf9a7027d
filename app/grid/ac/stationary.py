"""The linear algebra of an optimum: making it exact, and finding the ways in which it is not the only one.

With J the Jacobian of the binding rows in the free variables, and H the Hessian of the Lagrangian:

    J·d = 0 and H·d + Jᵀ·e = 0    a move d to another optimum
    Jᵀ·e = 0                      a move e to other valid duals

An interior point ends in the middle of the optima and of their duals, so what it leaves at a bound is there in all.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from app.domain.fields import BoolArray, FloatArray
from app.grid.ac.nlp import Answer, Instance, Nlp, least_step, nearest_bound, out_of_reach, saddle_solver

# Less curvature than this, in typical prices per unit, is none.
_FLAT = 1e-6
_ROW_DAMPING = 1e-9
_NEWTON_STEPS = 25
_RELEASES = 3
_WRONG_WAY = 1e-6
_MOVES = 4
_FILTERINGS = 20
_EXACT = 1e-12
_FEASIBLE = 1e-9
_SMALL_STEP = 1e-4
_SAME_FACTORS = 1e-8
_FIRST_PROBES = 8
_CANCELLED = 1e-7


def probes(size: int, count: int) -> FloatArray:
    """Columns in no special direction, and the same at each call."""
    return np.random.default_rng(0).standard_normal((size, count))


def _newton_solver(
    nlp: Nlp, instance: Instance, answer: Answer, jacobian: Any, inertia: FloatArray
) -> Callable[[FloatArray], FloatArray] | None:
    free = answer.is_free
    curvature = nlp.curvature(instance, answer.x, answer.row_dual) + sparse.diags_array(inertia)
    return saddle_solver(curvature[free][:, free], jacobian[answer.is_binding][:, free], _ROW_DAMPING)


def refined(nlp: Nlp, instance: Instance, answer: Answer, inertia: FloatArray | float = 0.0) -> Answer | None:
    """By Newton's method, the nearest optimum; None if the method finds none.

    `inertia` weighs each variable in "nearest".
    """
    best = None
    for _ in range(_RELEASES):
        if (found := _stationary(nlp, instance, answer, inertia)) is None:
            break
        # Of two limits that very nearly coincide, one may have been taken to bind and be holding the cost up.
        values, jacobian = nlp.linearised(found.x)
        noise = _WRONG_WAY * max(np.abs(found.row_dual).max(initial=0), 1)
        reduced_cost = instance.gradient(found.x) - jacobian.T @ found.row_dual
        rows = bound_side(values, instance.row_lower, instance.row_upper) * found.row_dual < -noise
        variables = bound_side(found.x, instance.lower, instance.upper) * reduced_cost < -noise
        best, variables = found, variables & ~found.is_free
        if not (rows.any() or variables.any()):
            break
        answer = replace(
            found,
            row_dual=found.row_dual * ~rows,
            is_free=found.is_free | variables,
            is_binding=found.is_binding & ~rows,
        )
    return best


def bound_side(value: FloatArray, lower: FloatArray, upper: FloatArray) -> FloatArray:
    """The sign of a valid dual or reduced cost: +1 nearer the lower bound, −1 nearer the upper, 0 if they are one."""
    return np.where(nearest_bound(value, lower, upper) == lower, 1.0, -1.0) * (lower < upper)


def _stationary(nlp: Nlp, instance: Instance, answer: Answer, inertia: FloatArray | float) -> Answer | None:
    """With the limits that bind still binding, and those that the steps meet."""
    solve, moved, best, least_error, most_cost = None, np.inf, None, np.inf, None
    for _ in range(_NEWTON_STEPS):
        values, jacobian = nlp.linearised(answer.x)
        broken = np.maximum(instance.row_lower - values, values - instance.row_upper) > _FEASIBLE
        held = answer.is_binding | (broken & (moved < _SMALL_STEP))
        gap = (nearest_bound(values, instance.row_lower, instance.row_upper) - values)[held]
        pull = (jacobian.T @ answer.row_dual - instance.gradient(answer.x))[answer.is_free]
        if not np.isfinite(error := np.abs(np.append(pull, gap)).max(initial=0)):
            break
        if most_cost is None:
            # Newton's method is drawn to a saddle as well, which costs more.
            slack = np.abs(answer.row_dual[held]) @ (np.abs(gap) + _FEASIBLE / 10) + _FEASIBLE
            most_cost = instance.cost(answer.x) + slack
        if not broken.any() and np.abs(gap).max(initial=0) < _FEASIBLE:
            stalled = error > 0.9 * least_error and moved < _SAME_FACTORS
            if error < least_error and instance.cost(answer.x) <= most_cost:
                best, least_error = answer, error
            if error < _EXACT or stalled:
                break
        if solve is None or moved > _SAME_FACTORS or (held != answer.is_binding).any():
            answer = replace(answer, is_binding=held)
            damping = np.full(len(answer.x), np.clip(error, _FLAT, 100 * _FLAT)) + inertia
            if (solve := _newton_solver(nlp, instance, answer, jacobian, damping)) is None:
                break
        step, dual_fall = np.split(solve(np.append(pull, gap)), [len(pull)])
        answer, moved = _stepped(instance, answer, step, dual_fall), np.abs(step).max(initial=0)
        solve = solve if np.count_nonzero(answer.is_free) == len(step) else None
    return best


def _stepped(instance: Instance, answer: Answer, step: FloatArray, dual_fall: FloatArray) -> Answer:
    """A long step stops at the first bound that it meets. What reaches a bound stays at it."""
    x, row_dual, free = answer.x.copy(), answer.row_dual.copy(), answer.is_free
    room = np.where(step > 0, instance.upper[free], instance.lower[free]) - x[free]
    is_long = np.abs(step) > _SMALL_STEP
    share = min((room[is_long] / step[is_long]).min(initial=1) + _EXACT, 1)
    x[free] += share * step
    row_dual[answer.is_binding] -= share * dual_fall
    x = np.clip(x, instance.lower, instance.upper)
    return replace(answer, x=x, row_dual=row_dual, is_free=free & (instance.lower < x) & (x < instance.upper))


def moved_to(nlp: Nlp, instance: Instance, answer: Answer, x: FloatArray) -> Answer:
    """The answer at another of the optima, with the nearest duals that fit there. Failing any, the answer itself."""
    if np.array_equal(x, answer.x):
        return answer
    rows = nlp.linearised(x)[1][answer.is_binding][:, answer.is_free].T
    gradient, row_dual = instance.gradient(x)[answer.is_free], answer.row_dual.copy()
    for _ in range(2):
        row_dual[answer.is_binding] += least_step(rows, gradient - rows @ row_dual[answer.is_binding])
    fits = np.abs(gradient - rows @ row_dual[answer.is_binding]).max(initial=0) < _WRONG_WAY
    return replace(answer, x=x, row_dual=row_dual) if fits else answer


def flat_moves(nlp: Nlp, instance: Instance, answer: Answer) -> FloatArray:
    """Variables × a few moves to other optima, of the order of 1. Whatever any such move changes, they change."""
    free, moves = answer.is_free, np.zeros((len(answer.x), _MOVES))
    jacobian = nlp.linearised(answer.x)[1]
    if solve := _newton_solver(nlp, instance, answer, jacobian, np.full(len(free), _FLAT)):
        part, unmoved = probes(int(free.sum()), _MOVES), np.zeros((int(answer.is_binding.sum()), _MOVES))
        # Each round shrinks a direction by flat / (flat + its curvature).
        for _ in range(_FILTERINGS):
            part = solve(np.vstack([_FLAT * part, unmoved]))[: len(part)]
            part /= max(np.abs(part).max(initial=0) / 10, 1)
            if not np.abs(part).max(initial=0) > _FEASIBLE:
                return moves
        moves[free] = part
    return moves


def cancelling_rows(jacobian: Any, rows: BoolArray, columns: BoolArray) -> FloatArray:
    """Rows × an orthonormal basis of the sums of the given rows that the given variables do not move."""
    part, count = jacobian[rows][:, columns], _FIRST_PROBES
    while True:
        basis, size, _ = np.linalg.svd(out_of_reach(part, probes(part.shape[0], count)), full_matrices=False)
        basis = basis[:, size > 1e-3]
        if basis.shape[1] < count - 2:
            break
        count *= 4
    # Rows that all but cancel have come through too.
    left = np.vstack([part.T @ basis, np.zeros((basis.shape[1],) * 2)])
    _, size, turn = np.linalg.svd(left, full_matrices=False)
    sums = np.zeros((len(rows), np.count_nonzero(size < _CANCELLED)))
    sums[rows] = basis @ turn[size < _CANCELLED].T
    return sums
