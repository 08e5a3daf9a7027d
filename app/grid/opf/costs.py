"""Generators' costs and HVDC flows as the variables of an OPF.

A unit is a generator or an HVDC branch, and its MW is the sum of its segments. A segment costs
linear·x + quadratic·x². A polynomial is one segment, a curve through points has one for each straight piece,
and an HVDC branch one for each direction. The first segment holds the MW up to the first breakpoint, and each
later one what is added past its own.
"""

from collections.abc import Iterator

import numpy as np

from app.domain.dispatch import Dispatch
from app.domain.errors import Fault, InputError, listing, pointer
from app.domain.fields import FloatArray, IntArray
from app.domain.network import Cost
from app.grid.model import Grid, floats, limits_mw
from app.grid.schedule import PeriodInput
from app.grid.solver import SolverSetup
from app.grid.topology import sums

# Points typed to a few digits bend a straight line by about this share of its slope.
_CONVEXITY_TOLERANCE = 1e-4
_LARGEST_SLOPE = 1e12


def _slopes(points: tuple[tuple[float, float], ...]) -> FloatArray:
    mw, cost = np.array(points).T
    with np.errstate(over="ignore"):
        return np.asarray(np.diff(cost) / np.diff(mw))


def _cost_problem(cost: Cost) -> str | None:
    if cost.points is None:
        return "has a non-convex cost: quadratic is negative" if (cost.quadratic or 0) < 0 else None
    slopes = _slopes(cost.points)
    if np.abs(slopes).max() > _LARGEST_SLOPE:
        return "has a cost that jumps between two points at nearly the same MW"
    if (falling := np.diff(slopes) < -_CONVEXITY_TOLERANCE * np.abs(slopes[1:])).any():
        bend = int(falling.argmax())
        return (
            f"has a non-convex cost: its slope falls from {slopes[bend]:.8g} to {slopes[bend + 1]:.8g} "
            f"at {cost.points[bend + 1][0]:g} MW"
        )
    return None


def cost_faults(grid: Grid, dispatch: Dispatch) -> Iterator[Fault]:
    if not grid.generators:
        names = listing([load.id for load in grid.loads]) or "anything"
        yield Fault(f"the network has no generator in service to supply {names}", "/network/generators")
    for unit in grid.generators:
        if unit.cost is not None:
            problem = _cost_problem(unit.cost)
        elif unit.id in dispatch.p_mw or (
            unit.p_min_mw == unit.p_max_mw and unit.id not in dispatch.p_max_mw
        ):
            problem = None  # Held at one output, its cost cannot move the dispatch.
        else:
            problem = f"has no cost, which mode {dispatch.mode} needs"
        if problem:
            yield grid.fault("generators", unit.id, "cost", problem)


class Segments:
    def __init__(self, setup: SolverSetup) -> None:
        self._grid = grid = setup.grid
        rows: list[tuple[float, ...]] = []  # unit, start, end, linear, quadratic
        self.constant_cost = 0.0
        for unit, generator in enumerate(grid.generators):
            cost = generator.cost
            if cost is None:
                rows.append((unit, -np.inf, np.inf, 0, 0))
            elif cost.points is None:
                rows.append((unit, -np.inf, np.inf, cost.linear or 0, cost.quadratic or 0))
                self.constant_cost += cost.constant or 0
            else:
                slopes = _slopes(cost.points)
                edges = [-np.inf, *(mw for mw, _ in cost.points[1:-1]), np.inf]
                rows.extend((unit, edges[n], edges[n + 1], slope, 0) for n, slope in enumerate(slopes))
                self.constant_cost += cost.points[0][1] - slopes[0] * cost.points[0][0]
        self.generator_count = len(grid.generators)
        self.unit_count = self.generator_count + len(grid.hvdc)
        for unit in range(self.generator_count, self.unit_count):
            rows += [(unit, -np.inf, 0, 0, 0), (unit, 0, np.inf, 0, 0)]
        units, self._start_mw, self._end_mw, self.linear, self.quadratic = np.array(
            rows, dtype=float
        ).T.copy()
        self.unit: IntArray = units.astype(np.intp)
        self.is_first = np.isinf(self._start_mw)
        self.is_hvdc = self.unit >= self.generator_count
        self._offset_mw = np.where(self.is_first, 0, self._start_mw)

        links = [grid.branches[index] for index in grid.hvdc]
        self._hvdc_min_mw = limits_mw(floats((link.flow_min_mw for link in links), -np.inf))
        self._hvdc_max_mw = limits_mw(floats((link.flow_max_mw for link in links), np.inf))
        if setup.schedule.dispatch.enforce_limits:
            rating_mw = grid.rating_mw[grid.hvdc]
            self._hvdc_min_mw = np.clip(self._hvdc_min_mw, -rating_mw, rating_mw)
            self._hvdc_max_mw = np.clip(self._hvdc_max_mw, -rating_mw, rating_mw)
        else:
            # A link's one-way working is no rating, and holds all the same.
            self._hvdc_min_mw[self._hvdc_min_mw < 0] = -np.inf
            self._hvdc_max_mw[self._hvdc_max_mw > 0] = np.inf
        self._warn_of_gaps(setup)

    def _warn_of_gaps(self, setup: SolverSetup) -> None:
        dispatch, generators = setup.schedule.dispatch, self._grid.generators
        if costless := [unit.id for unit in generators if unit.cost is None]:
            problem = "are held at a fixed output and have no cost, so dispatch_cost leaves them out"
            setup.warn("cost_left_out", f"generator(s) {listing(costless)} {problem}")
        unlimited = (generators[index].id for index in np.flatnonzero(np.isinf(self._grid.p_max_mw)))
        if names := [
            name for name in unlimited if name not in dispatch.p_mw and name not in dispatch.p_max_mw
        ]:
            setup.warn("unlimited_output", f"generator(s) {listing(names)} have no p_max_mw and so no limit")

    def bounds_mw(self, given: PeriodInput) -> tuple[FloatArray, FloatArray]:
        """Each segment's range in a period. A unit whose MW is given is held there."""
        grid = self._grid
        held_mw = np.concatenate([given.injection_mw[: self.generator_count], given.flow_mw[grid.hvdc]])
        free = np.isnan(held_mw)
        low_mw = np.where(free, np.concatenate([grid.p_min_mw, self._hvdc_min_mw]), held_mw)
        high_mw = np.where(free, np.concatenate([given.p_max_mw, self._hvdc_max_mw]), held_mw)
        if (crossed := low_mw > high_mw).any():
            raise InputError(
                *(self._crossed(unit, high_mw[unit]) for unit in np.flatnonzero(crossed).tolist())
            )
        return self._split(low_mw), self._split(high_mw)

    def _crossed(self, index: int, p_max_mw: float) -> Fault:
        unit = self._grid.generators[index]
        problem = f"generator '{unit.id}': p_max_mw {p_max_mw:g} is below its p_min_mw of {unit.p_min_mw:g}"
        return Fault(problem, pointer("dispatch", "p_max_mw", unit.id))

    def _split(self, unit_mw: FloatArray) -> FloatArray:
        return np.minimum(np.maximum(unit_mw[self.unit], self._start_mw), self._end_mw) - self._offset_mw

    def unit_mw(self, segment_mw: FloatArray) -> FloatArray:
        return sums(self.unit, segment_mw, self.unit_count)

    def cost_per_hour(self, segment_mw: FloatArray) -> float:
        return float(self.constant_cost + ((self.linear + self.quadratic * segment_mw) * segment_mw).sum())
