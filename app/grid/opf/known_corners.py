"""Linear optima without the solver.

A corner that was once the only optimum has duals that do not depend on the load. So it is the only optimum again
whenever the same costs hold and its dispatch is feasible, and that takes one small product to find out.
"""

from bisect import bisect
from dataclasses import replace
from functools import cached_property

import numpy as np

from app.domain.fields import FloatArray
from app.grid.opf.corner import Corner
from app.grid.opf.problem import AT_LIMIT_MW, Demand, Optimum, Problem

# Past this many rows, inverting them costs more than the solver does.
_MOST_ROWS = 60


class _Known:
    def __init__(self, problem: Problem, demand: Demand, optimum: Optimum, corner: Corner) -> None:
        self._problem, self._optimum, self.corner = problem, optimum, corner
        self._steerable = demand.steerable
        self._free, self._movable = corner.can_fall & corner.can_rise, corner.can_fall | corner.can_rise

    @cached_property
    def _rows(self) -> tuple[FloatArray, FloatArray]:
        """Over all segments, and inverted over the free ones."""
        rows = self._problem.dense_rows(self._steerable, self._optimum.held)
        return rows * ~self._free, np.linalg.pinv(rows[:, self._free]).astype(np.float64)

    def optimum_for(self, demand: Demand) -> Optimum | None:
        problem, free, held = self._problem, self._free, self._optimum.held
        lower_mw, upper_mw = demand.lower_mw, demand.upper_mw
        if demand.linear is not problem.segments.linear or ((upper_mw > lower_mw) != self._movable).any():
            return None
        if demand.need_mw[~self._steerable].any():
            return None
        segment_mw = np.where(free, 0, np.where(self.corner.can_fall, upper_mw, lower_mw))
        below_mw, above_mw = problem.limits.room_mw(demand.grid, held, demand.idle_flow_mw)
        limit_mw = np.where(self._optimum.held_dual < 0, above_mw, -below_mw)
        if not np.isfinite(np.abs(segment_mw).sum() + np.abs(limit_mw).sum()):
            return None
        rows, inverse = self._rows
        free_mw = inverse @ (np.concatenate([demand.need_mw[self._steerable], limit_mw]) - rows @ segment_mw)
        if np.minimum(free_mw - lower_mw[free], upper_mw[free] - free_mw).min(initial=np.inf) <= AT_LIMIT_MW:
            return None
        segment_mw[free] = free_mw
        flow_mw = problem.flows_mw(demand, segment_mw)
        if problem.limits.reached(demand.grid, flow_mw).tobytes() != held.tobytes():
            return None
        return replace(self._optimum, segment_mw=segment_mw, flow_mw=flow_mw)


class KnownCorners:
    """In the order of the total demand at which each was met, since like demands mostly share a corner."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._needs_mw: list[float] = []
        self._known: list[_Known] = []

    def add(self, demand: Demand, optimum: Optimum, corner: Corner) -> None:
        is_small = len(demand.need_mw) + len(optimum.held) <= _MOST_ROWS
        if corner.is_plain and is_small and demand.linear is self._problem.segments.linear:
            place = bisect(self._needs_mw, need_mw := float(demand.need_mw.sum()))
            self._needs_mw.insert(place, need_mw)
            self._known.insert(place, _Known(self._problem, demand, optimum, corner))

    def find(self, demand: Demand) -> tuple[Optimum, Corner] | None:
        place = bisect(self._needs_mw, need_mw := float(demand.need_mw.sum()))
        beside = range(max(place - 1, 0), min(place + 1, len(self._known)))
        for near in sorted(beside, key=lambda n: abs(self._needs_mw[n] - need_mw)):
            if optimum := self._known[near].optimum_for(demand):
                return optimum, self._known[near].corner
        return None
