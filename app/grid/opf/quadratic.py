"""Quadratic OPF by PIQP, on the sparse form in per unit.

    variables   x segments, f flows, θ angles, ψ potentials that share flow among couplers
    buses       feed·x − Aᵀ·f = −fixed
    branches    reactance·f − A·θ = −shift
    couplers    f − A·ψ = 0
    areas       balance·x = need

An interior point is only near the optimum, so `refine` makes it exact. A later period is first tried from the
last one's binding limits, which mostly still hold.
"""

import numpy as np
import piqp
from scipy import sparse

from app.domain.fields import FloatArray
from app.grid.opf.active_set import refine
from app.grid.opf.problem import Demand, Optimum, Problem

# Tolerance, and whether to scale the cost: a case that stalls one way mostly solves the other.
_ATTEMPTS = ((1e-9, True), (1e-9, False), (1e-7, True))


class QuadraticOpf:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._last: tuple[Demand, Optimum] | None = None
        grid, dc, segments = problem.grid, problem.grid.dc, problem.segments
        self._lines = np.flatnonzero(grid.is_ac)
        self._references = np.unique(grid.island, return_index=True)[1]
        incidence = dc.incidence[self._lines]
        angles = np.delete(np.arange(grid.bus_count), self._references)
        couplers = incidence[dc.is_coupler[self._lines]]
        pick_couplers = sparse.eye_array(len(self._lines), format="csr")[dc.is_coupler[self._lines]]
        reactance_pu = sparse.diags_array(dc.reactance[self._lines] * grid.base_mva)
        self._matrix = sparse.csc_matrix(
            sparse.block_array(
                [
                    [problem.feed, -incidence.T, None, None],
                    [None, reactance_pu, -incidence[:, angles], None],
                    [None, pick_couplers, None, -couplers[:, np.unique(couplers.indices)]],
                    [problem.balance[problem.island_count :], None, None, None],
                ]
            )
        )
        self._branch_side = np.append(-dc.shift_rad[self._lines], np.zeros(couplers.shape[0]))
        # The cost is divided by the base too, which leaves the duals in money per MWh.
        self._cost = self._padded(segments.linear, 0.0)
        self._hessian = sparse.csc_matrix(
            sparse.diags(self._padded(2 * segments.quadratic * grid.base_mva, 0.0))
        )

    def _padded(self, leading: FloatArray, rest: float) -> FloatArray:
        return np.append(leading, np.full(self._matrix.shape[1] - len(leading), rest))

    def solve(self, demand: Demand) -> Optimum | None:
        """None where no optimum was found."""
        optimum = refine(self._problem, demand, *self._last) if self._last else None
        for tolerance, scale_cost in _ATTEMPTS:
            if optimum is None and (near := self._interior_point(demand, tolerance, scale_cost)):
                optimum = refine(self._problem, demand, demand, near) or near
        self._last = (demand, optimum) if optimum else None
        return optimum

    def _interior_point(self, demand: Demand, tolerance: float, scale_cost: bool) -> Optimum | None:
        problem, base_mva = self._problem, self._problem.grid.base_mva
        limit_mw = problem.limit_mw[self._lines]
        area_mw = demand.need_mw[problem.island_count :]
        solver = piqp.SparseSolver()
        solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = tolerance
        solver.settings.eps_rel = solver.settings.eps_duality_gap_rel = tolerance / 100
        solver.settings.preconditioner_scale_cost = scale_cost
        solver.setup(
            P=self._hessian,
            c=self._cost,
            A=self._matrix,
            b=np.concatenate([-demand.fixed_mw / base_mva, self._branch_side, area_mw / base_mva]),
            x_l=self._padded(np.append(demand.lower_mw, -limit_mw) / base_mva, -np.inf),
            x_u=self._padded(np.append(demand.upper_mw, limit_mw) / base_mva, np.inf),
        )
        if solver.solve() != piqp.PIQP_SOLVED:
            return None
        result, count = solver.result, len(demand.lower_mw)
        bound_dual = result.z_bl - result.z_bu
        segment_mw = np.clip(result.x[:count] * base_mva, demand.lower_mw, demand.upper_mw)
        # A limit binds where its dual outweighs the room left.
        segment_mw = np.where(bound_dual[:count] > segment_mw - demand.lower_mw, demand.lower_mw, segment_mw)
        segment_mw = np.where(-bound_dual[:count] > demand.upper_mw - segment_mw, demand.upper_mw, segment_mw)
        flow_mw = problem.flows_mw(demand, segment_mw)
        flow_dual = np.zeros(len(flow_mw))
        flow_dual[self._lines] = bound_dual[count : count + len(self._lines)]
        flow_dual[np.abs(flow_dual) < np.maximum(problem.limit_mw - np.abs(flow_mw), 1e-7)] = 0
        balance_dual = -np.append(result.y[self._references], result.y[len(result.y) - len(area_mw) :])
        return Optimum(segment_mw, flow_mw, balance_dual, flow_dual)
