"""Proportional sharing: every MW that leaves a bus carries the mix of all that enters it.

On the injecting side an edge takes the mix of its sender (its home) into its receiver; the withdrawing side is
the mirror image. With T the throughput of each bus and C[b, h] the part of it that edges bring from home h,

    mix = (I − C)⁻¹ · T⁻¹ · own      buses × participants

The mix is never formed. One sparse LU applies it, or its transpose, to as many columns as are asked for.
"""

from functools import cached_property
from typing import Literal

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, splu

from app.domain.fields import BoolArray, FloatArray, IntArray
from app.grid.branch_flows import DirectedFlows
from app.grid.solver import NOISE_MW
from app.grid.topology import compressed, reachable, strong_components, unchecked

Side = Literal["injecting", "withdrawing"]
SIDES: tuple[Side, Side] = ("injecting", "withdrawing")
_COLUMNS_AT_ONCE = 64


def side_mw(injection_mw: FloatArray, side: Side) -> FloatArray:
    """What each terminal injects, or what it withdraws."""
    return np.maximum(injection_mw if side == "injecting" else -injection_mw, 0)


def netted_at_nodes(injection_mw: FloatArray, node: IntArray) -> FloatArray:
    """Injections once each node has met its own withdrawals, every terminal giving up the same part."""
    net_mw = np.bincount(node, injection_mw)[node]
    larger_mw = (np.bincount(node, np.abs(injection_mw))[node] + np.abs(net_mw)) / 2
    kept = (injection_mw * net_mw > 0) & (np.abs(net_mw) >= NOISE_MW + 1e-12 * larger_mw)
    return np.divide(injection_mw * np.abs(net_mw), larger_mw, np.zeros(len(node)), where=kept)


class Trace(LinearOperator):  # type: ignore[misc]
    """One side's shares, as the operator participants × buses: who makes up what part of each bus's mix.

    So `trace @ money_at_buses` bills the participants, and a branch's shares are those of `home[branch]`.
    An `undirected` branch carries no mix from end to end, and has a `second_home`, which counts as much.
    """

    def __init__(
        self,
        flows: DirectedFlows,
        side: Side,
        terminal_bus: IntArray,
        terminal_participant: IntArray,
        terminal_mw: FloatArray,
        participant_count: int,
        *,
        skip_dead_ends: bool = False,
    ) -> None:
        """`terminal_mw` is this side's part of each terminal, never negative.

        With `skip_dead_ends`, edges that lead to no participant (only to a shunt or to losses) stay out of
        the mix, and take that of the buses that they hang on, so that every edge's shares add up to 1.
        """
        count, edge_count = flows.node_count, len(flows.sender)
        self.undirected, flows = flows.undirected, flows.both_ways()
        super().__init__(np.dtype(np.float64), (participant_count, count))
        injecting = side == "injecting"
        self.home: IntArray = flows.sender if injecting else flows.receiver
        self.terminal_bus = terminal_bus
        self.terminal_participant = terminal_participant
        self.terminal_mw = terminal_mw
        brought_mw = flows.received_mw if injecting else flows.sent_mw
        is_live = brought_mw != 0
        is_live[flows.undirected] = False
        live = np.flatnonzero(is_live)
        home, away, brought_mw = (
            self.home[live],
            (flows.receiver if injecting else flows.sender)[live],
            brought_mw[live],
        )

        own_mw = np.bincount(terminal_bus, terminal_mw, count)
        part_count, self._part = strong_components(count, home, away)
        throughput_mw = own_mw + np.bincount(away, brought_mw, count)
        self._is_whole = part_count == count and bool(throughput_mw[home].all())
        has_mix = throughput_mw > 0
        if not self._is_whole:
            # A loop that no participant feeds would make the system singular. Its buses have no mix.
            has_mix = reachable(own_mw > 0, home, away)
            traceable = has_mix[home]
            home, away, brought_mw = home[traceable], away[traceable], brought_mw[traceable]
            if skip_dead_ends:
                throughput_mw = own_mw + np.bincount(away, brought_mw, count)
        self._per_mw = np.divide(1, throughput_mw, np.zeros(count), where=throughput_mw > 0)
        self._own_part = own_mw * self._per_mw
        self._edges = (home, away, brought_mw * self._per_mw[away])
        self._terminal_part = terminal_mw * self._per_mw[terminal_bus]
        if skip_dead_ends and len(stranded := np.flatnonzero((flows.sent_mw > 0) & ~has_mix[self.home])):
            self.home, far_bus = self.home.copy(), (flows.receiver if injecting else flows.sender)[stranded]
            self.home[stranded], *loans = _borrowed(
                has_mix, self.home[stranded], far_bus, flows.sent_mw[stranded]
            )
            if len(loans[0]):
                lender, borrower, weight = (np.append(*pair) for pair in zip(self._edges, loans, strict=True))
                self._edges, self._is_whole = (lender, borrower, weight), False
                part_count, self._part = strong_components(count, lender, borrower)
        self.home, self.second_home = self.home[:edge_count], self.home[edge_count:]

        # Strong components come numbered along the flow, so in their order the factors have no fill.
        self._rank = self._part if part_count == count else _inverse(np.argsort(self._part, kind="stable"))
        self._order = _inverse(self._rank)
        self._lu = _factorise(count, self._rank[self._edges[0]], self._rank[self._edges[1]], self._edges[2])

    @cached_property
    def _own(self) -> sparse.csr_array:
        rows, columns = self.terminal_participant, self._rank[self.terminal_bus]
        return unchecked(
            sparse.csr_array, self.shape, compressed(self._terminal_part, rows, columns, self.shape[0])
        )

    def _matmat(self, bus_values: FloatArray) -> FloatArray:
        return np.asarray(self._own @ self._lu.solve(bus_values[self._order]))

    def _rmatvec(self, participant_values: FloatArray) -> FloatArray:
        """SciPy 1.15.0 does not fall back on `_rmatmat`."""
        return self._rmatmat(participant_values.reshape(-1, 1))

    def _rmatmat(self, participant_values: FloatArray) -> FloatArray:
        return np.asarray(self._lu.solve(self._own.T @ participant_values, trans="T")[self._rank])

    @cached_property
    def traced_part(self) -> FloatArray:
        """By bus: the sum of the participants' shares in its mix. Below 1, some power has no known source."""
        if self._is_whole:
            return np.where(self._per_mw > 0, 1.0, 0.0)
        part = self._lu.solve(self._own_part[self._order], trans="T")[self._rank]
        return np.where(part > 1 - 1e-11, 1.0, part)

    def shares_at_own_bus(self) -> FloatArray:
        """By terminal: its share in the mix of its own bus, counting what comes back round loops."""
        home, away, weight = self._edges
        returned = np.ones(len(self._part))
        if (looped := self._part[home] == self._part[away]).any():
            buses, local = np.unique([home[looped], away[looped]], return_inverse=True)
            lu = _factorise(len(buses), local.reshape(2, -1)[0], local.reshape(2, -1)[1], weight[looped])
            wanted = np.flatnonzero(self._own_part[buses])
            for first in range(0, len(wanted), _COLUMNS_AT_ONCE):
                some = wanted[first : first + _COLUMNS_AT_ONCE]
                returned[buses[some]] = lu.solve(unit_columns(len(buses), some))[some, np.arange(len(some))]
        return np.asarray(self._terminal_part * returned[self.terminal_bus])


def _borrowed(
    has_mix: BoolArray, home: IntArray, far_bus: IntArray, mw: FloatArray
) -> tuple[IntArray, IntArray, IntArray, FloatArray]:
    """For edges whose homes have no mix: their new homes, and the lender, borrower and weight of each loan of a mix.

    An edge takes the mix at its far end, and its home those of its edges by MW. Where that is not enough, as for a
    generator that feeds only a shunt, the mixes are handed on the other way, and so on in turn.
    """
    new_home, weight = home.copy(), np.zeros(len(mw))
    lender, borrower = far_bus.copy(), home.copy()
    is_open, idle_turns = np.ones(len(mw), dtype=bool), 0
    while is_open.any() and idle_turns < 2:
        has_more = reachable(has_mix, lender[is_open], borrower[is_open])
        served = is_open & has_more[lender]
        new_home[served] = lender[served]
        lent_mw = mw * (served & ~has_mix[borrower])
        weight += np.divide(
            lent_mw, np.bincount(borrower, lent_mw)[borrower], np.zeros(len(mw)), where=lent_mw > 0
        )
        has_mix, is_open, idle_turns = has_more, is_open & ~served, 0 if served.any() else idle_turns + 1
        lender[is_open], borrower[is_open] = borrower[is_open], lender[is_open]
    # A bus that no edge has as its home needs no mix.
    needed = (weight > 0) & np.isin(borrower, new_home)
    return new_home, lender[needed], borrower[needed], weight[needed]


def _inverse(permutation: IntArray) -> IntArray:
    inverse = np.empty_like(permutation)
    inverse[permutation] = np.arange(len(permutation))
    return inverse


def _factorise(count: int, home: IntArray, away: IntArray, weight: FloatArray) -> sparse.linalg.SuperLU:
    """Of (I − C)ᵀ, which bills are solved with."""
    diagonal = np.arange(count)
    rows, columns = np.concatenate([diagonal, home]), np.concatenate([diagonal, away])
    values = np.concatenate([np.ones(count), -weight])
    matrix = unchecked(sparse.csc_array, (count, count), compressed(values, columns, rows, count))
    return splu(matrix, permc_spec="NATURAL", diag_pivot_thresh=0, relax=1, panel_size=1)


def unit_columns(size: int, places: IntArray) -> FloatArray:
    columns = np.zeros((size, len(places)))
    columns[places, np.arange(len(places))] = 1
    return columns


def entries(operator: LinearOperator, rows: IntArray, columns: IntArray) -> FloatArray:
    """A block of an operator's matrix, worked out from whichever side takes fewer solves."""
    if len(rows) <= len(columns):
        return np.asarray(operator.rmatmat(unit_columns(operator.shape[0], rows))[columns].T)
    return np.asarray(operator.matmat(unit_columns(operator.shape[1], columns))[rows])
