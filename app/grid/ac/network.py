"""The AC model: a π section behind an ideal transformer at `from_bus`, as in MATPOWER.

    U = V_from / (tap·e^(j·shift))      I = (U − V_to) / (r + jx)
    S_from = U·conj(I) − j·(b/2)·|U|²   S_to = −V_to·conj(I) − j·(b/2)·|V_to|²

Buses joined by branches without impedance (couplers) make one node, with V_bus = ratio · V_node. The couplers
carry what is left over at each bus, and share it as very small impedances would.
"""

from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from app.domain.errors import Fault, UnsolvableError, listing
from app.domain.fields import BoolArray, FloatArray, IntArray
from app.grid.dc_network import DcNetwork
from app.grid.model import Grid, floats
from app.grid.topology import grouping, incidence, sums

ComplexArray: TypeAlias = NDArray[np.complex128]

# The solvers work on this base whatever the network's own, so that their tolerances mean the same MW.
BASE_MVA = 100.0
# Below this, the rounding of two voltages would show in the flow between them.
_COUPLER_PU = 1e-7
_ZERO_IMPEDANCE_PU = 1e-9
_LARGEST_RATIO = 1e3


class AcNetwork:
    """Powers and admittances are per unit of `BASE_MVA`."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        branches, rebase = grid.branches, grid.base_mva / BASE_MVA
        impedance = (floats(branch.r_pu for branch in branches) + 1j * np.nan_to_num(grid.x_pu)) / rebase
        self.is_coupler: BoolArray = grid.is_ac & (np.abs(impedance) < _COUPLER_PU)
        self._is_line = grid.is_ac & ~self.is_coupler
        self._impedance_size = np.abs(impedance)
        self.series = np.divide(1, impedance, np.zeros(len(branches), complex), where=self._is_line)
        self.half_charging = np.where(grid.is_ac, floats(branch.b_pu for branch in branches) * rebase / 2, 0)
        self.tap = np.where(grid.is_ac, floats(branch.tap_ratio for branch in branches), 1)
        self.shift_rad = np.radians(np.where(grid.is_ac, grid.shift_deg, 0))
        self.shunt = (grid.shunt_mw + 1j * floats(bus.shunt_mvar for bus in grid.buses)) / BASE_MVA
        self._refuse(np.abs(np.log(self.tap)) > np.log(_LARGEST_RATIO), "have a tap_ratio of extreme size")
        self._refuse(self._is_line & ~np.isfinite(impedance), "have an impedance of extreme size")
        self._turns = self.tap * np.exp(1j * self.shift_rad)

        self.couplers = self._linear(
            self.is_coupler, np.maximum(self._impedance_size / _ZERO_IMPEDANCE_PU, 1)
        )
        self.node: IntArray = self.couplers.island
        self.first_bus: IntArray = np.unique(self.node, return_index=True)[1]
        """By node."""
        self.node_count = len(self.first_bus)
        self.node_island: IntArray = grid.island[self.first_bus]
        self.ratio: ComplexArray = np.exp(
            self.couplers.sensitivity(np.log(self.tap)) + 1j * self.couplers.sensitivity(self.shift_rad)
        )
        torn = ~(np.abs(self.ratio[grid.from_bus] / self._turns / self.ratio[grid.to_bus] - 1) < 1e-9)
        self._refuse(self.is_coupler & torn, "form a loop with a tap or a phase shift and no impedance")

    def _refuse(self, culprits: BoolArray, problem: str) -> None:
        if culprits.any():
            names = listing([self.grid.branch_ids[index] for index in np.flatnonzero(culprits)])
            raise UnsolvableError(
                Fault(f"no AC flow exists: branches {names} {problem}", "/network/branches")
            )

    def _linear(self, closed: BoolArray, reactance: FloatArray) -> DcNetwork:
        grid = self.grid
        no_shift = np.zeros(grid.branch_count)
        return DcNetwork(
            grid.bus_count, grid.branch_ids, grid.from_bus, grid.to_bus, closed, reactance, no_shift
        )

    @cached_property
    def _estimator(self) -> DcNetwork:
        # On the impedances' sizes, so that it exists where the DC model does not.
        return self._linear(self.grid.is_ac, np.clip(self._impedance_size, _COUPLER_PU, 1 / _COUPLER_PU))

    def estimated_angles_rad(self, injection: FloatArray) -> FloatArray:
        """By node: the angles of a DC power flow, for injections by bus that balance in each island."""
        dc = self._estimator
        return dc.sensitivity(dc.flows(injection) * dc.reactance + self.shift_rad)[self.first_bus]

    @cached_property
    def idle_voltages_pu(self) -> FloatArray:
        """By node: roughly what the taps make of the voltages at no load, around 1 in each island."""
        level, island = self._estimator.sensitivity(np.log(self.tap)), self.grid.island
        return np.asarray(np.exp(level - (sums(island, level) / np.bincount(island))[island])[self.first_bus])

    def estimated_voltages_pu(self, held_pu: FloatArray) -> FloatArray:
        """By node: the held voltages, spread through the taps to the nodes where `held_pu` is NaN."""
        grid, dc = self.grid, self._estimator
        is_held = ~np.isnan(held_pu)
        free = ~is_held & np.isin(self.node_island, self.node_island[is_held])
        level = np.log(np.nan_to_num(held_pu, nan=1.0))
        drop = incidence(self.node_count, self.node[grid.from_bus], self.node[grid.to_bus])
        excess = drop @ level + dc.incidence @ np.log(np.abs(self.ratio)) - np.log(self.tap)
        weighed = drop[:, free].T @ sparse.diags_array(dc.susceptance)
        # The small diagonal keeps impedances of very different sizes from making the matrix singular.
        matrix = weighed @ drop[:, free] + 1e-7 * sparse.eye_array(np.count_nonzero(free))
        level[free] = splu(matrix.tocsc()).solve(-weighed @ excess)
        return np.asarray(np.exp(level))

    def is_past_peak(self, voltage: ComplexArray) -> BoolArray:
        """By branch: whether its ends are over 90° apart, beyond the angle at which it carries most."""
        near, far = self._across(voltage)
        return np.asarray(self._is_line & ((near * far.conj()).real < 0))

    def widest_angle_rad(self, voltage: ComplexArray) -> float:
        """Between the ends of any line, its phase shift aside."""
        near, far = self._across(voltage)
        return float(np.abs(np.angle(near * far.conj()))[self._is_line].max(initial=0))

    @cached_property
    def admittance(self) -> Any:
        """Nodes × nodes."""
        grid = self.grid
        start, end, buses = grid.from_bus, grid.to_bus, np.arange(grid.bus_count)
        own = self.series + 1j * self.half_charging
        values = [own / self.tap**2, -self.series / self._turns.conj(), -self.series / self._turns, own]
        rows, columns = [start, start, end, end, buses], [start, end, start, end, buses]
        by_bus = sparse.csr_array(
            (np.concatenate([*values, self.shunt]), (np.concatenate(rows), np.concatenate(columns)))
        )
        merge = grouping(self.node, self.node_count) @ sparse.diags_array(self.ratio)
        return sparse.csr_matrix(merge.conj() @ by_bus @ merge.T)

    def bus_voltages(self, node_voltage: ComplexArray) -> ComplexArray:
        return self.ratio * node_voltage[self.node]

    def _across(self, voltage: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
        return voltage[self.grid.from_bus] / self._turns, voltage[self.grid.to_bus]

    def end_powers(self, voltage: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
        """What enters each branch at its two ends, but for what passes through a coupler."""
        near, far = self._across(voltage)
        current = ((near - far) * self.series).conj()
        charging = 1j * self.half_charging
        return near * current - charging * np.abs(near) ** 2, -far * current - charging * np.abs(far) ** 2

    def losses(self, voltage: ComplexArray) -> FloatArray:
        near, far = self._across(voltage)
        return np.asarray(self.series.real * np.abs(near - far) ** 2)

    def drawn(self, voltage: ComplexArray) -> ComplexArray:
        """By bus: what its shunt and its branches take, but for what passes through a coupler."""
        start, end = self.end_powers(voltage)
        into_branches = self.grid.at_buses(start.real, end.real) + 1j * self.grid.at_buses(
            start.imag, end.imag
        )
        return np.asarray(into_branches + self.shunt.conj() * np.abs(voltage) ** 2)

    def at_nodes(self, bus_values: ComplexArray) -> ComplexArray:
        return np.asarray(sums(self.node, bus_values.real) + 1j * sums(self.node, bus_values.imag))

    @cached_property
    def is_lossless(self) -> BoolArray:
        """By island: whether nothing in it draws active power but the loads."""
        grid = self.grid
        resistive = np.abs(self.series.real)
        return np.asarray(
            sums(grid.island, grid.at_buses(resistive, resistive) + np.abs(self.shunt.real)) == 0
        )
