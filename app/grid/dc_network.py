"""The DC model: flow = (θ_from − θ_to − shift) / (x·tap), and what leaves each bus equals its injection.

    flows(p)       = PTDF  · p    buses [× k] -> branches [× k]
    sensitivity(v) = PTDFᵀ · v    branches [× k] -> buses [× k]

PTDF is never formed: both are solves with one sparse LU. Each island's imbalance goes to its reference, which
is its first bus whatever the user's slack.

Buses joined by branches without reactance (couplers) share an angle and are solved as one node. The couplers
then carry what is left over at each bus, and share it as equal, very small reactances would.
"""

from collections.abc import Callable, Sequence
from copy import copy
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from app.domain.errors import Fault, UnsolvableError, listing
from app.domain.fields import BoolArray, FloatArray, IntArray
from app.grid.topology import components, grouping, incidence

# Below this, in radians per MW, a susceptance would swamp its neighbours' in floating point.
COUPLER_REACTANCE = 1e-11
_MOST_FACTORS_KEPT = 300_000


class _Laplacian:
    """Edges with weights; solves for potentials, with the first node of each connected part at 0."""

    def __init__(self, node_count: int, tails: IntArray, heads: IntArray, weight: FloatArray) -> None:
        closed = weight != 0
        self.part = components(node_count, tails[closed], heads[closed])
        self.free = np.ones(node_count, dtype=bool)
        self.free[np.unique(self.part, return_index=True)[1]] = False
        self._free_nodes = np.flatnonzero(self.free)
        # Put together from the arrays, since a year has hundreds of topologies and SciPy's indexing is slow.
        ends, size = np.column_stack([tails, heads]), len(self._free_nodes)
        counts = self.free[ends] & (closed & (tails != heads))[:, None]
        places = (self.free.cumsum() - 1)[ends][counts], np.append(0, counts.sum(axis=1).cumsum())
        sign = np.broadcast_to([1.0, -1.0], ends.shape)
        self._to_flows = sparse.csr_array(((weight[:, None] * sign)[counts], *places), (len(tails), size))
        self._from_flows = self._to_flows.T
        matrix = sparse.csc_array((sign[counts], *places), (size, len(tails))) @ self._to_flows
        self._lu = splu(
            matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.01, options={"SymmetricMode": True}
        )

    def with_solver(self, solver_of: Callable[[Any], Any]) -> "_Laplacian":
        other = copy(self)
        other._lu = solver_of(self._lu)
        return other

    def _on_nodes(self, free_values: FloatArray) -> FloatArray:
        values = np.zeros((len(self.free), *free_values.shape[1:]))
        values[self._free_nodes] = free_values
        return values

    def flows(self, injection: FloatArray) -> FloatArray:
        return np.asarray(self._to_flows @ self._lu.solve(injection[self._free_nodes]))

    def sensitivity(self, edge_values: FloatArray) -> FloatArray:
        return self._on_nodes(self._lu.solve(self._from_flows @ edge_values))


class DcNetwork:
    def __init__(
        self,
        bus_count: int,
        branch_ids: Sequence[str],
        from_bus: IntArray,
        to_bus: IntArray,
        closed: BoolArray,
        reactance: FloatArray,
        shift_rad: FloatArray,
    ) -> None:
        """`reactance` is in radians per MW. Branches that are not `closed` carry nothing."""
        self.is_coupler: BoolArray = closed & (np.abs(reactance) < COUPLER_REACTANCE)
        self.reactance = np.where(closed & ~self.is_coupler, reactance, 0.0)
        self.shift_rad = np.where(closed, shift_rad, 0.0)
        self.susceptance = np.divide(1, self.reactance, np.zeros(len(closed)), where=self.reactance != 0)
        self.incidence = incidence(bus_count, from_bus, to_bus)
        self._branch_ids = branch_ids
        self._rows: dict[int, FloatArray] = {}

        self._couplers: _Laplacian | None = None
        node = np.arange(bus_count)
        if self.is_coupler.any():
            self._couplers = _Laplacian(bus_count, from_bus, to_bus, self.is_coupler.astype(float))
            node = self._couplers.part
        self._node = node
        self._merge = grouping(node, node.max() + 1)
        try:
            self._lines = _Laplacian(node.max() + 1, node[from_bus], node[to_bus], self.susceptance)
        except RuntimeError:
            raise self._resonance() from None
        self.island: IntArray = self._lines.part[node]
        self._check_conditioning()
        self.shift_flow_mw = self._flows_from_shifts()
        """What the phase shifters drive round loops when nothing is injected."""

    def shifted(self, shift_rad: FloatArray) -> "DcNetwork":
        """With other phase shifts, and the same factors."""
        if np.array_equal(shift_rad, self.shift_rad):
            return self
        dc = copy(self)
        dc.shift_rad = shift_rad
        dc.shift_flow_mw = dc._flows_from_shifts()
        return dc

    def with_solver(self, solver_of: Callable[[Any], Any]) -> "DcNetwork":
        """The same model, with something else that has a `solve` in place of each of SuperLU's factorisations."""
        dc = copy(self)
        dc._lines = self._lines.with_solver(solver_of)
        dc._couplers = self._couplers and self._couplers.with_solver(solver_of)
        return dc

    def flows(self, injection_mw: FloatArray) -> FloatArray:
        """The flows that injections cause; add `shift_flow_mw` for the whole flow."""
        if self._couplers is None:
            return self._lines.flows(injection_mw)
        line_mw = self._lines.flows(self._merge @ injection_mw)
        return line_mw + self._couplers.flows(injection_mw - self.incidence.T @ line_mw)

    def sensitivity(self, branch_values: FloatArray) -> FloatArray:
        if self._couplers is None:
            return self._lines.sensitivity(branch_values)
        local = self._couplers.sensitivity(branch_values)
        return local + self._lines.sensitivity(branch_values - self.incidence @ local)[self._node]

    def ptdf_rows(self, branches: IntArray) -> FloatArray:
        """Buses × the given branches."""
        picks = np.zeros((len(self.susceptance), len(branches)))
        picks[branches, np.arange(len(branches))] = 1
        return self.sensitivity(picks)

    def kept_ptdf_rows(self, branches: IntArray) -> FloatArray:
        """As `ptdf_rows`, for the few limits that bind run after run. Each is solved alone, so it never varies."""
        rows = []
        for branch in branches.tolist():
            if (row := self._rows.get(branch)) is None:
                row = self.sensitivity(1.0 * (np.arange(len(self.susceptance)) == branch))
                if len(self._rows) * len(row) < _MOST_FACTORS_KEPT:
                    self._rows[branch] = row
            rows.append(row)
        return np.array(rows).T

    def _flows_from_shifts(self) -> FloatArray:
        shift_rad = self.shift_rad
        if self._couplers is not None and shift_rad[self.is_coupler].any():
            # A shifting coupler sets its buses a fixed angle apart, which the lines around it see instead.
            shift_rad = shift_rad - self.incidence @ self._couplers.sensitivity(shift_rad)
            if (torn := self.is_coupler & (np.abs(shift_rad) > 1e-9)).any():
                raise self._unsolvable(torn, "form a loop with a phase shift and no reactance")
        driven_mw = self.susceptance * shift_rad
        return np.asarray(self.flows(self.incidence.T @ driven_mw) - driven_mw)

    def _check_conditioning(self) -> None:
        # Reactances that nearly cancel give no zero pivot, only absurd flows.
        if (self.reactance < 0).any():
            probe_mw = np.cos(np.arange(len(self.island)))
            if not np.abs(self.flows(probe_mw)).max() < 1e7 * len(probe_mw):
                raise self._resonance()

    def _resonance(self) -> UnsolvableError:
        return self._unsolvable(self.reactance < 0, "have a negative x_pu that cancels the rest of a loop")

    def _unsolvable(self, culprits: BoolArray, problem: str) -> UnsolvableError:
        names = listing([self._branch_ids[index] for index in np.flatnonzero(culprits).tolist()])
        return UnsolvableError(Fault(f"no DC flow exists: branches {names} {problem}", "/network/branches"))
