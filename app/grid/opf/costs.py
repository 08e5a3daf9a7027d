"""What an OPF chooses, and what that costs.

A unit is a generator, an HVDC branch (in MW sent), an AC branch with a hurdle, or the shed part of a load, in that
order. Its MW is the sum of its segments. A segment costs
linear·x + quadratic·x². A polynomial is one segment, a curve through points has one for each straight piece,
and a branch one for each direction. The first segment holds the MW up to the first breakpoint, and each
later one what is added past its own.
"""

from collections.abc import Iterator
from itertools import compress
from weakref import WeakKeyDictionary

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
    for unit in compress(grid.generators, grid.running):
        if (cost := unit.cost) is not None and cost.points is None and (cost.quadratic or 0) >= 0:
            continue
        is_held = unit.p_min_mw == unit.p_max_mw and not (
            unit.id in dispatch.p_max_mw
            or unit.id in dispatch.p_min_mw
            or (dispatch.relax_minimums and unit.p_min_mw > 0)
        )
        if unit.id in dispatch.cost_per_mwh and (unit.cost is None or unit.cost.points is not None):
            problem = None
        elif unit.cost is not None:
            problem = _cost_problem(unit.cost)
        elif unit.id in dispatch.p_mw or is_held:
            problem = None  # Held at one output, its cost cannot move the dispatch.
        else:
            problem = f"has no cost, which mode {dispatch.mode} needs"
        if problem:
            yield grid.fault("generators", unit.id, "cost", problem)


def _pieces(cost: Cost | None, has_bid: bool) -> tuple[list[tuple[float, ...]], float]:
    """A generator's segments as start, end, linear and quadratic; and its constant cost."""
    if cost is None or (has_bid and cost.points is not None):
        return [(-np.inf, np.inf, 0, 0)], 0.0
    if cost.points is None:
        return [(-np.inf, np.inf, cost.linear or 0, cost.quadratic or 0)], cost.constant or 0
    slopes = _slopes(cost.points)
    edges = [-np.inf, *(mw for mw, _ in cost.points[1:-1]), np.inf]
    pieces: list[tuple[float, ...]] = [(edges[n], edges[n + 1], slope, 0) for n, slope in enumerate(slopes)]
    return pieces, cost.points[0][1] - slopes[0] * cost.points[0][0]


_last_segments: WeakKeyDictionary[Grid, tuple[frozenset[str], FloatArray, FloatArray]] = WeakKeyDictionary()


def _generator_segments(grid: Grid, dispatch: Dispatch) -> tuple[FloatArray, FloatArray]:
    """A row for each segment, of its generator and `_pieces`; and each generator's constant cost."""
    bidders, kept = frozenset(dispatch.cost_per_mwh), _last_segments.get(grid)
    if kept is None or kept[0] != bidders:
        found = [_pieces(generator.cost, generator.id in bidders) for generator in grid.generators]
        rows = [(unit, *piece) for unit, (pieces, _) in enumerate(found) for piece in pieces]
        table, constants = (
            np.array(rows, dtype=float).reshape(-1, 5),
            floats(constant for _, constant in found),
        )
        kept = _last_segments[grid] = bidders, table, constants
    return kept[1:]


class Segments:
    """Of one topology. Ratings and running generators are read from each period's own grid."""

    def __init__(self, setup: SolverSetup) -> None:
        self._grid = grid = setup.grid
        self._dispatch = dispatch = setup.schedule.dispatch
        self._warn = setup.warn
        self._load_terminals = setup.schedule.load_terminals
        self.hurdled: IntArray = np.flatnonzero(grid.is_ac & (grid.hurdle_per_mwh > 0))
        """The AC branches whose flow has a cost."""
        self.generator_count = len(grid.generators)
        shed_count = len(grid.loads) if dispatch.value_of_lost_load else 0
        stops = np.cumsum([0, self.generator_count, len(grid.hvdc), len(self.hurdled), shed_count]).tolist()
        self.generator_units, self.link_units, self.hurdle_units, self.shed_units = map(
            slice, stops, stops[1:]
        )
        self.unit_count: int = stops[-1]

        rows: list[tuple[float, ...]] = []  # unit, start, end, linear, quadratic
        of_generators, constants = _generator_segments(setup.schedule.grid, dispatch)
        self.constant_costs = np.append(constants, np.zeros(self.unit_count - self.generator_count))
        for unit, fee in enumerate(grid.hurdle_per_mwh[np.append(grid.hvdc, self.hurdled)], stops[1]):
            rows += [(unit, -np.inf, 0, -fee, 0), (unit, 0, np.inf, fee, 0)]
        rows += [(unit, -np.inf, np.inf, dispatch.value_of_lost_load or 0, 0) for unit in range(*stops[3:])]
        self.constant_cost = float(self.constant_costs.sum())
        table = np.vstack([of_generators, np.array(rows, dtype=float).reshape(-1, 5)]).T.copy()
        units, self._start_mw, self._end_mw, self.linear, self.quadratic = table
        self.unit: IntArray = units.astype(np.intp)
        self.is_first = np.isinf(self._start_mw)
        kind = np.searchsorted(stops[1:], self.unit, side="right")
        self.is_generator, self.is_hvdc, self.is_hurdle, self.is_shed = (kind == n for n in range(4))
        self._offset_mw = np.where(self.is_first, 0, self._start_mw)

        links = [grid.branches[index] for index in grid.hvdc]
        self._link_min_mw = limits_mw(floats((link.flow_min_mw for link in links), -np.inf))
        self._link_max_mw = limits_mw(floats((link.flow_max_mw for link in links), np.inf))
        self._warn_of_gaps(setup)

    def _warn_of_gaps(self, setup: SolverSetup) -> None:
        dispatch, generators = self._dispatch, self._grid.generators
        ever_runs = setup.schedule.grid.running
        if costless := [
            unit.id
            for unit, runs in zip(generators, ever_runs, strict=True)
            if runs and unit.cost is None and unit.id not in dispatch.cost_per_mwh
        ]:
            problem = "are held at a fixed output and have no cost, so dispatch_cost leaves them out"
            setup.warn("cost_left_out", f"generator(s) {listing(costless)} {problem}")
        unlimited = (
            generators[index].id for index in np.flatnonzero(np.isinf(self._grid.p_max_mw) & ever_runs)
        )
        if names := [
            name for name in unlimited if name not in dispatch.p_mw and name not in dispatch.p_max_mw
        ]:
            setup.warn("unlimited_output", f"generator(s) {listing(names)} have no p_max_mw and so no limit")

    def linear_in(self, given: PeriodInput) -> FloatArray:
        """`linear` with the period's bids."""
        return self.with_bids(given.cost_per_mwh)

    def with_bids(self, bids: FloatArray | None) -> FloatArray:
        """`bids` are by generator, for one period or with a row for each."""
        if bids is None:
            return np.asarray(self.linear)
        linear, bid = np.tile(self.linear, (*bids.shape[:-1], 1)), bids[..., self.unit[self.is_generator]]
        linear[..., self.is_generator] = np.where(np.isnan(bid), self.linear[self.is_generator], bid)
        return linear

    def _link_range_mw(self, grid: Grid) -> tuple[FloatArray, FloatArray]:
        low_mw, high_mw = self._link_min_mw, self._link_max_mw
        if self._dispatch.enforce_limits:
            rating_mw = grid.rating_mw[grid.hvdc]
            if len(crossed := grid.hvdc[np.maximum(low_mw, -high_mw) > rating_mw]):
                names = listing([grid.branch_ids[link] for link in crossed])
                problem = (
                    "must carry more by their range than their rating allows, and were held at the rating"
                )
                self._warn("link_range_beyond_rating", f"HVDC branch(es) {names} {problem}")
            return np.clip(low_mw, -rating_mw, rating_mw), np.clip(high_mw, -rating_mw, rating_mw)
        # A link's one-way working is no rating, and holds all the same.
        return np.where(low_mw < 0, -np.inf, low_mw), np.where(high_mw > 0, np.inf, high_mw)

    def bounds_mw(self, given: PeriodInput) -> tuple[FloatArray, FloatArray]:
        """Each segment's range in a period. A unit whose MW is given is held there."""
        grid = given.grid or self._grid
        low_mw, high_mw = np.full(self.unit_count, -np.inf), np.full(self.unit_count, np.inf)
        held_mw = np.full(self.unit_count, np.nan)
        generators, links = self.generator_units, self.link_units
        p_min_mw = grid.p_min_mw if given.p_min_mw is None else given.p_min_mw
        low_mw[generators] = np.minimum(p_min_mw, 0) if self._dispatch.relax_minimums else p_min_mw
        high_mw[generators], held_mw[generators] = given.p_max_mw, given.injection_mw[generators]
        if len(grid.hvdc):
            (low_mw[links], high_mw[links]), held_mw[links] = (
                self._link_range_mw(grid),
                given.flow_mw[grid.hvdc],
            )
        if self._dispatch.value_of_lost_load:
            low_mw[self.shed_units] = 0
            high_mw[self.shed_units] = np.maximum(-given.injection_mw[self._load_terminals], 0)
        free = np.isnan(held_mw)
        low_mw, high_mw = np.where(free, low_mw, held_mw), np.where(free, high_mw, held_mw)
        if (crossed := low_mw > high_mw).any():
            units = np.flatnonzero(crossed).tolist()
            raise InputError(*(self._crossed(unit, low_mw[unit], high_mw[unit]) for unit in units))
        return self.split(low_mw), self.split(high_mw)

    def _crossed(self, index: int, p_min_mw: float, p_max_mw: float) -> Fault:
        name = self._grid.generators[index].id
        problem = f"generator '{name}': p_max_mw {p_max_mw:g} is below its p_min_mw of {p_min_mw:g}"
        field = "p_max_mw" if name in self._dispatch.p_max_mw else "p_min_mw"
        cure = "Set relax_minimums, or give its p_min_mw or generator_in_service as a series"
        return Fault(problem, pointer("dispatch", field, name), cure=cure if p_max_mw >= 0 else None)

    def split(self, unit_mw: FloatArray) -> FloatArray:
        """From units to segments, which fill in order."""
        if len(unit_mw) == len(self.unit):
            return unit_mw
        return np.minimum(np.maximum(unit_mw[self.unit], self._start_mw), self._end_mw) - self._offset_mw

    def unit_mw(self, segment_mw: FloatArray) -> FloatArray:
        return sums(self.unit, segment_mw, self.unit_count)

    def cost_per_hour(self, segment_mw: FloatArray, given: PeriodInput | None = None) -> float:
        """With `given`, at that period's bids, and without the generators that are out."""
        costs = ((self.linear_in(given) if given else self.linear) + self.quadratic * segment_mw) * segment_mw
        if given is None or given.grid is None:
            return float(self.constant_cost + costs.sum())
        unit_costs = self.constant_costs + self.unit_mw(costs)
        unit_costs[self.generator_units] *= given.grid.running
        return float(unit_costs.sum())

    def injection_mw(self, given: PeriodInput, unit_mw: FloatArray) -> FloatArray:
        """By terminal: the generators' outputs, and the loads less what is shed."""
        injection_mw = given.injection_mw.copy()
        injection_mw[self.generator_units] = unit_mw[self.generator_units]
        if self._dispatch.value_of_lost_load:
            injection_mw[self._load_terminals] += unit_mw[self.shed_units]
        return injection_mw
