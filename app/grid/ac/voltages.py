"""The search for a power flow's voltages: from which starts, which root to keep, and what to say if there is none."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from app.domain.errors import Fault, UnsolvableError
from app.domain.fields import BoolArray, FloatArray, IntArray
from app.grid.ac.network import BASE_MVA, AcNetwork, ComplexArray
from app.grid.ac.newton import Iterate, Newton
from app.grid.ac.state import node_names, worst
from app.grid.model import floats
from app.grid.solver import TOLERANCE_MW
from app.grid.topology import sums

# The equations have other roots, at voltages far below any at which a network is run.
PLAUSIBLE_PU = 0.7
_LOADING_STEPS = 8


class VoltageSearch:
    def __init__(
        self, network: AcNetwork, is_live: BoolArray, slack_bus: IntArray, held_pu: FloatArray
    ) -> None:
        """`slack_bus` is by island, and the others are by node. `held_pu` is NaN where the voltage is free."""
        self._network, self._is_live, self._slack_bus, self._held_pu = network, is_live, slack_bus, held_pu
        is_slack = np.isin(np.arange(network.node_count), network.node[slack_bus]) & is_live
        self._newton = Newton(network.admittance, is_live, is_slack, is_slack | ~np.isnan(held_pu))

    @cached_property
    def _idle_pu(self) -> FloatArray:
        return self._network.estimated_voltages_pu(self._held_pu)

    @cached_property
    def _known(self) -> tuple[FloatArray, FloatArray] | None:
        """The sizes and angles that the buses came with, if they look like a solution."""
        buses = [self._network.grid.buses[bus] for bus in self._network.first_bus]
        angle_rad = np.radians(floats(bus.angle_deg for bus in buses))
        if np.isfinite(angle_rad).all() and angle_rad.any():
            return floats((bus.v_pu for bus in buses), 1.0), angle_rad
        return None

    def solve(self, injection: ComplexArray, near: ComplexArray | None = None) -> ComplexArray:
        """By node. `injection` is by bus, and `near` the solution of a problem much like this one."""
        found: list[Iterate] = []
        for start in self._starts(injection, near):
            found.append(self._newton.solve(self._network.at_nodes(injection), start))
            if found[-1].converged and self._soundness(found[-1]) > (True, PLAUSIBLE_PU):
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

    def _starts(self, injection: ComplexArray, near: ComplexArray | None) -> Iterator[ComplexArray]:
        if near is not None:
            yield self._start(np.abs(near), np.angle(near))
        if self._known is not None:
            yield self._start(*self._known)
        yield self._dc_start(injection)

    def _start(self, size_pu: FloatArray, angle_rad: FloatArray) -> ComplexArray:
        return np.asarray(np.where(np.isnan(self._held_pu), size_pu, self._held_pu) * np.exp(1j * angle_rad))

    def _dc_start(self, injection: ComplexArray) -> ComplexArray:
        # What the outputs have to spare is lost all over the network, and does not flow to the slack.
        island, active = self._network.grid.island, injection.real.copy()
        spare = sums(island, active)
        drawn = np.maximum(-active, 0) + 1e-12
        active -= np.maximum(spare, 0)[island] * drawn / sums(island, drawn)[island]
        active[self._slack_bus] -= np.minimum(spare, 0)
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
        grid, names = self._network.grid, node_names(self._network)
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
            bus = grid.bus_ids[self._slack_bus[short_mw.argmax()]]
            problem = f"the given outputs leave {short_mw.max():.6g} MW and the losses to slack bus '{bus}'"
            yield Fault(problem, "/network/generators")
