"""Whether the network could carry all transmission rights at once, in the DC model."""

import numpy as np
from scipy import sparse

from app.domain.errors import Fault, UnsolvableError
from app.domain.fields import BoolArray, FloatArray, IntArray
from app.grid.factors import blocks
from app.grid.model import Grid
from app.grid.solver import TOLERANCE_MW
from app.grid.topology import incidence, sums
from app.studies.parts.run_figures import link_range_mw


class SimultaneousFlows:
    """An obligation's counterflow makes room for others. An option need not be used, so its does not."""

    def __init__(self, grid: Grid, source: IntArray, sink: IntArray, is_option: BoolArray) -> None:
        self._grid, self._source, self._sink, self._is_option = grid, source, sink, is_option
        self.low_mw, self.high_mw = -grid.rating_mw, grid.rating_mw.copy()
        self.low_mw[grid.hvdc], self.high_mw[grid.hvdc] = link_range_mw(grid)
        if len(links := grid.hvdc):
            ends = grid.island[grid.from_bus[links]], grid.island[grid.to_bus[links]]
            self._island_count = int(grid.island.max()) + 1
            self._exports = incidence(self._island_count, *ends).T.toarray()
            """Islands × links."""
            self._route = np.linalg.pinv(self._exports)
            self._link_flows = grid.dc.flows(-grid.dc.incidence[links].T.toarray())
            """Branches × links: what a MW on each link causes."""
            self._link_flows[links, np.arange(len(links))] = 1

    def _flows_mw(self, injection_mw: FloatArray) -> FloatArray:
        """Buses × cases to branches × cases. What passes between islands is spread over the links."""
        grid = self._grid
        flow_mw = grid.dc.flows(injection_mw)
        if len(grid.hvdc):
            export_mw = np.column_stack([sums(grid.island, column) for column in injection_mw.T])
            flow_mw += self._link_flows @ (self._route @ export_mw)
        return flow_mw

    def extremes_mw(self, mw: FloatArray) -> tuple[FloatArray, FloatArray]:
        """By branch: the lowest and the highest flow that rights of these sizes can ask for."""
        grid, firm_mw = self._grid, mw * ~self._is_option
        injection_mw = sums(self._source, firm_mw, grid.bus_count) - sums(self._sink, firm_mw, grid.bus_count)
        lowest_mw = self._flows_mw(injection_mw[:, None])[:, 0] + grid.dc.shift_flow_mw
        highest_mw = lowest_mw.copy()
        for some in blocks(np.flatnonzero(self._is_option & (mw > 0)), grid.bus_count + grid.branch_count):
            each_mw = self._flows_mw(
                incidence(grid.bus_count, self._source[some], self._sink[some]).T.toarray()
            )
            lowest_mw += np.minimum(each_mw, 0) @ mw[some]
            highest_mw += np.maximum(each_mw, 0) @ mw[some]
        if len(grid.hvdc) and (self.excess_mw(lowest_mw, highest_mw) > TOLERANCE_MW).any():
            steered_mw = self._link_flows @ self._least_overloading(lowest_mw, highest_mw)
            return lowest_mw + steered_mw, highest_mw + steered_mw
        return lowest_mw, highest_mw

    def excess_mw(self, lowest_mw: FloatArray, highest_mw: FloatArray) -> FloatArray:
        return np.maximum(np.maximum(highest_mw - self.high_mw, self.low_mw - lowest_mw), 0)

    def _least_overloading(self, lowest_mw: FloatArray, highest_mw: FloatArray) -> FloatArray:
        """By link: the further flow, balanced in every island, that leaves the least summed overload."""
        from scipy.optimize import linprog  # Large, and only a network with HVDC needs it.

        room_mw = np.concatenate([self.high_mw - highest_mw, lowest_mw - self.low_mw])
        effect = np.vstack([self._link_flows, -self._link_flows])
        rows = np.isfinite(room_mw) & (np.abs(effect).max(axis=1) > 1e-9)
        links, count = effect.shape[1], int(rows.sum())
        answer = linprog(
            np.append(np.zeros(links), np.ones(count)),
            A_ub=sparse.hstack([sparse.csr_array(effect[rows]), -sparse.eye_array(count)]),
            b_ub=room_mw[rows],
            A_eq=sparse.hstack(
                [sparse.csr_array(self._exports), sparse.csr_array((self._island_count, count))]
            ),
            b_eq=np.zeros(self._island_count),
            bounds=[(None, None)] * links + [(0, None)] * count,
        )
        if not answer.success:
            problem = f"the rights' feasibility could not be tested over the HVDC branches: {answer.message}"
            raise UnsolvableError(Fault(problem, "/options/rights"))
        return np.asarray(answer.x[:links])
