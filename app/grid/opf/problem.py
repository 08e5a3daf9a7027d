"""The DC OPF over the segments x alone.

    minimise    Σ linear·x + quadratic·x²
    subject to  balance · x = need                        each island, and each area with a scheduled export
                |PTDF·(feed · x) + idle flow| ≤ rating    each rated branch
                lower ≤ x ≤ upper

Duals are the rise in cost with a row's right-hand side, so that price = membersᵀ·y + PTDFᵀ·μ.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from app.domain.fields import BoolArray, FloatArray, IntArray
from app.grid.opf.costs import Segments
from app.grid.schedule import PeriodInput
from app.grid.solver import SolverSetup
from app.grid.topology import grouping

# A figure this near its limit is at it, and one further past it breaks it.
AT_LIMIT_MW = 1e-6
_ROWS_AT_ONCE = 64


@dataclass(frozen=True, slots=True)
class Demand:
    """What changes from period to period."""

    lower_mw: FloatArray
    upper_mw: FloatArray
    steerable: BoolArray
    """By balance row: whether the OPF has anything to choose in it. Other islands have no price."""
    fixed_mw: FloatArray
    """By bus: the injection that the OPF does not choose."""
    need_mw: FloatArray
    """By balance row."""
    idle_flow_mw: FloatArray
    """By branch: the flow at x = 0."""


@dataclass(frozen=True, slots=True)
class Optimum:
    segment_mw: FloatArray
    flow_mw: FloatArray
    """On the AC branches."""
    balance_dual: FloatArray
    flow_dual: FloatArray
    """By branch; negative where the flow is held at +rating."""


class Problem:
    def __init__(self, setup: SolverSetup) -> None:
        self.grid = grid = setup.grid
        self.schedule = setup.schedule
        self.segments = segments = Segments(setup)
        by_unit = grouping(segments.unit, segments.unit_count)
        generators = grouping(grid.generator_bus, grid.bus_count) @ by_unit[: segments.generator_count]
        links = grid.dc.incidence[grid.hvdc].T @ by_unit[segments.generator_count :]
        self.feed = sparse.csr_array(generators - links)
        """Buses × segments: where a MW of each segment enters the AC network."""
        self._feed_transposed = self.feed.T

        self.island_count = int(grid.island.max()) + 1
        islands = grouping(grid.island, self.island_count)
        areas = grouping(setup.export_area + 1, len(setup.schedule.exporting_areas) + 1)[1:]
        self.members = sparse.vstack([islands, areas], format="csr")
        """Balance rows × buses."""
        self._members_transposed = self.members.T
        # An area's export counts its HVDC ties too, so it is its generation less its demand.
        self.balance = sparse.vstack([islands @ self.feed, areas @ generators], format="csr")
        self.balance.eliminate_zeros()
        self._balance_size, self._balance_transposed = abs(self.balance), self.balance.T

        enforced = grid.is_ac & setup.schedule.dispatch.enforce_limits
        self.limit_mw = np.where(enforced, grid.rating_mw, np.inf)
        self._leader = self._merge_twins()
        self._flow_rows: dict[int, FloatArray] = {}

    def _merge_twins(self) -> IntArray:
        """Parallel branches that reach their ratings together need one row, and share its dual."""
        grid, dc = self.grid, self.grid.dc
        leader = np.arange(grid.branch_count)
        rated = np.flatnonzero(np.isfinite(self.limit_mw) & (dc.susceptance > 0) & (dc.shift_rad == 0))
        ends = np.sort([grid.from_bus[rated], grid.to_bus[rated]], axis=0)
        keys = np.array([(self.limit_mw[rated] * dc.reactance[rated]).round(14), *ends])
        order = np.lexsort(keys)
        starts = np.append(True, np.diff(keys[:, order]).any(axis=0))[: len(rated)]
        leader[rated[order]] = rated[order][starts][np.cumsum(starts) - 1]
        self.limit_mw[leader != np.arange(grid.branch_count)] = np.inf
        size = np.where(dc.susceptance > 0, dc.susceptance, 1.0)
        self._twin_share = size[leader] / np.bincount(leader, size, grid.branch_count)[leader]
        return leader

    def twins(self, branch: int) -> IntArray:
        return np.flatnonzero(self._leader == branch)

    def demand(self, given: PeriodInput) -> Demand:
        terminal_mw = given.injection_mw.copy()
        terminal_mw[self.schedule.generator_terminals] = 0
        fixed_mw = self.schedule.bus_totals(terminal_mw) - self.grid.shunt_mw
        need_mw = -(self.members @ fixed_mw)
        need_mw[self.island_count :] += given.export_mw
        idle_flow_mw = self.grid.dc.flows(fixed_mw) + self.grid.dc.shift_flow_mw
        lower_mw, upper_mw = self.segments.bounds_mw(given)
        steerable = self._balance_size @ (lower_mw < upper_mw).astype(float) > 0
        return Demand(lower_mw, upper_mw, steerable, fixed_mw, need_mw, idle_flow_mw)

    def flows_mw(self, demand: Demand, segment_mw: FloatArray) -> FloatArray:
        return demand.idle_flow_mw + self.grid.dc.flows(self.feed @ segment_mw)

    def flow_rows(self, branches: IntArray) -> FloatArray:
        """Branches × segments: the flow that a MW of each segment causes."""
        new = [branch for branch in branches.tolist() if branch not in self._flow_rows]
        for first in range(0, len(new), _ROWS_AT_ONCE):
            some = new[first : first + _ROWS_AT_ONCE]
            rows = (self._feed_transposed @ self.grid.dc.ptdf_rows(np.array(some))).T.copy()
            rows[np.abs(rows) < 1e-11] = 0
            self._flow_rows.update(zip(some, rows, strict=True))
        rows = np.array([self._flow_rows[branch] for branch in branches.tolist()])
        return np.asarray(rows.reshape(len(branches), len(self.segments.unit)))

    def prices(self, balance_dual: FloatArray, flow_dual: FloatArray) -> FloatArray:
        return np.asarray(self._members_transposed @ balance_dual + self.grid.dc.sensitivity(flow_dual))

    def reduced_costs(self, optimum: Optimum) -> FloatArray:
        """By segment: its marginal cost less what its MW is worth."""
        held = np.flatnonzero(optimum.flow_dual)
        worth = self._balance_transposed @ optimum.balance_dual + optimum.flow_dual[held] @ self.flow_rows(
            held
        )
        return np.asarray(self.segments.linear + 2 * self.segments.quadratic * optimum.segment_mw - worth)

    def shadow_prices(self, flow_dual: FloatArray) -> FloatArray:
        return np.asarray(np.abs(flow_dual)[self._leader] * self._twin_share)
