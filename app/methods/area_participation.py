"""Tracing over a network whose areas are each collapsed to one node."""

from dataclasses import replace
from typing import ClassVar, Literal

import numpy as np

from app.domain.fields import BoolArray, FloatArray, IntArray
from app.grid.branch_flows import DirectedFlows
from app.grid.solver import without_noise
from app.grid.topology import sums
from app.methods.average_participation import CostTracedMethod
from app.methods.parts.costs import ratio
from app.methods.parts.scope import Period, Scope
from app.methods.parts.traced import Tracing


class _AreaParticipation(CostTracedMethod):
    nets_areas: ClassVar[bool]

    def charged(self, scope: Scope) -> BoolArray:
        return super().charged(scope) & scope.is_tie

    def tracing(self, scope: Scope, period: Period) -> Tracing:
        buses, area = super().tracing(scope, period), scope.ownership.bus_area
        flows: DirectedFlows = replace(
            buses.flows,
            node_count=len(scope.ownership.areas),
            sender=area[buses.flows.sender],
            receiver=area[buses.flows.receiver],
            sent_mw=buses.flows.sent_mw * scope.is_tie,
            received_mw=buses.flows.received_mw * scope.is_tie,
        )
        node = area[scope.schedule.terminal_bus]
        injection_mw = (
            _net_balances_mw(flows, node, buses.injection_mw) if self.nets_areas else buses.injection_mw
        )
        return Tracing(scope, flows, node, injection_mw)


def _net_balances_mw(ties: DirectedFlows, area: IntArray, injection_mw: FloatArray) -> FloatArray:
    """By terminal: its part of its area's net export or import, which leaves out the area's shunts and losses."""
    export_mw = sums(ties.sender, ties.sent_mw * ties.is_directed, ties.node_count)
    import_mw = sums(ties.receiver, ties.received_mw * ties.is_directed, ties.node_count)
    net_mw = without_noise(export_mw - import_mw)[area]
    counted_mw = np.where(injection_mw * net_mw > 0, injection_mw, 0.0)
    parts_mw = net_mw * ratio(counted_mw, sums(area, counted_mw)[area])
    # An area that exchanges nothing uses no tie, and must still bear its own losses.
    return np.where((export_mw + import_mw)[area] > 0, parts_mw, injection_mw)


class SimplifiedAverageParticipation(_AreaParticipation):
    """Tie lines are traced between areas, each one node with all its generation and load (Zhao 2012, 3.4.2)."""

    name: Literal["simplified_average_participation"] = "simplified_average_participation"
    nets_areas = False


class ModifiedAverageParticipation(_AreaParticipation):
    """Tie lines are traced between areas, each one node with its net balance alone (Zhao 2012, 3.4.3)."""

    name: Literal["modified_average_participation"] = "modified_average_participation"
    nets_areas = True
