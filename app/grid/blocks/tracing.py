"""`app.grid.tracing.Trace` for a block of periods."""

from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from app.domain.fields import BoolArray, FloatArray, IntArray
from app.grid.rows import row_sums
from app.grid.tracing import Side
from app.kernels.carrying import LANES, add_bills, add_usage, remote_supply
from app.kernels.tracing import list_steps

_LARGEST_LOOP = 300
_CACHE_LINE_VALUES = 8


@dataclass(frozen=True, slots=True)
class BlockFlows:
    node_count: int
    tails: IntArray
    heads: IntArray
    is_forward: BoolArray
    sent_mw: FloatArray
    received_mw: FloatArray
    terminal_node: IntArray
    terminal_participant: IntArray
    participant_count: int
    skips_dead_ends: bool


def _places(numbers: IntArray) -> Any:
    return numbers.astype(np.uint32)


def _lanes(row_count: int) -> FloatArray:
    """Zeros that start on a cache line."""
    values = np.zeros(row_count * LANES + _CACHE_LINE_VALUES)
    first = -values.ctypes.data // values.itemsize % _CACHE_LINE_VALUES
    return values[first : first + row_count * LANES]


class BlockTrace:
    def __init__(self, flows: BlockFlows, side: Side, terminal_mw: FloatArray) -> None:
        """`terminal_mw` is this side's part of each terminal, never negative."""
        self._flows, self._terminal_mw = flows, terminal_mw
        (periods, edges), nodes, injecting = flows.sent_mw.shape, flows.node_count, side == "injecting"
        joins = np.flatnonzero(flows.tails != flows.heads)
        ends, edge = np.append(flows.tails, flows.heads[joins]), np.append(np.arange(edges), joins)
        first_edge = np.append(0, np.bincount(ends, minlength=nodes).cumsum())
        # A loop takes more steps than it has edges.
        most_steps = edges + edges // 4 + 2000
        self._steps = (
            np.empty((periods, most_steps), dtype=np.uint32),
            np.empty((periods, most_steps), dtype=np.uint32),
            np.empty((periods, most_steps)),
            np.empty(periods, dtype=np.intp),
        )
        self._homes = np.empty((periods, edges), dtype=np.uint32)
        per_mw, self._returned = np.empty((2, periods, nodes))
        self.reached: FloatArray = np.empty((periods, edges))
        """By edge: the sum of the shares."""
        list_steps(
            _places(flows.tails),
            _places(flows.heads),
            first_edge,
            _places(edge[np.argsort(ends, kind="stable")]),
            np.ascontiguousarray(flows.is_forward == injecting),
            np.ascontiguousarray(flows.received_mw if injecting else flows.sent_mw),
            np.ascontiguousarray(flows.sent_mw),
            row_sums(flows.terminal_node, terminal_mw, nodes),
            flows.skips_dead_ends,
            self._homes,
            per_mw,
            self._returned,
            self.reached,
            *self._steps,
            np.empty((3, edges), dtype=np.intp),
            np.empty((2, edges)),
            np.empty((5, nodes), dtype=np.intp),
            np.empty(nodes),
            np.empty(nodes, dtype=bool),
            np.empty((_LARGEST_LOOP + 1, _LARGEST_LOOP + 1)),
        )
        self.is_complete = bool((self._steps[3] >= 0).all())
        """If not, some period has too large a loop, and nothing else here may be used."""
        self._terminal_part = per_mw.take(flows.terminal_node, axis=1)
        self._terminal_part *= terminal_mw
        self._withdrawn_mw = self._per_remote_mw = np.empty((periods, 0))

    def passed_to_loads(self, withdrawn_mw: FloatArray) -> "BlockTrace":
        """Of the injecting side: each source's share falls on those that it supplies at other nodes."""
        flows, other = self._flows, copy(self)
        at_nodes_mw = row_sums(flows.terminal_node, withdrawn_mw, flows.node_count)
        beyond_mw = np.empty_like(at_nodes_mw)
        remote_supply(*self._steps, self._returned, at_nodes_mw, beyond_mw.reshape(-1))
        remote_mw, own_mw = (
            row_sums(flows.terminal_participant, values, flows.participant_count)
            for values in (self._terminal_part * beyond_mw[:, flows.terminal_node], self._terminal_mw)
        )
        other._withdrawn_mw = np.ascontiguousarray(withdrawn_mw)
        other._per_remote_mw = np.divide(
            1, remote_mw, np.zeros(own_mw.shape), where=remote_mw > 1e-12 * own_mw
        )
        return other

    @property
    def _arguments(self) -> tuple[Any, ...]:
        terminals = _places(self._flows.terminal_node), _places(self._flows.terminal_participant)
        passing = self._withdrawn_mw, self._returned, self._per_remote_mw
        return (*self._steps, self._homes, *terminals, self._terminal_part, *passing)

    def _scratch(self) -> list[FloatArray]:
        return [
            _lanes(count) for count in (self._flows.node_count, self._flows.participant_count) for _ in "ab"
        ]

    def bills(
        self,
        earnings: Sequence[tuple[FloatArray, FloatArray]],
        edge: IntArray,
        account: IntArray,
        account_count: int,
    ) -> FloatArray:
        """Participants × earnings × accounts, over all the periods.

        An earning is a quantity by period and edge, and a rate by holding. `edge` and `account` are by holding.
        """
        quantities = np.hstack([np.broadcast_to(quantity, self._homes.shape) for quantity, _ in earnings])
        number, holding = np.nonzero(rates := np.array([rate for _, rate in earnings]))
        columns, column = np.unique(number * account_count + account[holding], return_inverse=True)
        bills = np.zeros((self._flows.participant_count, len(earnings) * account_count))
        arguments, scratch = self._arguments, self._scratch()
        for first in range(0, len(columns), LANES):
            some, own = np.flatnonzero(column // LANES == first // LANES), _lanes(len(bills))
            edges = edge[holding[some]]
            entries = map(_places, (number[some] * self._homes.shape[1] + edges, edges, column[some] % LANES))
            add_bills(*arguments, quantities, *entries, rates[number[some], holding[some]], own, *scratch)
            wanted = columns[first : first + LANES]
            bills[:, wanted] = own.reshape(-1, LANES)[:, : len(wanted)]
        return bills.reshape(len(bills), len(earnings), account_count)

    def usage(
        self, among: BoolArray, energy_mwh: FloatArray, earned: FloatArray
    ) -> Iterator[tuple[int, FloatArray]]:
        """Each of these participants that has a share, with 2 × edges: its part of their energy, and of their money."""
        participant, edges = self._flows.terminal_participant, self._homes.shape[1]
        has_share = self._terminal_part.any(axis=0)
        if self._withdrawn_mw.size:
            keeps = (self._per_remote_mw[:, participant] == 0) & (self._terminal_part != 0)
            has_share = keeps.any(axis=0) | self._withdrawn_mw.any(axis=0)
        users = np.unique(participant[has_share & among[participant]])
        arguments, scratch, usage = self._arguments, self._scratch(), _lanes(2 * edges)
        figures = np.ascontiguousarray(energy_mwh), np.ascontiguousarray(earned)
        for first in range(0, len(users), LANES):
            some, usage[:] = users[first : first + LANES], 0
            terminals = np.flatnonzero(np.isin(participant, some))
            lanes = np.searchsorted(some, participant[terminals])
            add_usage(*arguments, *figures, _places(terminals), _places(lanes), usage, *scratch)
            yield from zip(some.tolist(), usage.reshape(edges, 2, LANES).T.copy(), strict=False)
