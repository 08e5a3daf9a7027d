"""Linear OPF by HiGHS. Few limits ever bind, so each gets its row only once it has been broken."""

import highspy
import numpy as np
from scipy import sparse

from app.domain.fields import FloatArray, IntArray
from app.grid.opf.problem import Demand, Optimum, Problem
from app.grid.opf.small_solvers import new_highs

# Stands in for an output without a floor, which could leave the problem unbounded before its rows are in.
BOUNDLESS_MW = 1e8
_NEW_ROWS_A_ROUND = 50
_MOST_QP_ITERATIONS = 2000


class LinearOpf:
    """Keeps its rows and its basis from one period to the next."""

    def __init__(
        self,
        problem: Problem,
        cost: FloatArray | None = None,
        balance_penalty: FloatArray | None = None,
        overload_penalty: float | None = None,
    ) -> None:
        """Without `cost`, each period's own. With penalties, rows may be broken at that cost for each MW."""
        self._problem = problem
        self._own_cost, self._overload_penalty = cost, overload_penalty
        self._watched: IntArray = np.empty(0, dtype=np.intp)
        self._terms = problem.limits.terms(self._watched)
        self._place: dict[int, int] = {}
        count = len(problem.segments.unit)
        self._columns = np.arange(count, dtype=np.int32)
        self._floor_mw = np.where(problem.segments.is_generator, -BOUNDLESS_MW, -np.inf)
        self._bounds_mw, self._cost = np.zeros((2, count)), np.zeros(count)
        self._highs = new_highs()
        self._highs.addVars(count, *self._bounds_mw)
        self._add_rows(problem.balance, balance_penalty)

    def with_curvature(self) -> "LinearOpf":
        """Counts the quadratic costs too, by HiGHS's active-set method, which suits small problems alone."""
        curvature, count = 2 * self._problem.segments.quadratic, len(self._columns)
        self._highs.passHessian(
            count, count, 1, np.arange(count + 1, dtype=np.int32), self._columns, curvature
        )
        self._highs.setOptionValue("qp_iteration_limit", _MOST_QP_ITERATIONS)
        return self

    @property
    def row_count(self) -> int:
        return len(self._watched)

    def _add_rows(self, rows: sparse.csr_array, penalty: FloatArray | float | None) -> None:
        count, first = rows.shape[0], self._highs.getNumRow()
        zeros = np.zeros(count)
        self._highs.addRows(count, zeros, zeros, rows.nnz, rows.indptr[:-1], rows.indices, rows.data)
        if penalty is not None:
            each = np.arange(count, dtype=np.int32)
            for sign in (1.0, -1.0):
                self._highs.addCols(
                    count, zeros + penalty, zeros, zeros + np.inf, count, each, first + each, zeros + sign
                )

    def _watch(self, keys: IntArray) -> None:
        self._add_rows(sparse.csr_array(self._problem.flow_rows(keys)), self._overload_penalty)
        self._watched = np.append(self._watched, keys)
        self._terms = self._problem.limits.terms(self._watched)
        self._place = {key: place for place, key in enumerate(self._watched.tolist())}

    def _set_columns(self, demand: Demand) -> None:
        cost = demand.linear if self._own_cost is None else self._own_cost
        if cost is not self._cost:
            self._cost = cost
            self._highs.changeColsCost(len(self._columns), self._columns, cost)
        bounds_mw = np.array([np.maximum(demand.lower_mw, self._floor_mw), demand.upper_mw])
        if not np.array_equal(bounds_mw, self._bounds_mw):
            self._bounds_mw = bounds_mw
            self._highs.changeColsBounds(len(self._columns), self._columns, *bounds_mw)

    def _set_rows(self, demand: Demand) -> None:
        range_mw = self._problem.limits.range_mw(demand.grid, self._watched)
        sides_mw = np.empty((2, len(demand.need_mw) + len(self._watched)))
        sides_mw[:, : len(demand.need_mw)] = demand.need_mw
        sides_mw[:, len(demand.need_mw) :] = range_mw - self._terms.carried_mw(demand.idle_flow_mw)
        count = sides_mw.shape[1]
        self._highs.changeRowsBounds(count, np.arange(count, dtype=np.int32), sides_mw[0], sides_mw[1])

    def _run(self) -> bool:
        self._highs.run()
        if self._highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            # An old basis can be ill-conditioned; only a cold start's verdict is believed.
            self._highs.clearSolver()
            self._highs.run()
        return bool(self._highs.getModelStatus() == highspy.HighsModelStatus.kOptimal)

    def solve(self, demand: Demand, most_rows: float = np.inf) -> Optimum | None:
        """None where no optimum was found, or none within so many limits' rows."""
        problem, limits = self._problem, self._problem.limits
        self._set_columns(demand)
        while True:
            self._set_rows(demand)
            if not self._run():
                return None
            solution = self._highs.getSolution()
            segment_mw = np.array(solution.col_value[: len(self._columns)])
            flow_mw = problem.flows_mw(demand, segment_mw)
            reached = limits.reached(demand.grid, flow_mw)
            unwatched = reached[[key not in self._place for key in reached.tolist()]]
            if not len(new := limits.broken(demand.grid, unwatched, flow_mw)):
                break
            if len(self._watched) > most_rows:
                return None
            self._watch(new[: max(_NEW_ROWS_A_ROUND, len(self._watched) // 2)])
        dual = np.array(solution.row_dual)
        balance_dual, limit_dual = dual[: len(demand.need_mw)], dual[len(demand.need_mw) :]
        held = dict.fromkeys(reached.tolist(), 0.0)
        held.update(
            zip(self._watched[limit_dual != 0].tolist(), limit_dual[limit_dual != 0].tolist(), strict=True)
        )
        keys = np.fromiter(held, np.intp)
        return problem.optimum(
            segment_mw, flow_mw, balance_dual, keys, np.fromiter(held.values(), np.float64)
        )
