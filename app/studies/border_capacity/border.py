"""The ties between two areas, and what they can offer."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from app.domain.fields import BoolArray, FloatArray
from app.grid.opf.region import Region
from app.grid.outage_factors import listed_outages
from app.methods.parts.scope import Scope
from app.studies.parts.halves import Circuits, earning_shares
from app.studies.parts.market_links import rating_shares
from app.studies.parts.run_figures import flow_range_mw


def border_sides(scope: Scope, from_area: str, to_area: str) -> FloatArray:
    """By branch: +1 for a tie in service that runs from the first area to the second, −1 the other way, else 0."""
    return _sides(scope, from_area, to_area) * scope.grid.in_service


def _sides(scope: Scope, from_area: str, to_area: str) -> FloatArray:
    grid, ownership = scope.grid, scope.ownership
    first, second = (
        np.array([name == area for name in ownership.areas])[ownership.bus_area]
        for area in (from_area, to_area)
    )
    forward, backward = first[grid.from_bus] & second[grid.to_bus], second[grid.from_bus] & first[grid.to_bus]
    return np.asarray(forward.astype(float) - backward)


def border_halves(circuits: Circuits, scope: Scope, areas: tuple[str, str]) -> dict[int, dict[int, float]]:
    """Each tie's halves, in service or not: 1 for one that was typed from the first area to the second, and else −1."""
    side = _sides(scope, *areas)
    return {
        tie: {half: way * side[tie] for half, way in ways.items()}
        for tie, ways in circuits.of_ties(scope.is_tie).items()
        if side[tie]
    }


class Border:
    """On one period's grid."""

    def __init__(
        self, scope: Scope, areas: tuple[str, str], halves: Mapping[int, Mapping[int, float]]
    ) -> None:
        self._scope, grid = scope, scope.grid
        self.side = border_sides(scope, *areas)
        self.branches: BoolArray = np.isin(
            range(grid.branch_count), [n for ways in halves.values() for n in ways]
        )
        self.interfaces: BoolArray = abs(grid.interface_weights) @ ~self.branches == 0
        """Those that count no other branch."""
        self._halves = {tie: ways for tie, ways in halves.items() if grid.in_service[list(ways)].all()}
        self._way = np.zeros((grid.branch_count, len(self._halves)))
        """Branches × ties that are whole."""
        for column, ways in enumerate(self._halves.values()):
            self._way[list(ways), column] = list(ways.values())
        low_mw, high_mw = flow_range_mw(grid)
        self._limit_mw = np.maximum(np.where(self._way.sum(axis=1) > 0, high_mw, -low_mw), 0)

    def _tightest(self, branch_mw: FloatArray) -> FloatArray:
        """By tie."""
        return np.asarray(np.where(self._way != 0, branch_mw[:, None], np.inf).min(axis=0, initial=np.inf))

    @cached_property
    def income_shares(self) -> FloatArray:
        """By branch: its part of what the capacity sells for."""
        of_ties = np.abs(self._way) @ rating_shares(self._tightest(self._limit_mw))
        return np.asarray(of_ties * earning_shares(self._scope.grid, self._halves, self._limit_mw))

    @cached_property
    def rated_mw(self) -> float:
        """The most that the ties may carry from the first area to the second, if each could be steered."""
        return min(self._within_interfaces_mw(), self._after_loss_mw())

    def _within_interfaces_mw(self) -> float:
        grid, limit_mw = self._scope.grid, self._tightest(self._limit_mw)
        if not (self.interfaces.any() and len(limit_mw)):
            return float(limit_mw.sum())
        rows = np.flatnonzero(self.interfaces)
        low_mw, high_mw = grid.interface_range_mw[:, rows]
        flows = Region(
            np.zeros(len(limit_mw)), grid.interface_weights[rows] @ self._way, -low_mw, high_mw, 0.0, limit_mw
        )
        return float(flows.point.sum()) if flows.minimise(-np.ones(len(limit_mw))) else np.inf

    def _after_loss_mw(self) -> float:
        grid, dispatch = self._scope.grid, self._scope.schedule.dispatch
        if not dispatch.contingencies:
            return np.inf
        may_fail = np.flatnonzero(self._way[listed_outages(grid, dispatch)[0]].any(axis=0))
        left_mw = self._tightest(np.where(grid.is_link, self._limit_mw, grid.emergency_rating_mw))
        return min((float(np.delete(left_mw, tie).sum()) for tie in may_fail), default=np.inf)
