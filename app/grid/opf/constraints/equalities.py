"""The rows that always hold exactly:

    on_buses · injection + on_flows · flow + on_segments · x = target

An injection is what enters the AC network at a bus, and an HVDC branch's flow is its MW sent.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from app.domain.errors import Fault, pointer
from app.domain.fields import FloatArray
from app.grid.links import fixed_draw_mw
from app.grid.opf.costs import Segments
from app.grid.schedule import PeriodInput
from app.grid.solver import TOLERANCE_MW, SolverSetup, describe_island
from app.grid.topology import grouping, incidence


class Equalities:
    penalty: float
    """For each MW that is missed, when a period has no solution: the dearest kind gives way last."""

    def __init__(self, count: int, setup: SolverSetup, segments: Segments) -> None:
        self._setup = setup
        self.count = count
        self.on_buses = sparse.csr_array((count, setup.grid.bus_count))
        self.on_flows = sparse.csr_array((count, setup.grid.branch_count))
        self.on_segments = sparse.csr_array((count, len(segments.unit)))

    def target_mw(self, given: PeriodInput) -> FloatArray:
        return np.zeros(self.count)

    def faults(self, given: PeriodInput, short_mw: dict[int, float]) -> Iterator[Fault]:
        """`short_mw` is by row: how far it stays below its target."""
        return iter(())


class Balances(Equalities):
    """What enters each island adds up to nothing."""

    penalty = 1e6

    def __init__(self, setup: SolverSetup, segments: Segments) -> None:
        super().__init__(int(setup.grid.island.max()) + 1, setup, segments)
        self.on_buses = grouping(setup.grid.island, self.count)

    def faults(self, given: PeriodInput, short_mw: dict[int, float]) -> Iterator[Fault]:
        for island, gap_mw in short_mw.items():
            finding = (
                f"is {gap_mw:.6g} MW short of generation"
                if gap_mw > 0
                else f"must take {-gap_mw:.6g} MW too much"
            )
            grid, cure = self._setup.grid, None
            if 0 < gap_mw <= fixed_draw_mw(grid)[grid.island == island].sum() + TOLERANCE_MW:
                cure = "Its shunt_mw or fixed_loss_mw draws that much, and is never shed: give it as a load"
            yield Fault(f"{describe_island(grid, island)} {finding}", "/network/generators", cure=cure)


class Schedules(Equalities):
    """An area exports what it is scheduled to: all that enters its AC network, and what its HVDC ties carry.

    A tie counts at its middle, so each of its two areas bears half of its loss.
    """

    penalty = 1.0

    def __init__(self, setup: SolverSetup, segments: Segments) -> None:
        super().__init__(len(setup.schedule.exporting_areas), setup, segments)
        grid, area = setup.grid, setup.export_area + 1
        self._half_fixed_loss_mw = np.zeros(self.count)
        if self.count:
            self.on_buses = grouping(area, self.count + 1)[1:]
            leaves = incidence(self.count + 1, area[grid.from_bus], area[grid.to_bus]).T[1:]
            is_link = grid.is_link & grid.in_service
            self.on_flows = leaves @ sparse.diags_array(is_link * (1 - grid.loss_share / 2))
            self._half_fixed_loss_mw = leaves @ (is_link * grid.fixed_loss_mw / 2)

    def target_mw(self, given: PeriodInput) -> FloatArray:
        return given.export_mw + self._half_fixed_loss_mw

    def faults(self, given: PeriodInput, short_mw: dict[int, float]) -> Iterator[Fault]:
        for row, gap_mw in short_mw.items():
            area, export_mw = self._setup.schedule.exporting_areas[row], given.export_mw[row]
            yield Fault(
                f"area '{area}' misses its scheduled export of {export_mw:.6g} MW by {abs(gap_mw):.6g} MW: the "
                f"nearest that the limits allow is {export_mw - gap_mw:.6g} MW",
                pointer("dispatch", "area_exports_mw", area),
            )


class Hurdles(Equalities):
    """The segments that pay a branch's hurdle, one for each direction, add up to its flow."""

    penalty = 1e6

    def __init__(self, setup: SolverSetup, segments: Segments) -> None:
        super().__init__(len(segments.hurdled), setup, segments)
        if self.count:
            self.on_flows = grouping(segments.hurdled, setup.grid.branch_count).T
            self.on_segments = -grouping(segments.unit, segments.unit_count)[segments.hurdle_units]
