"""Generators' costs from the gencost table."""

import math
from itertools import groupby

import numpy as np

from app.domain.errors import Faults, InputError, refuse
from app.formats.matpower.values import Matrix
from app.formats.planning import REACTIVE_COSTS, Draft, Remark, Row, fault_at

_PIECEWISE = 1
_FIRST_FIGURE = 4
_UNUSABLE = Remark(
    "cost_dropped",
    "A cost must be a polynomial of degree 2 at most, or a curve through two points or more. "
    "These generators have another and are left without a cost, so an OPF will refuse them",
)
_PAST_NCOST = Remark(
    "cost_columns_ignored",
    "Figures past NCOST are padding, but are not zero in the costs of these generators",
)


def generator_costs(table: Matrix, generators: int, draft: Draft) -> list[Row | None]:
    """A cost for each row of the gen table."""
    rows = len(table.values)
    if rows == 0:
        return [None] * generators
    if rows not in (generators, 2 * generators):
        message = f"mpc.gencost has {rows} rows for {generators} generators; it needs one or two for each"
        raise InputError(fault_at(table.line(0), message))
    reactive = np.nan_to_num(table.values[generators:, _FIRST_FIGURE:]).any(axis=1)
    draft.remark(REACTIVE_COSTS, (f"G{row + 1}" for row in np.flatnonzero(reactive)))
    costs, faults = [], Faults()
    for row, (model, _, _, terms, *figures) in enumerate(table.values[:generators].tolist()):
        name, count = f"G{row + 1}", int(terms) * (2 if model == _PIECEWISE else 1)
        if not 0 <= count <= len(figures) or not all(map(math.isfinite, figures[:count])):
            message = f"generator '{name}': NCOST is {terms:g}, but {count} finite numbers do not follow it"
            faults.append(fault_at(table.line(row), message))
            continue
        if any(abs(figure) > 0 for figure in figures[count:]):
            draft.remark(_PAST_NCOST, [name])
        cost = _curve(figures[:count]) if model == _PIECEWISE else _polynomial(figures[:count])
        if cost is None:
            draft.remark(_UNUSABLE, [name])
        costs.append(cost)
    refuse(faults)
    return costs


def _curve(figures: list[float]) -> Row | None:
    # Some programs fill a short curve up by repeating its last point.
    points = [point for point, _ in groupby(zip(figures[0::2], figures[1::2], strict=True))]
    return {"points": points} if len(points) > 1 else None


def _polynomial(highest_first: list[float]) -> Row | None:
    if not highest_first or any(highest_first[:-3]):
        return None
    return dict(zip(("constant", "linear", "quadratic"), reversed(highest_first), strict=False))
