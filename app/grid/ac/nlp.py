"""A nonlinear programme for Ipopt, and the cleaning of its answer.

    minimise  Σ linear·x + quadratic·x²   subject to  row_lower ≤ rows(x) ≤ row_upper,  lower ≤ x ≤ upper

It is built once; the costs and all the bounds are given at each solve, which starts flat or from another's optimum.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import casadi
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from app.domain.fields import BoolArray, FloatArray
from app.grid.ac.compiled import Compiled, kept_model
from app.grid.topology import sums

_SOLVED = ("Solve_Succeeded", "Solved_To_Acceptable_Level")
# Nothing further than this from a bound is moved onto it.
_NEAR = 1e-5
_ROUNDING = 1e-11
_CLEANING_STEPS = 5
_ROW_DAMPING = 1e-10
_PROJECTIONS = 6
_WARM_TRIES = 2


@dataclass(frozen=True, slots=True)
class Instance:
    linear: FloatArray
    quadratic: FloatArray
    lower: FloatArray
    upper: FloatArray
    row_lower: FloatArray
    row_upper: FloatArray
    start: FloatArray
    damping: FloatArray | float = 0.0
    """Curvature that only the search sees."""
    price_scale: float = 1.0
    """The price that a dual of 1 stands for."""

    def cost(self, x: FloatArray) -> float:
        return float((self.linear + self.quadratic * x) @ x)

    def gradient(self, x: FloatArray) -> FloatArray:
        return self.linear + 2 * self.quadratic * x


@dataclass(frozen=True, slots=True)
class Answer:
    solved: bool
    status: str
    x: FloatArray
    row_dual: FloatArray
    """The rise in cost with a row's bound."""
    is_free: BoolArray
    """By variable: not at a bound."""
    is_binding: BoolArray
    """By row."""


@dataclass(frozen=True, slots=True)
class WarmStart:
    """The optimum of another instance, and its multipliers."""

    x: FloatArray
    row_dual: FloatArray
    reduced_cost: FloatArray


def constant(matrix: Any) -> Any:
    """A SciPy sparse matrix as CasADi's."""
    matrix = sparse.csc_matrix(matrix, dtype=float)
    matrix.sum_duplicates()
    return casadi.DM(
        casadi.Sparsity(*matrix.shape, matrix.indptr.tolist(), matrix.indices.tolist()), matrix.data
    )


def _at_bound(
    value: FloatArray,
    lower: FloatArray,
    upper: FloatArray,
    dual: FloatArray,
    leverage: FloatArray | float = 1.0,
) -> BoolArray:
    """An interior point ends with gap × dual tiny, and the smaller of the two is the one that should be 0."""
    gap = np.minimum(value - lower, upper - value)
    return np.asarray((lower == upper) | (gap * leverage < np.clip(np.abs(dual), _ROUNDING, _NEAR)))


def nearest_bound(value: FloatArray, lower: FloatArray, upper: FloatArray) -> FloatArray:
    return np.where(value - lower <= upper - value, lower, upper)


def _leverage(jacobian: Any) -> FloatArray:
    """By variable. A voltage a millionth from its limit is not at it, if that drives a MW through a short line."""
    leverage = np.ones(jacobian.shape[1])
    np.fmax.at(leverage, jacobian.indices, np.abs(jacobian.data))
    return leverage


class Nlp:
    def __init__(self, x: Any, rows: Any, settings: tuple[Any, FloatArray] | None = None) -> None:
        """`settings` are further symbols in the rows, and their values. With them, the process keeps the model."""
        symbols, self._settings = settings or (casadi.MX.sym("settings", 0), np.zeros(0))
        self._model = (kept_model if settings else Compiled)(x, symbols, rows)
        self._last_x, self._last_linearised = b"", (np.zeros(0), None)

    def linearised(self, x: FloatArray) -> tuple[FloatArray, Any]:
        """The rows' values and their Jacobian, which the caller must not change."""
        if (key := x.tobytes()) != self._last_x:
            (values,), jacobian = self._model.linearise(x, np.append(np.zeros(2 * len(x)), self._settings))
            self._last_x, self._last_linearised = key, (values, jacobian)
        return self._last_linearised

    def curvature(self, instance: Instance, x: FloatArray, row_dual: FloatArray) -> Any:
        """The Hessian of the Lagrangian."""
        parameters = np.concatenate([instance.linear, instance.quadratic, self._settings])
        upper = self._model.upper_hessian(x, parameters, np.ones(1), -row_dual)[1]
        lower = upper.T.tocsr()
        upper.data[upper.indices == np.repeat(np.arange(len(x)), np.diff(upper.indptr))] = 0
        return upper + lower

    def _arguments(self, instance: Instance) -> dict[str, FloatArray]:
        costs = [instance.linear, instance.quadratic + instance.damping]
        return {"p": np.concatenate([*costs, self._settings]), "lbx": instance.lower, "ubx": instance.upper}

    def solve(self, instance: Instance) -> Answer:
        status, found = self._model.solve(
            x0=instance.start, lbg=instance.row_lower, ubg=instance.row_upper, **self._arguments(instance)
        )
        x, values = found["x"], found["g"]
        answer = self._answer(instance, status, x, values, found["lam_x"], found["lam_g"])
        # Two limits that very nearly coincide cannot both be met exactly. Then only the outputs' are.
        tries = (
            (answer.is_free, answer.is_binding),
            (
                answer.is_free | (_leverage(self.linearised(x)[1]) > 1) & (instance.lower < instance.upper),
                instance.row_lower == instance.row_upper,
            ),
        )
        for free, held in tries if answer.solved else ():
            if (cleaned := self._cleaned(instance, x, values, free.copy(), held.copy())) is not None:
                return replace(answer, x=cleaned)
        return answer

    def solve_from(self, instance: Instance, start: WarmStart, is_watched: BoolArray) -> Answer | None:
        """An optimum that is still to be refined, or None. Ipopt sees an unwatched row only once it is reached."""
        for _ in range(_WARM_TRIES):
            rows = np.flatnonzero(is_watched)
            status, found = self._model.solve_warm(
                rows,
                x0=start.x,
                lam_x0=-start.reduced_cost,
                lam_g0=-start.row_dual[rows],
                lbg=instance.row_lower[rows],
                ubg=instance.row_upper[rows],
                **self._arguments(instance),
            )
            if status not in _SOLVED:
                break
            values = self.linearised(found["x"])[0]
            is_reached = np.minimum(values - instance.row_lower, instance.row_upper - values) < _NEAR
            if not (is_reached & ~is_watched).any():
                row_dual = sums(rows, found["lam_g"], len(values))
                answer = self._answer(instance, status, found["x"], values, found["lam_x"], row_dual)
                at_bounds = nearest_bound(answer.x, instance.lower, instance.upper)
                return replace(answer, x=np.where(answer.is_free, answer.x, at_bounds))
            is_watched = is_watched | is_reached
        return None

    def _answer(
        self,
        instance: Instance,
        status: str,
        x: FloatArray,
        values: FloatArray,
        dual: FloatArray,
        row_dual: FloatArray,
    ) -> Answer:
        """The duals have Ipopt's signs."""
        is_free = ~_at_bound(x, instance.lower, instance.upper, dual, _leverage(self.linearised(x)[1]))
        is_binding = _at_bound(values, instance.row_lower, instance.row_upper, row_dual)
        return Answer(status in _SOLVED, status, x, -row_dual * is_binding, is_free, is_binding)

    def _cleaned(
        self, instance: Instance, x: FloatArray, values: FloatArray, free: BoolArray, held: BoolArray
    ) -> FloatArray | None:
        """Put what is not free exactly at its bound, and move the rest as little as restores the held rows."""
        x = np.where(free, x, nearest_bound(x, instance.lower, instance.upper))
        allowed = max(violation(instance, values), 100 * _ROUNDING)
        target = nearest_bound(values, instance.row_lower, instance.row_upper)
        values, jacobian = self.linearised(x)
        for _ in range(_CLEANING_STEPS):
            x[free] += least_step(jacobian[held][:, free], (target - values)[held])
            x = np.clip(x, instance.lower, instance.upper)
            values, jacobian = self.linearised(x)
            # What a step takes past a bound stays at it from then on.
            free &= (instance.lower < x) & (x < instance.upper)
            held |= (values < instance.row_lower) | (values > instance.row_upper)
            if np.abs(target - values)[held].max(initial=0) < _ROUNDING:
                break
        return x if violation(instance, values) <= allowed else None

    def unreachable(self, answer: Answer, change: FloatArray) -> FloatArray:
        """By row: the part of a change in the binding rows that the free variables cannot bring about."""
        jacobian = self.linearised(answer.x)[1][answer.is_binding][:, answer.is_free]
        left = np.zeros(change.shape)
        left[answer.is_binding] = out_of_reach(jacobian, change[answer.is_binding])
        return left


def violation(instance: Instance, values: FloatArray) -> float:
    return float(np.maximum(instance.row_lower - values, values - instance.row_upper).max(initial=0))


def saddle_solver(curvature: Any, jacobian: Any, damping: float) -> Callable[[FloatArray], FloatArray] | None:
    """Solves with [curvature, jacobianᵀ; jacobian, −damping]. The damping lets rows repeat one another."""
    corner = -damping * sparse.eye_array(jacobian.shape[0], format="csc")
    # Blocks of one format are joined without sorting, and the factors are too sparse to gain from panels.
    blocks = [[curvature.tocsc(), jacobian.T.tocsc()], [jacobian.tocsc(), corner]]
    try:
        return splu(sparse.block_array(blocks, format="csc"), relax=1, panel_size=1).solve  # type: ignore[no-any-return]
    except RuntimeError:  # Singular in floating point.
        return None


def least_step(jacobian: Any, gap: FloatArray) -> FloatArray:
    """The shortest step with jacobian · step = gap."""
    count = jacobian.shape[1]
    solve = saddle_solver(sparse.eye_array(count), jacobian, _ROW_DAMPING)
    return solve(np.append(np.zeros(count), gap))[:count] if solve else np.zeros(count)


def out_of_reach(jacobian: Any, changes: FloatArray) -> FloatArray:
    """The part of each column that no step brings about: its part along the sums of rows that cancel."""
    count = jacobian.shape[1]
    solve = saddle_solver(sparse.eye_array(count), jacobian, _ROW_DAMPING)
    if solve is None:
        return changes * 0
    unmoved = np.zeros((count, *changes.shape[1:]))
    for _ in range(_PROJECTIONS):
        changes = -_ROW_DAMPING * solve(np.concatenate([unmoved, changes]))[count:]
    return changes
