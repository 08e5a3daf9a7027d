"""The poly_cost and pwl_cost tables."""

from typing import Any

from app.formats.pandapower_json.tables import Record, Tables
from app.formats.planning import HVDC_COSTS, REACTIVE_COSTS, Draft, Row

_ACTIVE = {"constant": "cp0_eur", "linear": "cp1_eur_per_mw", "quadratic": "cp2_eur_per_mw2"}
_REACTIVE = ("cq0_eur", "cq1_eur_per_mvar", "cq2_eur_per_mvar2")
# Their power is counted as drawn, so their cost is mirrored when they become generators.
_CONSUMERS = ("load", "storage")


def read_costs(tables: Tables, draft: Draft) -> dict[str, Row]:
    """Element id to its cost, by MW injected."""
    costs: dict[str, Row] = {}

    def add(row: Record) -> None:
        element = f"{row.text('et')}_{row.text('element')}"
        sign = -1 if row.text("et") in _CONSUMERS else 1
        if row.text("power_type") == "q" or any(row.optional(column) for column in _REACTIVE):
            draft.remark(REACTIVE_COSTS, [element])
        if row.text("power_type") == "q":
            return
        if row.text("et") == "dcline":
            draft.remark(HVDC_COSTS, [element])
        elif element in costs:
            raise row.error(f"{element} already has a cost")
        else:
            costs[element] = _polynomial(row, sign) if row.table == "poly_cost" else _curve(row, sign)

    tables.each("poly_cost", add)
    tables.each("pwl_cost", add)
    return costs


def _polynomial(row: Record, sign: int) -> Row:
    cost = {term: row.number(column) for term, column in _ACTIVE.items()}
    return cost | {"linear": sign * cost["linear"]}


def _curve(row: Record, sign: int) -> Row:
    """pandapower lists [from MW, to MW, price], and its first segment runs on through the origin."""
    segments = row.cells.get("points")
    if not isinstance(segments, list) or not segments or not all(map(_is_segment, segments)):
        raise row.error("points must be a list of [from MW, to MW, price]")
    points = [(segments[0][0], segments[0][0] * segments[0][2])]
    for start_mw, end_mw, price in segments:
        if start_mw != points[-1][0]:
            raise row.error(f"a segment starts at {start_mw:g} MW, where the last ended at {points[-1][0]:g}")
        if end_mw != start_mw:
            points.append((end_mw, points[-1][1] + (end_mw - start_mw) * price))
    return {"points": [(sign * mw, cost) for mw, cost in points][::sign]}


def _is_segment(segment: Any) -> bool:
    return isinstance(segment, list) and len(segment) == 3 and all(type(n) in (int, float) for n in segment)
