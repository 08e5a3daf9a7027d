"""Quadratic OPF by PIQP, on the sparse form in per unit.

    variables   x segments, f flows, θ angles, ψ potentials that share flow among couplers
    buses       feed·x − Aᵀ·f = −fixed
    branches    reactance·f − A·θ = −shift
    couplers    f − A·ψ = 0
    others      each equality and each limit in play, on x and f. Ratings are bounds on f

An interior point is only near the optimum, so `refine` makes it exact. A later period is first tried from the
last one's binding limits, which mostly still hold.
"""

import numpy as np
import piqp
from scipy import sparse

from app.domain.fields import FloatArray, IntArray
from app.grid.opf.active_set import refine, refine_carefully
from app.grid.opf.linear import LinearOpf
from app.grid.opf.problem import Demand, Optimum, Problem

# Tolerance, and whether to scale the cost: a case that stalls one way mostly solves the other.
_ATTEMPTS = ((1e-9, True), (1e-9, False), (1e-7, True))


class QuadraticOpf:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._last: tuple[Demand, Optimum] | None = None
        self._stalled = False
        grid, dc = problem.grid, problem.grid.dc
        self._lines = np.flatnonzero(grid.is_ac)
        self._watched: IntArray = np.empty(0, dtype=np.intp)
        """The keys of the limits in play, other than ratings."""
        self._references = np.unique(grid.island, return_index=True)[1]
        incidence = dc.incidence[self._lines]
        angles = np.delete(np.arange(grid.bus_count), self._references)
        couplers = incidence[dc.is_coupler[self._lines]]
        self._coupler_count = couplers.shape[0]
        pick_couplers = sparse.eye_array(len(self._lines), format="csr")[dc.is_coupler[self._lines]]
        reactance_pu = sparse.diags_array(dc.reactance[self._lines] * grid.base_mva)
        others = slice(problem.island_count, None)
        self._on_flows = problem.on_flows[others]
        on_segments = problem.members[others] @ problem.feed + problem.on_segments[others]
        self._matrix = sparse.csc_matrix(
            sparse.block_array(
                [
                    [problem.feed, -incidence.T, None, None],
                    [None, reactance_pu, -incidence[:, angles], None],
                    [None, pick_couplers, None, -couplers[:, np.unique(couplers.indices)]],
                    [on_segments + self._on_flows @ problem.sent, self._on_flows[:, self._lines], None, None],
                ]
            )
        )
        self._hessian = sparse.csc_matrix(
            sparse.diags(self._padded(2 * problem.segments.quadratic * grid.base_mva, 0.0))
        )

    def _padded(self, leading: FloatArray, rest: float) -> FloatArray:
        return np.append(leading, np.full(self._matrix.shape[1] - len(leading), rest))

    def solve(self, demand: Demand) -> Optimum | None:
        """None where no optimum was found."""
        optimum = refine(self._problem, demand, *self._last) if self._last else None
        for tolerance, scale_cost in _ATTEMPTS:
            if optimum is None and (near := self._within_all_limits(demand, tolerance, scale_cost)):
                optimum = self._exact(demand, near) or (None if self._stalled else near)
        if optimum is None and self._stalled and self._problem.segments.quadratic.any():
            guess = LinearOpf(self._problem).with_curvature().solve(demand)
            optimum = guess and refine(self._problem, demand, demand, guess)
            # Both can fail on a cost that is all but linear. The optimum is then near that of the linear terms.
            if optimum is None and (guess := LinearOpf(self._problem).solve(demand)):
                optimum = self._exact(demand, guess)
        self._last = (demand, optimum) if optimum else None
        return optimum

    def _exact(self, demand: Demand, guess: Optimum) -> Optimum | None:
        return refine(self._problem, demand, demand, guess) or refine_carefully(self._problem, demand, guess)

    def _within_all_limits(self, demand: Demand, tolerance: float, scale_cost: bool) -> Optimum | None:
        limits = self._problem.limits
        while near := self._interior_point(demand, tolerance, scale_cost):
            unwatched = np.setdiff1d(near.held[near.held >= self._problem.ratings.count], self._watched)
            if not len(new := limits.broken(demand.grid, unwatched, near.flow_mw)):
                break
            self._watched = np.append(self._watched, new)
        return near

    def _interior_point(self, demand: Demand, tolerance: float, scale_cost: bool) -> Optimum | None:
        problem, grid, limits = self._problem, demand.grid, self._problem.limits
        base_mva, count = grid.base_mva, len(demand.lower_mw)
        rating_mw = np.where(problem.schedule.dispatch.enforce_limits, grid.rating_mw[self._lines], np.inf)
        others_mw = demand.need_mw[problem.island_count :] + self._on_flows @ demand.idle_flow_mw
        weights = limits.terms(self._watched).matrix(grid.branch_count)
        rows = sparse.hstack([weights @ problem.sent, weights[:, self._lines]], format="csc")
        rows.resize((len(self._watched), self._matrix.shape[1]))
        low_mw, high_mw = limits.range_mw(grid, self._watched)
        sides = (-demand.fixed_mw / base_mva, -grid.dc.shift_rad[self._lines], np.zeros(self._coupler_count))
        solver = piqp.SparseSolver()
        solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = tolerance
        solver.settings.eps_rel = solver.settings.eps_duality_gap_rel = tolerance / 100
        solver.settings.preconditioner_scale_cost = scale_cost
        solver.setup(
            P=self._hessian,
            # The cost is divided by the base too, which leaves the duals in money per MWh.
            c=self._padded(demand.linear, 0.0),
            A=self._matrix,
            b=np.concatenate([*sides, others_mw / base_mva]),
            G=sparse.csc_matrix(rows),
            h_l=low_mw / base_mva,
            h_u=high_mw / base_mva,
            x_l=self._padded(np.append(demand.lower_mw, -rating_mw) / base_mva, -np.inf),
            x_u=self._padded(np.append(demand.upper_mw, rating_mw) / base_mva, np.inf),
        )
        status, result = solver.solve(), solver.result
        # Where the duals are not unique it can stall beside the optimum, which is still a good guess.
        self._stalled = status != piqp.PIQP_SOLVED
        if self._stalled and not (status == piqp.PIQP_MAX_ITER_REACHED and result.info.primal_res < 1e-6):
            return None
        bound_dual = result.z_bl - result.z_bu
        segment_mw = np.clip(result.x[:count] * base_mva, demand.lower_mw, demand.upper_mw)
        # A limit binds where its dual outweighs the room left.
        segment_mw = np.where(bound_dual[:count] > segment_mw - demand.lower_mw, demand.lower_mw, segment_mw)
        segment_mw = np.where(-bound_dual[:count] > demand.upper_mw - segment_mw, demand.upper_mw, segment_mw)
        flow_mw = problem.flows_mw(demand, segment_mw)
        keys = np.append(self._lines, self._watched)
        dual = np.append(bound_dual[count : count + len(self._lines)], result.z_l - result.z_u)
        binds = np.abs(dual) >= np.maximum(limits.room_mw(grid, keys, flow_mw).min(axis=0), 1e-7)
        idle = np.setdiff1d(limits.reached(grid, flow_mw), keys[binds])
        balance_dual = -np.append(result.y[self._references], result.y[len(result.y) - len(others_mw) :])
        held, held_dual = np.append(keys[binds], idle), np.append(dual[binds], np.zeros(len(idle)))
        return problem.optimum(segment_mw, flow_mw, balance_dual, held, held_dual)
