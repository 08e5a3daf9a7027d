"""The two traces of `transit_average_participation` as one, on two copies of the network.

The inner copy has no ties. A link brings it each tie's transit, with the mix that the outer, whole copy has beyond that
tie. All other power in the inner copy is nobody's.
"""

from dataclasses import replace

import numpy as np

from app.domain.fields import FloatArray, IntArray
from app.grid.blocks.tracing import BlockFlows, BlockTrace
from app.grid.rows import row_sums
from app.grid.solver import TOLERANCE_MW
from app.grid.tracing import Side
from app.methods.blocks.base import Block
from app.methods.parts.costs import ratio
from app.methods.parts.transit import joined_parts, transit_by_area


class Crossings:
    """Both ends of every tie line: first the from-ends, then the to-ends."""

    def __init__(self, block: Block, flows: BlockFlows) -> None:
        self._flows, self._is_tie = flows, block.scope.is_tie
        self._ties = ties = np.flatnonzero(self._is_tie)
        self._gate = np.append(flows.tails[ties], flows.heads[ties])
        self._beyond = np.append(flows.heads[ties], flows.tails[ties])
        is_sender = np.hstack([flows.is_forward[:, ties], ~flows.is_forward[:, ties]])
        self._crossing_mw: dict[Side, FloatArray] = {
            "injecting": np.tile(flows.received_mw[:, ties], 2) * ~is_sender,
            "withdrawing": np.tile(flows.sent_mw[:, ties], 2) * is_sender,
        }
        self._transit_mw = {side: np.zeros(is_sender.shape) for side in self._crossing_mw}
        self._find_transit(block)

    def _sums_mw(self, bus_group: IntArray, rows: IntArray | slice) -> list[FloatArray]:
        """Periods × groups of buses: their imports, and their exports."""
        group, count = bus_group[self._gate], bus_group.max() + 1
        return [row_sums(group, mw[rows], count) for mw in self._crossing_mw.values()]

    def _find_transit(self, block: Block) -> None:
        scope, bus_area = block.scope, block.scope.ownership.bus_area
        whole_mw = np.minimum(*self._sums_mw(bus_area, slice(None)))
        is_split, parts = np.zeros(len(block), dtype=bool), dict[int, tuple[IntArray, FloatArray]]()
        for _, rows in block.given.states.topologies():
            part = joined_parts(scope.during(block.given[rows[0]]))
            sums_mw = self._sums_mw(part, rows)
            part_mw = np.minimum(*sums_mw)
            for (side, crossing_mw), sum_mw in zip(self._crossing_mw.items(), sums_mw, strict=True):
                self._transit_mw[side][rows] = crossing_mw[rows] * ratio(part_mw, sum_mw)[:, part[self._gate]]
            part_area = bus_area[np.unique(part, return_index=True)[1]]
            lacking_mw = whole_mw[rows] - row_sums(part_area, part_mw, whole_mw.shape[1])
            is_split[rows] = (lacking_mw > TOLERANCE_MW).any(axis=1)
            parts |= {row: (part, mw) for row, mw in zip(rows.tolist(), part_mw, strict=True)}
        block.warn_in(is_split, lambda row: transit_by_area(scope, *parts[row], whole_mw[row]))

    def _both_copies(self, side: Side) -> BlockFlows:
        """The inner copy's edges come first, and its nodes second. A last, spare node takes its ties."""
        flows, is_tie, transit_mw = self._flows, self._is_tie, self._transit_mw[side]
        inner, spare = flows.node_count, 2 * flows.node_count
        links = (self._beyond, inner + self._gate)[:: 1 if side == "injecting" else -1]
        tails, heads = (
            np.concatenate([np.where(is_tie, spare, inner + ends), ends, link_ends])
            for ends, link_ends in zip((flows.tails, flows.heads), links, strict=True)
        )
        return replace(
            flows,
            node_count=spare + 1,
            tails=tails,
            heads=heads,
            is_forward=np.hstack([flows.is_forward, flows.is_forward, np.ones(transit_mw.shape, dtype=bool)]),
            sent_mw=np.hstack([flows.sent_mw * ~is_tie, flows.sent_mw, transit_mw]),
            received_mw=np.hstack([flows.received_mw * ~is_tie, flows.received_mw, transit_mw]),
        )

    def payers(self, side: Side, terminal_mw: FloatArray) -> BlockTrace:
        """It is not complete if some transit cannot be followed, whole, to participants."""
        flows, both, transit_mw = self._flows, self._both_copies(side), self._transit_mw[side]
        nobodys_mw = row_sums(
            flows.node_count + np.append(self._gate, flows.terminal_node),
            np.hstack([self._crossing_mw[side] - transit_mw, terminal_mw]),
            both.node_count,
        )
        trace = BlockTrace(both, side, terminal_mw, nobodys_mw)
        outer_ties = np.tile(len(flows.tails) + self._ties, 2)
        is_followed = trace.is_fed(self._beyond) & (trace.reached[:, outer_ties] > 1 - 1e-11)
        trace.is_complete &= bool(is_followed[transit_mw > 0].all())
        return trace.on_first(len(flows.tails))
