"""What changes from period to period in the DC OPF, for some periods of a block that share a topology."""

from collections.abc import Iterator

import numpy as np

from app.domain.fields import BoolArray, FloatArray, IntArray
from app.grid.blocks.dc import wide_dc
from app.grid.blocks.opf_rows import OpfRows
from app.grid.blocks.program import Program
from app.grid.heard import Heard
from app.grid.model import Grid
from app.grid.opf.problem import AT_LIMIT_MW, Problem
from app.grid.rows import is_steady, of_rows, one_if_steady
from app.grid.schedule import InputBlock, PeriodInput
from app.grid.topology import grouping

# An island in which the OPF has nothing to choose must balance by itself.
_UNSTEERED_GAP_MW = 1e-9


class BlockDemand:
    """Its periods count from 0. Raises `InputError` where a generator's limits cross in any of them."""

    def __init__(self, problem: Problem, block: InputBlock, rows: IntArray, heard: Heard) -> None:
        self.problem, self._block, self._rows = problem, block, rows
        self.periods: IntArray = rows + block.periods.start
        schedule, states = problem.schedule, block.states
        self.injection_mw = of_rows(block.injection_mw, rows)
        self.rating_mw = one_if_steady(of_rows(states.rating_mw, rows))
        self.running = of_rows(states.running, rows)
        bids = None if block.cost_per_mwh is None else one_if_steady(of_rows(block.cost_per_mwh, rows))
        self.linear = np.atleast_2d(problem.segments.with_bids(bids))

        others = slice(schedule.generator_terminals.stop, None)
        at_buses = grouping(schedule.terminal_bus[others], problem.grid.bus_count)
        self._fixed_mw = at_buses @ self.injection_mw[:, others].T - problem.drawn_mw[:, None]
        """Buses × periods."""
        self.total_mw: FloatArray = -self._fixed_mw.sum(axis=0)
        shifted = range(len(one_if_steady(of_rows(states.shift_deg, rows))))
        self._shift_flow_mw = np.array([self.grid(n).dc.shift_flow_mw for n in shifted])
        targeted = range(len(one_if_steady(of_rows(block.export_mw, rows))))
        self._target_mw = np.array(
            [np.concatenate([kind.target_mw(self.given(n)) for kind in problem.equalities]) for n in targeted]
        )

        bounds_mw = np.array([*self._bounds_mw(heard)])
        shape = (len(self), bounds_mw.shape[2])
        self.lower_mw, self.upper_mw = (np.broadcast_to(bounds_mw[:, end], shape) for end in (0, 1))
        steerable = (abs(problem.balance) @ (bounds_mw[:, 0] < bounds_mw[:, 1]).T.astype(float)).T > 0
        steerable[:, problem.island_count :] = True
        self.steerable: BoolArray = np.broadcast_to(steerable, (len(self), steerable.shape[1]))
        """Periods × balance rows."""

    def __len__(self) -> int:
        return len(self._rows)

    def given(self, period: int) -> PeriodInput:
        return self._block[self._rows[period]]

    def grid(self, period: int) -> Grid:
        return self._block.states.grid(self._rows[period])

    def _bounds_mw(self, heard: Heard) -> Iterator[tuple[FloatArray, FloatArray]]:
        """Each period's, or one for them all."""
        block, schedule, links = self._block, self.problem.schedule, self.problem.grid.hvdc
        figures = [
            block.p_max_mw,
            block.injection_mw[:, schedule.generator_terminals],
            block.flow_mw[:, links],
        ]
        figures += [] if block.p_min_mw is None else [block.p_min_mw]
        are_steady = (
            not schedule.dispatch.value_of_lost_load
            and is_steady(self.rating_mw[:, links])
            and all(is_steady(of_rows(values, self._rows)) for values in figures)
        )
        for first, periods in enumerate(self.periods.reshape(1 if are_steady else len(self), -1).tolist()):
            heard.about(periods)
            yield self.problem.bounds_mw(self.given(first))

    def program(self, rows: OpfRows, some: IntArray) -> Program:
        """For some of the periods, in rising order."""
        idle_mw = (rows.on_buses @ self._fixed(some)).T + of_rows(self._shift_flow_mw, some) @ rows.on_flows.T
        need_mw = of_rows(self._target_mw, some)[:, rows.equalities] - idle_mw[:, : len(rows.equalities)]
        # With room on either side, the row of an island that is not steerable has no dual.
        room_mw = 1.0 * ~self.steerable[some][:, rows.equalities]
        rated = some if len(self.rating_mw) > 1 else some[:1]
        range_mw = np.array([self.problem.limits.range_mw(self.grid(n), rows.keys) for n in rated])
        return Program(
            rows.on_segments,
            of_rows(self.linear, some),
            2 * self.problem.segments.quadratic[None],
            np.hstack([self.lower_mw[some], need_mw - room_mw, range_mw[:, 0] - idle_mw[:, rows.limits]]),
            np.hstack([self.upper_mw[some], need_mw + room_mw, range_mw[:, 1] - idle_mw[:, rows.limits]]),
        )

    def _fixed(self, some: IntArray) -> FloatArray:
        return np.asarray(self._fixed_mw if len(some) == len(self) else self._fixed_mw[:, some])

    def flows_mw(self, some: IntArray, segment_mw: FloatArray) -> tuple[FloatArray, BoolArray]:
        """By branch, with the MW sent on each link; and whether every equality holds."""
        problem, by_segment_mw = self.problem, np.ascontiguousarray(segment_mw.T)
        bus_mw = problem.feed @ by_segment_mw + self._fixed(some)
        flow_mw = wide_dc(problem.grid).flows(bus_mw)
        flow_mw += of_rows(self._shift_flow_mw, some).T
        if len(problem.grid.hvdc):
            flow_mw += problem.sent @ by_segment_mw
        held_mw = problem.members @ bus_mw + problem.on_flows @ flow_mw + problem.on_segments @ by_segment_mw
        gap_mw = np.abs(held_mw.T - of_rows(self._target_mw, some))
        holds = gap_mw <= np.where(self.steerable[some], AT_LIMIT_MW, _UNSTEERED_GAP_MW)
        return np.ascontiguousarray(flow_mw.T), holds.all(axis=1)

    def reached(self, some: IntArray, flow_mw: FloatArray) -> tuple[IntArray, IntArray]:
        """Each limit that is reached or broken: its row of `flow_mw`, in rising order, and its key."""
        problem = self.problem
        if problem.interfaces or problem.contingencies:
            keys = [problem.limits.reached(self.grid(n), mw) for n, mw in zip(some, flow_mw, strict=True)]
            return np.repeat(np.arange(len(some)), list(map(len, keys))), np.concatenate(keys)
        is_reached = np.abs(flow_mw) >= of_rows(self.rating_mw, some) - problem.ratings.margin_mw
        return np.divmod(np.flatnonzero(is_reached), flow_mw.shape[1])

    def room_mw(self, some: IntArray, flow_mw: FloatArray, row: IntArray, keys: IntArray) -> FloatArray:
        """Below and above × the limits that `reached` gave."""
        limits, terms = self.problem.limits, self.problem.limits.terms(keys)
        carried_mw = np.bincount(terms.row, terms.weight * flow_mw[row[terms.row], terms.branch], len(keys))
        if len(self.rating_mw) == 1:
            low_mw, high_mw = limits.range_mw(self.grid(0), keys)
        else:
            by_period = zip(some, np.split(keys, np.searchsorted(row, np.arange(1, len(some)))), strict=True)
            low_mw, high_mw = np.hstack([limits.range_mw(self.grid(n), own) for n, own in by_period])
        return np.array([carried_mw - low_mw, high_mw - carried_mw])
