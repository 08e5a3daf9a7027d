"""Which islands have a voltage.

An HVDC terminal passes active power only and forms no voltage, so an island without a generator is dead. The
exception is a junction: a lone node at which HVDC branches meet or end, which needs no voltage to balance.
"""

import numpy as np

from app.domain.errors import Fault, UnsolvableError
from app.domain.fields import BoolArray, FloatArray, IntArray
from app.grid.ac.network import AcNetwork
from app.grid.schedule import PeriodInput
from app.grid.solver import NOISE_MW, describe_island
from app.grid.topology import sums


class Islands:
    def __init__(self, network: AcNetwork) -> None:
        self._grid = grid = network.grid
        self.count = int(grid.island.max()) + 1
        self.has_generator: BoolArray = sums(grid.island, grid.is_generating) > 0
        links = np.zeros(grid.branch_count)
        links[grid.hvdc] = 1
        charging = np.abs(network.half_charging)
        self.is_junction: BoolArray = (
            ~self.has_generator
            & (np.bincount(network.node_island) == 1)
            & (sums(grid.island, grid.at_buses(links, links)) > 0)
            & (sums(grid.island, np.abs(network.shunt) + grid.at_buses(charging, charging)) == 0)
        )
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
