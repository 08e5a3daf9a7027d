"""Where the MW that a run bills come from: series, estimates, planning values or a solver."""

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import filterfalse

import numpy as np

from app.domain.dispatch import Dispatch
from app.domain.errors import Notice, listing
from app.domain.fields import BoolArray
from app.domain.network import Generator, Load
from app.grid.model import Grid
from app.series.layer import Key, key_listing
from app.series.periods import mask_of


def _estimated_spans(dispatch: Dispatch, quantity: str) -> dict[str, list[tuple[int, int]]]:
    spans: dict[str, list[tuple[int, int]]] = {}
    for e in dispatch.estimates:
        if e.quantity == quantity:
            spans.setdefault(e.id or "", []).append((e.first_period, e.first_period + e.periods))
    return spans


def estimated_periods(dispatch: Dispatch, quantity: str) -> dict[str, BoolArray]:
    """By element, for those that have any. Elements that are marked alike share one array."""
    mask = cache(lambda spans: mask_of(spans, dispatch.periods))
    return {element: mask(tuple(spans)) for element, spans in _estimated_spans(dispatch, quantity).items()}


def _has_series(units: Sequence[Generator | Load], dispatch: Dispatch) -> bool:
    """One number for all periods is a what-if, and no sign of meter data."""
    return any(not isinstance(dispatch.p_mw.get(unit.id, 0.0), float | int) for unit in units)


def volume_warnings(grid: Grid, dispatch: Dispatch) -> Iterator[Notice]:
    sides: dict[str, Sequence[Generator | Load]] = {"load": grid.loads}
    if not dispatch.is_opf:
        sides["generator"] = grid.generators
    for noun, units in sides.items():
        if dispatch.p_mw and _has_series(units, dispatch):
            if noun == "generator" and dispatch.mode != "metered":
                slack = {grid.bus_ids[bus] for bus in np.flatnonzero(grid.is_slack)}
                units = [unit for unit in units if unit.bus not in slack]
            if planned := {
                unit.id: unit.p_mw for unit in units if unit.p_mw and unit.id not in dispatch.p_mw
            }:
                yield Notice(
                    "series_missing",
                    f"{len(planned):,} {noun}(s) have no series while others do, and are settled at their planning "
                    f"values, {sum(planned.values()):,.6g} MW in all: {listing(list(planned))}",
                )
    given = dict.fromkeys([*dispatch.p_max_mw, *dispatch.p_min_mw, *dispatch.cost_per_mwh, *dispatch.q_mvar])
    running = {unit.id for unit in grid.generators} | {load.id for load in grid.loads} if given else ()
    if idle := [name for name in given if name not in running]:
        message = f"{listing(idle)} are out of service, so their series are not used"
        yield Notice("series_out_of_service", f"{message}; set in_service, or upload with put_in_service")


def volume_assumptions(grid: Grid, dispatch: Dispatch) -> Iterator[Notice]:
    if dispatch.is_opf and (moved := sum(unit.id not in dispatch.p_mw for unit in grid.generators)):
        message = f"the output of {moved:,} generator(s) is what {dispatch.mode} finds cheapest"
        yield Notice("simulated_volumes", f"{message}, and not what was metered")
    elif dispatch.mode != "metered":
        message = f"the flows are worked out by {dispatch.mode}, and not metered"
        yield Notice(
            "simulated_volumes", message + "; the slack takes up any mismatch" * (not dispatch.is_opf)
        )
    ids, first_load = list(grid.unit_index), len(grid.generators)
    places = np.append(np.arange(first_load, len(ids)), np.arange(0 if dispatch.is_opf else first_load))
    stated = map(ids.__getitem__, places[~np.isnan(grid.unit_p_mw[places])].tolist())
    if planned := list(filterfalse(dispatch.p_mw.__contains__, stated)):
        message = f"{len(planned):,} participant(s) have no series, and stand at the network's p_mw"
        yield Notice("planning_volumes", f"{message}: {listing(planned, 5)}")
    counts = {
        Key(quantity, element): int(mask_of(spans, dispatch.periods).sum())
        for quantity in dict.fromkeys(estimate.quantity for estimate in dispatch.estimates)
        for element, spans in _estimated_spans(dispatch, quantity).items()
    }
    if counts:
        methods = ", ".join(sorted({estimate.method for estimate in dispatch.estimates}))
        message = f"{sum(counts.values()):,} value(s) are estimated ({methods}), and not metered"
        yield Notice("estimated_values", f"{message}: {key_listing(list(counts))}")
