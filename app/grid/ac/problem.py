"""The AC OPF of one period: the costs and bounds that go with `Equations`."""

from dataclasses import replace
from functools import cached_property

import casadi
import numpy as np
from scipy.linalg import qr

from app.domain.errors import Fault, UnsolvableError, listing, pointer
from app.domain.fields import BoolArray, FloatArray, IntArray
from app.grid.ac.equations import Equations
from app.grid.ac.islands import Islands, is_blocked, is_powered, live_link_flows_mw
from app.grid.ac.network import BASE_MVA, AcNetwork
from app.grid.ac.nlp import Instance, Nlp
from app.grid.ac.state import reactive_limits_mvar, served_mvar
from app.grid.ac.stationary import cancelling_rows, probes
from app.grid.model import floats
from app.grid.opf.costs import Segments
from app.grid.opf.small_solvers import row_space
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

        self.price_scale = self._typical_price(segments.linear)
        """The objective is in such a price × `BASE_MVA`, so that the currency does not change the tolerances."""

        low_pu, high_pu = (
            floats(bus.v_min_pu for bus in grid.buses),
            floats(bus.v_max_pu for bus in grid.buses),
        )
        self.is_powered: BoolArray = is_powered(grid)
        self.lacks_voltage_limit: BoolArray = np.isnan(low_pu + high_pu) & self.is_powered
        self.v_min_pu, self.v_max_pu = self._node_voltage_limits_pu(low_pu, high_pu)

    def _typical_price(self, linear: FloatArray) -> float:
        slopes = np.abs(linear) + self.segments.quadratic * BASE_MVA
        for among in (self.segments.is_generator & (slopes > 0), slopes > 0):
            if among.any():
                return float(np.median(slopes[among]))
        return 1.0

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
        values = self.equations.settings
        symbols = casadi.MX.sym("settings", len(values))
        return Nlp(x, self.equations.rows(x, symbols), (symbols, values))

    @cached_property
    def _idle_angles_rad(self) -> FloatArray:
        return self.network.estimated_angles_rad(np.zeros(self.grid.bus_count))

    def instance(self, given: PeriodInput) -> Instance:
        equations, segments, grid, network = self.equations, self.segments, self.grid, self.network
        linear, quadratic, start = np.zeros((3, equations.variable_count))
        bids = segments.linear_in(given)
        price_scale = self._typical_price(bids)
        linear[equations.segment] = bids / price_scale
        quadratic[equations.segment] = segments.quadratic * BASE_MVA / price_scale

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
            bound[equations.mvar_per_mw] = self._mvar_per_mw(given)

        costs_nothing = np.zeros(len(start), dtype=bool)
        costs_nothing[equations.segment], costs_nothing[equations.reactive] = segments.is_hvdc, True
        damping = _DAMPING * (costs_nothing & np.isinf(upper - lower))

        start[equations.angle], start[equations.voltage] = self._idle_angles_rad, network.idle_voltages_pu
        rows, start = self._row_bounds(given, lower < upper), np.clip(start, lower, upper)
        instance = Instance(linear, quadratic, lower, upper, *rows, start, damping, price_scale)
        return self._without_idle_schedules(instance)

    def _mvar_per_mw(self, given: PeriodInput) -> FloatArray:
        """By load, where loads can be shed."""
        load_mw = -given.injection_mw[self.setup.schedule.load_terminals]
        load_mvar = served_mvar(self.setup, given, given.injection_mw)
        ratio = np.divide(load_mvar, load_mw, np.zeros(len(load_mw)), where=load_mw > 0)
        return np.asarray(ratio[: np.count_nonzero(self.segments.is_shed)])

    def _segment_bounds_mw(self, given: PeriodInput) -> tuple[FloatArray, FloatArray]:
        grid, segments = self.grid, self.segments
        low_mw, high_mw = segments.bounds_mw(given)
        is_dead = self.islands.is_dead[grid.island]
        if segments.is_shed.any():
            # Without a generator there are no Mvar, and in a dead island no MW either.
            is_lost = is_dead[grid.load_bus] | (~self.is_powered[grid.load_bus] & (given.load_mvar != 0))
            low_mw[segments.is_shed] = high_mw[segments.is_shed] * is_lost
            injection_mw = given.injection_mw.copy()
            injection_mw[self.setup.schedule.load_terminals] += low_mw[segments.is_shed]
            load_mvar = served_mvar(self.setup, given, injection_mw)
            given = replace(given, injection_mw=injection_mw, load_mvar=load_mvar)
        least_mw = self.sent_mw(np.clip(0, low_mw, high_mw))
        self.islands.refuse_stranded(given, self.setup.schedule.terminal_bus, least_mw)
        blocked = self.link_segments[:, is_blocked(grid, is_dead)[grid.hvdc]]
        low_mw[blocked] = high_mw[blocked] = 0
        return low_mw, high_mw

    def sent_mw(self, segment_mw: FloatArray) -> FloatArray:
        """By branch."""
        return sums(self.grid.hvdc, segment_mw[self.link_segments].sum(axis=0), self.grid.branch_count)

    def fixed_link_flows_mw(self, low_mw: FloatArray, can_move: BoolArray) -> tuple[FloatArray, FloatArray]:
        """By branch: the flow and the loss of each link, those that the OPF steers carrying nothing."""
        sent_mw = np.where(self._carriers(can_move), 0, self.sent_mw(low_mw))
        return live_link_flows_mw(self.grid, sent_mw, self.islands.is_dead[self.grid.island])

    def has_losses(self, can_move: BoolArray) -> BoolArray:
        """By bus: whether its island, or a steered link from it, can lose more or less."""
        grid = self.grid
        lossy_links = sums(grid.from_bus, self._carriers(can_move) * grid.loss_share, grid.bus_count)
        return np.asarray(~self.network.is_lossless[grid.island] | (lossy_links > 0))

    def demand_mw(self, given: PeriodInput) -> FloatArray:
        """By bus: the withdrawal that the OPF does not choose, shunts apart."""
        terminal_mw = given.injection_mw.copy()
        terminal_mw[self.setup.schedule.generator_terminals] = 0
        return -self.setup.schedule.bus_totals(terminal_mw)

    def _row_bounds(self, given: PeriodInput, can_move: BoolArray) -> tuple[FloatArray, FloatArray]:
        equations, grid, network = self.equations, self.grid, self.network
        load_mvar = sums(grid.load_bus, served_mvar(self.setup, given, given.injection_mw), grid.bus_count)
        needs = (self.demand_mw(given), load_mvar, given.export_mw)
        least_mw, most_mw = grid.interface_range_mw[:, : equations.interface_count]
        limit = equations.rating / 2 if equations.is_apparent else equations.rating
        no_gap = np.zeros(len(self.segments.hurdled))
        upper = np.concatenate([np.concatenate(needs) / BASE_MVA, limit, most_mw / BASE_MVA, no_gap])
        lower = upper.copy()
        lower[equations.rating_rows] = -np.inf if equations.is_apparent else -limit
        lower[equations.interface_rows] = least_mw / BASE_MVA

        # Rows that say nothing, or follow from the others, would leave Ipopt a singular system.
        is_open = np.zeros(equations.row_count, dtype=bool)
        is_open[equations.reactive_rows][network.first_bus] = ~self.is_powered[network.first_bus]
        is_open[equations.active_rows][network.first_bus] = self.islands.is_dead[network.node_island]
        group, is_steerable = self.trading_groups(can_move)
        is_rigid = ~is_steerable & (sums(group, self.has_losses(can_move)) == 0)
        is_open[np.unique(group, return_index=True)[1][is_rigid]] = True
        is_open[equations.export_rows] = self._implied_exports(given, can_move)
        return np.where(is_open, -np.inf, lower), np.where(is_open, np.inf, upper)

    def _carriers(self, can_move: BoolArray) -> BoolArray:
        """The branches whose flow the OPF can change."""
        carries = self.grid.is_ac & ~self.islands.is_dead[self.grid.island[self.grid.from_bus]]
        carries[self.grid.hvdc] = can_move[self.equations.segment][self.link_segments].any(axis=0)
        return np.asarray(carries)

    def trading_groups(self, can_move: BoolArray) -> tuple[IntArray, BoolArray]:
        """By bus, its group of islands joined by steered HVDC; by group, whether a generator or load can move."""
        grid, segments = self.grid, self.segments
        joins = self._carriers(can_move) | grid.is_ac
        group = components(grid.bus_count, grid.from_bus[joins], grid.to_bus[joins])
        moves = segments.unit_mw(can_move[self.equations.segment].astype(float))
        unit_bus = np.append(grid.generator_bus, grid.load_bus[: np.count_nonzero(segments.is_shed)])
        moves = np.append(moves[segments.generator_units], moves[segments.shed_units])
        return group, sums(group[unit_bus], moves, group.max() + 1) > 0

    def _implied_exports(self, given: PeriodInput, can_move: BoolArray) -> BoolArray:
        """One area of each set that trades only within itself. Such a set's schedules must add up."""
        grid, areas = self.grid, self.setup.schedule.exporting_areas
        area, carries = self.setup.export_area + 1, self._carriers(can_move)
        part = components(len(areas) + 1, area[grid.from_bus[carries]], area[grid.to_bus[carries]])[1:]
        link_mw, loss_mw = self.fixed_link_flows_mw(self._segment_bounds_mw(given)[0], can_move)
        fixed_mw = link_mw - loss_mw / 2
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

    def idle_schedules(self, instance: Instance, is_held: BoolArray) -> tuple[FloatArray, FloatArray]:
        """Rows × the sums of these rows that no variable moves, whatever the state; and what each sum misses by.

        So it is with the export of an area that has nothing to steer and no losses: its balance fixes that.
        """
        anywhere = instance.start + 0.1 * probes(len(instance.start), 1)[:, 0]
        can_move = instance.lower < instance.upper
        values, jacobian = self.nlp.linearised(np.where(can_move, anywhere, instance.lower))
        idle = cancelling_rows(jacobian, is_held, can_move)
        idle = idle @ row_space(idle[self.equations.export_rows]).T
        return idle, np.where(np.isfinite(instance.row_lower), values - instance.row_lower, 0) @ idle

    def _without_idle_schedules(self, instance: Instance) -> Instance:
        """Ipopt would be left to give such a row any dual at all, of any size."""
        rows, is_held = self.equations.export_rows, instance.row_lower == instance.row_upper
        if not is_held[rows].any():
            return instance
        idle, miss = self.idle_schedules(instance, is_held)
        if not idle.size or np.abs(miss).max() * BASE_MVA > TOLERANCE_MW * np.abs(idle[rows]).max():
            return instance
        opened = rows.start + qr(idle[rows].T, mode="r", pivoting=True)[1][: idle.shape[1]]
        row_lower, row_upper = instance.row_lower.copy(), instance.row_upper.copy()
        row_lower[opened], row_upper[opened] = -np.inf, np.inf
        return replace(instance, row_lower=row_lower, row_upper=row_upper)
