"""Mode ac_power_flow: outputs and voltage set points as given, and each island's slack takes the rest."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from app.domain.errors import Fault, UnsolvableError, listing
from app.domain.fields import FloatArray
from app.domain.operating_point import OperatingPoint
from app.grid.ac.islands import Islands
from app.grid.ac.network import BASE_MVA, AcNetwork, ComplexArray
from app.grid.ac.newton import Iterate, Newton
from app.grid.ac.state import (
    TOLERANCE_PU,
    load_mvar_by_bus,
    node_names,
    operating_point,
    reactive_limits_mvar,
    shared_mvar,
    worst,
)
from app.grid.model import floats
from app.grid.schedule import PeriodInput
from app.grid.slack import Slack
from app.grid.solver import TOLERANCE_MW, SolverSetup, given_prices
from app.grid.topology import sums

# The equations have other roots, at voltages far below any at which a network is run.
_PLAUSIBLE_PU = 0.7
_LOADING_STEPS = 8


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
        self._known_pu = floats(bus.v_pu for bus in grid.buses)
        self._known_rad = np.radians(floats(bus.angle_deg for bus in grid.buses))[network.first_bus]

        self._is_live = ~self._islands.is_dead[network.node_island]
        self._slack_node = network.node[self._slack.bus]
        self._unit_node = network.node[grid.generator_bus]
        set_pu = self._set_points_pu()
        self._holds = ~np.isnan(set_pu)
        self._held_pu = self._node_set_points_pu(set_pu)
        self._idle_pu = network.estimated_voltages_pu(self._held_pu)
        q_mvar = floats(unit.q_mvar for unit in grid.generators)
        idle = np.flatnonzero(np.isnan(q_mvar) & ~self._holds)
        if names := listing([grid.generators[unit].id for unit in idle]):
            problem = "have neither v_pu nor q_mvar, and were taken to give no reactive power"
            self._setup.warn("assumed_reactive_output", f"generator(s) {names} {problem}")
        self._fixed_mvar = np.where(self._holds, 0.0, np.nan_to_num(q_mvar))
        is_slack = np.isin(np.arange(network.node_count), self._slack_node) & self._is_live
        self._newton = Newton(
            network.admittance, self._is_live, is_slack, is_slack | ~np.isnan(self._held_pu)
        )

    def _set_points_pu(self) -> FloatArray:
        """By generator. A slack must hold a voltage, so one without any takes its bus's, or else 1."""
        grid = self._setup.grid
        set_pu = floats(unit.v_pu for unit in grid.generators)
        node_is_held = np.isin(self._unit_node, self._unit_node[~np.isnan(set_pu)])
        unset = np.flatnonzero(np.isin(grid.generator_bus, self._slack.bus) & ~node_is_held)
        set_pu[unset] = np.nan_to_num(self._known_pu[grid.generator_bus[unset]], nan=1.0)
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
        hvdc_mw = np.nan_to_num(given.flow_mw)
        self._islands.refuse_stranded(given, setup.schedule.terminal_bus, hvdc_mw)
        active_mw = setup.schedule.bus_totals(np.nan_to_num(given.injection_mw))
        reactive_mvar = sums(grid.generator_bus, self._fixed_mvar, grid.bus_count)
        active_mw -= grid.at_buses(hvdc_mw, -hvdc_mw)
        given_mva = np.asarray(active_mw + 1j * (reactive_mvar - load_mvar_by_bus(grid, given)), complex)

        voltage = network.bus_voltages(self._node_voltages(given_mva / BASE_MVA) * self._is_live)
        needed_mva = network.at_nodes(network.drawn(voltage) * BASE_MVA - given_mva)
        injection_mw = self._slack.balanced(given, needed_mva.real[self._slack_node])
        q_mvar, holds = self._fixed_mvar.copy(), self._holds
        low_mvar, high_mvar = self._q_limits_mvar
        q_mvar[holds] = shared_mvar(
            needed_mva.imag, self._unit_node[holds], low_mvar[holds], high_mvar[holds]
        )
        point = operating_point(
            setup, network, given, voltage, injection_mw, q_mvar, hvdc_mw, self._slack.bus
        )
        self._warn(np.abs(voltage), q_mvar)
        return replace(point, price=given_prices(given))

    def _node_voltages(self, injection: ComplexArray) -> ComplexArray:
        """`injection` is by bus."""
        found: list[Iterate] = []
        for start in self._starts(injection):
            found.append(self._newton.solve(self._network.at_nodes(injection), start))
            if found[-1].converged and self._soundness(found[-1]) > (True, _PLAUSIBLE_PU):
                return found[-1].voltage
        share, loaded = self._loaded_by_steps(injection)
        if loaded and share == 1:
            found.append(loaded)
        if solutions := [iterate for iterate in found if iterate.converged]:
            return max(solutions, key=self._soundness).voltage
        nearest = min(found, key=lambda iterate: iterate.mismatch.max())
        raise UnsolvableError(*self._divergence_faults(injection, nearest, share, loaded))

    def _soundness(self, iterate: Iterate) -> tuple[bool, float]:
        """Whether every branch is short of its peak, and the lowest voltage."""
        is_past_peak = self._network.is_past_peak(self._network.bus_voltages(iterate.voltage * self._is_live))
        return not is_past_peak.any(), float(np.abs(iterate.voltage[self._is_live]).min(initial=1))

    def _starts(self, injection: ComplexArray) -> Iterator[ComplexArray]:
        network = self._network
        known_pu = np.nan_to_num(self._known_pu[network.first_bus], nan=1.0)
        if np.isfinite(self._known_rad).all() and self._known_rad.any():
            yield self._start(known_pu, self._known_rad)
        yield self._dc_start(injection)

    def _start(self, size_pu: FloatArray, angle_rad: FloatArray) -> ComplexArray:
        return np.asarray(np.where(np.isnan(self._held_pu), size_pu, self._held_pu) * np.exp(1j * angle_rad))

    def _dc_start(self, injection: ComplexArray) -> ComplexArray:
        # What the outputs have to spare is lost all over the network, and does not flow to the slack.
        island, active = self._setup.grid.island, injection.real.copy()
        spare = sums(island, active)
        drawn = np.maximum(-active, 0) + 1e-12
        active -= np.maximum(spare, 0)[island] * drawn / sums(island, drawn)[island]
        active[self._slack.bus] -= np.minimum(spare, 0)
        return self._start(self._idle_pu, self._network.estimated_angles_rad(active))

    def _loaded_by_steps(self, injection: ComplexArray) -> tuple[float, Iterate | None]:
        """The largest share of the injections that was solved, each try starting from the last solution."""
        share, step, solved = 0.0, 0.5, None
        for _ in range(_LOADING_STEPS):
            tried = min(share + step, 1.0)
            start = solved.voltage if solved else self._dc_start(injection * tried)
            iterate = self._newton.solve(self._network.at_nodes(injection * tried), start)
            if iterate.converged:
                share, solved = tried, iterate
            else:
                step = (tried - share) / 2
            if share == 1:
                break
        return share, solved

    def _divergence_faults(
        self, injection: ComplexArray, nearest: Iterate, share: float, loaded: Iterate | None
    ) -> Iterator[Fault]:
        grid, names = self._setup.grid, node_names(self._network)
        off = worst(names, nearest.mismatch * BASE_MVA, "MVA", 0)
        yield Fault(
            f"the AC power flow did not converge; at best, buses miss their balance: {off}", "/network"
        )
        if loaded:
            size_pu = np.where(self._is_live, np.abs(loaded.voltage), np.inf)
            yield Fault(
                f"it converges with every load and output scaled to {share:.0%}, where the voltage is lowest at "
                f"bus '{names[size_pu.argmin()]}' ({size_pu.min():.3g} pu): the network may be unable to carry more",
                "/network",
            )
        else:
            problem = (
                "nor does it converge at light load: look for impedances, taps or shunts of extreme size"
            )
            yield Fault(problem, "/network")
        short_mw = -sums(grid.island, injection.real) * BASE_MVA
        if short_mw.max() > TOLERANCE_MW:
            bus = grid.bus_ids[self._slack.bus[short_mw.argmax()]]
            problem = f"the given outputs leave {short_mw.max():.6g} MW and the losses to slack bus '{bus}'"
            yield Fault(problem, "/network/generators")

    def _warn(self, v_pu: FloatArray, q_mvar: FloatArray) -> None:
        grid, warn = self._setup.grid, self._setup.warn
        low_mvar, high_mvar = self._q_limits_mvar
        past_mvar = np.maximum(low_mvar - q_mvar, q_mvar - high_mvar)
        if off := worst([unit.id for unit in grid.generators], past_mvar, "Mvar", TOLERANCE_MW):
            warn(
                "reactive_limit",
                f"a power flow does not enforce reactive limits, and generators pass them: {off}",
            )
        is_powered = self._islands.has_generator[grid.island]
        past_pu = np.maximum(self._v_min_pu - v_pu, v_pu - self._v_max_pu)
        if off := worst(grid.bus_ids, past_pu * is_powered, "pu", TOLERANCE_PU):
            warn("voltage_limit", f"buses are outside their voltage limits: {off}")
        if off := worst(grid.bus_ids, (_PLAUSIBLE_PU - v_pu) * is_powered, "pu", 0):
            warn(
                "low_voltage",
                f"buses are below {_PLAUSIBLE_PU} pu, so the state and its losses are in doubt: {off}",
            )
