"""The AC OPF of one period: the costs and bounds that go with `Equations`."""

from functools import cached_property

import casadi
import numpy as np

from app.domain.errors import Fault, UnsolvableError, listing, pointer
from app.domain.fields import BoolArray, FloatArray, IntArray
from app.grid.ac.equations import Equations
from app.grid.ac.islands import Islands
from app.grid.ac.network import BASE_MVA, AcNetwork
from app.grid.ac.nlp import Instance, Nlp
from app.grid.ac.state import load_mvar_by_bus, reactive_limits_mvar
from app.grid.model import floats
from app.grid.opf.costs import Segments
from app.grid.schedule import PeriodInput
from app.grid.solver import TOLERANCE_MW, SolverSetup
from app.grid.topology import components, sums

ASSUMED_V_MIN_PU, ASSUMED_V_MAX_PU = 0.9, 1.1
# Two free flows with no limits could grow against each other for ever. This curvature is too slight to price.
_DAMPING = 1e-9


class AcProblem:
    def __init__(self, setup: SolverSetup) -> None:
        self.setup = setup
        self.grid = grid = setup.grid
        self.network = network = AcNetwork(grid)
        self.islands = Islands(network)
        self.segments = segments = Segments(setup)
        self.equations = Equations(setup, network, segments)
        self.q_limits_mvar = reactive_limits_mvar(grid)
        self.link_segments = np.flatnonzero(segments.is_hvdc).reshape(-1, 2).T
        """Backward and forward × HVDC branches."""

        slopes = np.abs(segments.linear) + segments.quadratic * BASE_MVA
        self.price_scale = float(np.median(slopes[slopes > 0])) if slopes.any() else 1.0
        """The objective is in this price × `BASE_MVA`, so that the currency does not change the tolerances."""

        low_pu, high_pu = (
            floats(bus.v_min_pu for bus in grid.buses),
            floats(bus.v_max_pu for bus in grid.buses),
        )
        self.is_powered: BoolArray = self.islands.has_generator[grid.island]
        self.lacks_voltage_limit: BoolArray = np.isnan(low_pu + high_pu) & self.is_powered
        self.v_min_pu, self.v_max_pu = self._node_voltage_limits_pu(low_pu, high_pu)

    def _node_voltage_limits_pu(
        self, low_pu: FloatArray, high_pu: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """The tightest of a node's buses'. One that is assumed never contradicts one that is given."""
        network, size = self.network, np.abs(self.network.ratio)
        low, high = np.full((2, network.node_count), np.nan)
        np.fmax.at(low, network.node, low_pu / size)
        np.fmin.at(high, network.node, high_pu / size)
        low = np.where(np.isnan(low), np.fmin(ASSUMED_V_MIN_PU, high), low)
        high = np.where(np.isnan(high), np.fmax(ASSUMED_V_MAX_PU, low), high)
        if len(crossed := np.flatnonzero((low > high)[network.node] & self.is_powered)):
            names = listing([self.grid.bus_ids[bus] for bus in crossed])
            problem = (
                f"buses {names} are coupled without impedance, but no voltage lies within the limits of all"
            )
            raise UnsolvableError(Fault(problem, "/network/buses"))
        powered = self.is_powered[network.first_bus]
        idle_pu = self.islands.is_junction[network.node_island].astype(float)
        return np.where(powered, low, idle_pu), np.where(powered, high, idle_pu)

    @cached_property
    def nlp(self) -> Nlp:
        x = casadi.MX.sym("x", self.equations.variable_count)
        return Nlp(x, self.equations.rows(x))

    @cached_property
    def _idle_angles_rad(self) -> FloatArray:
        return self.network.estimated_angles_rad(np.zeros(self.grid.bus_count))

    def instance(self, given: PeriodInput) -> Instance:
        equations, segments, grid, network = self.equations, self.segments, self.grid, self.network
        linear, quadratic, start = np.zeros((3, equations.variable_count))
        linear[equations.segment] = segments.linear / self.price_scale
        quadratic[equations.segment] = segments.quadratic * BASE_MVA / self.price_scale

        lower, upper = np.full(len(start), -np.inf), np.full(len(start), np.inf)
        # Each island's reference is its first node, so that the user's slack cannot change the answer.
        is_fixed = self.islands.is_dead[network.node_island]
        is_fixed[np.unique(network.node_island, return_index=True)[1]] = True
        lower[equations.angle][is_fixed] = upper[equations.angle][is_fixed] = 0
        lower[equations.voltage], upper[equations.voltage] = self.v_min_pu, self.v_max_pu
        for bound, segment_mw, q_mvar in zip(
            (lower, upper), self._segment_bounds_mw(given), self.q_limits_mvar, strict=True
        ):
            bound[equations.segment] = segment_mw / BASE_MVA
            bound[equations.reactive] = sums(grid.generator_bus, q_mvar)[equations.reactive_bus] / BASE_MVA

        costs_nothing = np.zeros(len(start), dtype=bool)
        costs_nothing[equations.segment], costs_nothing[equations.reactive] = segments.is_hvdc, True
        quadratic[costs_nothing & np.isinf(upper - lower)] = _DAMPING

        start[equations.angle], start[equations.voltage] = self._idle_angles_rad, network.idle_voltages_pu
        row_lower, row_upper = self._row_bounds(given, lower < upper)
        return Instance(linear, quadratic, lower, upper, row_lower, row_upper, np.clip(start, lower, upper))

    def _segment_bounds_mw(self, given: PeriodInput) -> tuple[FloatArray, FloatArray]:
        """An HVDC branch's whole range goes to its first segment: two that cost nothing could drift apart."""
        grid, (backward, forward) = self.grid, self.link_segments
        low_mw, high_mw = self.segments.bounds_mw(given)
        for bound_mw in (low_mw, high_mw):
            bound_mw[backward] += bound_mw[forward]
            bound_mw[forward] = 0
        least_mw = np.zeros(grid.branch_count)
        least_mw[grid.hvdc] = np.clip(0, low_mw[backward], high_mw[backward])
        self.islands.refuse_stranded(given, self.setup.schedule.terminal_bus, least_mw)
        is_dead = self.islands.is_dead[grid.island]
        blocked = backward[(is_dead[grid.from_bus] | is_dead[grid.to_bus])[grid.hvdc]]
        low_mw[blocked] = high_mw[blocked] = 0
        return low_mw, high_mw

    def demand_mw(self, given: PeriodInput) -> FloatArray:
        """By bus: the withdrawal that the OPF does not choose, shunts apart."""
        terminal_mw = given.injection_mw.copy()
        terminal_mw[self.setup.schedule.generator_terminals] = 0
        return -self.setup.schedule.bus_totals(terminal_mw)

    def _row_bounds(self, given: PeriodInput, can_move: BoolArray) -> tuple[FloatArray, FloatArray]:
        equations, grid, network = self.equations, self.grid, self.network
        needs = (self.demand_mw(given), load_mvar_by_bus(grid, given), given.export_mw)
        limit = equations.rating / 2 if equations.is_apparent else equations.rating
        upper = np.concatenate([np.concatenate(needs) / BASE_MVA, limit])
        lower = upper.copy()
        lower[equations.rating_rows] = -np.inf if equations.is_apparent else -limit

        # Rows that say nothing, or follow from the others, would leave Ipopt a singular system.
        is_open = np.zeros(equations.row_count, dtype=bool)
        is_open[equations.reactive_rows][network.first_bus] = ~self.is_powered[network.first_bus]
        is_open[equations.active_rows][network.first_bus] = self.islands.is_dead[network.node_island]
        group, is_steerable = self.trading_groups(can_move)
        is_rigid = ~is_steerable & (sums(group, ~network.is_lossless[grid.island]) == 0)
        is_open[np.unique(group, return_index=True)[1][is_rigid]] = True
        is_open[equations.export_rows] = self._implied_exports(given, can_move)
        return np.where(is_open, -np.inf, lower), np.where(is_open, np.inf, upper)

    def _carriers(self, can_move: BoolArray) -> BoolArray:
        """The branches whose flow the OPF can change."""
        carries = self.grid.is_ac & ~self.islands.is_dead[self.grid.island[self.grid.from_bus]]
        carries[self.grid.hvdc] = can_move[self.equations.segment][self.link_segments[0]]
        return np.asarray(carries)

    def trading_groups(self, can_move: BoolArray) -> tuple[IntArray, BoolArray]:
        """By bus, its group of islands joined by steered HVDC; by group, whether a generator in it can move."""
        grid, segments = self.grid, self.segments
        joins = self._carriers(can_move) | grid.is_ac
        group = components(grid.bus_count, grid.from_bus[joins], grid.to_bus[joins])
        units = segments.unit[can_move[self.equations.segment] & ~segments.is_hvdc]
        return group, np.bincount(group[grid.generator_bus[units]], minlength=group.max() + 1) > 0

    def _implied_exports(self, given: PeriodInput, can_move: BoolArray) -> BoolArray:
        """One area of each set that trades only within itself. Such a set's schedules must add up."""
        grid, areas = self.grid, self.setup.schedule.exporting_areas
        area, carries = self.setup.export_area + 1, self._carriers(can_move)
        part = components(len(areas) + 1, area[grid.from_bus[carries]], area[grid.to_bus[carries]])[1:]
        fixed_mw = np.zeros(grid.branch_count)
        fixed_mw[grid.hvdc] = self._segment_bounds_mw(given)[0][self.link_segments[0]]
        gap_mw = sums(part, given.export_mw - self.equations.ties @ np.where(carries, 0, fixed_mw))
        is_implied, faults = np.zeros(len(areas), dtype=bool), []
        for closed in np.unique(part[part > 0]):
            members = np.flatnonzero(part == closed)
            is_implied[members[0]] = True
            if abs(gap_mw[closed]) > TOLERANCE_MW:
                problem = (
                    f"the scheduled exports of area(s) {listing([areas[index] for index in members])} leave "
                    f"{gap_mw[closed]:.6g} MW that no tie to another area can carry; exports are measured at the "
                    "middle of the ties, so losses are no part of their sum"
                )
                faults.append(Fault(problem, pointer("dispatch", "area_exports_mw", areas[members[0]])))
        if faults:
            raise UnsolvableError(*faults)
        return is_implied
