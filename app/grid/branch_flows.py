"""A period's flows, seen from the ends of each branch."""

from dataclasses import dataclass

import numpy as np

from app.domain.dispatch import Dispatch
from app.domain.fields import FloatArray, IntArray
from app.domain.operating_point import OperatingPoint
from app.grid.model import Grid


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

    @classmethod
    def of(cls, grid: Grid, point: OperatingPoint, dispatch: Dispatch) -> "DirectedFlows":
        if dispatch.flow_measured_at == "mid_line":
            from_mw, to_mw = point.flow_mw, -point.flow_mw
        else:
            from_mw, to_mw = end_flows_mw(point, dispatch)
        return cls.between(grid.bus_count, grid.from_bus, grid.to_bus, from_mw, to_mw)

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
