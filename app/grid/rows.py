"""Arrays of periods × elements."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.domain.fields import BoolArray, FloatArray, IntArray
from app.grid.topology import grouping


def row_sums(group: IntArray, values: FloatArray | BoolArray, group_count: int) -> FloatArray:
    """Periods × groups: each period's values added up by group."""
    if group_count == 1:
        return np.asarray(values.sum(axis=1, keepdims=True, dtype=np.float64))
    return np.ascontiguousarray((grouping(group, group_count) @ values.T).T)


def is_steady(values: NDArray[Any]) -> bool:
    """Whether every period is as the first."""
    return (
        len(values) == 1 or not values.strides[0] or np.array_equal(values[1:], values[:-1], equal_nan=True)
    )


def one_if_steady(values: NDArray[Any]) -> NDArray[Any]:
    return values[:1] if is_steady(values) else values


def of_rows(values: NDArray[Any], rows: IntArray) -> NDArray[Any]:
    """Some periods, in rising order. One row for all stays one, and an unbroken stretch is not copied."""
    if len(values) == 1:
        return values
    return values[rows[0] : rows[-1] + 1] if rows[-1] - rows[0] == len(rows) - 1 else values[rows]


def alike(rows: IntArray, *tables: NDArray[Any]) -> list[IntArray]:
    """These rows, in groups that are the same in every table. Each table has just these rows, or one for all."""
    parts = [np.packbits(t, axis=1) if t.dtype == bool else t for t in tables if len(t) > 1 and t.size]
    groups: dict[bytes, list[int]] = {}
    for place, row in enumerate(rows.tolist()):
        groups.setdefault(b"".join([part[place].tobytes() for part in parts]), []).append(row)
    return [np.array(group) for group in groups.values()]
