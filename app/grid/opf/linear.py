"""Linear OPF by HiGHS. Few ratings ever bind, so a branch gets its row only once it has been overloaded."""

import highspy
import numpy as np
from scipy import sparse

from app.domain.fields import FloatArray, IntArray
from app.grid.opf.problem import AT_LIMIT_MW, Demand, Optimum, Problem

# Stands in for an output without a floor, which could leave the problem unbounded before its rows are in.
BOUNDLESS_MW = 1e8
_NEW_ROWS_A_ROUND = 50
_OPTIONS = {
    "output_flag": False,
    "presolve": "off",
    "solver": "simplex",
    "threads": 1,
    "small_matrix_value": 1e-12,
    "primal_feasibility_tolerance": 1e-8,
    "dual_feasibility_tolerance": 1e-8,
}


class LinearOpf:
    """Keeps its rows and its basis from one period to the next."""

    def __init__(
        self,
        problem: Problem,
        cost: FloatArray,
        balance_penalty: FloatArray | None = None,
        overload_penalty: float | None = None,
    ) -> None:
        """With penalties, rows may be broken at that cost for each MW, so a solution always exists."""
        self._problem = problem
        self._overload_penalty = overload_penalty
        self._watched: IntArray = np.empty(0, dtype=np.intp)
        self._columns = np.arange(len(cost), dtype=np.int32)
        self._bounds_mw = np.zeros((2, len(cost)))
        self._highs = highspy.Highs()
        for name, value in _OPTIONS.items():
            self._highs.setOptionValue(name, value)
        self._highs.addVars(len(cost), *self._bounds_mw)
        self._highs.changeColsCost(len(cost), self._columns, cost)
        self._add_rows(problem.balance, balance_penalty)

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

    def _set_bounds(self, demand: Demand) -> None:
        floor_mw = np.where(self._problem.segments.is_hvdc, -np.inf, -BOUNDLESS_MW)
        bounds_mw = np.array([np.maximum(demand.lower_mw, floor_mw), demand.upper_mw])
        if not np.array_equal(bounds_mw, self._bounds_mw):
            self._bounds_mw = bounds_mw
            self._highs.changeColsBounds(len(self._columns), self._columns, *bounds_mw)
        limit_mw, idle_mw = self._problem.limit_mw[self._watched], demand.idle_flow_mw[self._watched]
        lower_mw = np.concatenate([demand.need_mw, -limit_mw - idle_mw])
        upper_mw = np.concatenate([demand.need_mw, limit_mw - idle_mw])
        self._highs.changeRowsBounds(
            len(lower_mw), np.arange(len(lower_mw), dtype=np.int32), lower_mw, upper_mw
        )

    def _run(self) -> bool:
        self._highs.run()
        if self._highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            # An old basis can be ill-conditioned; only a cold start's verdict is believed.
            self._highs.clearSolver()
            self._highs.run()
        return bool(self._highs.getModelStatus() == highspy.HighsModelStatus.kOptimal)

    def solve(self, demand: Demand, most_rows: float = np.inf) -> Optimum | None:
        """None where no optimum was found, or none within so many branches' rows."""
        problem = self._problem
        while True:
            self._set_bounds(demand)
            if not self._run():
                return None
            solution = self._highs.getSolution()
            segment_mw = np.array(solution.col_value[: len(self._columns)])
            flow_mw = problem.flows_mw(demand, segment_mw)
            overloaded = np.abs(flow_mw) > problem.limit_mw + AT_LIMIT_MW
            overloaded[self._watched] = False
            if not len(new := np.flatnonzero(overloaded)):
                break
            if len(self._watched) > most_rows:
                return None
            loading = np.abs(flow_mw[new]) / problem.limit_mw[new]
            new = new[np.argsort(-loading, kind="stable")[: max(_NEW_ROWS_A_ROUND, len(self._watched) // 2)]]
            self._add_rows(sparse.csr_array(problem.flow_rows(new)), self._overload_penalty)
            self._watched = np.append(self._watched, new)
        dual = np.array(solution.row_dual)
        flow_dual = np.zeros(len(flow_mw))
        flow_dual[self._watched] = dual[len(demand.need_mw) :]
        return Optimum(segment_mw, flow_mw, dual[: len(demand.need_mw)], flow_dual)
