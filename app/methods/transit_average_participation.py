from typing import Literal

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from app.domain.fields import BoolArray, FloatArray, IntArray
from app.grid.branch_flows import DirectedFlows
from app.grid.topology import sums
from app.grid.tracing import Side, Trace
from app.methods.average_participation import CostTracedMethod
from app.methods.parts.costs import ratio
from app.methods.parts.scope import Scope
from app.methods.parts.traced import Payers, Tracing
from app.methods.parts.transit import joined_parts, transit_by_area


class TransitAverageParticipation(CostTracedMethod):
    """Only an area's transit is traced over its own branches, and paid by those it serves (Zhao 2012, 3.4.6)."""

    name: Literal["transit_average_participation"] = "transit_average_participation"

    def charged(self, scope: Scope) -> BoolArray:
        return super().charged(scope) & ~scope.is_tie

    def payers(self, scope: Scope, tracing: Tracing, side: Side) -> Payers:
        """Two traces in a row: from a branch to the ties that its transit crosses, then from those to people."""
        flows, tie, count = tracing.flows, scope.is_tie, scope.grid.bus_count
        part = joined_parts(scope)
        import_mw, export_mw = _crossing_mw(scope, flows, part)
        part_mw = np.minimum(import_mw, export_mw)
        transit_by_area(
            scope, part, part_mw, np.minimum(*_crossing_mw(scope, flows, scope.ownership.bus_area))
        )
        outer, crosses = tracing.trace(side), tie & flows.is_directed
        if side == "injecting":
            gate, gate_mw, crossing_mw = flows.receiver[crosses], flows.received_mw[crosses], import_mw
        else:
            gate, gate_mw, crossing_mw = flows.sender[crosses], flows.sent_mw[crosses], export_mw
        transit_mw = gate_mw * ratio(part_mw, crossing_mw)[part[gate]]

        # The inner trace's participants are the buses beyond the ties. One spare number stands for all that is
        # not transit, and one spare node takes the ties out of the graph.
        spare = count
        inside = DirectedFlows(
            count + 1,
            np.where(tie, spare, flows.sender),
            np.where(tie, spare, flows.receiver),
            flows.sent_mw * ~tie,
            flows.received_mw * ~tie,
        )
        inner = Trace(
            inside,
            side,
            np.concatenate([gate, gate, outer.terminal_bus]),
            np.append(outer.home[crosses], np.full(len(gate) + len(outer.terminal_bus), spare)),
            np.concatenate([transit_mw, gate_mw - transit_mw, outer.terminal_mw]),
            count + 1,
            skip_dead_ends=tracing.skips_dead_ends,
        )
        transit = aslinearoperator(sparse.eye_array(count, count + 1)) @ inner
        concerned = transit.rmatvec(np.ones(count))[inner.home]
        return Payers(outer @ transit, inner.home, transit.rmatvec(outer.traced_part)[inner.home], concerned)


def _crossing_mw(scope: Scope, flows: DirectedFlows, bus_group: IntArray) -> tuple[FloatArray, FloatArray]:
    """By group of buses: its imports, and its exports."""
    tie, count = scope.is_tie & flows.is_directed, bus_group.max() + 1
    return (
        sums(bus_group[flows.receiver[tie]], flows.received_mw[tie], count),
        sums(bus_group[flows.sender[tie]], flows.sent_mw[tie], count),
    )
