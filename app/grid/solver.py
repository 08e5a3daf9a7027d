"""What every dispatch mode has in common."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Protocol, TypeAlias

import numpy as np

from app.domain.errors import listing
from app.domain.fields import BoolArray, FloatArray, IntArray
from app.domain.operating_point import OperatingPoint
from app.grid.model import Grid
from app.grid.schedule import PeriodInput, Schedule

Warn: TypeAlias = Callable[[str, str], None]
"""Takes a warning's code and message."""

# A tenth of a watt: what is smaller is the solvers' rounding, and no flow.
NOISE_MW = 1e-7
# How far a figure may pass a limit, or an island miss its balance, before it is mentioned.
TOLERANCE_MW = 1e-4
# Finding out why a period has no solution takes longer than solving it, and a refusal tells only the first few.
MOST_PERIODS_EXPLAINED = 3


@dataclass(frozen=True, slots=True)
class SolverSetup:
    grid: Grid
    schedule: Schedule
    export_area: IntArray
    """By bus: its entry in `Schedule.exporting_areas`, or −1 where its area has no schedule."""
    warn: Warn


class Solver(Protocol):
    """Solves periods one after another, and may start each from the last."""

    def solve(self, given: PeriodInput) -> OperatingPoint: ...

    def faults_in(self, given: PeriodInput, point: OperatingPoint) -> Iterator[str]:
        """In words, whatever keeps a stored point from being one of the period's right answers."""


def without_noise(values_mw: FloatArray) -> FloatArray:
    return np.where(np.abs(values_mw) < NOISE_MW, 0.0, values_mw)


def given_prices(given: PeriodInput) -> FloatArray | None:
    return None if np.isnan(given.price).all() else given.price


def occupied_buses(grid: Grid, schedule: Schedule, given: PeriodInput) -> BoolArray:
    """By bus: whether a generator runs there, or anything is given to enter or leave."""
    size_mw = schedule.bus_totals(np.abs(np.nan_to_num(given.injection_mw))) + np.abs(grid.shunt_mw)
    return np.asarray(grid.is_generating | (size_mw > 0))


def describe_island(grid: Grid, island: int) -> str:
    """Names an island by its buses and its loads."""
    buses = np.flatnonzero(grid.island == island)
    loads = [grid.loads[index].id for index in np.flatnonzero(grid.island[grid.load_bus] == island)]
    text = f"the island of bus(es) {listing([grid.bus_ids[bus] for bus in buses], 10)}"
    if len(buses) == grid.bus_count:
        text = "the network"
    return f"{text} with load(s) {listing(loads)}" if loads else text


def warn_of_overloads(setup: SolverSetup, flow_mw: FloatArray) -> None:
    """`flow_mw` must keep its sign, by which the interfaces add up."""
    warn_of_interfaces(setup, flow_mw)
    warn_of_ratings(setup, flow_mw)


def beyond_interfaces_mw(grid: Grid, flow_mw: FloatArray) -> FloatArray:
    """By interface: how far it is outside its limits, or, if negative, inside them."""
    (low_mw, high_mw), carried_mw = grid.interface_range_mw, grid.interface_weights @ flow_mw
    return np.asarray(np.maximum(low_mw - carried_mw, carried_mw - high_mw))


def warn_of_interfaces(setup: SolverSetup, flow_mw: FloatArray) -> None:
    grid = setup.grid
    if grid.interfaces:
        beyond_mw = beyond_interfaces_mw(grid, flow_mw)
        if len(over := np.flatnonzero(beyond_mw > TOLERANCE_MW)):
            shown = ", ".join(f"'{grid.interfaces[n].id}' by {beyond_mw[n]:.6g} MW" for n in over[:5])
            setup.warn("interface_overload", f"{len(over)} interface(s) are outside their limits: {shown}")


def warn_of_ratings(setup: SolverSetup, flow_mw: FloatArray) -> None:
    grid = setup.grid
    excess_mw = np.abs(flow_mw) - grid.rating_mw
    if len(over := np.flatnonzero(excess_mw > TOLERANCE_MW)):
        worst = over[np.argsort(-excess_mw[over], kind="stable")[:5]]
        shown = ", ".join(f"'{grid.branch_ids[index]}' by {excess_mw[index]:.6g} MW" for index in worst)
        setup.warn("overload", f"{len(over)} branch(es) carry more than their rating: {shown}")


def warn_of_ties(setup: SolverSetup, generators: IntArray) -> None:
    if len(generators):
        setup.warn(
            "tied_dispatch",
            f"generators {listing([setup.grid.generators[unit].id for unit in generators], 10)} are tied at the "
            "margin: other dispatches cost the same, and the output was shared pro rata to their ranges",
        )


def warn_of_chosen_prices(setup: SolverSetup, is_chosen: BoolArray) -> None:
    if len(buses := np.flatnonzero(is_chosen)):
        names = listing([setup.grid.bus_ids[bus] for bus in buses.tolist()], 10)
        setup.warn(
            "price_not_unique",
            f"more than one price is valid at bus(es) {names}; the cost of the next MW was taken where one set of "
            "prices gives it, and otherwise the least congestion rent",
        )
