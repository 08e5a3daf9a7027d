"""The first-order conditions of the AC OPF at a stored point that is feasible.

They hold if there are duals, with the stored prices among them, against which no variable could gain by moving.
Shadow prices are the least that are valid, and so need not belong to the same duals as the prices.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from app.domain.errors import listing
from app.domain.fields import BoolArray, FloatArray
from app.domain.operating_point import OperatingPoint
from app.grid.ac.network import BASE_MVA
from app.grid.ac.nlp import Instance, least_step
from app.grid.ac.problem import AcProblem
from app.grid.ac.state import node_names, stored_voltages
from app.grid.ac.stationary import cancelling_rows
from app.grid.solver import TOLERANCE_MW
from app.grid.topology import grouping, sums

# Prices on a corner may be those of a hundredth of a MW more, so that much room counts as none.
_REACHED = 2e-4
_ON_BOUND = 1e-9
# As a share of the prices at hand.
_PRICE_ERROR = 5e-5


def unit_names(problem: AcProblem) -> list[str]:
    grid, segments = problem.grid, problem.segments
    branches = [grid.branch_ids[branch] for branch in np.append(grid.hvdc, segments.hurdled)]
    names = [*(unit.id for unit in grid.generators), *branches, *(load.id for load in grid.loads)]
    return names[: segments.unit_count]


def slope_falls(problem: AcProblem) -> FloatArray:
    """By segment: all that its unit's slope falls, which the rounding of a curve's points may make it do."""
    segments = problem.segments
    falls = np.maximum(-np.diff(segments.linear, prepend=0), 0) * ~segments.is_first
    return segments.unit_mw(falls)[segments.unit]


class Conditions:
    def __init__(
        self, problem: AcProblem, instance: Instance, point: OperatingPoint, unit_mw: FloatArray
    ) -> None:
        self._problem, self._point = problem, point
        self._price = np.asarray(point.price) / instance.price_scale
        self._x = x = self._variables(instance, unit_mw)
        group, is_steerable = problem.trading_groups(instance.lower < instance.upper)
        self._is_steered = is_steerable[group]
        self._two_way_instance = instance
        self._instance = instance = self._with_links_one_way(instance)
        values, self._jacobian = problem.nlp.linearised(x)
        self._can_fall, self._can_rise = x > instance.lower + _REACHED, x < instance.upper - _REACHED
        self._dual_range = np.array(
            [
                np.where(values > instance.row_upper - _REACHED, -np.inf, 0),
                np.where(values < instance.row_lower + _REACHED, np.inf, 0),
            ]
        )
        self._dual_range[:, problem.equations.export_rows] = [[-np.inf], [np.inf]]
        self._is_reached = np.asarray(self._dual_range.any(axis=0))

    def _variables(self, instance: Instance, unit_mw: FloatArray) -> FloatArray:
        problem, x = self._problem, instance.start.copy()
        equations, network = problem.equations, problem.network
        voltage = (stored_voltages(self._point) / network.ratio)[network.first_bus]
        x[equations.angle], x[equations.voltage] = np.angle(voltage), np.abs(voltage)
        x[equations.segment] = problem.segments.split(unit_mw) / BASE_MVA
        bus_mvar = sums(problem.grid.generator_bus, np.asarray(self._point.q_mvar))
        x[equations.reactive] = bus_mvar[equations.reactive_bus] / BASE_MVA
        if len(x[equations.potential]):
            values, jacobian = problem.nlp.linearised(x)
            rows = np.flatnonzero((instance.row_lower == instance.row_upper)[: equations.reactive_rows.stop])
            x[equations.potential] += least_step(
                jacobian[rows][:, equations.potential], (instance.row_lower - values)[rows]
            )
        return x

    def _with_links_one_way(self, instance: Instance) -> Instance:
        """Where power is worth nothing or less, a lossy link is not at fault for leaving a way unused."""
        problem, grid = self._problem, self._problem.grid
        cheaper = np.fmin(self._price[grid.from_bus], self._price[grid.to_bus])
        would_burn = ((grid.loss_share > 0) & (cheaper < _PRICE_ERROR))[grid.hvdc]
        links = (problem.link_segments[:, would_burn] + problem.equations.segment.start).ravel()
        closed = links[np.abs(self._x[links]) * BASE_MVA < TOLERANCE_MW]
        lower, upper = instance.lower.copy(), instance.upper.copy()
        lower[closed] = upper[closed] = 0
        return replace(instance, lower=lower, upper=upper)

    def faults(self) -> Iterator[str]:
        equations, priced = self._problem.equations, ~np.isnan(self._price)
        yield from self._absence_faults()
        at_prices = sparse.eye_array(equations.row_count, format="csr")[equations.active_rows][priced]
        if names := self._gainers(at_prices, self._price[priced]):
            if cheaper := self._gainers(at_prices[:0], np.zeros(0)):
                yield f"the dispatch is not the cheapest: it would pay to move {cheaper}"
                return
            yield f"the prices are not valid for the dispatch: at them, it would pay to move {names}"
        elif (idle := self._idle_schedules()).size and (
            self._gainers(
                sparse.vstack([at_prices, idle]), np.append(self._price[priced], np.zeros(len(idle)))
            )
        ):
            is_idle = np.abs(idle[:, equations.export_rows]).max(axis=0) > 1e-6
            areas = listing(list(compress(self._problem.setup.schedule.exporting_areas, is_idle)))
            yield f"the prices hold a dual for the schedules of area(s) {areas}, which constrain nothing"
        yield from self._shadow_faults()

    def _idle_schedules(self) -> FloatArray:
        """The sums of the schedules' duals that must be 0. A schedule that keeps a link unused is not idle."""
        rows, instance = self._problem.equations.export_rows, self._two_way_instance
        is_export = np.zeros(self._problem.equations.row_count, dtype=bool)
        is_export[rows] = True
        if not is_export.any():
            return np.zeros((0, len(is_export)))
        is_held = is_export | (instance.row_lower == instance.row_upper)
        return np.asarray(self._problem.idle_schedules(instance, is_held)[0].T * is_export)

    def _absence_faults(self) -> Iterator[str]:
        problem, is_absent = self._problem, np.isnan(self._price)
        is_wrong = is_absent == self._is_steered
        if (is_wrong & is_absent).any():
            steps = cancelling_rows(self._jacobian, self._is_reached, self._can_fall & self._can_rise)
            is_wrong &= ~is_absent | (
                np.abs(steps[problem.equations.active_rows]).max(axis=1, initial=0) < 1e-7
            )
        if names := listing([problem.grid.bus_ids[bus] for bus in np.flatnonzero(is_wrong)]):
            yield f"bus(es) {names} have a price where none is defined, or none where one is"

    def _shadow_faults(self) -> Iterator[str]:
        problem, point, scale = self._problem, self._point, self._instance.price_scale
        grid, equations, (low, high) = problem.grid, problem.equations, self._dual_range
        # By branch and then by interface: a sum of duals, and the figure that it must come to.
        side = np.isinf(high).astype(float) - np.isinf(low)
        owner = np.append(
            np.tile(equations.rated, 2), grid.branch_count + np.arange(equations.interface_count)
        )
        rows = np.r_[equations.rating_rows, equations.interface_rows]
        stored = np.append(
            np.asarray(point.shadow_price),
            np.asarray(point.interface_shadow_price) if grid.interfaces else [],
        )
        picks = sparse.eye_array(equations.row_count, format="csr")[rows]
        forms, values = grouping(owner, len(stored), side[rows]) @ picks, stored / scale
        is_checked = sums(owner, side[rows] != 0, len(stored)) > 0
        may_have = sums(owner, self._is_reached[rows], len(stored)) > 0

        links = problem.link_segments + equations.segment.start
        way = np.sign(self._x[links])
        is_full = np.where(way > 0, ~self._can_rise[links], ~self._can_fall[links]) & (way != 0)
        may_have[grid.hvdc] = is_full.any(axis=0)
        is_full &= (self._can_rise | self._can_fall)[links]
        branch = grid.hvdc[np.nonzero(is_full)[1]]
        worth = grouping(branch, len(stored), way[is_full])
        forms += worth @ self._jacobian[:, links[is_full]].T
        values += worth @ self._instance.linear[links[is_full]]
        is_checked[branch] = True

        names = [*grid.branch_ids, *(interface.id for interface in grid.interfaces)]
        is_wrong = np.abs(np.where(may_have, np.minimum(stored, 0), stored)) > _PRICE_ERROR * scale
        if wrong := listing(list(compress(names, is_wrong))):
            yield f"{wrong} have a shadow price that is negative, or one without being full"
        elif is_checked.any() and self._gainers(sparse.csr_array(forms)[is_checked], values[is_checked]):
            full = listing(list(compress(names, is_checked)))
            yield f"the shadow prices of {full} are not all valid for the dispatch"

    def _gainers(self, forms: Any, values: FloatArray) -> str:
        """What could gain by moving, even at the best duals with forms · duals = values. Empty if nothing."""
        problem, instance = self._problem, self._instance
        can_move = (self._can_fall | self._can_rise) & (instance.lower < instance.upper)
        size = np.fmax(abs(self._jacobian).max(axis=0).toarray().ravel(), 1)
        gradient = instance.gradient(self._x)
        allowed = _PRICE_ERROR * np.fmax(np.abs(gradient), 1) + 2 * _REACHED * instance.quadratic
        allowed[problem.equations.segment] += slope_falls(problem) / instance.price_scale
        worth = sparse.csr_array(sparse.diags_array(1 / size) @ self._jacobian.T)
        rising, falling = (np.flatnonzero(can & can_move) for can in (self._can_rise, self._can_fall))
        # Each row may be passed by a slack of its own, and the sum of the slacks is made least.
        limits = sparse.vstack([worth[rising], -worth[falling], forms, -forms])
        most = [(gradient / size + allowed)[rising], (allowed - gradient / size)[falling]]
        most += [sign * values + _PRICE_ERROR * np.fmax(np.abs(values), 1) for sign in (1, -1)]
        count, moves = limits.shape[0], len(rising) + len(falling)
        # Least squares mostly finds such duals, and far sooner.
        inside = (instance.lower + _ON_BOUND < self._x) & (self._x < instance.upper - _ON_BOUND)
        duals, equalities = np.zeros(limits.shape[1]), sparse.csr_array(sparse.vstack([worth[inside], forms]))
        duals[self._is_reached] = least_step(
            equalities[:, self._is_reached], np.append((gradient / size)[inside], values)
        )
        if (limits @ np.clip(duals, *self._dual_range) <= np.concatenate(most)).all():
            return ""
        found = linprog(
            np.concatenate([np.zeros(limits.shape[1]), np.ones(moves), np.full(count - moves, 1e3)]),
            A_ub=sparse.hstack([limits, -sparse.eye_array(count)]),
            b_ub=np.concatenate(most),
            bounds=np.hstack([self._dual_range, np.repeat([[0], [np.inf]], count, axis=1)]).T,
        )
        if not found.success:
            return "the flows"
        gain = found.x[limits.shape[1] :]
        if gain.max() < _PRICE_ERROR / 10:
            return ""
        is_gainer = sums(np.append(rising, falling), gain[:moves], len(can_move)) > 0
        return listing(self._names(is_gainer)) or "the flows"

    def _names(self, is_picked: BoolArray) -> list[str]:
        """The element of each of these variables."""
        problem = self._problem
        equations, units, nodes = problem.equations, unit_names(problem), node_names(problem.network)
        picked = [units[unit] for unit in problem.segments.unit[is_picked[equations.segment]]]
        picked += compress(nodes, is_picked[equations.angle] | is_picked[equations.voltage])
        picked += [problem.grid.bus_ids[bus] for bus in equations.reactive_bus[is_picked[equations.reactive]]]
        return list(dict.fromkeys(picked))
