"""The AC OPF's variables and rows, per unit and in polar form.

    active     Σ segments − into branches − shunt = demand     each bus
    reactive   generators − into branches + shunt = demand     each bus
    export     Σ flows at the middle of the ties = schedule    each area with a schedule
    rating     |S|² / (2·rating) ≤ rating / 2, or |P| ≤ rating  each end of each rated branch

The rating rows are scaled so that their duals are per unit of rating. A bus that is not the first of its node
has, in place of an angle and a voltage, two potentials whose differences drive the flows on the couplers.
"""

from itertools import accumulate
from typing import Any

import casadi
import numpy as np
from scipy import sparse

from app.domain.fields import FloatArray, IntArray
from app.grid.ac.network import BASE_MVA, AcNetwork
from app.grid.ac.nlp import constant
from app.grid.opf.costs import Segments
from app.grid.solver import SolverSetup
from app.grid.topology import grouping


def _blocks(*sizes: int) -> list[slice]:
    return [slice(stop - size, stop) for size, stop in zip(sizes, accumulate(sizes), strict=True)]


def _picked(vector: Any, index: IntArray | slice) -> Any:
    return vector[index if isinstance(index, slice) else index.tolist(), 0]


class Equations:
    def __init__(self, setup: SolverSetup, network: AcNetwork, segments: Segments) -> None:
        self._network = network
        grid, dispatch = setup.grid, setup.schedule.dispatch
        self.reactive_bus: IntArray = np.unique(grid.generator_bus)
        """The generators at a bus have one reactive output between them."""
        self.rated: IntArray = np.flatnonzero(
            grid.is_ac & np.isfinite(grid.rating_mw) & dispatch.enforce_limits
        )
        self.is_apparent = dispatch.flow_limit == "apparent"
        self.rating: FloatArray = np.tile(grid.rating_mw[self.rated] / BASE_MVA, 2)
        """By rating row: the ends at `from_bus`, then those at `to_bus`."""
        self._follower = np.setdiff1d(np.arange(grid.bus_count), network.first_bus)
        nodes, followers, area_count = (
            network.node_count,
            len(self._follower),
            len(setup.schedule.exporting_areas),
        )

        self.angle, self.voltage, self.potential, self.segment, self.reactive = _blocks(
            nodes, nodes, 2 * followers, len(segments.unit), len(self.reactive_bus)
        )
        self.variable_count = self.reactive.stop
        self.active_rows, self.reactive_rows, self.export_rows, self.rating_rows = _blocks(
            grid.bus_count, grid.bus_count, area_count, len(self.rating)
        )
        self.row_count = self.rating_rows.stop

        by_unit = grouping(segments.unit, segments.unit_count)
        self._generation = grouping(grid.generator_bus, grid.bus_count) @ by_unit[: segments.generator_count]
        self._link_flow = grouping(grid.hvdc, grid.branch_count) @ by_unit[segments.generator_count :]
        members = sparse.csr_array(grouping(setup.export_area + 1, area_count + 1))[1:]
        self.ties = sparse.csr_array(members @ network.couplers.incidence.T)
        """Areas × branches: +1 where a branch leaves the area, and −1 where it enters."""
        self.ties.eliminate_zeros()

    def rows(self, x: Any) -> Any:
        network, grid = self._network, self._network.grid
        segment = _picked(x, self.segment)
        v = _picked(_picked(x, self.voltage), network.node) * np.abs(network.ratio)
        angle = _picked(_picked(x, self.angle), network.node) + np.angle(network.ratio)
        p_from, q_from, p_to, q_to = self._end_powers(v, angle)

        couplers = network.couplers
        conductance = constant(
            (sparse.diags_array(couplers.susceptance) @ couplers.incidence)[:, self._follower]
        )
        potential = casadi.reshape(_picked(x, self.potential), len(self._follower), 2)
        p_through = conductance @ potential[:, 0] + constant(self._link_flow) @ segment
        q_through = conductance @ potential[:, 1]
        p_from, q_from, p_to, q_to = (
            p_from + p_through,
            q_from + q_through,
            p_to - p_through,
            q_to - q_through,
        )

        at_from, at_to, at_generators = (
            constant(grouping(bus, grid.bus_count)) for bus in (grid.from_bus, grid.to_bus, self.reactive_bus)
        )
        active = constant(self._generation) @ segment - at_from @ p_from - at_to @ p_to
        reactive = at_generators @ _picked(x, self.reactive) - at_from @ q_from - at_to @ q_to
        p_rated = casadi.vertcat(_picked(p_from, self.rated), _picked(p_to, self.rated))
        q_rated = casadi.vertcat(_picked(q_from, self.rated), _picked(q_to, self.rated))
        return casadi.vertcat(
            active - v**2 * network.shunt.real,
            reactive + v**2 * network.shunt.imag,
            constant(self.ties) @ (p_from - p_to) / 2,
            (p_rated**2 + q_rated**2) / casadi.DM(2 * self.rating) if self.is_apparent else p_rated,
        )

    def _end_powers(self, v: Any, angle: Any) -> tuple[Any, Any, Any, Any]:
        """`AcNetwork.end_powers` in real numbers, which CasADi can differentiate."""
        network, grid = self._network, self._network.grid
        g, b, charging, tap, shift = map(
            casadi.DM,
            (network.series.real, network.series.imag, network.half_charging, network.tap, network.shift_rad),
        )
        near, far = _picked(v, grid.from_bus) / tap, _picked(v, grid.to_bus)
        across = _picked(angle, grid.from_bus) - _picked(angle, grid.to_bus) - shift
        in_phase, in_quadrature = near * far * casadi.cos(across), near * far * casadi.sin(across)
        near_drop, far_drop = near**2 - in_phase, far**2 - in_phase
        return (
            g * near_drop - b * in_quadrature,
            -b * near_drop - g * in_quadrature - charging * near**2,
            g * far_drop + b * in_quadrature,
            -b * far_drop + g * in_quadrature - charging * far**2,
        )
