"""`app.grid.tracing.Trace` for a block of periods."""

from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from app.domain.fields import BoolArray, FloatArray, IntArray
from app.grid.rows import row_sums
from app.grid.tracing import Side
from app.kernels.carrying import LANES, MOST_TILES, add_bills, add_usage, carry_downstream, remote_supply
from app.kernels.tracing import list_steps

_LARGEST_LOOP = 300
_CACHE_LINE_VALUES = 8
_MOST_VALUES_A_TABLE = 1_000_000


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


def _tiles(count: int) -> FloatArray:
    """Zeros that start on a cache line."""
    values = np.zeros(count * LANES + _CACHE_LINE_VALUES)
    first = -values.ctypes.data // values.itemsize % _CACHE_LINE_VALUES
    return values[first : first + count * LANES]


class BlockTrace:
    def __init__(
        self, flows: BlockFlows, side: Side, terminal_mw: FloatArray, nobodys_mw: FloatArray | None = None
    ) -> None:
        """`terminal_mw` is this side's part of each terminal, never negative.

        `nobodys_mw`, by node, enters the mixes as they do, and is no participant's share.
        """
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
        own_mw = row_sums(flows.terminal_node, terminal_mw, nodes)
        list_steps(
            _places(flows.tails),
            _places(flows.heads),
            first_edge,
            _places(edge[np.argsort(ends, kind="stable")]),
            np.ascontiguousarray(flows.is_forward == injecting),
            np.ascontiguousarray(flows.received_mw if injecting else flows.sent_mw),
            np.ascontiguousarray(flows.sent_mw),
            own_mw if nobodys_mw is None else own_mw + nobodys_mw,
            flows.skips_dead_ends,
            self._homes,
            per_mw,
            self._returned,
            self.reached,
            *self._steps,
            np.empty((8, edges + nodes + 2), dtype=np.uint32),
            np.empty((4, edges + nodes)),
            np.empty((4, nodes), dtype=np.intp),
            np.empty(nodes, dtype=bool),
            np.empty((_LARGEST_LOOP + 1, _LARGEST_LOOP + 1)),
        )
        self.is_complete = bool((self._steps[3] >= 0).all())
        """If not, some period has too large a loop, and nothing else here may be used."""
        self._terminal_part = per_mw.take(flows.terminal_node, axis=1)
        self._terminal_part *= terminal_mw
        self._withdrawn_mw = self._passed_part = np.empty((periods, 0))
        self._kept_part, self._per_mw = self._terminal_part, per_mw
        if nobodys_mw is not None and self.is_complete:
            carry_downstream(*self._steps, parts := own_mw * per_mw)
            self.reached = np.take_along_axis(parts, self._homes, axis=1)

    def is_fed(self, nodes: IntArray) -> BoolArray:
        """Periods × these: whether power from this side comes to it, so that its mix is not a borrowed one."""
        return self._per_mw[:, nodes] > 0

    def on_first(self, edge_count: int) -> "BlockTrace":
        """Where only so many edges are paid for, and the rest just carry the mixes."""
        other = copy(self)
        other._homes, other.reached = self._homes[:, :edge_count].copy(), self.reached[:, :edge_count]
        return other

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
        per_mw = np.divide(1, remote_mw, np.zeros(own_mw.shape), where=remote_mw > 1e-12 * own_mw)
        per_mw = per_mw.take(flows.terminal_participant, axis=1)
        other._passed_part, other._kept_part = (
            self._terminal_part * per_mw,
            self._terminal_part * (per_mw == 0),
        )
        return other

    def _passes(self, column_count: int) -> Iterator[tuple[range, int, tuple[Any, ...]]]:
        """Some columns at a time, with their number of tiles and the first arguments of the kernels."""
        flows, rows = self._flows, max(self._flows.node_count, self._flows.participant_count)
        tiles = max(1, min(-(-column_count // LANES), MOST_TILES, _MOST_VALUES_A_TABLE // (rows * LANES)))
        terminals = _places(flows.terminal_node), _places(flows.terminal_participant), self._terminal_part
        passing = self._withdrawn_mw, self._returned, self._passed_part, self._kept_part
        scratch = _tiles(3 * rows * tiles).reshape(3, -1), np.zeros((4, rows), dtype=np.intp), tiles
        for first in range(0, column_count, tiles * LANES):
            columns = range(first, min(first + tiles * LANES, column_count))
            yield columns, tiles, (*self._steps, self._homes, *terminals, *passing, *scratch)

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
        bills = np.zeros((self._flows.participant_count, len(earnings) * account_count))
        # One pass serves two earnings, which is all that most methods have.
        for pair in range(0, len(earnings), 2):
            quantities = [
                np.broadcast_to(quantity, self._homes.shape) for quantity, _ in earnings[pair : pair + 2]
            ]
            one, other = (np.ascontiguousarray(quantities[end]) for end in (0, -1))
            number, holding = np.nonzero(rates := np.array([rate for _, rate in earnings[pair : pair + 2]]))
            columns, column = np.unique(
                (pair + number) * account_count + account[holding], return_inverse=True
            )
            for some, tiles, arguments in self._passes(len(columns)):
                entries = np.flatnonzero((column >= some.start) & (column < some.stop))
                places = _places(edge[holding[entries]]), _places(column[entries] - some.start)
                rate, own = rates[number[entries], holding[entries]], _tiles(len(bills) * tiles)
                add_bills(*arguments, one, *places, rate, other, np.count_nonzero(number[entries] == 0), own)
                bills[:, columns[some]] = own.reshape(len(bills), -1)[:, : len(some)]
        return bills.reshape(len(bills), len(earnings), account_count)

    def _by_nearness(self, terminals: IntArray) -> IntArray:
        """Their participants, those near to each other together: they share few edges with the rest."""
        flows, root = self._flows, self._flows.node_count
        # Along the tree of the largest flows. The root joins its parts, by edges that are taken last.
        length = np.append(
            1 / (1 + flows.sent_mw[len(flows.sent_mw) // 2]), np.full(root, len(flows.tails) + 1.0)
        )
        ends = np.append(flows.tails, np.full(root, root)), np.append(flows.heads, np.arange(root))
        # SciPy 1.15 takes only 32-bit indices here.
        graph = sparse.csr_array((length, tuple(np.array(ends, dtype=np.int32))), shape=(root + 1, root + 1))
        tree = csgraph.minimum_spanning_tree(graph)
        visited = csgraph.depth_first_order(tree, root, directed=False, return_predecessors=False)
        place = np.zeros(flows.node_count + 1, dtype=np.intp)
        place[visited] = np.arange(len(visited))
        users = flows.terminal_participant[
            terminals[np.argsort(place[flows.terminal_node[terminals]], kind="stable")]
        ]
        return users[np.sort(np.unique(users, return_index=True)[1])]

    def usage(
        self, among: BoolArray, energy_mwh: FloatArray, earned: FloatArray
    ) -> Iterator[tuple[int, FloatArray]]:
        """Each of these participants that has a share, with 2 × edges: its part of their energy, and of their money."""
        participant, edges = self._flows.terminal_participant, self._homes.shape[1]
        has_share = self._kept_part.any(axis=0) | (
            self._withdrawn_mw.any(axis=0) if self._withdrawn_mw.size else False
        )
        users = self._by_nearness(np.flatnonzero(has_share & among[participant]))
        place = np.full(self._flows.participant_count, -1)
        place[users] = np.arange(len(users))
        column, figures = place[participant], (np.ascontiguousarray(energy_mwh), np.ascontiguousarray(earned))
        for some, tiles, arguments in self._passes(len(users)):
            terminals, usage = (
                np.flatnonzero((column >= some.start) & (column < some.stop)),
                _tiles(2 * edges * tiles),
            )
            add_usage(
                *arguments, *figures, _places(terminals), _places(column[terminals] - some.start), usage
            )
            for tile, own in enumerate(np.moveaxis(usage.reshape(edges, tiles, 2, LANES), 1, 0)):
                yield from zip(users[some][tile * LANES :].tolist(), own.copy().T, strict=False)
