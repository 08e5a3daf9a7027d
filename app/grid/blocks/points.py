"""The operating points of a block of periods, as arrays."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from app.domain.fields import BoolArray, FloatArray
from app.domain.operating_point import OperatingPoint
from app.grid.links import link_sent_mw
from app.grid.rows import row_sums
from app.grid.schedule import InputBlock, Schedule
from app.grid.solver import NOISE_MW, without_noise


class PointBlock:
    """The figures are those of `OperatingPoint` and of `app.grid.branch_flows`, a row a period."""

    def __init__(self, schedule: Schedule, given: InputBlock, points: Sequence[OperatingPoint]) -> None:
        self.schedule, self.given, self.points = schedule, given, points
        self.injection_mw: FloatArray = np.array([point.injection_mw for point in points])
        self.flow_mw: FloatArray = np.array([point.flow_mw for point in points])
        self.loss_mw = self._stacked("loss_mw", 0.0)
        self.price = self._stacked("price", np.nan)
        self._is_at_mid_line = schedule.dispatch.flow_measured_at == "mid_line"

    def __len__(self) -> int:
        return len(self.points)

    def _stacked(self, field: str, absent: float) -> FloatArray | None:
        rows = [getattr(point, field) for point in self.points]
        if (some := next((row for row in rows if row is not None), None)) is None:
            return None
        return np.array([np.full(len(some), absent) if row is None else row for row in rows])

    @cached_property
    def shadow_price(self) -> FloatArray | None:
        return self._stacked("shadow_price", 0.0)

    @cached_property
    def end_flows_mw(self) -> tuple[FloatArray, FloatArray]:
        if self.loss_mw is None:
            return self.flow_mw, -self.flow_mw
        from_mw = self.flow_mw + self.loss_mw / 2 if self._is_at_mid_line else self.flow_mw
        return from_mw, self.loss_mw - from_mw

    @cached_property
    def entering_mw(self) -> FloatArray:
        """At the end where most enters."""
        return np.abs(self.flow_mw) if self.loss_mw is None else np.maximum(*self.end_flows_mw)

    @cached_property
    def directed(self) -> tuple[BoolArray, FloatArray, FloatArray]:
        """Whether `from_bus` sends, the MW sent and the MW received."""
        if self.loss_mw is None or self._is_at_mid_line:
            size_mw = self.entering_mw if self.loss_mw is None else np.abs(self.flow_mw)
            return self.flow_mw >= 0, size_mw, size_mw
        from_mw, to_mw = self.end_flows_mw
        return from_mw >= to_mw, np.maximum(self.entering_mw, 0), np.maximum(-np.minimum(from_mw, to_mw), 0)

    @property
    def sent_mw(self) -> FloatArray:
        return self.directed[1]

    @cached_property
    def mid_line_mw(self) -> FloatArray:
        if self.loss_mw is None or self._is_at_mid_line:
            return self.flow_mw
        return without_noise(self.flow_mw - self.loss_mw / 2)

    @cached_property
    def limited_mw(self) -> FloatArray:
        """As `limited_flows_mw`."""
        grid = self.schedule.grid
        if self.schedule.dispatch.mode == "metered" or not grid.is_link.any():
            return self.mid_line_mw
        return np.where(grid.is_link, link_sent_mw(grid, self.flow_mw), self.mid_line_mw)

    @cached_property
    def shunt_mw(self) -> FloatArray:
        """By bus: what its shunt draws."""
        v_pu = self._stacked("v_pu", 1.0)
        return self.schedule.grid.shunt_mw * (np.ones((1, 1)) if v_pu is None else v_pu**2)

    @cached_property
    def shed_mw(self) -> FloatArray:
        """By load. It has no columns where none can be shed."""
        loads = self.schedule.load_terminals if self.schedule.dispatch.value_of_lost_load else slice(0)
        shed_mw = self.injection_mw[:, loads] - self.given.injection_mw[:, loads]
        return np.where(shed_mw > NOISE_MW, shed_mw, 0.0)

    @cached_property
    def is_generating(self) -> BoolArray:
        grid = self.schedule.grid
        return row_sums(grid.generator_bus, self.given.states.running, grid.bus_count) > 0

    def bus_totals(self, terminal_values: FloatArray) -> FloatArray:
        return row_sums(self.schedule.terminal_bus, terminal_values, self.schedule.grid.bus_count)
