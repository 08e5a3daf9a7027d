"""From solved voltages and outputs to an operating point."""

from collections.abc import Sequence

import numpy as np

from app.domain.errors import Fault, UnsolvableError, listing
from app.domain.fields import FloatArray, IntArray
from app.domain.operating_point import OperatingPoint
from app.grid.ac.network import BASE_MVA, AcNetwork, ComplexArray
from app.grid.model import Grid, floats, limits_mw
from app.grid.schedule import PeriodInput
from app.grid.solver import TOLERANCE_MW, SolverSetup, warn_of_overloads, without_noise
from app.grid.topology import sums

TOLERANCE_PU = 1e-6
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
    """Works the flows out from the voltages by bus, and refuses a state in which a bus does not balance."""
    grid = setup.grid
    active_mw = setup.schedule.bus_totals(injection_mw) - grid.at_buses(hvdc_mw, -hvdc_mw)
    reactive_mvar = sums(grid.generator_bus, q_mvar, grid.bus_count) - load_mvar_by_bus(grid, given)
    left_mva = active_mw + 1j * reactive_mvar - network.drawn(voltage) * BASE_MVA
    if off := worst(node_names(network), np.abs(network.at_nodes(left_mva)), "MVA", 10 * TOLERANCE_MW):
        problem = f"no AC state was found that balances every bus; these miss their balance: {off}"
        raise UnsolvableError(Fault(problem, "/network"))
    through_mva = network.couplers.flows(left_mva.real) + 1j * network.couplers.flows(left_mva.imag) + hvdc_mw
    start, end = network.end_powers(voltage)
    ends_mva = np.array([start * BASE_MVA + through_mva, end * BASE_MVA - through_mva])
    apparent = setup.schedule.dispatch.flow_limit == "apparent"
    warn_of_overloads(setup, np.abs(ends_mva if apparent else ends_mva.real).max(axis=0))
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
        without_noise(ends_mva[0].real),
        without_noise(network.losses(voltage) * BASE_MVA),
        v_pu=np.abs(voltage).round(14),
        angle_deg=np.where(voltage == 0, 0.0, np.angle(voltage * turn, deg=True).round(12) + 0.0),
        q_mvar=without_noise(q_mvar),
    )


def load_mvar_by_bus(grid: Grid, given: PeriodInput) -> FloatArray:
    return sums(grid.load_bus, given.load_mvar, grid.bus_count)


def node_names(network: AcNetwork) -> list[str]:
    return [network.grid.bus_ids[bus] for bus in network.first_bus.tolist()]
