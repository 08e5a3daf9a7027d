"""Ipopt and the derivatives for one set of equations, which a process builds once.

They hold nothing of any solve, and are found by the text of the equations, so keeping them changes no bit of a result.
"""

from functools import lru_cache
from threading import Lock
from typing import Any, TypeAlias

import casadi
import numpy as np
from scipy import sparse

from app.domain.fields import FloatArray, IntArray

_MODELS_KEPT = 4
# Iterations, not seconds, so that the outcome does not depend on how busy the machine is.
_MOST_ITERATIONS = 400
_CASADI = {
    "print_time": False,
    "show_eval_warnings": False,
    "calc_lam_p": False,
    "no_nlp_grad": True,
    "inputs_check": False,
}
_COLD = {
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
}
# Mehrotra's steps, from a little inside the limits. A warm start that is not soon done is given up.
_WARM = _COLD | {
    "max_iter": 60,
    "warm_start_init_point": "yes",
    "warm_start_bound_push": 1e-2,
    "warm_start_bound_frac": 1e-2,
    "warm_start_slack_bound_push": 1e-2,
    "warm_start_slack_bound_frac": 1e-2,
    "warm_start_mult_bound_push": 1e-2,
    "mu_strategy": "adaptive",
    "mu_oracle": "probing",
    "corrector_type": "affine",
    "adaptive_mu_globalization": "never-monotone-mode",
    "fast_step_computation": "yes",
}

Found: TypeAlias = tuple[str, dict[str, FloatArray]]
"""Ipopt's status, and its results by CasADi's names."""


class _SparseFunction:
    """A CasADi function whose last result is a matrix. Its buffers spare the copies, which cost more than it does."""

    def __init__(self, function: Any) -> None:
        self._function = function
        pattern = function.sparsity_out(function.n_out() - 1)
        places = np.arange(pattern.nnz())
        self._places = sparse.csr_array(
            sparse.csc_array((places, pattern.row(), pattern.colind()), shape=pattern.shape)
        )

    def __call__(self, *arguments: FloatArray) -> tuple[list[FloatArray], Any]:
        buffer, evaluate = self._function.buffer()
        given = [np.array(argument, dtype=float) for argument in arguments]
        results = [np.empty(self._function.nnz_out(number)) for number in range(self._function.n_out())]
        for attach, arrays in ((buffer.set_arg, given), (buffer.set_res, results)):
            for number, array in enumerate(arrays):
                attach(number, array.data)
        evaluate()
        places = self._places
        entries = results.pop()[places.data], places.indices.copy(), places.indptr.copy()
        return results, sparse.csr_array(entries, shape=places.shape)


class Compiled:
    """Its parameters are the linear costs, the quadratic costs and the settings, in that order."""

    def __init__(self, x: Any, settings: Any, rows: Any) -> None:
        linear, quadratic = (casadi.MX.sym(name, x.numel()) for name in ("linear", "quadratic"))
        problem = {
            "x": x,
            "p": casadi.vertcat(linear, quadratic, settings),
            "f": casadi.dot(linear + quadratic * x, x),
            "g": casadi.densify(rows),
        }
        self._ipopt = casadi.nlpsol("opf", "ipopt", problem, _CASADI | {"ipopt": _COLD})
        self._in_use = Lock()
        self.linearise = _SparseFunction(self._ipopt.get_function("nlp_jac_g"))
        self.upper_hessian = _SparseFunction(self._ipopt.get_function("nlp_hess_l"))

    def solve(self, **arguments: FloatArray) -> Found:
        with self._in_use:  # The status is that of the latest solve, in whichever thread.
            return _found(self._ipopt, arguments)

    def solve_warm(self, rows: IntArray, **arguments: FloatArray) -> Found:
        """With these rows alone. Their derivatives are picked from those of all, so none is worked out anew."""
        objective, values, gradient, jacobian, hessian = (
            self._ipopt.get_function(f"nlp_{name}") for name in ("f", "g", "grad_f", "jac_g", "hess_l")
        )
        x, parameters, cost_dual, all_duals = hessian.mx_in()
        picked, duals = rows.tolist(), casadi.MX.sym("duals", len(rows))
        spread = casadi.MX.zeros(all_duals.numel())
        spread[picked] = duals
        point = [x, parameters]
        derivatives = {
            "grad_f": gradient,
            "jac_g": casadi.Function("jac_g", point, [part[picked, :] for part in jacobian(*point)]),
            "hess_lag": casadi.Function(
                "hess_lag", [*point, cost_dual, duals], [hessian(*point, cost_dual, spread)]
            ),
        }
        problem = {"x": x, "p": parameters, "f": objective(*point), "g": values(*point)[picked]}
        ipopt = casadi.nlpsol("warm", "ipopt", problem, _CASADI | derivatives | {"ipopt": _WARM})
        return _found(ipopt, arguments)


def _found(ipopt: Any, arguments: dict[str, FloatArray]) -> Found:
    results = ipopt(**arguments)
    return ipopt.stats()["return_status"], {name: values.full().ravel() for name, values in results.items()}


def kept_model(x: Any, settings: Any, rows: Any) -> Compiled:
    return _model_of(casadi.Function("rows", [x, settings], [rows]).serialize())


@lru_cache(maxsize=_MODELS_KEPT)
def _model_of(text: str) -> Compiled:
    rows = casadi.Function.deserialize(text)
    x, settings = rows.mx_in()
    return Compiled(x, settings, rows.call([x, settings], True, False)[0])
