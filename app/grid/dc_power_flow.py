"""Mode dc_power_flow: outputs as given, and each island's slack takes the mismatch."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from app.domain.operating_point import OperatingPoint
from app.grid.links import has_link_losses, link_flows_mw
from app.grid.point_checks import point_differences
from app.grid.schedule import PeriodInput
from app.grid.slack import Slack
from app.grid.solver import SolverSetup, given_prices, warn_of_overloads, without_noise
from app.grid.topology import sums


class DcPowerFlow:
    def __init__(self, setup: SolverSetup) -> None:
        self._setup = setup
        self._slack = Slack(setup)

    def solve(self, given: PeriodInput) -> OperatingPoint:
        grid, schedule = self._setup.grid, self._setup.schedule
        sent_mw = np.nan_to_num(given.flow_mw)
        hvdc_mw, loss_mw = link_flows_mw(grid, sent_mw)
        drawn_mw = grid.shunt_mw + grid.at_buses(hvdc_mw, loss_mw - hvdc_mw)
        given_mw = schedule.bus_totals(np.nan_to_num(given.injection_mw))
        injection_mw = self._slack.balanced(given, sums(grid.island, drawn_mw - given_mw))
        flow_mw = grid.dc.flows(schedule.bus_totals(injection_mw) - drawn_mw) + grid.dc.shift_flow_mw
        warn_of_overloads(self._setup, flow_mw + sent_mw)
        return OperatingPoint(
            without_noise(injection_mw),
            without_noise(flow_mw + hvdc_mw),
            loss_mw if has_link_losses(grid) else None,
            given_prices(given),
        )

    def faults_in(self, given: PeriodInput, point: OperatingPoint) -> Iterator[str]:
        """Where several buses have the same claim to take the mismatch, any shares of it will do."""
        grid, schedule = self._setup.grid, self._setup.schedule
        is_slack = np.zeros(len(point.injection_mw), dtype=bool)
        is_slack[schedule.generator_terminals] = grid.takes_mismatch[grid.generator_bus] & grid.running
        as_stored = replace(given, injection_mw=np.where(is_slack, point.injection_mw, given.injection_mw))
        return point_differences(schedule, point, self.solve(as_stored))
