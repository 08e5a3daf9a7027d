"""Small dense programs, one a period, for `app.kernels.dual_simplex`."""

from dataclasses import dataclass

import numpy as np

from app.domain.fields import BoolArray, FloatArray, IntArray
from app.grid.opf.problem import AT_LIMIT_MW
from app.kernels.dual_simplex import AT_LOWER, BASIC, FAILED, SOLVED, solve_periods

# Stands in for a bound that there is not. An answer that comes near it is not used.
_BOX_MW = 1e7


@dataclass(slots=True)
class Basis:
    """Where a solve starts, and what it leaves for the next."""

    dual: FloatArray
    """By row."""
    place: IntArray
    """By variable and then by row."""

    @classmethod
    def cold(cls, variable_count: int) -> "Basis":
        return cls(np.empty(0), np.full(variable_count, AT_LOWER))

    @property
    def variable_count(self) -> int:
        return len(self.place) - len(self.dual)

    def grow(self, row_count: int) -> None:
        """To so many rows. The new ones hold nothing back."""
        more = row_count - len(self.dual)
        self.dual, self.place = (
            np.append(self.dual, np.zeros(more)),
            np.append(self.place, np.full(more, BASIC)),
        )

    def keep(self, rows: BoolArray) -> None:
        self.place = self.place[np.append(np.ones(self.variable_count, dtype=bool), rows)]
        self.dual = self.dual[rows]


@dataclass(frozen=True, slots=True)
class Program:
    """Minimise Σ cost·x + curvature·x² / 2, with x and then rows·x between `lower` and `upper`.

    All but `rows` have a row for each period. `cost` and `curvature` may have one for them all.
    """

    rows: FloatArray
    cost: FloatArray
    curvature: FloatArray
    lower: FloatArray
    upper: FloatArray

    def solve(self, basis: Basis, order: IntArray) -> "Answers":
        (count, width), size = self.lower.shape, len(self.rows)
        basis.grow(size)
        values, duals, outcomes = (
            np.zeros((count, width)),
            np.zeros((count, size)),
            np.zeros((count, 3), np.intp),
        )
        solve_periods(
            np.ascontiguousarray(self.rows),
            np.ascontiguousarray(np.vstack([self.rows.T, -np.eye(size)])),
            *(
                np.ascontiguousarray(np.hstack([v, np.zeros((len(v), size))]))
                for v in (self.cost, self.curvature)
            ),
            *(np.ascontiguousarray(np.clip(bound, -_BOX_MW, _BOX_MW)) for bound in (self.lower, self.upper)),
            np.ascontiguousarray(order),
            AT_LIMIT_MW,
            basis.dual,
            basis.place,
            values,
            duals,
            outcomes,
            np.zeros((7, 2 * width)),
            np.zeros((3 * size, size)),
            np.zeros(3 * width, dtype=np.intp),
        )
        x, (status, free_directions, basic_count) = values[:, : width - size], outcomes.T
        reduced = np.hstack([self.cost + self.curvature * x - duals @ self.rows, duals])
        values[:, width - size :] = x @ self.rows.T
        is_solved = (status != FAILED) & (np.abs(values).max(axis=1) < _BOX_MW / 2)
        return Answers(values, reduced, is_solved, (status == SOLVED) & (free_directions == 0), basic_count)

    def holds(self, answers: "Answers", tied_cost: FloatArray) -> BoolArray:
        """By period: whether the answer meets every condition of optimality, worked out anew."""
        below, above, tolerance = answers.values - self.lower, self.upper - answers.values, tied_cost[:, None]
        is_off = (np.minimum(below, above) < -AT_LIMIT_MW / 2) | np.isnan(answers.reduced)
        is_off |= (below > AT_LIMIT_MW) & (answers.reduced > tolerance)
        is_off |= (above > AT_LIMIT_MW) & (answers.reduced < -tolerance)
        return np.asarray(answers.is_solved & ~is_off.any(axis=1))


@dataclass(frozen=True, slots=True)
class Answers:
    """By period."""

    values: FloatArray
    """By variable and then by row."""
    reduced: FloatArray
    """Likewise. A row's is its dual, which is negative at the high end of its range."""
    is_solved: BoolArray
    has_unique_duals: BoolArray
    basic_count: IntArray
    """Of those that have a range."""
