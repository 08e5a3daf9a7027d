"""The grid of each period: what is in service, and with which ratings and phase shifts."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from app.domain.dispatch import Dispatch
from app.domain.fields import BoolArray, FloatArray, IntArray, Series
from app.domain.network import Network
from app.grid.model import Grid, grid_of, limits_mw
from app.grid.overrides import Overridden, windows
from app.grid.rows import alike, one_if_steady

_STATES_KEPT = 8


def _generator_index(grid: Grid) -> dict[str, int]:
    return {unit.id: index for index, unit in enumerate(grid.generators)}


def _highest(
    base: FloatArray | BoolArray, index: Mapping[str, int], given: Mapping[str, Series]
) -> FloatArray:
    values = base.astype(np.float64)
    for name in given.keys() & index.keys():
        values[index[name]] = np.fmax.reduce(np.atleast_1d(np.asarray(given[name], dtype=np.float64)))
    return values


def grid_of_run(network: Network, dispatch: Dispatch) -> Grid:
    """With all that is in service in any period, and each branch's highest rating. The series may be unchecked."""
    grid = grid_of(network)
    if not (dispatch.generator_in_service or dispatch.branch_in_service or dispatch.rating_mw):
        return grid
    switches = dispatch.generator_in_service
    grid = grid.with_generators(
        frozenset(unit.id for unit in network.generators if not unit.in_service and unit.id in switches)
    )
    return grid.switched(
        _highest(grid.in_service, grid.branch_index, dispatch.branch_in_service) > 0
    ).operated(
        _highest(grid.running, _generator_index(grid), switches) > 0,
        limits_mw(_highest(grid.rating_mw, grid.branch_index, dispatch.rating_mw)),
        grid.shift_deg,
    )


@dataclass(frozen=True)
class GridStates:
    """The grids of a block of periods. An array has a row for each period, or one for them all."""

    count: int
    in_service: BoolArray
    running: BoolArray
    rating_mw: FloatArray
    shift_deg: FloatArray
    _grid_of: Callable[..., Grid]

    def grid(self, row: int) -> Grid:
        """Periods that are alike share one object, and with it all that is kept for it."""
        state = (self.in_service, self.running, self.rating_mw, self.shift_deg)
        return self._grid_of(*(values[row % len(values)].tobytes() for values in state))

    def topologies(self) -> Iterator[tuple[Grid, IntArray]]:
        """For each distinct set of branches in service: the grid of its first period, and its rows."""
        return ((self.grid(rows[0]), rows) for rows in self._topology_rows)

    @cached_property
    def _topology_rows(self) -> list[IntArray]:
        return alike(np.arange(self.count), self.in_service)


class GridChanges:
    def __init__(self, grid: Grid, dispatch: Dispatch) -> None:
        self._grid, self._periods = grid, dispatch.periods
        self.any = bool(
            dispatch.branch_in_service
            or dispatch.generator_in_service
            or dispatch.rating_mw
            or dispatch.shift_deg
        )
        generator_index = _generator_index(grid) if dispatch.generator_in_service else {}
        self._in_service = Overridden(
            grid.in_service.astype(np.float64), grid.branch_index, dispatch.branch_in_service
        )
        self._running = Overridden(
            grid.running.astype(np.float64), generator_index, dispatch.generator_in_service
        )
        self._rating_mw = Overridden(grid.rating_mw, grid.branch_index, dispatch.rating_mw)
        self._shift_deg = Overridden(grid.shift_deg, grid.branch_index, dispatch.shift_deg)
        self._states = lru_cache(maxsize=_STATES_KEPT)(self._new_state)

    def in_service(self, periods: range) -> BoolArray:
        """Periods × branches."""
        return self._in_service.over(periods) > 0

    def running(self, periods: range) -> BoolArray:
        """Periods × generators."""
        return self._running.over(periods) > 0

    def states(self, periods: range) -> GridStates:
        in_service, running, rating_mw, shift_deg = (
            one_if_steady(series.over(periods if self.any else periods[:1]))
            for series in (self._in_service, self._running, self._rating_mw, self._shift_deg)
        )
        states = self._states if self.any else lambda *_: self._grid
        return GridStates(len(periods), in_service > 0, running > 0, limits_mw(rating_mw), shift_deg, states)

    def _new_state(self, in_service: bytes, running: bytes, rating_mw: bytes, shift_deg: bytes) -> Grid:
        return self._grid.switched(np.frombuffer(in_service, dtype=bool)).operated(
            np.frombuffer(running, dtype=bool), np.frombuffer(rating_mw), np.frombuffer(shift_deg)
        )

    def topologies(self) -> Iterator[tuple[Grid, IntArray]]:
        """Each distinct set of branches in service, with its periods."""
        periods_of: dict[bytes, list[int]] = {}
        for window in windows(self._periods):
            for period, packed in zip(window, np.packbits(self.in_service(window), axis=1), strict=True):
                periods_of.setdefault(packed.tobytes(), []).append(period)
        for key, periods in periods_of.items():
            in_service = np.unpackbits(np.frombuffer(key, dtype=np.uint8), count=self._grid.branch_count)
            yield self._grid.switched(in_service > 0), np.array(periods)
