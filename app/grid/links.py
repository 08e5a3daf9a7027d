"""HVDC branches. Their schedules and limits are in MW sent, positive from `from_bus`, and they lose

    fixed_loss_mw + loss_share × |MW sent|

The fixed loss is drawn at `to_bus`.
"""

import numpy as np

from app.domain.dispatch import Dispatch
from app.domain.fields import FloatArray
from app.domain.operating_point import OperatingPoint
from app.grid.factors import mid_line_mw
from app.grid.model import Grid
from app.grid.solver import without_noise


def has_link_losses(grid: Grid) -> bool:
    """Whether any link has losses, in service or not, so that all of a run's periods have the same fields."""
    return bool(grid.loss_share.any() or grid.fixed_loss_mw.any())


def fixed_draw_mw(grid: Grid) -> FloatArray:
    """By bus: what its shunt and its links' fixed losses take, whatever the dispatch."""
    return grid.shunt_mw + grid.at_buses(np.zeros(grid.branch_count), grid.fixed_loss_mw * grid.in_service)


def link_flows_mw(grid: Grid, sent_mw: FloatArray) -> tuple[FloatArray, FloatArray]:
    """By branch: the flow at `from_bus`, and the loss. The flows of AC branches pass through, without loss."""
    # The loss of a solver's rounding would count as a flow, and earn a whole cost.
    sent_mw = without_noise(sent_mw)
    return (
        sent_mw - grid.loss_share * np.minimum(sent_mw, 0),
        grid.fixed_loss_mw * grid.in_service + grid.loss_share * np.abs(sent_mw),
    )


def link_sent_mw(grid: Grid, flow_mw: FloatArray) -> FloatArray:
    """From the flows at `from_bus` back to the MW sent."""
    return np.where(flow_mw < 0, flow_mw / (1 - grid.loss_share), flow_mw)


def limited_flows_mw(grid: Grid, point: OperatingPoint, dispatch: Dispatch) -> FloatArray:
    """The flows that an interface adds up: at the middle of an AC branch, and the MW sent on a link."""
    if dispatch.mode == "metered":
        return mid_line_mw(point, dispatch)
    return np.where(grid.is_link, link_sent_mw(grid, point.flow_mw), mid_line_mw(point, dispatch))
