"""Transit is the smaller of an area's imports and its exports. This works out its own branches without it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from pydantic import Field

from app.domain.errors import Fault, listing, pointer, refuse
from app.domain.fields import BoolArray, FloatArray, Id, IntArray, Series, series_values
from app.grid.branch_flows import end_flows_mw
from app.grid.factors import mid_line_mw
from app.grid.schedule_checks import length_faults
from app.grid.solver import TOLERANCE_MW, without_noise
from app.grid.topology import components, sums
from app.methods.base import Method
from app.methods.parts.costs import ratio
from app.methods.parts.scope import Period, Scope


@dataclass(frozen=True, slots=True)
class Borders:
    """Both ends of every tie line."""

    bus: IntArray
    far_bus: IntArray
    leaving_mw: FloatArray

    @classmethod
    def of(cls, scope: Scope, period: Period) -> "Borders":
        grid, tie = scope.grid, scope.is_tie
        from_mw, to_mw = end_flows_mw(period.point, scope.schedule.dispatch)
        ends = (grid.from_bus[tie], grid.to_bus[tie])
        return cls(np.append(*ends), np.append(ends[1], ends[0]), np.append(from_mw[tie], to_mw[tie]))

    def imports_and_exports_mw(self, bus_group: IntArray, group_count: int) -> tuple[FloatArray, FloatArray]:
        group = bus_group[self.bus]
        return (
            sums(group, np.maximum(-self.leaving_mw, 0), group_count),
            sums(group, np.maximum(self.leaving_mw, 0), group_count),
        )


def joined_parts(scope: Scope) -> IntArray:
    """By bus: the number of the part of its area that it is joined to by the area's own branches in service."""
    grid, own = scope.grid, scope.grid.in_service & ~scope.is_tie
    return scope.once_a_topology(
        joined_parts, lambda: components(grid.bus_count, grid.from_bus[own], grid.to_bus[own])
    )


def transit_by_area(scope: Scope, part: IntArray, part_mw: FloatArray, expected_mw: FloatArray) -> FloatArray:
    """The transit of the areas' parts added up, with a warning where that is less than expected of the whole."""
    part_area = np.zeros(len(part_mw), dtype=np.intp)
    part_area[part] = scope.ownership.bus_area
    transit_mw = sums(part_area, part_mw, len(expected_mw))
    if len(split := np.flatnonzero(expected_mw - transit_mw > TOLERANCE_MW)):
        names = listing([scope.ownership.areas[area] for area in split.tolist()])
        problem = (
            "fall into parts that their own AC branches do not join; only each part's own transit counts"
        )
        scope.warn("area_in_parts", f"area(s) {names} {problem}")
    return transit_mw


@dataclass(frozen=True, slots=True)
class Transit:
    borders: Borders
    transit_mw: FloatArray
    """By area."""
    net_flow_mw: FloatArray
    """By area: the size of its net export or import."""
    flow_without_mw: FloatArray
    """By branch. A tie line keeps its flow."""
    flow_with_mw: FloatArray
    """By branch: at mid-line or, where the flow without transit is given, as measured."""


class TransitMethod(Method):
    """Areas pay, and areas that carry transit are paid."""

    flows_without_transit_mw: dict[Id, Series] = Field(default_factory=dict)
    """Branch id to series, for all of an area's own branches, in place of solving them again."""

    def listed(self, scope: Scope) -> BoolArray:
        return scope.mask(slice(scope.first_area, None))

    def faults(self, scope: Scope) -> Iterator[Fault]:
        yield from super().faults(scope)
        grid, field = scope.grid, "flows_without_transit_mw"
        for name, series in self.flows_without_transit_mw.items():
            yield from length_faults(
                series, scope.schedule.dispatch.periods, f"'{name}'", "method", field, name
            )
            if name not in grid.branch_index or scope.is_tie[grid.branch_index[name]]:
                yield Fault(f"{field}: '{name}' is no branch within an area", pointer("method", field, name))
        given = self._given(scope)
        area = scope.ownership.bus_area[grid.from_bus]
        for branch in np.flatnonzero(np.isin(area, area[given]) & ~given & ~scope.is_tie & grid.in_service):
            name = grid.branch_ids[branch]
            problem = f"{field} has other branches of its area, but not branch '{name}'"
            yield Fault(problem, pointer("method", field, name))

    def unread(self, scope: Scope) -> Iterator[str]:
        yield from super().unread(scope)
        if self.load_share and self.residual == "none":
            yield "areas pay here, so load_share is read only with a residual"

    def _given(self, scope: Scope) -> BoolArray:
        flags = (name in self.flows_without_transit_mw for name in scope.grid.branch_ids)
        return scope.once_for_all_grids("given_without_transit", lambda: np.fromiter(flags, dtype=bool))

    def transit(self, scope: Scope, period: Period, wanted_areas: BoolArray | bool = True) -> Transit:
        grid, bus_area, borders = scope.grid, scope.ownership.bus_area, Borders.of(scope, period)
        import_mw, export_mw = borders.imports_and_exports_mw(bus_area, len(scope.ownership.areas))
        part = joined_parts(scope)
        part_mw = np.minimum(*borders.imports_and_exports_mw(part, grid.bus_count))
        whole_mw = np.minimum(import_mw, export_mw) * wanted_areas
        transit_mw = transit_by_area(scope, part, part_mw, whole_mw) * wanted_areas
        solved = transit_mw > 0
        solved[bus_area[grid.from_bus[self._given(scope)]]] = False
        mid_mw = mid_line_mw(period.point, scope.schedule.dispatch)
        with_mw = np.where(self._given(scope), period.point.flow_mw, mid_mw)
        flow_mw = with_mw + _change_without_transit(scope, borders, np.where(solved, transit_mw, 0))
        _override(flow_mw, self.flows_without_transit_mw, scope, period)
        return Transit(borders, transit_mw, without_noise(np.abs(export_mw - import_mw)), flow_mw, with_mw)


def _override(flow_mw: FloatArray, given: Mapping[str, Series], scope: Scope, period: Period) -> None:
    for name, series in given.items():
        values = series_values(series, scope.schedule.dispatch.periods)
        branch = scope.grid.branch_index[name]
        flow_mw[branch] = values[period.given.index] * scope.grid.in_service[branch]


def _change_without_transit(scope: Scope, borders: Borders, transit_mw: FloatArray) -> FloatArray:
    """The DC flows of taking the transit off the ties: the smaller direction to zero, the larger scaled down.

    Added to DC flows, this is the same as solving each area again. Power cannot cross an area between parts
    that its own AC branches do not join, so each such part has its own transit.
    """
    grid, bus_area = scope.grid, scope.ownership.bus_area
    own = grid.is_ac & ~scope.is_tie
    unknown = own & np.isnan(grid.x_pu)
    needed_by = "removing the transit, unless flows_without_transit_mw is given,"
    refuse(grid.lacking("x_pu", unknown & (transit_mw > 0)[bus_area[grid.from_bus]], needed_by))
    dc = scope.once_a_topology("own_branches", lambda: grid.dc_over(own & ~unknown))
    import_mw, export_mw = borders.imports_and_exports_mw(dc.island, dc.island.max() + 1)
    part_area = bus_area[np.unique(dc.island, return_index=True)[1]]
    removed_mw = np.minimum(import_mw, export_mw) * (transit_mw > 0)[part_area]
    transit_by_area(scope, dc.island, removed_mw, transit_mw)
    part = dc.island[borders.bus]
    crossing_mw = np.where(borders.leaving_mw > 0, export_mw[part], import_mw[part])
    staying_mw = borders.leaving_mw * ratio(removed_mw[part], crossing_mw)
    return dc.flows(sums(borders.bus, staying_mw, grid.bus_count))
