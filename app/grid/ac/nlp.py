"""A nonlinear programme for Ipopt, and the cleaning of its answer.

    minimise  Σ linear·x + quadratic·x²   subject to  row_lower ≤ rows(x) ≤ row_upper,  lower ≤ x ≤ upper

It is built once; the costs and all the bounds are given at each solve.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import casadi
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from app.domain.fields import BoolArray, FloatArray

# Iterations, not seconds, so that the outcome does not depend on how busy the machine is.
_MOST_ITERATIONS = 400
_OPTIONS = {
    "print_time": False,
    "show_eval_warnings": False,
    "calc_lam_p": False,
    "no_nlp_grad": True,
    "inputs_check": False,
    "ipopt": {
        "print_level": 0,
        "sb": "yes",
        "option_file_name": "",
        "max_iter": _MOST_ITERATIONS,
        "tol": 1e-10,
        "constr_viol_tol": 1e-8,
        "acceptable_tol": 1e-7,
        "acceptable_constr_viol_tol": 1e-6,
        "acceptable_compl_inf_tol": 1e-7,
        "acceptable_iter": 5,
        "bound_relax_factor": 1e-12,
        "honor_original_bounds": "yes",
        "check_derivatives_for_naninf": "yes",
        "mumps_pivot_order": 0,
    },
}
_SOLVED = ("Solve_Succeeded", "Solved_To_Acceptable_Level")
# Nothing further than this from a bound is moved onto it.
_NEAR = 1e-5
_ROUNDING = 1e-11
_CLEANING_STEPS = 5
_ROW_DAMPING = 1e-10
_PROJECTIONS = 6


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


class Nlp:
    def __init__(self, x: Any, rows: Any) -> None:
        linear, quadratic = (casadi.MX.sym(name, x.numel()) for name in ("linear", "quadratic"))
        problem = {
            "x": x,
            "p": casadi.vertcat(linear, quadratic),
            "f": casadi.dot(linear + quadratic * x, x),
            "g": casadi.densify(rows),
        }
        self._ipopt = casadi.nlpsol("opf", "ipopt", problem, _OPTIONS)
        self._linearise = self._ipopt.get_function("nlp_jac_g")
        self._hessian = self._ipopt.get_function("nlp_hess_l")

    def linearised(self, x: FloatArray) -> tuple[FloatArray, Any]:
        """The rows' values and their Jacobian."""
        values, jacobian = self._linearise(x, 0)
        return values.full().ravel(), sparse.csr_array(jacobian.sparse())

    def curvature(self, instance: Instance, x: FloatArray, row_dual: FloatArray) -> Any:
        """The Hessian of the Lagrangian."""
        costs = np.concatenate([instance.linear, instance.quadratic])
        upper = sparse.csr_array(self._hessian(x, costs, 1, -row_dual).sparse())
        return upper + sparse.triu(upper, 1).T

    def solve(self, instance: Instance) -> Answer:
        found = self._ipopt(
            x0=instance.start,
            p=np.concatenate([instance.linear, instance.quadratic + instance.damping]),
            lbx=instance.lower,
            ubx=instance.upper,
            lbg=instance.row_lower,
            ubg=instance.row_upper,
        )
        x, values, dual, row_dual = (found[name].full().ravel() for name in ("x", "g", "lam_x", "lam_g"))
        status = self._ipopt.stats()["return_status"]
        # A voltage a millionth from its limit is not at it, if that millionth drives a MW through a short line.
        leverage = np.fmax(abs(self.linearised(x)[1]).max(axis=0).toarray().ravel(), 1)
        is_free = ~_at_bound(x, instance.lower, instance.upper, dual, leverage)
        is_binding = _at_bound(values, instance.row_lower, instance.row_upper, row_dual)
        answer = Answer(status in _SOLVED, status, x, -row_dual * is_binding, is_free, is_binding)
        # Two limits that very nearly coincide cannot both be met exactly. Then only the outputs' are.
        tries = (
            (is_free, is_binding),
            (
                is_free | (leverage > 1) & (instance.lower < instance.upper),
                instance.row_lower == instance.row_upper,
            ),
        )
        for free, held in tries if answer.solved else ():
            if (cleaned := self._cleaned(instance, x, values, free.copy(), held.copy())) is not None:
                return replace(answer, x=cleaned)
        return answer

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
    corner = -damping * sparse.eye_array(jacobian.shape[0])
    try:
        return splu(sparse.block_array([[curvature, jacobian.T], [jacobian, corner]], format="csc")).solve  # type: ignore[no-any-return]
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
