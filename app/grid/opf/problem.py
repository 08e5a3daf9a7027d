"""The DC OPF over the segments x alone.

    minimise    Σ linear·x + quadratic·x²
    subject to  lower ≤ x ≤ upper
                balance · x = need               `Balances`, `Schedules` and `Hurdles`
                low ≤ weights · flow ≤ high      `Ratings`, `Interfaces` and `Contingencies`
    where       flow = PTDF · feed · x + idle flow, and on an HVDC branch its MW sent

Duals are the rise in cost with a row's right-hand side, so that price = membersᵀ·y + PTDFᵀ·flow dual.
"""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
from scipy import sparse

from app.domain.errors import Fault
from app.domain.fields import BoolArray, FloatArray, IntArray
from app.grid.layout import Layout
from app.grid.links import fixed_draw_mw
from app.grid.model import Grid
from app.grid.opf.constraints.contingencies import Contingencies
from app.grid.opf.constraints.equalities import Balances, Equalities, Hurdles, Schedules
from app.grid.opf.constraints.limits import AT_LIMIT_MW, Interfaces, Limits, Ratings, Terms
from app.grid.opf.costs import Segments
from app.grid.schedule import PeriodInput
from app.grid.solver import SolverSetup
from app.grid.topology import grouping

__all__ = ["AT_LIMIT_MW", "Demand", "Optimum", "Problem"]

_ROWS_AT_ONCE = 64
_MOST_DENSE_VALUES = 30_000


@dataclass(frozen=True, slots=True)
class Demand:
    """What changes from period to period."""

    lower_mw: FloatArray
    upper_mw: FloatArray
    steerable: BoolArray
    """By balance row. An island in which the OPF has nothing to choose is not, and has no price."""
    fixed_mw: FloatArray
    """By bus: the injection that the OPF does not choose."""
    need_mw: FloatArray
    """By balance row."""
    idle_flow_mw: FloatArray
    """By branch: the flow at x = 0."""
    linear: FloatArray
    grid: Grid
    given: PeriodInput


@dataclass(frozen=True, slots=True)
class Optimum:
    segment_mw: FloatArray
    flow_mw: FloatArray
    balance_dual: FloatArray
    flow_dual: FloatArray
    """By branch: the duals of all rows, each times the branch's weight in it."""
    held: IntArray = field(default_factory=lambda: np.empty(0, dtype=np.intp))
    """The keys of the limits that are reached."""
    held_dual: FloatArray = field(default_factory=lambda: np.empty(0))
    """Negative at the high end of the range."""


def _stacked(parts: list[Any]) -> Any:
    return sparse.vstack(parts, format="csr") if len(parts) > 1 else parts[0].tocsr()


def _quick(matrix: sparse.csr_array) -> Any:
    """Dense if it is small, since a sparse product then costs more in calls than in arithmetic."""
    return matrix.toarray() if np.prod(matrix.shape) <= _MOST_DENSE_VALUES else matrix


class Problem:
    """Of one topology."""

    def __init__(self, setup: SolverSetup) -> None:
        self.grid = grid = setup.grid
        self.schedule = setup.schedule
        self.segments = segments = Segments(setup)
        dispatch = setup.schedule.dispatch
        self._lay_out_segments()

        self.balances, self.schedules = Balances(setup, segments), Schedules(setup, segments)
        self.hurdles = Hurdles(setup, segments)
        self.equalities = (self.balances, self.schedules, self.hurdles)
        self.ratings = Ratings(grid, enforced=dispatch.enforce_limits)
        self.interfaces = Interfaces(grid) if grid.interfaces and dispatch.enforce_limits else None
        self.contingencies = (
            Contingencies(setup) if dispatch.contingencies and dispatch.enforce_limits else None
        )
        self.limits = Limits([kind for kind in (self.ratings, self.interfaces, self.contingencies) if kind])

        self.island_count = self.balances.count
        self.members, self.on_flows, self.on_segments = (
            _stacked([getattr(kind, part) for kind in self.equalities if kind.count])
            for part in ("on_buses", "on_flows", "on_segments")
        )
        self.balance = sparse.csr_array(self.members @ self.feed + self.on_segments)
        if self.on_flows.nnz:
            self.balance += sparse.vstack([*map(sparse.csr_array, self._caused(Terms.of(self.on_flows)))])
        self.balance.eliminate_zeros()
        self._balance, self._members = _quick(self.balance), _quick(self.members)
        self._balance_size = abs(self._balance)
        self._has_flow_terms = self.on_flows.nnz > 0
        self._flow_rows: dict[int, FloatArray] = {}

    def switched(self, grid: Grid) -> "Problem | None":
        """That of another topology, if it differs only in where the power flows. It takes a fraction of the time."""
        if self.contingencies or self._has_flow_terms or grid.hurdle_per_mwh.any():
            return None
        if not (np.array_equal(grid.hvdc, self.grid.hvdc) and np.array_equal(grid.island, self.grid.island)):
            return None
        other = copy(self)
        vars(other).pop("whole_branch", None)
        other.grid, other._flow_rows = grid, {}
        other.ratings = Ratings(grid, enforced=self.schedule.dispatch.enforce_limits)
        other.limits = Limits([kind for kind in (other.ratings, other.interfaces) if kind])
        return other

    def _lay_out_segments(self) -> None:
        grid, segments = self.grid, self.segments
        by_unit = grouping(segments.unit, segments.unit_count)
        self.sent = sparse.csr_array(grouping(grid.hvdc, grid.branch_count) @ by_unit[segments.link_units])
        """Branches × segments: the MW sent on each HVDC branch."""
        feed = grouping(grid.generator_bus, grid.bus_count) @ by_unit[segments.generator_units]
        self.link_segments = backward, forward = np.flatnonzero(segments.is_hvdc).reshape(-1, 2).T
        """Backward and forward × HVDC branches."""
        if len(grid.hvdc):
            share, shape = grid.loss_share[grid.hvdc], feed.shape
            receivers = np.append(grid.from_bus[grid.hvdc], grid.to_bus[grid.hvdc])
            lost = sparse.csr_array(
                (np.append(-share, share), (receivers, np.append(backward, forward))), shape
            )
            feed = feed - grid.dc.incidence.T @ self.sent - lost
        if segments.is_shed.any():
            feed = feed + grouping(grid.load_bus, grid.bus_count) @ by_unit[segments.shed_units]
        self.feed = sparse.csr_array(feed)
        """Buses × segments: where a MW of each segment enters the AC network."""
        self._feed_transposed = self.feed.T
        self.drawn_mw = fixed_draw_mw(grid)
        self.plain_links = self.link_segments[:, (grid.loss_share + grid.hurdle_per_mwh)[grid.hvdc] == 0]
        """As `link_segments`, for those without a loss or a hurdle."""

    def _caused(self, terms: Terms) -> Iterator[FloatArray]:
        """Sums × segments, a block at a time: what a MW of each segment adds to these weighted sums of flows."""
        for first in range(0, terms.count, _ROWS_AT_ONCE):
            count = min(_ROWS_AT_ONCE, terms.count - first)
            some = (terms.row >= first) & (terms.row < first + count)
            weights = np.zeros((self.grid.branch_count, count))
            np.add.at(weights, (terms.branch[some], terms.row[some] - first), terms.weight[some])
            branches, dc = terms.branch[some], self.grid.dc
            are_ratings = (
                np.array_equal(terms.row[some], first + np.arange(count)) and (terms.weight[some] == 1).all()
            )
            yield self.on_segments_of(
                weights, dc.kept_ptdf_rows(branches) if are_ratings else dc.sensitivity(weights)
            )

    def on_segments_of(self, weights: FloatArray, sensitivity: FloatArray) -> FloatArray:
        """Sums × segments, from their weights as branches × sums, and the sensitivity of those."""
        rows = self._feed_transposed @ sensitivity
        if len(self.grid.hvdc):
            rows += self.sent.T @ weights
        return np.where(np.abs(rows) < 1e-11, 0, rows).T.copy()

    def rows_of(self, kind: Equalities) -> slice:
        first = sum(earlier.count for earlier in self.equalities[: self.equalities.index(kind)])
        return slice(first, first + kind.count)

    def rows_settled_by(self, free: BoolArray) -> BoolArray:
        """By balance row: that of a hurdle with a free segment holds nothing back, and its dual is the fee."""
        is_settled = np.zeros(self.balance.shape[0], dtype=bool)
        if self.hurdles.count:
            is_settled[self.rows_of(self.hurdles)] = free[self.segments.is_hurdle].reshape(-1, 2).any(axis=1)
        return is_settled

    @cached_property
    def dense_balance(self) -> FloatArray:
        return np.asarray(self.balance.toarray())

    def dense_members(self, rows: IntArray) -> FloatArray:
        is_dense = isinstance(self._members, np.ndarray)
        return np.asarray(self._members[rows] if is_dense else self.members[rows].toarray())

    @cached_property
    def whole_branch(self) -> IntArray:
        """By branch: the same number for all that lie in a row through empty buses."""
        return Layout.around(self.grid, self.schedule.terminal_bus).row

    def demand(self, given: PeriodInput) -> Demand:
        grid = given.grid or self.grid
        terminal_mw = given.injection_mw.copy()
        terminal_mw[self.schedule.generator_terminals] = 0
        fixed_mw = self.schedule.bus_totals(terminal_mw) - self.drawn_mw
        idle_flow_mw = grid.dc.flows(fixed_mw) + grid.dc.shift_flow_mw
        need_mw = (
            np.concatenate([kind.target_mw(given) for kind in self.equalities]) - self._members @ fixed_mw
        )
        if self._has_flow_terms:
            need_mw -= self.on_flows @ idle_flow_mw
        lower_mw, upper_mw = self.bounds_mw(given)
        steerable = self._balance_size @ (lower_mw < upper_mw).astype(float) > 0
        steerable[self.island_count :] = True
        linear = self.segments.linear_in(given)
        return Demand(lower_mw, upper_mw, steerable, fixed_mw, need_mw, idle_flow_mw, linear, grid, given)

    def bounds_mw(self, given: PeriodInput) -> tuple[FloatArray, FloatArray]:
        lower_mw, upper_mw = self.segments.bounds_mw(given)
        if self.plain_links.size:
            # Where both directions are alike, one segment takes the whole range: two could drift apart for nothing.
            backward, forward = self.plain_links
            for bound_mw in (lower_mw, upper_mw):
                bound_mw[backward] += bound_mw[forward]
                bound_mw[forward] = 0
        return lower_mw, upper_mw

    def by_direction(self, segment_mw: FloatArray) -> FloatArray:
        """With each HVDC branch's MW in the segment of their direction."""
        if not self.plain_links.size:
            return segment_mw
        (backward, forward), split_mw = self.plain_links, segment_mw.copy()
        split_mw[backward], split_mw[forward] = (
            np.minimum(segment_mw[backward], 0),
            np.maximum(segment_mw[backward], 0),
        )
        return split_mw

    def flows_mw(self, demand: Demand, segment_mw: FloatArray) -> FloatArray:
        flow_mw = demand.idle_flow_mw + self.grid.dc.flows(self.feed @ segment_mw)
        return flow_mw + self.sent @ segment_mw if len(self.grid.hvdc) else flow_mw

    def short_mw(self, demand: Demand, segment_mw: FloatArray) -> FloatArray:
        """By balance row."""
        return np.asarray(demand.need_mw - self._balance @ segment_mw)

    def flow_rows(self, branches: IntArray) -> FloatArray:
        """Limits × segments: what a MW of each segment adds. It takes any limit's key, as well as a rating's."""
        if new := [key for key in branches.tolist() if key not in self._flow_rows]:
            blocks = self._caused(self.limits.terms(np.array(new)))
            self._flow_rows.update(zip(new, chain.from_iterable(blocks), strict=True))
        rows = np.array([self._flow_rows[key] for key in branches.tolist()])
        return np.asarray(rows.reshape(len(branches), len(self.segments.unit)))

    def dense_rows(self, balances: BoolArray, keys: IntArray) -> FloatArray:
        """These balance rows and then these limits × segments."""
        return np.vstack([self.dense_balance[balances], self.flow_rows(keys)])

    def optimum(
        self,
        segment_mw: FloatArray,
        flow_mw: FloatArray,
        balance_dual: FloatArray,
        held: IntArray,
        dual: FloatArray,
    ) -> Optimum:
        flow_dual = self.limits.terms(held).on_branches(dual, self.grid.branch_count)
        if self._has_flow_terms:
            flow_dual += balance_dual @ self.on_flows
        return Optimum(segment_mw, flow_mw, balance_dual, flow_dual, held, dual)

    def prices(self, balance_dual: FloatArray, flow_dual: FloatArray) -> FloatArray:
        return np.asarray(self._members.T @ balance_dual + self.grid.dc.sensitivity(flow_dual))

    def reduced_costs(self, optimum: Optimum, demand: Demand | None = None) -> FloatArray:
        """By segment: its marginal cost, at the bids of `demand`, less what its MW is worth."""
        worth = optimum.balance_dual @ self._balance + optimum.held_dual @ self.flow_rows(optimum.held)
        linear = demand.linear if demand else self.segments.linear
        return np.asarray(linear + 2 * self.segments.quadratic * optimum.segment_mw - worth)

    def faults(
        self, demand: Demand, segment_mw: FloatArray, beyond_mw: float, remark: str = ""
    ) -> Iterator[Fault]:
        """For each constraint that a dispatch misses by more than so much. `remark` follows what is said of a limit."""
        short_mw = self.short_mw(demand, segment_mw)
        for kind in self.equalities:
            gaps_mw = short_mw[self.rows_of(kind)]
            missed = {row: gaps_mw[row] for row in np.flatnonzero(np.abs(gaps_mw) > beyond_mw).tolist()}
            yield from kind.faults(demand.given, missed)
            if missed and kind is self.balances:
                return  # The flows of an island that does not balance mean nothing.
        for fault in self.limits.faults(demand.grid, self.flows_mw(demand, segment_mw), beyond_mw):
            yield replace(fault, message=fault.message + remark)

    # For programs written against release 0.1.0, in which parallel branches shared one row.

    @property
    def limit_mw(self) -> FloatArray:
        return np.where(self.grid.is_ac & self.schedule.dispatch.enforce_limits, self.grid.rating_mw, np.inf)

    def twins(self, branch: int) -> IntArray:
        return np.array([branch])

    def shadow_prices(self, flow_dual: FloatArray) -> FloatArray:
        return np.abs(flow_dual)
