"""Which islands have a voltage.

An HVDC terminal passes active power only and forms no voltage, so an island without a generator is dead. The
exception is a junction: a lone node at which HVDC branches meet or end, which needs no voltage to balance.
Empty buses may hang on it, by lines that carry nothing.
"""

import numpy as np

from app.domain.errors import Fault, UnsolvableError
from app.domain.fields import BoolArray, FloatArray, IntArray
from app.grid.ac.network import AcNetwork
from app.grid.links import link_flows_mw
from app.grid.model import Grid
from app.grid.schedule import PeriodInput
from app.grid.solver import NOISE_MW, describe_island
from app.grid.topology import sums


def is_powered(grid: Grid) -> BoolArray:
    """By bus: whether a generator runs in its island."""
    return np.asarray(sums(grid.island, grid.is_generating)[grid.island] > 0)


def is_blocked(grid: Grid, is_dead: BoolArray) -> BoolArray:
    """By branch: whether it is a link with an end at one of these buses. It is off, and loses nothing."""
    return np.asarray(grid.is_link & (is_dead[grid.from_bus] | is_dead[grid.to_bus]))


def live_link_flows_mw(grid: Grid, sent_mw: FloatArray, is_dead: BoolArray) -> tuple[FloatArray, FloatArray]:
    flow_mw, loss_mw = link_flows_mw(grid, sent_mw)
    return flow_mw, np.where(is_blocked(grid, is_dead), 0.0, loss_mw)


def _could_be_junction(network: AcNetwork) -> BoolArray:
    """By island: whether links reach it, and no AC branch in it has anything to carry between nodes."""
    grid, links = network.grid, (network.grid.is_link & network.grid.in_service).astype(float)
    branch_island, link_ends = grid.island[grid.to_bus], grid.at_buses(links, links)

    def in_islands(by_branch: FloatArray) -> FloatArray:
        return sums(branch_island, np.abs(by_branch), grid.island.max() + 1)

    users = link_ends + np.bincount(grid.load_bus, minlength=grid.bus_count)
    users += sums(grid.to_bus, links * (grid.fixed_loss_mw > 0), grid.bus_count)
    is_hub = (
        (sums(network.node_island, sums(network.node, users) > 0) == 1)
        & (sums(grid.island, users) > 1)
        & (in_islands(np.log(network.tap)) + in_islands(network.shift_rad) == 0)
    )
    return np.asarray(
        ((np.bincount(network.node_island) == 1) | is_hub)
        & (sums(grid.island, link_ends) > 0)
        & (sums(grid.island, np.abs(network.shunt)) + in_islands(network.half_charging) == 0)
    )


class Islands:
    def __init__(self, network: AcNetwork) -> None:
        self._grid = grid = network.grid
        self.count = int(grid.island.max()) + 1
        self.has_generator: BoolArray = sums(grid.island, grid.is_generating) > 0
        self.is_junction: BoolArray = ~self.has_generator & _could_be_junction(network)
        self.is_dead: BoolArray = ~self.has_generator & ~self.is_junction

    def refuse_stranded(self, given: PeriodInput, terminal_bus: IntArray, hvdc_mw: FloatArray) -> None:
        """`hvdc_mw` is by branch: the least that each must carry."""
        grid = self._grid
        size_mw = sums(terminal_bus, np.abs(np.nan_to_num(given.injection_mw)), grid.bus_count)
        active_mw = sums(grid.island, size_mw + grid.at_buses(np.abs(hvdc_mw), np.abs(hvdc_mw)))
        reactive_mvar = sums(grid.island[grid.load_bus], np.abs(given.load_mvar), self.count)
        stranded = (self.is_dead & (active_mw > NOISE_MW)) | (
            ~self.has_generator & (reactive_mvar > NOISE_MW)
        )
        faults = [
            Fault(
                f"{describe_island(grid, island)} has no generator, and so no source of voltage or reactive "
                f"power, but {active_mw[island]:.6g} MW and {reactive_mvar[island]:.6g} Mvar enter or leave it",
                "/network",
            )
            for island in np.flatnonzero(stranded).tolist()
        ]
        if faults:
            raise UnsolvableError(*faults)
