"""A polyhedron that is narrowed, one objective after another, to the points that are best for each.

    lower ≤ v ≤ upper
    −below ≤ rows · (v − point) ≤ above

`point` always lies in it. Rows are stated as room around that point, so rounding can never leave it empty.
"""

from copy import copy
from functools import cached_property

import numpy as np

from app.domain.fields import BoolArray, FloatArray
from app.grid.opf.small_solvers import NEGLIGIBLE, Moves, least_linear, least_squares, row_space

# Nearer than this to a limit is at it.
_NO_ROOM = 1e-7


class Region:
    def __init__(
        self,
        point: FloatArray,
        rows: FloatArray,
        below: FloatArray,
        above: FloatArray,
        lower: FloatArray | float = -np.inf,
        upper: FloatArray | float = np.inf,
    ) -> None:
        self.point = point
        self._rows = rows
        self._below, self._above = np.maximum(below, 0), np.maximum(above, 0)
        self._fall, self._rise = np.maximum(point - lower, 0), np.maximum(upper - point, 0)

    def copy(self) -> "Region":
        return copy(self)

    @cached_property
    def _shape(self) -> tuple[BoolArray, BoolArray, Moves]:
        """The variables that can move, the rows that can stop them, and the problem in those alone."""
        movable, is_pinned = self._fall + self._rise > 0, self._below + self._above == 0
        pinned = row_space(self._rows[is_pinned][:, movable])
        if len(pinned) == pinned.shape[1]:
            movable[:], pinned = False, np.zeros((0, 0))
        rows = self._rows[:, movable]
        rows = rows - (rows @ pinned.T) @ pinned
        stops = ~is_pinned & (np.abs(rows).max(axis=1, initial=0) > NEGLIGIBLE)
        room = (self._below[stops], self._above[stops], self._fall[movable], self._rise[movable])
        return movable, stops, Moves(pinned, rows[stops], *room)

    @property
    def is_point(self) -> bool:
        """As far as its equalities show; see `flatten`."""
        return not self._shape[0].any()

    def along(self, forms: FloatArray) -> FloatArray:
        """The part of each linear form that can change here."""
        movable, _, moves = self._shape
        forms = forms[..., movable]
        return np.asarray(forms - (forms @ moves.pinned.T) @ moves.pinned)

    def varies(self, forms: FloatArray) -> BoolArray:
        return np.asarray(np.abs(self.along(forms)).max(axis=-1, initial=0) > 100 * NEGLIGIBLE)

    def variables_vary(self) -> BoolArray:
        """`varies` for each variable on its own."""
        movable, _, moves = self._shape
        varies = movable.copy()
        varies[movable] = 1 - (moves.pinned**2).sum(axis=0) > 1e-12
        return varies

    def normals(self, *, reached: bool) -> FloatArray:
        """Outwards and as `along` gives them: of all limits, or of those that the point has reached."""
        moves, most = self._shape[2], _NO_ROOM if reached else np.inf
        bounded = np.flatnonzero(np.minimum(moves.fall, moves.rise) < most)
        axes = -moves.pinned[:, bounded].T @ moves.pinned
        axes[np.arange(len(bounded)), bounded] += 1
        return np.vstack(
            [
                moves.rows[moves.above < most],
                -moves.rows[moves.below < most],
                axes[moves.rise[bounded] < most],
                -axes[moves.fall[bounded] < most],
            ]
        )

    def move_to(self, point: FloatArray) -> None:
        step = point - self.point
        # What is pinned stays so, whatever the rounding.
        rise = np.where(self._below + self._above == 0, 0, self._rows @ step)
        step[self._fall + self._rise == 0] = 0
        self._below, self._above = np.maximum(self._below + rise, 0), np.maximum(self._above - rise, 0)
        self._fall, self._rise = np.maximum(self._fall + step, 0), np.maximum(self._rise - step, 0)
        self.point = point
        vars(self).pop("_shape", None)

    def pin(self, forms: FloatArray) -> None:
        """Keeps these forms at the values that they have at the point."""
        none = np.zeros(len(forms))
        self._rows = np.vstack([self._rows, forms])
        self._below, self._above = np.append(self._below, none), np.append(self._above, none)
        vars(self).pop("_shape", None)

    def _narrow(self, step: FloatArray, held_rows: BoolArray, held_variables: BoolArray) -> None:
        """All three are of the problem that `_shape` gives."""
        movable, stops, _ = self._shape
        point = self.point.copy()
        point[movable] += step
        self.move_to(point)
        rows, variables = np.flatnonzero(stops)[held_rows], np.flatnonzero(movable)[held_variables]
        self._below[rows] = self._above[rows] = self._fall[variables] = self._rise[variables] = 0

    def minimise(self, cost: FloatArray) -> bool:
        """Keeps the points of least cost. False, with nothing changed, where there are none."""
        size = np.abs(cost).max(initial=0)
        if not size or np.abs(self.along(cost)).max(initial=0) <= NEGLIGIBLE * max(size, 1):
            return True
        movable, _, moves = self._shape
        if (least := least_linear(moves, cost[movable] / size)) is None:
            return False
        self._narrow(*least)
        return True

    def least_squares(self, weight: FloatArray, centre: FloatArray) -> None:
        """Keeps the points of least Σ weight × (v − centre)²."""
        if not weight.any() or not self.variables_vary()[weight > 0].any():
            return
        movable, _, moves = self._shape
        step = least_squares(moves, weight[movable], (centre - self.point)[movable])
        self._narrow(step, np.zeros(len(moves.rows), dtype=bool), weight[movable] > 0)

    def least_norm(self, forms: FloatArray, values: FloatArray) -> None:
        """Keeps the points of least Σ (values + forms · v)²."""
        if not (matters := self.varies(forms)).any():
            return
        movable, _, moves = self._shape
        left, size, right = np.linalg.svd(self.along(forms[matters]), full_matrices=False)
        kept = size > 10 * NEGLIGIBLE * max(size[0], 1)
        centre = -(values + forms @ self.point)[matters] @ left[:, kept] / size[kept]
        # Each principal direction of the forms gets a variable of its own, which makes the objective diagonal.
        directions = np.zeros((len(centre), len(self.point)))
        directions[:, movable] = right[kept]
        unweighted = np.zeros(len(moves.fall))
        step = least_squares(
            moves.with_variables_for(right[kept]),
            np.append(unweighted, size[kept] ** 2),
            np.append(unweighted, centre),
        )
        self._narrow(step[: len(unweighted)], np.zeros(len(moves.rows), dtype=bool), unweighted > 0)
        self.pin(directions)

    def flatten(self) -> None:
        """Pins each limit that no point of the region leaves, after which `is_point` and `varies` are exact."""
        moves = self._shape[2]
        at_row = np.minimum(moves.below, moves.above) < _NO_ROOM
        at_bound = np.minimum(moves.fall, moves.rise) < _NO_ROOM
        if at_row.any() or at_bound.any():
            self._narrow(np.zeros(len(moves.fall)), *moves.never_left(at_row, at_bound))
