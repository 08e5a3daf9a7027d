"""The tables of the limits on more than one flow: interfaces, and contingencies."""

import numpy as np

from app.grid.links import limited_flows_mw
from app.grid.outage_factors import listed_outages
from app.methods.parts.scope import Period, Scope
from app.tables.view import Block, Layout, Selection, TableKind, columns_of, names, numbers, rows_of


def _interfaces(selection: Selection) -> Layout:
    grid = selection.plan.grid
    ids = [interface.id for interface in grid.interfaces]
    picked = selection.pick("interface", ids)

    def open_period(scope: Scope, period: Period) -> Block:
        flow_mw = grid.interface_weights @ limited_flows_mw(grid, period.point, scope.schedule.dispatch)
        figures = (flow_mw, *grid.interface_range_mw, period.point.interface_shadow_price)
        return lambda _: rows_of(period, names(ids, picked), *(numbers(values, picked) for values in figures))

    return Layout(1, open_period)


def _contingencies(selection: Selection) -> Layout:
    ids = selection.plan.grid.branch_ids

    def open_period(scope: Scope, period: Period) -> Block:
        binding = (
            np.empty((0, 4))
            if period.point.binding_contingencies is None
            else period.point.binding_contingencies
        )
        lost, full = binding[:, :2].T.astype(np.intp)
        wanted = np.isin(lost, selection.pick("contingency", ids)) & np.isin(
            full, selection.pick("branch", ids)
        )
        rows = np.flatnonzero(wanted)
        return lambda _: rows_of(
            period,
            names(ids, lost[rows]),
            names(ids, full[rows]),
            numbers(binding[:, 2], rows),
            numbers(scope.grid.emergency_rating_mw, full[rows]),
            numbers(binding[:, 3], rows),
        )

    return Layout(1, open_period)


def _skipped(selection: Selection) -> Layout:
    ids, dispatch = selection.plan.grid.branch_ids, selection.plan.case.dispatch
    picked = selection.pick("contingency", ids)

    def open_period(scope: Scope, period: Period) -> Block:
        skipped = picked[:0]
        if dispatch.contingencies and dispatch.enforce_limits:
            skipped = np.intersect1d(
                picked, scope.once("outages", lambda: listed_outages(scope.grid, dispatch))[1]
            )
        return lambda _: rows_of(period, names(ids, skipped))

    return Layout(1, open_period)


INTERFACES = TableKind(
    columns_of("interface", "flow_mw min_mw max_mw shadow_price"), ["interface"], _interfaces
)
CONTINGENCIES = TableKind(
    columns_of("contingency branch", "flow_mw emergency_rating_mw shadow_price"),
    ["contingency", "branch"],
    _contingencies,
)
SKIPPED_CONTINGENCIES = TableKind(columns_of("contingency", ""), ["contingency"], _skipped)
