"""Whether a stored operating point is an optimum of the DC OPF, whichever of several it is and whoever found it."""

from collections.abc import Iterator

import numpy as np

from app.domain.operating_point import OperatingPoint
from app.grid.links import has_link_losses, link_flows_mw, link_sent_mw
from app.grid.opf.corner import Corner
from app.grid.opf.next_mw import free_directions, valid_duals
from app.grid.opf.price_rules import nearest_valid_prices
from app.grid.opf.problem import Demand, Optimum, Problem
from app.grid.point_checks import STORED_ERROR_MW, point_differences

# As a share of the cost, since an interior point is found only to so many digits.
_SAME_COST = 1e-7


def stored_faults(
    problem: Problem, demand: Demand, optimum: Optimum, corner: Corner, point: OperatingPoint
) -> Iterator[str]:
    """`optimum` is any that has just been found for the same period."""
    grid, segments, given = demand.grid, problem.segments, demand.given
    sent_mw = link_sent_mw(grid, point.flow_mw)
    shed_mw = (point.injection_mw - given.injection_mw)[problem.schedule.load_terminals]
    parts = (
        point.injection_mw[segments.generator_units],
        sent_mw[grid.hvdc],
        sent_mw[segments.hurdled],
        shed_mw,
    )
    stored_mw = np.concatenate(parts)[: segments.unit_count]
    unit_mw = np.clip(stored_mw, *map(segments.unit_mw, segments.bounds_mw(given)))
    segment_mw = segments.split(unit_mw)
    flow_mw, loss_mw = link_flows_mw(grid, problem.flows_mw(demand, segment_mw))
    valid = valid_duals(problem, demand, optimum, corner, free_directions(problem, demand, optimum, corner))
    price = nearest_valid_prices(
        valid, np.full(grid.bus_count, np.nan) if point.price is None else point.price
    )
    due = OperatingPoint(
        segments.injection_mw(given, unit_mw), flow_mw, loss_mw if has_link_losses(grid) else None, price
    )
    yield from point_differences(problem.schedule, point, due)
    yield from (fault.message for fault in problem.faults(demand, segment_mw, 10 * STORED_ERROR_MW))

    cost, least = (segments.cost_per_hour(mw, given) for mw in (segment_mw, optimum.segment_mw))
    error = (
        _SAME_COST * (np.abs(demand.linear * segment_mw).sum() + segments.quadratic @ segment_mw**2) + 1e-4
    )
    if point.cost_per_hour is None or not abs(point.cost_per_hour - cost) <= error:
        yield f"the stored cost is {point.cost_per_hour} an hour, but the stored dispatch costs {cost:.10g}"
    if cost > least + error:
        yield f"the stored dispatch costs {cost:.10g} an hour, and the cheapest {least:.10g}"
