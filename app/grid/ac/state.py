"""From solved voltages and outputs to an operating point."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from app.domain.errors import Fault, UnsolvableError, listing
from app.domain.fields import FloatArray, IntArray
from app.domain.operating_point import OperatingPoint
from app.grid.ac.islands import is_powered, live_link_flows_mw
from app.grid.ac.network import BASE_MVA, AcNetwork, ComplexArray
from app.grid.model import Grid, floats, limits_mw
from app.grid.schedule import PeriodInput
from app.grid.solver import TOLERANCE_MW, SolverSetup, warn_of_interfaces, warn_of_ratings, without_noise
from app.grid.topology import sums

TOLERANCE_PU = 1e-6
ACCEPTED_ERROR_MW = 10 * TOLERANCE_MW
_MOST_SHOWN = 5


def worst(names: Sequence[str], amounts: FloatArray, unit: str, tolerance: float) -> str:
    """The largest amounts past a tolerance, for a message: 'A' by 3 MW, 'B' by 2 MW. Empty if there are none."""
    over = np.flatnonzero(~(amounts <= tolerance))
    order = over[np.argsort(-amounts[over], kind="stable")[:_MOST_SHOWN]]
    shown = ", ".join(f"'{names[index]}' by {amounts[index]:.6g} {unit}" for index in order)
    return shown if len(over) <= _MOST_SHOWN else f"{shown} and {len(over) - _MOST_SHOWN} more"


def reactive_limits_mvar(grid: Grid) -> tuple[FloatArray, FloatArray]:
    """By generator. One that is out gives none."""
    low_mvar = limits_mw(floats((unit.q_min_mvar for unit in grid.generators), -np.inf))
    high_mvar = limits_mw(floats((unit.q_max_mvar for unit in grid.generators), np.inf))
    return np.where(grid.running, low_mvar, 0.0), np.where(grid.running, high_mvar, 0.0)


def stored_voltages(point: OperatingPoint) -> ComplexArray:
    """By bus, of a point that an AC mode gave."""
    return np.asarray(np.asarray(point.v_pu) * np.exp(1j * np.radians(np.asarray(point.angle_deg))))


def shared_mvar(total_mvar: FloatArray, group: IntArray, low: FloatArray, high: FloatArray) -> FloatArray:
    """Each group's total, shared so that its generators stand at the same point of their ranges."""
    count = len(total_mvar)
    finite = sum(np.abs(np.where(np.isfinite(limit), limit, 0)) for limit in (low, high))
    ample = (np.abs(total_mvar) + sums(group, np.asarray(finite), count))[group]
    low, high = np.clip(low, -ample, ample), np.clip(high, -ample, ample)
    weight = high - low + 1e-12
    above_mvar = total_mvar - sums(group, low, count)
    return np.asarray(low + above_mvar[group] * weight / sums(group, weight, count)[group])


def served_mvar(setup: SolverSetup, given: PeriodInput, injection_mw: FloatArray) -> FloatArray:
    """By load. What is shed takes its Mvar with it, and so does the want of any generator in the island."""
    grid, dispatch, loads = setup.grid, setup.schedule.dispatch, setup.schedule.load_terminals
    if not (dispatch.is_opf and dispatch.value_of_lost_load):
        return given.load_mvar
    wanted_mw = given.injection_mw[loads]
    share = np.divide(injection_mw[loads], wanted_mw, np.ones(len(wanted_mw)), where=wanted_mw < 0)
    return np.asarray(given.load_mvar * share * is_powered(grid)[grid.load_bus])


@dataclass(frozen=True, slots=True)
class Flows:
    """What follows from the voltages and the injections."""

    unbalanced_mva: FloatArray
    """By node. The rest are by branch."""
    flow_mw: FloatArray
    loss_mw: FloatArray
    middle_mw: FloatArray
    """At the middle of an AC branch, and as sent on a link."""
    loading: FloatArray
    """What the rating bounds."""

    @classmethod
    def of(
        cls,
        setup: SolverSetup,
        network: AcNetwork,
        given: PeriodInput,
        voltage: ComplexArray,
        injection_mw: FloatArray,
        q_mvar: FloatArray,
        sent_mw: FloatArray,
    ) -> Self:
        grid = setup.grid
        link_mw, link_loss_mw = live_link_flows_mw(grid, sent_mw, voltage == 0)
        active_mw = setup.schedule.bus_totals(injection_mw) - grid.at_buses(link_mw, link_loss_mw - link_mw)
        load_mvar = sums(grid.load_bus, served_mvar(setup, given, injection_mw), grid.bus_count)
        reactive_mvar = sums(grid.generator_bus, q_mvar, grid.bus_count) - load_mvar
        left_mva = active_mw + 1j * reactive_mvar - network.drawn(voltage) * BASE_MVA
        through_mva = network.couplers.flows(left_mva.real) + 1j * network.couplers.flows(left_mva.imag)
        start, end = network.end_powers(voltage)
        ends_mva = np.array([start * BASE_MVA + through_mva, end * BASE_MVA - through_mva])
        apparent = setup.schedule.dispatch.flow_limit == "apparent"
        return cls(
            np.abs(network.at_nodes(left_mva)),
            ends_mva[0].real + link_mw,
            network.losses(voltage) * BASE_MVA + link_loss_mw,
            (ends_mva[0] - ends_mva[1]).real / 2 + sent_mw,
            np.abs(ends_mva if apparent else ends_mva.real).max(axis=0) + np.abs(sent_mw),
        )


def operating_point(
    setup: SolverSetup,
    network: AcNetwork,
    given: PeriodInput,
    voltage: ComplexArray,
    injection_mw: FloatArray,
    q_mvar: FloatArray,
    hvdc_mw: FloatArray,
    reference_bus: IntArray,
) -> OperatingPoint:
    """Works the flows out from the voltages by bus, and refuses a state in which a bus does not balance.

    `hvdc_mw` is by branch, in MW sent.
    """
    grid = setup.grid
    flows = Flows.of(setup, network, given, voltage, injection_mw, q_mvar, hvdc_mw)
    if off := worst(node_names(network), flows.unbalanced_mva, "MVA", ACCEPTED_ERROR_MW):
        problem = f"no AC state was found that balances every bus; these miss their balance: {off}"
        raise UnsolvableError(Fault(problem, "/network"))
    warn_of_interfaces(setup, flows.middle_mw)
    warn_of_ratings(setup, flows.loading)
    if len(wide := np.flatnonzero(network.is_past_peak(voltage))):
        names = listing([grid.branch_ids[branch] for branch in wide])
        problem = (
            "are more than 90° apart: the state obeys the equations, but a network could hardly be run in it"
        )
        setup.warn("wide_angle", f"the ends of branch(es) {names} {problem}")

    reference_rad = np.radians([grid.buses[bus].angle_deg or 0.0 for bus in reference_bus])
    turn = np.exp(1j * (reference_rad - np.angle(voltage[reference_bus])))[grid.island]
    return OperatingPoint(
        without_noise(injection_mw),
        without_noise(flows.flow_mw),
        without_noise(flows.loss_mw),
        v_pu=np.abs(voltage).round(14),
        angle_deg=np.where(voltage == 0, 0.0, np.angle(voltage * turn, deg=True).round(12) + 0.0),
        q_mvar=without_noise(q_mvar),
    )


def load_mvar_by_bus(grid: Grid, given: PeriodInput) -> FloatArray:
    return sums(grid.load_bus, given.load_mvar, grid.bus_count)


def node_names(network: AcNetwork) -> list[str]:
    return [network.grid.bus_ids[bus] for bus in network.first_bus.tolist()]
