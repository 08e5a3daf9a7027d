"""A period's flows, seen from the ends of each branch."""

from dataclasses import dataclass, field, replace

import numpy as np

from app.domain.dispatch import Dispatch
from app.domain.fields import BoolArray, FloatArray, IntArray
from app.domain.operating_point import OperatingPoint
from app.grid.model import Grid
from app.grid.solver import NOISE_MW


def end_flows_mw(point: OperatingPoint, dispatch: Dispatch) -> tuple[FloatArray, FloatArray]:
    """What enters each branch at `from_bus`, and what enters it at `to_bus`. The two add up to its loss."""
    if point.loss_mw is None:
        return point.flow_mw, -point.flow_mw
    from_mw = point.flow_mw + point.loss_mw / 2 if dispatch.flow_measured_at == "mid_line" else point.flow_mw
    return from_mw, point.loss_mw - from_mw


@dataclass(frozen=True, slots=True)
class DirectedFlows:
    """Edges of a graph, each turned the way that its power runs."""

    node_count: int
    sender: IntArray
    receiver: IntArray
    sent_mw: FloatArray
    received_mw: FloatArray
    undirected: IntArray = field(default_factory=lambda: np.zeros(0, dtype=np.intp))
    """The edges that are fed alike from both ends, so that either end may stand as the sender."""

    @classmethod
    def of(cls, grid: Grid, point: OperatingPoint, dispatch: Dispatch) -> "DirectedFlows":
        from_mw, to_mw = end_flows_mw(point, dispatch)
        if point.loss_mw is None:
            return cls.between(grid.bus_count, grid.from_bus, grid.to_bus, from_mw, to_mw)
        undirected = np.flatnonzero((np.minimum(from_mw, to_mw) > 0) & (np.abs(from_mw - to_mw) < NOISE_MW))
        if dispatch.flow_measured_at == "mid_line":
            from_mw, to_mw = point.flow_mw, -point.flow_mw
        flows = cls.between(grid.bus_count, grid.from_bus, grid.to_bus, from_mw, to_mw)
        return replace(flows, undirected=undirected) if len(undirected) else flows

    @property
    def is_directed(self) -> BoolArray:
        """By edge. One that is not carries nothing from end to end: it is neither an export nor an import."""
        return ~np.isin(np.arange(len(self.sender)), self.undirected)

    def both_ways(self) -> "DirectedFlows":
        """With each undirected edge once more at the end, turned round."""
        if not len(twice := self.undirected):
            return self
        return DirectedFlows(
            self.node_count,
            np.append(self.sender, self.receiver[twice]),
            np.append(self.receiver, self.sender[twice]),
            np.append(self.sent_mw, self.sent_mw[twice]),
            np.append(self.received_mw, self.received_mw[twice]),
            np.append(twice, len(self.sender) + np.arange(len(twice))),
        )

    @classmethod
    def between(
        cls, node_count: int, tails: IntArray, heads: IntArray, tail_mw: FloatArray, head_mw: FloatArray
    ) -> "DirectedFlows":
        """From what enters at each end. An edge fed from both ends delivers nothing; the larger end sends."""
        forward = tail_mw >= head_mw
        return cls(
            node_count,
            np.where(forward, tails, heads),
            np.where(forward, heads, tails),
            np.maximum(np.maximum(tail_mw, head_mw), 0),
            np.maximum(-np.minimum(tail_mw, head_mw), 0),
        )
