"""The DC OPF's valid duals, from which `price_rules` takes one set.

When a load just fills a generator or a branch, the segments that are free to move do not fix every dual. The duals
can then move together in some directions, until a segment at a bound or a limit that is held would want to leave it.
"""

from dataclasses import dataclass, fields

import numpy as np
from scipy import sparse

from app.domain.errors import Fault, UnsolvableError
from app.domain.fields import BoolArray, FloatArray, IntArray
from app.grid.opf.corner import Corner
from app.grid.opf.price_rules import Moving, ValidDuals, chosen_prices
from app.grid.opf.problem import AT_LIMIT_MW, Demand, Optimum, Problem
from app.grid.opf.small_solvers import null_space
from app.grid.solver import occupied_buses
from app.grid.topology import components, sums


@dataclass(frozen=True, slots=True, kw_only=True)
class Priced(Optimum):
    price: FloatArray
    """By bus."""
    held_shadow: FloatArray
    link_shadow: FloatArray
    """By HVDC branch. Not simply the price difference, some of which a scheduled export may cause."""
    is_chosen: BoolArray | None = None
    """By bus: whether another price would have been valid."""


def priced_for_next_mw(
    problem: Problem, demand: Demand, optimum: Optimum, *, is_vertex: bool, corner: Corner | None = None
) -> Priced:
    """The optimum, with the prices and the shadow prices that the rules give."""
    corner = corner or Corner.of(problem, demand, optimum, is_vertex=is_vertex)
    solved = {field.name: getattr(optimum, field.name) for field in fields(Optimum)}
    directions = None if corner.is_plain else free_directions(problem, demand, optimum, corner)
    links, link_side = _full_links(problem, optimum, corner)
    link_count, link = len(problem.grid.hvdc), problem.segments.unit[links] - problem.segments.generator_count
    if directions is None or not directions.size:
        gain = np.maximum(-link_side * corner.reduced_cost[links], 0)
        price, held_shadow, is_chosen = _prices(problem, demand, optimum), np.abs(optimum.held_dual), None
    else:
        choice = chosen_prices(valid_duals(problem, demand, optimum, corner, directions))
        _check_marginal_prices(problem, demand, optimum, corner, choice.price)
        is_shut = _held_sides(problem, demand, optimum)[1]
        places = np.append(np.arange(len(is_shut)), np.flatnonzero(is_shut))
        by_end, gain = np.split(choice.shadow, [len(places)])
        price, held_shadow, is_chosen = choice.price, sums(places, by_end, len(is_shut)), choice.is_chosen
    link_shadow = sums(link, gain, link_count)
    return Priced(
        **solved, price=price, held_shadow=held_shadow, link_shadow=link_shadow, is_chosen=is_chosen
    )


def _check_marginal_prices(
    problem: Problem, demand: Demand, optimum: Optimum, corner: Corner, price: FloatArray
) -> None:
    """However the price was chosen, at a generator that is free to move it is that generator's marginal cost."""
    segments = problem.segments
    free = np.flatnonzero(corner.can_fall & corner.can_rise & segments.is_generator)
    cost = (demand.linear + 2 * segments.quadratic * optimum.segment_mw - corner.reduced_cost)[free]
    gap = np.abs(price[problem.grid.generator_bus[segments.unit[free]]] - cost)
    if (gap > 1e-3 + 1e-6 * np.abs(cost)).any():
        problem_text = "rounding has spoilt the prices; look for costs or reactances of extreme size"
        raise UnsolvableError(Fault(problem_text, "/network"))


def _prices(problem: Problem, demand: Demand, optimum: Optimum) -> FloatArray:
    price = problem.prices(optimum.balance_dual, optimum.flow_dual)
    grid, segments, has_price = problem.grid, problem.segments, demand.steerable[: problem.island_count]
    if grid.loss_share.any():
        # A link's losses could follow the load, but are no supply.
        movable = demand.lower_mw < demand.upper_mw
        links = grid.hvdc[movable[problem.link_segments].any(axis=0)]
        group = components(len(has_price), grid.island[grid.from_bus[links]], grid.island[grid.to_bus[links]])
        supplies = (problem.balance @ (movable & (segments.is_generator | segments.is_shed)))[
            : len(has_price)
        ]
        has_price = sums(group, supplies)[group] > 0
    price[~has_price[grid.island]] = np.nan
    return price


def free_directions(problem: Problem, demand: Demand, optimum: Optimum, corner: Corner) -> FloatArray:
    """Steerable balance rows and held limits × directions."""
    free = corner.can_fall & corner.can_rise
    is_open = np.append(
        ~problem.rows_settled_by(free)[demand.steerable], np.ones(len(optimum.held), dtype=bool)
    )
    found = null_space(
        problem.dense_rows(demand.steerable, optimum.held)[is_open][:, free & ~problem.segments.is_hurdle].T
    )
    directions = np.zeros((len(is_open), found.shape[1]))
    directions[is_open] = found
    return directions


def _full_links(problem: Problem, optimum: Optimum, corner: Corner) -> tuple[IntArray, FloatArray]:
    """The segments of HVDC branches that carry all that they may, and +1 or −1 for the direction."""
    if not len(links := problem.link_segments.ravel()):
        return links, np.empty(0)
    sent_mw, can_fall, can_rise = optimum.segment_mw[links], corner.can_fall[links], corner.can_rise[links]
    is_full = np.where(sent_mw > 0, can_fall & ~can_rise, can_rise & ~can_fall) & (
        np.abs(sent_mw) > AT_LIMIT_MW
    )
    return links[is_full], np.sign(sent_mw[is_full])


def _held_sides(problem: Problem, demand: Demand, optimum: Optimum) -> tuple[FloatArray, BoolArray]:
    """By held limit: +1 or −1 for the end that it is at, and whether its range is so narrow that it is at both."""
    below_mw, above_mw = problem.limits.room_mw(demand.grid, optimum.held, optimum.flow_mw)
    is_shut = below_mw + above_mw <= 2 * AT_LIMIT_MW
    return np.where(above_mw <= below_mw, 1.0, -1.0), is_shut


def valid_duals(
    problem: Problem, demand: Demand, optimum: Optimum, corner: Corner, directions: FloatArray
) -> ValidDuals:
    grid, live = problem.grid, np.flatnonzero(demand.steerable)
    side, is_shut = _held_sides(problem, demand, optimum)
    # A limit held at both ends has a shadow price at each, and the two can rise together.
    shut_count = int(is_shut.sum())
    directions = np.hstack([directions, np.zeros((len(directions), shut_count))])
    both = np.zeros((len(side), directions.shape[1]))
    both[is_shut, directions.shape[1] - shut_count :] = np.eye(shut_count)
    balance_step, held_step = (
        np.zeros((len(optimum.balance_dual), directions.shape[1])),
        directions[len(live) :],
    )
    balance_step[live] = directions[: len(live)]
    weights = problem.limits.terms(optimum.held).matrix(grid.branch_count)
    price_step = problem.prices(balance_step, weights.T @ held_step + problem.on_flows.T @ balance_step)

    # What each segment at a bound would lose by leaving it.
    away = 1.0 * corner.can_rise - corner.can_fall
    margin = Moving(
        away * corner.reduced_cost,
        -away[:, None] * (problem.dense_rows(demand.steerable, optimum.held).T @ directions),
    )
    links = _full_links(problem, optimum, corner)[0]
    away[links] = 0
    dual = -side * optimum.held_dual
    low_mw, high_mw = problem.limits.range_mw(demand.grid, optimum.held)
    limit_mw = np.abs(np.where(side > 0, high_mw, low_mw))
    system, held_system = _systems(problem, weights)
    link_bus = grid.from_bus[grid.hvdc[problem.segments.unit[links] - problem.segments.generator_count]]
    pieces = _pieces(problem, optimum.held)
    schedules = problem.rows_of(problem.schedules)
    return ValidDuals(
        Moving(_prices(problem, demand, optimum), price_step),
        has_participant(problem, demand),
        system,
        Moving(optimum.balance_dual[schedules], balance_step[schedules]),
        Moving(
            np.concatenate([np.maximum(dual, 0), np.maximum(-dual, 0)[is_shut], margin.value[links]]),
            np.vstack([both - side[:, None] * held_step, both[is_shut], margin.step[links]]),
        ),
        np.concatenate([limit_mw, limit_mw[is_shut], np.abs(optimum.segment_mw[links])]),
        np.concatenate([held_system, held_system[is_shut], system[link_bus]]),
        margin[away != 0],
        np.concatenate([pieces, pieces[is_shut], np.ones(len(links))]),
    )


def has_participant(problem: Problem, demand: Demand) -> BoolArray:
    return occupied_buses(demand.grid, problem.schedule, demand.given)


def _pieces(problem: Problem, held: IntArray) -> FloatArray:
    """By held limit: how many are the same but for the piece of a branch that is full, or that is lost."""
    if len(held) < 2:
        return np.ones(len(held))
    whole = np.array([held, np.full(len(held), -1)])
    places, branches = problem.limits.of_kind(problem.ratings, held)
    whole[0, places] = problem.whole_branch[branches]
    if problem.contingencies:
        places, entries = problem.limits.of_kind(problem.contingencies, held)
        whole[:, places] = problem.whole_branch[np.array(problem.contingencies.full_and_lost(entries))]
    _, group, counts = np.unique(whole, axis=1, return_inverse=True, return_counts=True)
    return np.asarray(counts[group.ravel()], dtype=np.float64)


def _systems(problem: Problem, weights: sparse.csr_array) -> tuple[IntArray, IntArray]:
    """By bus and by held limit: its set of islands that links, schedules and limits join."""
    grid, count = problem.grid, problem.island_count
    if count == 1:
        return grid.island, np.zeros(weights.shape[0], dtype=np.intp)
    held, areas = weights.tocoo(), problem.members[count:].tocoo()
    tails = grid.island[np.concatenate([grid.from_bus[grid.hvdc], grid.from_bus[held.col], areas.col])]
    heads = np.concatenate(
        [grid.island[grid.to_bus[grid.hvdc]], count + held.row, count + held.shape[0] + areas.row]
    )
    system = components(count + held.shape[0] + areas.shape[0], tails, heads)
    return system[grid.island], system[count : count + held.shape[0]]
