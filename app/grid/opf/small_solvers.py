"""Exact answers to the small, dense and often degenerate problems that choose among equal optima."""

from dataclasses import dataclass
from typing import cast

import highspy
import numpy as np
import piqp
from scipy import sparse

from app.domain.errors import Fault, UnsolvableError
from app.domain.fields import BoolArray, FloatArray, IntArray
from app.grid.topology import compressed

# Coefficients are of the order of 1, and one this small is rounding.
NEGLIGIBLE = 1e-9
_FEASIBLE = 1e-8
_NO_DUAL = 1e-8
_ROUNDS = 30
_OPTIONS = {
    "output_flag": False,
    "presolve": "off",
    "solver": "simplex",
    "threads": 1,
    "small_matrix_value": 1e-12,
    "primal_feasibility_tolerance": 1e-8,
    "dual_feasibility_tolerance": 1e-9,
}

_Entries = tuple[IntArray, IntArray, FloatArray]
"""The row, the column and the value of each."""


def new_highs() -> highspy.Highs:
    highs = highspy.Highs()
    for name, value in _OPTIONS.items():
        highs.setOptionValue(name, value)
    return highs


def _decomposed(matrix: FloatArray, least: float = NEGLIGIBLE) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The thin SVD, without what is negligible."""
    left, size, right = np.linalg.svd(matrix, full_matrices=False)
    rank = np.count_nonzero(size > least)
    return left[:, :rank], size[:rank], right[:rank]


def row_space(matrix: FloatArray) -> FloatArray:
    """Orthonormal rows that span the matrix's."""
    return _decomposed(matrix)[2]


def null_space(matrix: FloatArray) -> FloatArray:
    """Orthonormal columns that the matrix takes to 0."""
    _, size, right = np.linalg.svd(matrix, full_matrices=len(matrix) < matrix.shape[1])
    return np.asarray(right[np.count_nonzero(size > NEGLIGIBLE) :].T)


@dataclass(frozen=True, slots=True)
class Moves:
    """The steps d with pinned·d = 0, −below ≤ rows·d ≤ above and −fall ≤ d ≤ rise. 0 is one of them."""

    pinned: FloatArray
    rows: FloatArray
    below: FloatArray
    above: FloatArray
    fall: FloatArray
    rise: FloatArray

    def with_variables_for(self, forms: FloatArray) -> "Moves":
        """With a further variable equal to each form."""
        count, endless = len(forms), np.full(len(forms), np.inf)
        pinned = np.block([[self.pinned, np.zeros((len(self.pinned), count))], [forms, -np.eye(count)]])
        rows = np.hstack([self.rows, np.zeros((len(self.rows), count))])
        return Moves(
            pinned, rows, self.below, self.above, np.append(self.fall, endless), np.append(self.rise, endless)
        )

    def never_left(self, at_row: BoolArray, at_bound: BoolArray) -> tuple[BoolArray, BoolArray]:
        """Which of the rows and bounds that 0 has reached no step leaves.

        Steps can be stretched and added, so one step leaves by 1 or more all those that can be left at all.
        """
        outward = self.rows[at_row] * np.where(self.above < self.below, 1, -1)[at_row, None]
        bounded, size = np.flatnonzero(at_bound), len(self.fall)
        count = len(outward) + len(bounded)
        each, away = np.arange(count), np.where(self.rise < self.fall, 1.0, -1.0)[bounded]
        parts = (
            _entries(outward),
            (each[len(outward) :], bounded, away),
            (each, size + each, np.ones(count)),
            _entries(self.pinned, count),
        )
        matrix = cast(_Entries, tuple(map(np.concatenate, zip(*parts, strict=True))))
        low = np.append(np.full(count, -np.inf), np.zeros(len(self.pinned)))
        # A bounded stretch, or else rounding in a row would count as a way out.
        lower, upper = (
            np.append(np.full(size, -1e6), np.zeros(count)),
            np.append(np.full(size, 1e6), np.ones(count)),
        )
        found = _simplex(
            np.append(np.zeros(size), -np.ones(count)), lower, upper, matrix, low, np.zeros(len(low))
        )
        stays = np.zeros(count, dtype=bool) if found is None else np.array(found.col_value[size:]) < 0.01
        rows, bounds = at_row.copy(), at_bound.copy()
        rows[at_row], bounds[at_bound] = np.split(stays, [np.count_nonzero(at_row)])
        return rows, bounds


def _entries(matrix: FloatArray, first_row: int = 0) -> _Entries:
    row, column = np.nonzero(matrix)
    return first_row + row, column, matrix[row, column]


def _simplex(
    cost: FloatArray,
    lower: FloatArray,
    upper: FloatArray,
    matrix: _Entries,
    low: FloatArray,
    high: FloatArray,
) -> highspy.HighsSolution | None:
    highs, (values, columns, starts) = new_highs(), compressed(matrix[2], matrix[0], matrix[1], len(low))
    highs.addVars(len(cost), lower, upper)
    highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)
    highs.addRows(len(low), low, high, len(values), starts[:-1], columns, values)
    highs.run()
    return highs.getSolution() if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal else None


def least_linear(moves: Moves, cost: FloatArray) -> tuple[FloatArray, BoolArray, BoolArray] | None:
    """A step of least cost, and the rows and variables that every such step leaves where this one does."""
    none = np.zeros(len(moves.pinned))
    low, high = np.append(-moves.below, none), np.append(moves.above, none)
    found = _simplex(
        cost, -moves.fall, moves.rise, _entries(np.vstack([moves.rows, moves.pinned])), low, high
    )
    if found is None:
        return None
    row_dual = np.array(found.row_dual[: len(moves.rows)])
    return np.array(found.col_value), np.abs(row_dual) > _NO_DUAL, np.abs(found.col_dual) > _NO_DUAL


def least_squares(moves: Moves, weight: FloatArray, centre: FloatArray) -> FloatArray:
    """A step of least Σ weight × (d − centre)². Weights may be 0.

    The limits that bind are first guessed by trial. Failing that an interior point shows them, or else a descent.
    """
    weight = weight / weight.max()
    centre = np.where(weight > 0, centre, 0)
    step = _from_guess(moves, weight, centre, np.zeros(len(weight)), np.zeros(len(moves.rows) + len(weight)))
    if step is None and (guess := _interior_point(moves, weight, centre)):
        step = _from_guess(
            moves, weight, centre, *guess, good_enough=weight @ (guess[0] - centre) ** 2 * (1 + 1e-10)
        )
    if step is None:
        step = _by_descent(moves, weight, centre)
    return np.clip(step, -moves.fall, moves.rise)


def _held_at(
    moves: Moves, weight: FloatArray, centre: FloatArray, start: FloatArray, side: FloatArray
) -> tuple[FloatArray, FloatArray] | None:
    """The best step with the limits whose `side` is ±1 held, and how hard each pulls the wrong way.

    Limits are the rows and then the bounds. None if they cannot all be held.
    """
    row_side, bound_side = np.split(side, [len(moves.rows)])
    held, free = row_side != 0, bound_side == 0
    step = np.where(
        free, np.where(weight > 0, centre, start), np.where(bound_side > 0, moves.rise, -moves.fall)
    )
    rows = np.vstack([moves.rows[held], moves.pinned])
    target = np.append(np.where(row_side > 0, moves.above, -moves.below)[held], np.zeros(len(moves.pinned)))
    change, dual = _least_change(rows[:, free], weight[free], target - rows @ step)
    step[free] += change
    if np.abs(rows @ step - target).max(initial=0) > 10 * _slack(step):
        return None
    pull, row_dual = weight * (step - centre), np.zeros(len(held))
    row_dual[held] = dual[: np.count_nonzero(held)]
    wrong = side * np.append(row_dual, pull - dual @ rows)
    return step, np.where(wrong > 1e-10 * np.abs(pull).max() + 1e-13, wrong, 0)


def _slack(step: FloatArray) -> float:
    return _FEASIBLE * (1 + 1e-4 * float(np.abs(step).max()))


def _rooms(moves: Moves, step: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Below and above, for the rows and then the bounds."""
    value = np.append(moves.rows @ step, step)
    return np.append(moves.below, moves.fall) + value, np.append(moves.above, moves.rise) - value


def _from_guess(
    moves: Moves,
    weight: FloatArray,
    centre: FloatArray,
    start: FloatArray,
    side: FloatArray,
    good_enough: float = -1.0,
) -> FloatArray | None:
    """Binds all the limits that break and frees all that pull the wrong way, a few times over."""
    for _ in range(_ROUNDS):
        if (found := _held_at(moves, weight, centre, start, side)) is None:
            break
        step, wrong = found
        below, above = _rooms(moves, step)
        broken = (side == 0) * (1.0 * (above < -_slack(step)) - (below < -_slack(step)))
        if not broken.any() and (not wrong.any() or weight @ (step - centre) ** 2 <= good_enough):
            return step
        side = side * (wrong == 0) + broken
    return None


def _by_descent(moves: Moves, weight: FloatArray, centre: FloatArray) -> FloatArray:
    """From 0, one limit at a time and never outside any. It is slow, and sure."""
    step, side = np.zeros(len(weight)), np.zeros(len(moves.rows) + len(weight))
    for _ in range(_ROUNDS * len(side)):
        if (found := _held_at(moves, weight, centre, step, side)) is None:
            break
        goal, wrong = found
        now, then = np.maximum(_rooms(moves, step), 0), np.array(_rooms(moves, goal))
        if (broken := (then < -_slack(goal)) & (side == 0)).any():
            reach = np.full(broken.shape, np.inf)
            reach[broken] = now[broken] / (now[broken] - then[broken])
            end, first = np.unravel_index(reach.argmin(), reach.shape)
            step, side[first] = step + reach.min() * (goal - step), 2 * end - 1
        elif wrong.any():
            step, side[np.flatnonzero(wrong)[0]] = goal, 0
        else:
            return goal
    problem = "no choice among equal optima was found; look for costs or limits of extreme size"
    raise UnsolvableError(Fault(problem, "/network"))


def _least_change(rows: FloatArray, weight: FloatArray, gap: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The change of least Σ weight × change² with rows · change = gap, and the rows' duals."""
    curved = weight > 0
    scale = weight[curved] ** -0.5
    flat_left, flat_size, flat_right = _decomposed(rows[:, ~curved])
    # The variables without weight close what they can of the gap.
    rest = rows[:, curved] - flat_left @ (flat_left.T @ rows[:, curved])
    independent = _decomposed(rest)[0]
    left, size, right = _decomposed(independent.T @ rest * scale, 0)
    left = independent @ left
    amount = gap @ left / size
    change = np.empty(len(weight))
    change[curved] = amount @ right * scale
    change[~curved] = ((gap - rows[:, curved] @ change[curved]) @ flat_left / flat_size) @ flat_right
    return change, left @ (amount / size)


def _interior_point(
    moves: Moves, weight: FloatArray, centre: FloatArray
) -> tuple[FloatArray, FloatArray] | None:
    """A step near the best, and the side of each row and bound that seems to bind there."""
    unit = max(np.abs(centre).max(), 1.0) / 10
    weight = weight / np.median(weight[weight > 0])
    solver = piqp.SparseSolver()
    solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = 1e-11
    solver.settings.eps_rel = solver.settings.eps_duality_gap_rel = 1e-12
    solver.setup(
        P=sparse.csc_matrix(sparse.diags(weight)),
        c=-weight * centre / unit,
        A=sparse.csc_matrix(moves.pinned),
        b=np.zeros(len(moves.pinned)),
        G=sparse.csc_matrix(moves.rows),
        h_l=-moves.below / unit,
        h_u=moves.above / unit,
        x_l=-moves.fall / unit,
        x_u=moves.rise / unit,
    )
    if solver.solve() != piqp.PIQP_SOLVED:
        return None
    found = solver.result
    below, above = _rooms(moves, near := found.x * unit)
    lower_dual, upper_dual = np.append(found.z_l, found.z_bl) * unit, np.append(found.z_u, found.z_bu) * unit
    return near, 1.0 * (upper_dual > above) - (lower_dual > below)
