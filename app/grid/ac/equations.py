"""The AC OPF's variables and rows, per unit and in polar form.

    active     Σ segments − into branches − shunt = demand        each bus
    reactive   generators + shed − into branches + shunt = demand  each bus
    export     Σ flows at the middle of the ties = schedule       each area with a schedule
    rating     |S|² / (2·rating) ≤ rating / 2, or |P| ≤ rating     each end of each rated branch
    interface  min ≤ Σ weight × flow at the middle, or sent ≤ max  each interface
    hurdle     Σ segments = flow at the middle                    each AC branch with a hurdle

The rating rows are scaled so that their duals are per unit of rating. A bus that is not the first of its node
has, in place of an angle and a voltage, two potentials whose differences drive the flows on the couplers.
The Mvar that go with each MW shed change with the period, and so are variables that their bounds hold.
"""

from itertools import accumulate
from typing import Any

import casadi
import numpy as np
from scipy import sparse

from app.domain.fields import FloatArray, IntArray
from app.grid.ac.islands import Islands, live_link_flows_mw
from app.grid.ac.network import BASE_MVA, AcNetwork, ComplexArray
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

        self.interface_count = len(grid.interfaces) * dispatch.enforce_limits
        self._segments = segments
        shed = np.flatnonzero(segments.is_shed)

        self.angle, self.voltage, self.potential, self.segment, self.reactive, self.mvar_per_mw = _blocks(
            nodes, nodes, 2 * followers, len(segments.unit), len(self.reactive_bus), len(shed)
        )
        self.variable_count = self.mvar_per_mw.stop
        self.active_rows, self.reactive_rows, self.export_rows, *others = _blocks(
            grid.bus_count,
            grid.bus_count,
            area_count,
            len(self.rating),
            self.interface_count,
            len(segments.hurdled),
        )
        self.rating_rows, self.interface_rows, self.hurdle_rows = others
        self.row_count = self.hurdle_rows.stop

        by_unit = sparse.csr_array(grouping(segments.unit, segments.unit_count))
        self._shed, self._hurdled = by_unit[segments.shed_units], by_unit[segments.hurdle_units]
        self._at_loads = grouping(grid.load_bus[: len(shed)], grid.bus_count)
        self._supply = (
            grouping(grid.generator_bus, grid.bus_count) @ by_unit[segments.generator_units]
            + self._at_loads @ self._shed
        )
        self._sent = grouping(grid.hvdc, grid.branch_count) @ by_unit[segments.link_units]
        is_dead = Islands(network).is_dead[grid.island]
        self._fixed_loss = live_link_flows_mw(grid, np.zeros(grid.branch_count), is_dead)[1] / BASE_MVA
        lost = sparse.diags_array(grid.loss_share) @ self._sent
        self._link_flow = self._sent - lost @ sparse.diags_array(segments.is_first.astype(float))
        self._link_loss = lost @ sparse.diags_array(np.where(segments.is_first, -1.0, 1.0))
        members = sparse.csr_array(grouping(setup.export_area + 1, area_count + 1))[1:]
        self.ties = sparse.csr_array(members @ network.couplers.incidence.T)
        """Areas × branches: +1 where a branch leaves the area, and −1 where it enters."""
        self.ties.eliminate_zeros()

    @property
    def settings(self) -> FloatArray:
        """What may change with the period and leave the equations as they are: the ratings, then the shifts."""
        return np.append(self.rating, self._network.shift_rad)

    def rows(self, x: Any, settings: Any = None) -> Any:
        """`settings` are symbols to stand for the property of that name."""
        network, grid = self._network, self._network.grid
        settings = casadi.DM(self.settings) if settings is None else settings
        rating, shift = (_picked(settings, part) for part in _blocks(len(self.rating), grid.branch_count))
        segment = _picked(x, self.segment)
        v = _picked(_picked(x, self.voltage), network.node) * np.abs(network.ratio)
        angle = _picked(_picked(x, self.angle), network.node) + np.angle(network.ratio)
        p_from, q_from, p_to, q_to = self._end_powers(v, angle, shift)

        couplers = network.couplers
        conductance = constant(
            (sparse.diags_array(couplers.susceptance) @ couplers.incidence)[:, self._follower]
        )
        potential = casadi.reshape(_picked(x, self.potential), len(self._follower), 2)
        p_through, q_through = conductance @ potential[:, 0], conductance @ potential[:, 1]
        ac_middle = (p_from - p_to) / 2 + p_through
        p_through += constant(self._link_flow) @ segment
        p_from, q_from, p_to, q_to = (
            p_from + p_through,
            q_from + q_through,
            p_to - p_through + constant(self._link_loss) @ segment + self._fixed_loss,
            q_to - q_through,
        )

        at_from, at_to, at_generators = (
            constant(grouping(bus, grid.bus_count)) for bus in (grid.from_bus, grid.to_bus, self.reactive_bus)
        )
        active = constant(self._supply) @ segment - at_from @ p_from - at_to @ p_to
        reactive = at_generators @ _picked(x, self.reactive) - at_from @ q_from - at_to @ q_to
        reactive += constant(self._at_loads) @ (
            _picked(x, self.mvar_per_mw) * (constant(self._shed) @ segment)
        )
        p_rated = casadi.vertcat(_picked(p_from, self.rated), _picked(p_to, self.rated))
        q_rated = casadi.vertcat(_picked(q_from, self.rated), _picked(q_to, self.rated))
        return casadi.vertcat(
            active - v**2 * network.shunt.real,
            reactive + v**2 * network.shunt.imag,
            constant(self.ties) @ (p_from - p_to) / 2,
            (p_rated**2 + q_rated**2) / (2 * rating) if self.is_apparent else p_rated,
            constant(grid.interface_weights[: self.interface_count])
            @ (ac_middle + constant(self._sent) @ segment),
            constant(self._hurdled) @ segment - _picked(ac_middle, self._segments.hurdled),
        )

    def voltages(self, x: FloatArray) -> ComplexArray:
        """By bus."""
        return self._network.bus_voltages(x[self.voltage] * np.exp(1j * x[self.angle]))

    def ac_flows(self, x: FloatArray) -> FloatArray:
        """The active power at both ends of the AC branches, and through the couplers."""
        couplers, potential = self._network.couplers, np.zeros(self._network.grid.bus_count)
        potential[self._follower] = x[self.potential][: len(self._follower)]
        through = couplers.susceptance * (couplers.incidence @ potential)
        return np.append(np.real(self._network.end_powers(self.voltages(x))), through)

    def _end_powers(self, v: Any, angle: Any, shift: Any) -> tuple[Any, Any, Any, Any]:
        """`AcNetwork.end_powers` in real numbers, which CasADi can differentiate."""
        network, grid = self._network, self._network.grid
        g, b, charging, tap = map(
            casadi.DM,
            (network.series.real, network.series.imag, network.half_charging, network.tap),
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
