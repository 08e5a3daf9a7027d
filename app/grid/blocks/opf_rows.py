"""The rows of the DC OPF that are in play in one topology, as dense arrays."""

import numpy as np

from app.domain.fields import FloatArray, IntArray
from app.grid.blocks.dc import wide_dc
from app.grid.opf.problem import Problem


class OpfRows:
    """The equalities that any segment enters, and then the limits that are watched. Each row's value is

    on_segments · x + on_buses · fixed injections + on_flows · the phase shifters' flows
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, self._dc = problem, wide_dc(problem.grid)
        self.equalities: IntArray = np.flatnonzero(np.diff(problem.balance.indptr))
        self.keys: IntArray = np.empty(0, dtype=np.intp)
        self.on_segments: FloatArray = problem.dense_balance[self.equalities]
        self.on_buses: FloatArray = problem.dense_members(self.equalities)
        """Also what each row's dual adds to each bus's price."""
        self.on_flows: FloatArray = np.zeros((len(self.equalities), problem.grid.branch_count))
        if problem.on_flows.nnz:
            self.on_flows = problem.on_flows[self.equalities].toarray()
            self.on_buses += self._dc.sensitivity(self.on_flows.T).T

    def __len__(self) -> int:
        return len(self.on_segments)

    @property
    def limits(self) -> slice:
        return slice(len(self.equalities), None)

    def watch(self, keys: IntArray) -> None:
        if not len(keys):
            return
        terms = self._problem.limits.terms(keys)
        weights = np.zeros((self._problem.grid.branch_count, len(keys)))
        np.add.at(weights, (terms.branch, terms.row), terms.weight)
        sensitivity = self._dc.sensitivity(weights)
        self.keys = np.append(self.keys, keys)
        self.on_segments = np.vstack([self.on_segments, self._problem.on_segments_of(weights, sensitivity)])
        self.on_buses = np.vstack([self.on_buses, sensitivity.T])
        self.on_flows = np.vstack([self.on_flows, weights.T])
