"""From the optima of a block of periods to their operating points, prices and warnings."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from app.domain.errors import InputError
from app.domain.fields import BoolArray, FloatArray, IntArray
from app.domain.operating_point import OperatingPoint
from app.grid.blocks.opf_demand import BlockDemand
from app.grid.blocks.opf_rows import OpfRows
from app.grid.blocks.program import Answers
from app.grid.heard import Heard
from app.grid.links import has_link_losses
from app.grid.opf.corner import Corner, tied_costs
from app.grid.opf.dc_opf import DcOpf
from app.grid.opf.problem import AT_LIMIT_MW, Optimum
from app.grid.opf.shadow_prices import NO_SHADOW_PRICE, shadow_prices
from app.grid.rows import alike, of_rows, row_sums
from app.grid.solver import (
    NOISE_MW,
    TOLERANCE_MW,
    SolverSetup,
    warn_of_interfaces,
    warn_of_ratings,
    warn_of_ties,
    without_noise,
)


@dataclass(slots=True)
class Optima:
    """Arrays have a row for each period of `demand`."""

    demand: BlockDemand
    rows: OpfRows
    is_solved: BoolArray
    is_tied: BoolArray
    """Whether the dispatch is still one of several."""
    has_one_price: BoolArray
    moved: BoolArray
    """By generator: whether a tie was shared out over it."""
    segment_mw: FloatArray
    reduced_cost: FloatArray
    flow_mw: FloatArray
    dual: FloatArray
    reached: list[IntArray]
    """Twice the key of each limit that is reached, plus 1 if at its high end."""

    @classmethod
    def blank(cls, demand: BlockDemand, rows: OpfRows) -> "Optima":
        count, segments = len(demand), demand.problem.segments
        is_solved, is_tied, has_one_price = np.zeros((3, count), dtype=bool)
        segment_mw, reduced_cost = np.zeros((2, count, len(segments.unit)))
        moved, none = np.zeros((count, segments.generator_count), dtype=bool), np.zeros((count, 0))
        flags = (is_solved, is_tied, has_one_price, moved)
        return cls(demand, rows, *flags, segment_mw, reduced_cost, none, none, [rows.keys] * count)

    def keep(
        self,
        some: IntArray,
        answers: Answers,
        flow_mw: FloatArray,
        row: IntArray,
        keys: IntArray,
        is_high: BoolArray,
    ) -> None:
        """The last three are by limit that is reached."""
        count, period_count = self.segment_mw.shape[1], len(self.demand)
        self.segment_mw[some], self.reduced_cost[some] = answers.values[:, :count], answers.reduced[:, :count]
        self.dual = np.hstack([self.dual, np.zeros((period_count, len(self.rows) - self.dual.shape[1]))])
        self.dual[some] = answers.reduced[:, count:]
        if len(some) == period_count:
            self.flow_mw = flow_mw
        else:
            self.flow_mw = self.flow_mw if self.flow_mw.size else np.zeros((period_count, flow_mw.shape[1]))
            self.flow_mw[some] = flow_mw
        ends, marked = np.searchsorted(row, np.arange(len(some) + 1)).tolist(), 2 * keys + is_high
        for place, period in enumerate(some.tolist()):
            self.reached[period] = marked[ends[place] : ends[place + 1]]

    def optimum(self, period: int) -> Optimum:
        problem, rows, dual = self.demand.problem, self.rows, self.dual[period]
        balance_dual = np.zeros(problem.balance.shape[0])
        balance_dual[rows.equalities] = dual[: len(rows.equalities)]
        held = dict.fromkeys((self.reached[period] // 2).tolist(), 0.0)
        # Sharing out a tie can move the flow off a limit whose dual is only rounding. That limit holds nothing back.
        tied_cost = tied_costs(balance_dual)
        duals = zip(rows.keys.tolist(), dual[rows.limits].tolist(), strict=True)
        held |= {key: value for key, value in duals if key in held or abs(value) > tied_cost}
        keys, held_dual = np.fromiter(held, np.intp), np.fromiter(held.values(), np.float64)
        return problem.optimum(self.segment_mw[period], self.flow_mw[period], balance_dual, keys, held_dual)


def points_of(optima: Optima, opf: DcOpf, setup: SolverSetup, heard: Heard) -> dict[int, OperatingPoint]:
    """By period of the run, for all that could be finished."""
    demand, points = optima.demand, {}
    is_simple = optima.is_solved & ~optima.is_tied
    if demand.problem.contingencies or has_link_losses(setup.grid):
        is_simple[:] = False
    for period in np.flatnonzero(optima.is_solved & ~is_simple).tolist():
        heard.about([index := int(demand.periods[period])])
        with suppress(InputError):
            points[index] = opf.solve(demand.given(period), optima.optimum(period))
    if not is_simple.any():
        return points

    shared = np.flatnonzero(is_simple & optima.moved.any(axis=1))
    for group in alike(shared, optima.moved[shared]):
        heard.about(demand.periods[group].tolist())
        warn_of_ties(setup, np.flatnonzero(optima.moved[group[0]]))
    price, shadow, interface_shadow = _plain_prices(optima)
    for group in _priced_alike(optima, np.flatnonzero(is_simple & ~optima.has_one_price)):
        heard.about(demand.periods[group].tolist())
        one, optimum = demand.problem.demand(demand.given(group[0])), optima.optimum(group[0])
        try:
            priced = opf.priced(one, optimum, Corner.of(demand.problem, one, optimum, is_vertex=False))
        except InputError:
            is_simple[group] = False
            continue
        shadows = shadow_prices(demand.problem, one.grid, priced, optimum.flow_mw)
        price[group], shadow[group] = priced.price, shadows.by_branch
        if interface_shadow is not None:
            interface_shadow[group] = shadows.by_interface
    if len(demand.problem.grid.hvdc) or not setup.schedule.dispatch.enforce_limits:
        _warn_of_overloads(optima, is_simple, setup, heard)

    injection_mw, cost_per_hour = _dispatched(optima)
    flow_mw = without_noise(optima.flow_mw)
    for period in np.flatnonzero(is_simple).tolist():
        points[int(demand.periods[period])] = OperatingPoint(
            injection_mw[period],
            flow_mw[period],
            price=price[period],
            shadow_price=shadow[period],
            cost_per_hour=cost_per_hour[period],
            interface_shadow_price=None if interface_shadow is None else interface_shadow[period],
        )
    return points


def _dispatched(optima: Optima) -> tuple[FloatArray, list[float]]:
    """The injections by terminal, and each period's cost per hour."""
    demand, segment_mw = optima.demand, optima.segment_mw
    schedule, segments = demand.problem.schedule, demand.problem.segments
    unit_mw = segment_mw
    if len(segments.unit) != segments.unit_count:
        unit_mw = row_sums(segments.unit, segment_mw, segments.unit_count)
    injection_mw = demand.injection_mw.copy()
    injection_mw[:, segments.generator_units] = unit_mw[:, segments.generator_units]
    if schedule.dispatch.value_of_lost_load:
        injection_mw[:, schedule.load_terminals] += unit_mw[:, segments.shed_units]
    injection_mw[np.abs(injection_mw) < NOISE_MW] = 0
    counts = np.ones((len(demand.running), segments.unit_count))
    counts[:, segments.generator_units] = demand.running
    costs = (demand.linear + segments.quadratic * segment_mw) * segment_mw * counts[:, segments.unit]
    return injection_mw, (costs.sum(axis=1) + counts @ segments.constant_costs).tolist()


def _plain_prices(optima: Optima) -> tuple[FloatArray, FloatArray, FloatArray | None]:
    """By bus, and the shadow prices by branch and by interface, where the duals are unique."""
    demand, rows = optima.demand, optima.rows
    problem, grid = demand.problem, demand.problem.grid
    price = optima.dual @ rows.on_buses
    if not demand.steerable.all():
        price[~demand.steerable[:, grid.island]] = np.nan
    held_shadow = np.abs(optima.dual[:, rows.limits])
    held_shadow[held_shadow <= NO_SHADOW_PRICE] = 0
    shadow, interface_shadow = np.zeros(optima.flow_mw.shape), None
    places, branches = problem.limits.of_kind(problem.ratings, rows.keys)
    shadow[:, branches] = held_shadow[:, places]
    if problem.interfaces:
        interface_shadow = np.zeros((len(demand), len(grid.interfaces)))
        places, interfaces = problem.limits.of_kind(problem.interfaces, rows.keys)
        interface_shadow[:, interfaces] = held_shadow[:, places]
    if len(grid.hvdc):
        links = problem.link_segments
        sent_mw = optima.segment_mw[:, links]
        # A segment with room has no reduced cost, and one that is held at a single value earns nothing.
        counts = (np.abs(sent_mw) > AT_LIMIT_MW) & (demand.upper_mw - demand.lower_mw > AT_LIMIT_MW)[:, links]
        gain = (np.maximum(-np.sign(sent_mw) * optima.reduced_cost[:, links], 0) * counts).sum(axis=1)
        shadow[:, grid.hvdc] = np.where(gain > NO_SHADOW_PRICE, gain, 0)
    return price, shadow, interface_shadow


def _priced_alike(optima: Optima, some: IntArray) -> Iterator[IntArray]:
    """With linear costs, periods at the same corner have the same prices. The rules read nothing else."""
    demand, problem = optima.demand, optima.demand.problem
    if problem.segments.quadratic.any() or not len(some):
        yield from some[:, None]
        return
    segment_mw = optima.segment_mw[some]
    can_fall = segment_mw > demand.lower_mw[some] + AT_LIMIT_MW
    can_rise = segment_mw < demand.upper_mw[some] - AT_LIMIT_MW
    at_bound_mw = (segment_mw * (can_fall != can_rise))[:, problem.link_segments.ravel()]
    is_present = np.nan_to_num(demand.injection_mw[some]) != 0
    given = (of_rows(values, some) for values in (demand.linear, demand.running))
    for group in alike(some, can_fall, can_rise, at_bound_mw, is_present, *given):
        by_limits: dict[bytes, list[int]] = {}
        for period in group.tolist():
            key = (reached := optima.reached[period]).tobytes()
            if len(demand.rating_mw) > 1:
                key += problem.limits.range_mw(demand.grid(period), reached // 2).tobytes()
            by_limits.setdefault(key, []).append(period)
        yield from map(np.array, by_limits.values())


def _warn_of_overloads(optima: Optima, among: BoolArray, setup: SolverSetup, heard: Heard) -> None:
    demand, flow_mw, grid = optima.demand, optima.flow_mw, setup.grid
    (low_mw, high_mw), carried_mw = grid.interface_range_mw, (grid.interface_weights @ flow_mw.T).T
    for warn, excess_mw in (
        (warn_of_interfaces, np.maximum(low_mw - carried_mw, carried_mw - high_mw)),
        (warn_of_ratings, np.abs(flow_mw) - demand.rating_mw),
    ):
        over = np.flatnonzero(among & (excess_mw > TOLERANCE_MW).any(axis=1))
        heard.in_each(
            demand.periods[over].tolist(),
            lambda n: warn(replace(setup, grid=demand.grid(over[n])), flow_mw[over[n]]),  # noqa: B023
        )
