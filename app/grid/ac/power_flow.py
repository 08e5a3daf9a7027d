"""Mode ac_power_flow: outputs and voltage set points as given, and each island's slack takes the rest."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from app.domain.errors import Fault, UnsolvableError, listing
from app.domain.fields import FloatArray, IntArray
from app.domain.operating_point import OperatingPoint
from app.grid.ac.islands import Islands, is_powered, live_link_flows_mw
from app.grid.ac.network import BASE_MVA, AcNetwork, ComplexArray
from app.grid.ac.state import (
    ACCEPTED_ERROR_MW,
    TOLERANCE_PU,
    load_mvar_by_bus,
    node_names,
    operating_point,
    reactive_limits_mvar,
    shared_mvar,
    stored_voltages,
    worst,
)
from app.grid.ac.stored import AC_FIELDS, given_faults, state_faults, stored_flows
from app.grid.ac.voltages import PLAUSIBLE_PU, VoltageSearch
from app.grid.model import floats
from app.grid.point_checks import form_faults
from app.grid.schedule import PeriodInput
from app.grid.slack import Slack
from app.grid.solver import NOISE_MW, TOLERANCE_MW, SolverSetup, given_prices
from app.grid.topology import sums

_SAME_PU = 1e-9
_MOST_SHARING_STEPS = 30


class AcPowerFlow:
    @np.errstate(all="ignore")
    def __init__(self, setup: SolverSetup) -> None:
        self._setup = setup
        grid = setup.grid
        self._network = network = AcNetwork(grid)
        self._islands = Islands(network)
        self._slack = Slack(setup)
        self._q_limits_mvar = reactive_limits_mvar(grid)
        self._v_min_pu = floats((bus.v_min_pu for bus in grid.buses), 0.0)
        self._v_max_pu = floats((bus.v_max_pu for bus in grid.buses), np.inf)

        self._is_live = ~self._islands.is_dead[network.node_island]
        self._is_slack_node = sums(network.node, grid.takes_mismatch & grid.is_generating) > 0
        self._is_slack_node[network.node[self._slack.bus]] = True
        self._unit_node = network.node[grid.generator_bus]
        set_pu = self._set_points_pu()
        self._holds = ~np.isnan(set_pu)
        self._held_pu = self._node_set_points_pu(set_pu)
        self._search = VoltageSearch(network, self._is_live, self._slack.bus, self._held_pu)
        self._fixed_mvar = self._given_mvar()
        self._node_limits_mvar = np.array([[-np.inf], [np.inf]]).repeat(network.node_count, axis=1)
        if setup.schedule.dispatch.enforce_reactive_limits:
            self._fixed_mvar = np.where(self._holds, 0.0, np.clip(self._fixed_mvar, *self._q_limits_mvar))
            nodes = np.flatnonzero(~np.isnan(self._held_pu) & ~self._is_slack_node)
            for node_mvar, unit_mvar in zip(self._node_limits_mvar, self._q_limits_mvar, strict=True):
                node_mvar[nodes] = sums(self._unit_node[self._holds], unit_mvar[self._holds])[nodes]

    def _given_mvar(self) -> FloatArray:
        """By generator, for those that hold no voltage."""
        grid = self._setup.grid
        q_mvar = np.where(grid.running, floats(unit.q_mvar for unit in grid.generators), 0.0)
        idle = np.flatnonzero(np.isnan(q_mvar) & ~self._holds)
        if names := listing([grid.generators[unit].id for unit in idle]):
            problem = "have neither v_pu nor q_mvar, and were taken to give no reactive power"
            self._setup.warn("assumed_reactive_output", f"generator(s) {names} {problem}")
        return np.where(self._holds, 0.0, np.nan_to_num(q_mvar))

    def _set_points_pu(self) -> FloatArray:
        """By generator. A slack must hold a voltage, so one without any takes its bus's, or else 1."""
        grid = self._setup.grid
        set_pu = np.where(grid.running, floats(unit.v_pu for unit in grid.generators), np.nan)
        node_is_held = np.isin(self._unit_node, self._unit_node[~np.isnan(set_pu)])
        unset = np.flatnonzero(grid.takes_mismatch[grid.generator_bus] & grid.running & ~node_is_held)
        set_pu[unset] = floats((grid.buses[bus].v_pu for bus in grid.generator_bus[unset]), 1.0)
        if len(unset):
            self._setup.warn(
                "assumed_slack_voltage",
                f"slack generator(s) {listing([grid.generators[unit].id for unit in unset])} have no v_pu, and "
                "were taken to hold their bus's v_pu, or else 1 pu; the losses depend on it",
            )
        return set_pu

    def _node_set_points_pu(self, set_pu: FloatArray) -> FloatArray:
        grid, network = self._setup.grid, self._network
        wanted_pu = set_pu / np.abs(network.ratio[grid.generator_bus])
        last_first = np.flatnonzero(self._holds)[::-1]
        nodes, winners = np.unique(self._unit_node[last_first], return_index=True)
        held_pu = np.full(network.node_count, np.nan)
        held_pu[nodes] = wanted_pu[last_first[winners]]
        if len(overruled := np.flatnonzero(np.abs(wanted_pu - held_pu[self._unit_node]) > TOLERANCE_PU)):
            self._setup.warn(
                "conflicting_set_points",
                f"the v_pu of generator(s) {listing([grid.generators[unit].id for unit in overruled])} gave way "
                "to that of the last generator, by id, on the same or a coupled bus",
            )
        return held_pu

    @np.errstate(all="ignore")
    def solve(self, given: PeriodInput) -> OperatingPoint:
        setup, network, grid = self._setup, self._network, self._setup.grid
        sent_mw = np.nan_to_num(given.flow_mw)
        self._islands.refuse_stranded(given, setup.schedule.terminal_bus, sent_mw)
        link_mw, loss_mw = live_link_flows_mw(grid, sent_mw, ~self._is_live[network.node])
        active_mw = setup.schedule.bus_totals(np.nan_to_num(given.injection_mw))
        reactive_mvar = sums(grid.generator_bus, self._fixed_mvar, grid.bus_count)
        active_mw -= grid.at_buses(link_mw, loss_mw - link_mw)
        given_mva = np.asarray(active_mw + 1j * (reactive_mvar - load_mvar_by_bus(grid, given)), complex)

        voltage, needed_mva = self._within_reactive_limits(given_mva, self._mismatch_shares(given))
        injection_mw = self._slack.balanced(given, self._shortfall_mw(needed_mva))
        q_mvar, holds = self._fixed_mvar.copy(), self._holds
        low_mvar, high_mvar = self._q_limits_mvar
        q_mvar[holds] = shared_mvar(
            needed_mva.imag, self._unit_node[holds], low_mvar[holds], high_mvar[holds]
        )
        voltage = network.bus_voltages(voltage * self._is_live)
        point = operating_point(
            setup, network, given, voltage, injection_mw, q_mvar, sent_mw, self._slack.bus
        )
        self._warn(np.abs(voltage), q_mvar)
        return replace(point, price=given_prices(given))

    def _unit_shares(self, given: PeriodInput) -> FloatArray:
        """By generator: its part of its island's mismatch."""
        slack = Slack(replace(self._setup, warn=lambda code, message: None))
        more_mw, less_mw = (slack.balanced(given, np.where(slack.has_generator, mw, 0)) for mw in (1.0, 0.0))
        return (more_mw - less_mw)[self._setup.schedule.generator_terminals]

    def _mismatch_shares(self, given: PeriodInput) -> FloatArray:
        """By bus, but for each island's reference bus, which takes the rest."""
        grid = self._setup.grid
        if self._is_slack_node.sum() == self._islands.count:
            return np.zeros(grid.bus_count)
        share = sums(grid.generator_bus, self._unit_shares(given), grid.bus_count)
        share[self._slack.bus] = 0
        return share

    def _shortfall_mw(self, needed_mva: ComplexArray) -> FloatArray:
        """By island."""
        return sums(self._network.node_island, needed_mva.real * self._is_slack_node)

    def _within_reactive_limits(
        self, given_mva: ComplexArray, share: FloatArray
    ) -> tuple[ComplexArray, ComplexArray]:
        """By node: the voltage, and what its generators must give beyond `given_mva`.

        All nodes past a limit go to it at once, so that their order plays no part. One comes back if its voltage
        ends on the side of the set point to which that limit could not have let it go.
        """
        network, (low_mvar, high_mvar) = self._network, self._node_limits_mvar
        side, tried = np.zeros(network.node_count, dtype=int), set()
        search, voltage, may_return = self._search, None, True
        while True:
            at_limits_mva = np.zeros(len(given_mva), complex)
            at_limits_mva[network.first_bus] = 1j * np.select([side > 0, side < 0], [high_mvar, low_mvar])
            try:
                voltage, needed_mva = self._sharing(search, given_mva + at_limits_mva, share, voltage)
            except UnsolvableError as error:
                raise UnsolvableError(*error.faults, *self._limited_faults(side)) from None
            needed_mva += at_limits_mva[network.first_bus]
            over, under = needed_mva.imag - high_mvar > NOISE_MW, low_mvar - needed_mva.imag > NOISE_MW
            passed = np.where(side == 0, over.astype(int) - under, side)
            returns = side * (np.abs(voltage) - self._held_pu) > _SAME_PU
            tried.add(side.tobytes())
            # Where nodes would go back and forth for ever, they stay at their limits.
            may_return &= not (returns.any() and (passed * ~returns).tobytes() in tried)
            passed[returns & may_return] = 0
            if np.array_equal(passed, side):
                return voltage, needed_mva
            side = passed
            held_pu = np.where(side == 0, self._held_pu, np.nan)
            search = VoltageSearch(network, self._is_live, self._slack.bus, held_pu)

    def _limited_faults(self, side: IntArray) -> Iterator[Fault]:
        if len(units := np.flatnonzero(self._holds & (side[self._unit_node] != 0))):
            names = listing([self._setup.grid.generators[unit].id for unit in units])
            problem = f"generator(s) {names} stand at a reactive limit, and no longer hold their voltage"
            yield Fault(problem, "/dispatch/enforce_reactive_limits")

    def _sharing(
        self, search: VoltageSearch, given_mva: ComplexArray, share: FloatArray, near: ComplexArray | None
    ) -> tuple[ComplexArray, ComplexArray]:
        """Solved again until the buses that share the mismatch, losses included, each have their part of it."""
        network, island = self._network, self._setup.grid.island
        shortfall_mw, last = -sums(island, given_mva.real), None
        for _ in range(_MOST_SHARING_STEPS):
            voltage = near = search.solve((given_mva + share * shortfall_mw[island]) / BASE_MVA, near)
            drawn_mva = network.drawn(network.bus_voltages(voltage * self._is_live)) * BASE_MVA
            needed_mva = network.at_nodes(drawn_mva - given_mva)
            gap_mw = self._shortfall_mw(needed_mva) - shortfall_mw
            if np.abs(share * gap_mw[island]).max() < NOISE_MW / 10:
                break
            # The secant's step, within bounds that rounding cannot upset.
            slope = (
                1.0 if last is None else np.nan_to_num((last[1] - gap_mw) / (shortfall_mw - last[0]), nan=1)
            )
            last = shortfall_mw, gap_mw
            shortfall_mw = shortfall_mw + gap_mw / np.clip(slope, 0.2, 5)
        return voltage, needed_mva

    @np.errstate(all="ignore")
    def faults_in(self, given: PeriodInput, point: OperatingPoint) -> Iterator[str]:
        """Whatever keeps a stored point from being this period's power flow. It needs no solver."""
        setup, network, grid = self._setup, self._network, self._setup.grid
        if faults := list(form_faults(setup.schedule, point, *AC_FIELDS)):
            yield from faults
            return
        is_chosen = np.zeros(len(point.injection_mw), dtype=bool)
        is_chosen[setup.schedule.generator_terminals] = grid.takes_mismatch[grid.generator_bus] & grid.running
        yield from given_faults(setup, given, point, is_chosen, np.nan_to_num(given.flow_mw))
        yield from state_faults(network, self._islands, point, stored_flows(setup, network, given, point))
        yield from self._slack_faults(given, point)
        price, wanted = (np.full(grid.bus_count, np.nan) if point.price is None else point.price), given.price
        if len(buses := np.flatnonzero(~np.isclose(price, wanted, 1e-12, 0, equal_nan=True))):
            yield f"the prices at bus(es) {listing([grid.bus_ids[bus] for bus in buses])} are not those given"

        q_mvar, size_pu = np.asarray(point.q_mvar), np.abs(stored_voltages(point) / network.ratio)
        names = [unit.id for unit in grid.generators]
        if off := worst(names, np.abs(q_mvar - self._fixed_mvar) * ~self._holds, "Mvar", TOLERANCE_MW):
            yield f"generators miss their given reactive output: {off}"
        node_mvar = sums(self._unit_node, q_mvar * self._holds, network.node_count)
        past_mvar = np.maximum(self._node_limits_mvar[0] - node_mvar, node_mvar - self._node_limits_mvar[1])
        if off := worst(node_names(network), past_mvar, "Mvar", ACCEPTED_ERROR_MW):
            yield f"the generators at buses pass their reactive limits: {off}"
        must_hold = (past_mvar < -ACCEPTED_ERROR_MW) & ~np.isnan(self._held_pu)
        missed_pu = np.where(must_hold, np.abs(size_pu[network.first_bus] - self._held_pu), 0)
        if off := worst(node_names(network), missed_pu, "pu", TOLERANCE_PU):
            yield f"buses miss their voltage set points: {off}"

    def _slack_faults(self, given: PeriodInput, point: OperatingPoint) -> Iterator[str]:
        """Of buses with the same claim to take the mismatch, all may have shared it, or any one taken it."""
        grid, bus = self._setup.grid, self._setup.grid.generator_bus
        taken_mw = (point.injection_mw - np.nan_to_num(given.injection_mw))[: len(bus)] * grid.takes_mismatch[
            bus
        ]
        has_taken = sums(bus, np.abs(taken_mw), grid.bus_count) > TOLERANCE_MW
        is_sharing = has_taken | (sums(grid.island, has_taken) != 1)[grid.island]
        share, island = self._unit_shares(given) * is_sharing[bus], grid.island[bus]
        whole = sums(island, share)[island]
        due_mw = np.divide(share, whole, np.zeros(len(bus)), where=whole > 0) * sums(island, taken_mw)[island]
        if off := worst(
            [unit.id for unit in grid.generators], np.abs(taken_mw - due_mw), "MW", ACCEPTED_ERROR_MW
        ):
            yield f"slack generators miss their share of the mismatch: {off}"

    def _warn(self, v_pu: FloatArray, q_mvar: FloatArray) -> None:
        grid, warn = self._setup.grid, self._setup.warn
        low_mvar, high_mvar = self._q_limits_mvar
        past_mvar = np.maximum(low_mvar - q_mvar, q_mvar - high_mvar)
        if off := worst([unit.id for unit in grid.generators], past_mvar, "Mvar", TOLERANCE_MW):
            cause = (
                "a slack bus holds its voltage whatever that takes, and generators pass their reactive limits"
                if self._setup.schedule.dispatch.enforce_reactive_limits
                else "without enforce_reactive_limits, generators pass their reactive limits"
            )
            warn("reactive_limit", f"{cause}: {off}")
        powered = is_powered(grid)
        past_pu = np.maximum(self._v_min_pu - v_pu, v_pu - self._v_max_pu)
        if off := worst(grid.bus_ids, past_pu * powered, "pu", TOLERANCE_PU):
            warn("voltage_limit", f"buses are outside their voltage limits: {off}")
        if off := worst(grid.bus_ids, (PLAUSIBLE_PU - v_pu) * powered, "pu", 0):
            warn(
                "low_voltage",
                f"buses are below {PLAUSIBLE_PU} pu, so the state and its losses are in doubt: {off}",
            )
