"""Tracing over a network whose areas are each collapsed to one node."""

from dataclasses import replace
from typing import ClassVar, Literal

from app.domain.fields import BoolArray
from app.grid.branch_flows import DirectedFlows
from app.grid.tracing import netted_at_nodes
from app.methods.average_participation import CostTracedMethod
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
        injection_mw = netted_at_nodes(buses.injection_mw, node) if self.nets_areas else buses.injection_mw
        return Tracing(scope, flows, node, injection_mw)


class SimplifiedAverageParticipation(_AreaParticipation):
    """Tie lines are traced between areas, each one node with all its generation and load (Zhao 2012, 3.4.2)."""

    name: Literal["simplified_average_participation"] = "simplified_average_participation"
    nets_areas = False


class ModifiedAverageParticipation(_AreaParticipation):
    """Tie lines are traced between areas, each one node with its net balance alone (Zhao 2012, 3.4.3)."""

    name: Literal["modified_average_participation"] = "modified_average_participation"
    nets_areas = True
