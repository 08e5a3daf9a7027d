"""What both AC modes ask of a stored operating point: that it keeps to what was given, and obeys the equations."""

from collections.abc import Iterator

import numpy as np

from app.domain.errors import listing
from app.domain.fields import BoolArray, FloatArray
from app.domain.operating_point import OperatingPoint
from app.grid.ac.islands import Islands
from app.grid.ac.network import AcNetwork
from app.grid.ac.state import ACCEPTED_ERROR_MW, Flows, node_names, stored_voltages, worst
from app.grid.links import link_sent_mw
from app.grid.model import Grid
from app.grid.schedule import PeriodInput
from app.grid.solver import TOLERANCE_MW, SolverSetup

AC_FIELDS = ("loss_mw", "v_pu", "angle_deg", "q_mvar")


def stored_sent_mw(grid: Grid, point: OperatingPoint) -> FloatArray:
    """By branch, and 0 but on the links in service."""
    return np.where(grid.is_link & grid.in_service, link_sent_mw(grid, point.flow_mw), 0.0)


def stored_flows(setup: SolverSetup, network: AcNetwork, given: PeriodInput, point: OperatingPoint) -> Flows:
    voltage, q_mvar, sent_mw = (
        stored_voltages(point),
        np.asarray(point.q_mvar),
        stored_sent_mw(setup.grid, point),
    )
    return Flows.of(setup, network, given, voltage, point.injection_mw, q_mvar, sent_mw)


def given_faults(
    setup: SolverSetup,
    given: PeriodInput,
    point: OperatingPoint,
    is_chosen: BoolArray,
    scheduled_mw: FloatArray,
) -> Iterator[str]:
    """`is_chosen` is by terminal: what the mode sets itself. `scheduled_mw` is by branch, and NaN if steered."""
    grid, schedule = setup.grid, setup.schedule
    names = [schedule.participant_ids[participant] for participant in schedule.terminal_participant]
    gap_mw = np.where(is_chosen, 0, np.abs(point.injection_mw - given.injection_mw))
    if off := worst(names, gap_mw, "MW", TOLERANCE_MW):
        yield f"injections differ from those given: {off}"
    gap_mw = np.nan_to_num(np.abs(stored_sent_mw(grid, point) - scheduled_mw)) * grid.is_link
    if off := worst(grid.branch_ids, gap_mw, "MW", TOLERANCE_MW):
        yield f"HVDC branches miss their schedules: {off}"


def state_faults(network: AcNetwork, islands: Islands, point: OperatingPoint, flows: Flows) -> Iterator[str]:
    grid, voltage = network.grid, stored_voltages(point)
    node_voltage = (voltage / network.ratio)[network.first_bus]
    if off := worst(grid.bus_ids, np.abs(voltage - network.bus_voltages(node_voltage)), "pu", 1e-9):
        yield f"buses differ in voltage from those to which they are coupled: {off}"
    if len(buses := np.flatnonzero((voltage == 0) != islands.is_dead[grid.island])):
        names = listing([grid.bus_ids[bus] for bus in buses])
        yield f"bus(es) {names} have a voltage in a dead island, or none in a live one"
    if off := worst(node_names(network), flows.unbalanced_mva, "MVA", 2 * ACCEPTED_ERROR_MW):
        yield f"at the stored voltages, buses miss their balance: {off}"
    for noun, stored_mw, found_mw in (
        ("flows", point.flow_mw, flows.flow_mw),
        ("losses", point.loss_mw, flows.loss_mw),
    ):
        if off := worst(grid.branch_ids, np.abs(found_mw - np.asarray(stored_mw)), "MW", TOLERANCE_MW):
            yield f"{noun} differ from those that the stored voltages give: {off}"
