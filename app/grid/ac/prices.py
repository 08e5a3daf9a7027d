"""Prices from the AC OPF's duals. Where many are valid, `app.grid.opf.price_rules` chooses."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from app.domain.fields import BoolArray, FloatArray, IntArray
from app.grid.ac.loss_factors import delivery_factors
from app.grid.ac.network import BASE_MVA
from app.grid.ac.nlp import Answer, Instance, least_step
from app.grid.ac.problem import AcProblem
from app.grid.ac.stationary import bound_side, cancelling_rows
from app.grid.opf.price_rules import Moving, ValidDuals, chosen_prices
from app.grid.opf.region import Region
from app.grid.topology import components, grouping, sums

_SAME_PRICE = 1e-7
_ROUNDING = 1e-8
_MISFIT = 1e-5
# In typical prices. Past this, the rounding of a dual that could as well be small would show in the prices.
LARGE_DUAL = 1e3


@dataclass(frozen=True, slots=True)
class Prices:
    price: FloatArray
    is_chosen: BoolArray
    """By bus: whether another price would have been valid."""
    shadow_price: FloatArray
    interface_shadow_price: FloatArray
    row_dual: FloatArray
    """Those that give `price`."""
    is_plain: bool
    """Whether the solver's own duals fit the optimum, and no rule had to move them."""


class _Duals:
    """All the valid duals of an optimum."""

    def __init__(self, problem: AcProblem, instance: Instance, answer: Answer) -> None:
        self._problem, self._instance, self._answer = problem, instance, answer
        equations, x = problem.equations, answer.x
        values, self._jacobian = problem.nlp.linearised(x)
        self._is_held = answer.is_binding.copy()
        self._is_held[equations.export_rows] = True

        row_side = bound_side(values, instance.row_lower, instance.row_upper) * answer.is_binding
        column_side = bound_side(x, instance.lower, instance.upper) * ~answer.is_free
        self._rows, self._columns = np.flatnonzero(row_side), np.flatnonzero(column_side)
        self._row_side, self._column_side = row_side[self._rows], column_side[self._columns]
        self._is_full_link = np.isin(self._columns, problem.link_segments + equations.segment.start) & (
            self._column_side * x[self._columns] < 0
        )
        self._reached = np.abs(values)
        self._reached[equations.rating_rows] = equations.rating
        self.row_dual = self._valid_start(cancelling_rows(self._jacobian, self._is_held, answer.is_free))

    def _limits(self, row_dual: Moving) -> Moving:
        """What must not be negative: the duals of the rows at a limit, then the variables' reduced costs."""
        columns = self._jacobian[:, self._columns].T
        # A voltage's reduced cost is counted per unit of the power that it drives.
        side = self._column_side / np.fmax(_largest(columns), 1)
        side[self._is_full_link] = self._column_side[self._is_full_link]
        reduced = self._instance.gradient(self._answer.x)[self._columns] - columns @ row_dual.value
        value = np.append(self._row_side * row_dual.value[self._rows], side * reduced)
        steps = [
            self._row_side[:, None] * row_dual.step[self._rows],
            -side[:, None] * (columns @ row_dual.step),
        ]
        return Moving(value, _without_rounding(np.vstack(steps)))

    def _valid_start(self, steps: FloatArray) -> Moving:
        answer, value = self._answer, self._answer.row_dual.copy()
        if not steps.size:
            return Moving(value, steps)
        if np.abs(steps.T @ value).max() > LARGE_DUAL:
            rows = self._jacobian[self._is_held][:, answer.is_free]
            value[self._is_held] = least_step(rows.T, self._instance.gradient(answer.x)[answer.is_free])
            value -= steps @ (steps.T @ value)
        # Turned so that what no limit stops has columns of its own, which rounding cannot tie to one.
        stopped = np.vstack([self._limits(Moving(value, steps)).step, np.zeros((steps.shape[1],) * 2)])
        row_dual = Moving(value, steps @ np.linalg.svd(stopped, full_matrices=False)[2].T)
        limits = self._limits(row_dual)
        limits = limits[np.flatnonzero(limits.step.any(axis=1))]
        if (short := -limits.value.min(initial=0)) > _ROUNDING:
            last = np.append(np.zeros(steps.shape[1]), 1)
            rows, endless = np.c_[limits.step, np.ones(len(limits.value))], np.full(len(limits.value), np.inf)
            region = Region(short * last, rows, limits.value + short, endless, np.where(last, 0, -np.inf))
            region.minimise(last)
            return Moving(row_dual.at(region.point[:-1]), row_dual.step)
        return row_dual

    def _systems(self) -> tuple[IntArray, IntArray]:
        """By row and by variable: its part of the problem, which shares no constraint with the others."""
        row_count, count = self._jacobian.shape
        entries, can_move = self._jacobian.tocoo(), self._instance.lower < self._instance.upper
        joins = self._is_held[entries.row] & can_move[entries.col]
        part = components(row_count + count, entries.row[joins], entries.col[joins] + row_count)
        return part[:row_count], part[row_count:]

    def _full_elements(self) -> tuple[IntArray, IntArray]:
        """Among `_limits`, those on a flow; and the branch, or after the branches the interface, of each."""
        problem, equations = self._problem, self._problem.equations
        by_row, by_variable = np.full(equations.row_count, -1), np.full(equations.variable_count, -1)
        by_row[equations.rating_rows] = np.tile(equations.rated, 2)
        by_row[equations.interface_rows] = problem.grid.branch_count + np.arange(equations.interface_count)
        by_variable[problem.link_segments + equations.segment.start] = problem.grid.hvdc
        element = np.append(by_row[self._rows], np.where(self._is_full_link, by_variable[self._columns], -1))
        return np.flatnonzero(element >= 0), element[element >= 0]

    def chosen(self, has_participant: BoolArray) -> Prices:
        problem, instance, answer = self._problem, self._instance, self._answer
        grid, equations, scale = problem.grid, problem.equations, instance.price_scale
        row_dual = Moving(self.row_dual.value, _without_rounding(self.row_dual.step))
        price = bus_prices(problem, instance, replace(answer, row_dual=row_dual.value)) / scale
        # An interface whose two limits are one is a schedule.
        is_schedule = np.zeros(equations.row_count, dtype=bool)
        is_schedule[equations.interface_rows] = (instance.row_lower == instance.row_upper)[
            equations.interface_rows
        ]
        is_schedule[equations.export_rows] = True

        limits, (places, element) = self._limits(self.row_dual), self._full_elements()
        # A branch that is full at both ends has one shadow price.
        full, first, member = np.unique(element, return_index=True, return_inverse=True)
        ends = grouping(member, len(full))
        reached = np.append(self._reached[self._rows], np.abs(answer.x[self._columns]))
        row_system, column_system = self._systems()
        choice = chosen_prices(
            ValidDuals(
                price=Moving(price, row_dual.step[equations.active_rows]),
                has_participant=has_participant,
                system=row_system[equations.active_rows],
                schedule=row_dual[is_schedule],
                shadow=Moving(ends @ limits.value[places], _without_rounding(ends @ limits.step[places])),
                limit_mw=reached[places[first]] * BASE_MVA,
                shadow_system=np.append(row_system[self._rows], column_system[self._columns])[places[first]],
                margin=limits,
            )
        )
        chosen_dual = self.row_dual.at(choice.free_duals)
        shadow = sums(full, _without_rounding(choice.shadow), grid.branch_count + len(grid.interfaces))
        by_branch, by_interface = np.split(shadow, [grid.branch_count])
        by_interface[: equations.interface_count] += np.abs(chosen_dual * is_schedule)[
            equations.interface_rows
        ]
        misfit = (instance.gradient(answer.x) - self._jacobian.T @ chosen_dual)[answer.is_free]
        errors = np.concatenate([np.abs(misfit), -limits.value, np.abs(chosen_dual - answer.row_dual)])
        is_plain = bool(errors.max(initial=0) < _MISFIT and not choice.is_chosen.any())
        return Prices(
            choice.price * scale + 0.0,
            choice.is_chosen,
            by_branch * scale,
            by_interface * scale,
            chosen_dual,
            is_plain,
        )


def _largest(matrix: Any) -> FloatArray:
    return np.asarray(abs(matrix).max(axis=1).toarray().ravel()) if matrix.shape[0] else np.zeros(0)


def _without_rounding(values: FloatArray) -> FloatArray:
    return np.where(np.abs(values) < _ROUNDING, 0.0, values)


def prices_of(problem: AcProblem, instance: Instance, answer: Answer, has_participant: BoolArray) -> Prices:
    return _Duals(problem, instance, answer).chosen(has_participant)


def priced_for_next_mw(problem: AcProblem, instance: Instance, answer: Answer) -> Answer:
    """With the duals that the rules choose."""
    has_participant = problem.grid.is_generating | (instance.row_upper[problem.equations.active_rows] != 0)
    return replace(answer, row_dual=prices_of(problem, instance, answer, has_participant).row_dual)


def with_modest_duals(problem: AcProblem, instance: Instance, answer: Answer) -> Answer:
    """Ipopt lets a dual that nothing bounds grow to any size."""
    is_large = np.abs(answer.row_dual).max(initial=0) > LARGE_DUAL
    return priced_for_next_mw(problem, instance, answer) if is_large else answer


def bus_prices(problem: AcProblem, instance: Instance, answer: Answer) -> FloatArray:
    """Of the answer's own duals. NaN where nothing that the OPF moves can follow the load."""
    group, is_steerable = problem.trading_groups(instance.lower < instance.upper)
    price = answer.row_dual[problem.equations.active_rows] * instance.price_scale
    return np.where(is_steerable[group], price, np.nan)


def shadow_prices(problem: AcProblem, answer: Answer, price: FloatArray, hvdc_mw: FloatArray) -> FloatArray:
    """Of the answer's own duals. `hvdc_mw` is by branch: the flows that the OPF chose, and 0 elsewhere."""
    grid, equations = problem.grid, problem.equations
    # Some of a price difference may be due to a scheduled export, which more rating would not relieve.
    scheduled = equations.ties.T @ answer.row_dual[equations.export_rows] * problem.price_scale
    gain = np.sign(hvdc_mw) * (price[grid.to_bus] - price[grid.from_bus] + scheduled)
    by_end = np.abs(answer.row_dual[equations.rating_rows]) * problem.price_scale
    of_links = np.where(gain > _SAME_PRICE * problem.price_scale, gain, 0.0)
    return of_links + sums(np.tile(equations.rated, 2), by_end, grid.branch_count)


def loss_prices(problem: AcProblem, answer: Answer, price: FloatArray) -> FloatArray | None:
    """None where the Jacobian is singular, and so there are no loss factors."""
    grid, equations = problem.grid, problem.equations
    buses = np.arange(grid.bus_count)
    # A bus holds its voltage while its generators have reactive power to spare; failing any, the slack does.
    holds = np.isin(buses, equations.reactive_bus[answer.is_free[equations.reactive]])
    delivery = delivery_factors(
        problem.network, equations.voltages(answer.x), holds, np.isin(buses, grid.slack_bus)
    )
    return None if delivery is None else np.asarray(price[grid.slack_bus[grid.island]] * (delivery - 1))
