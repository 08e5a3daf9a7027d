"""One small dense program for period after period, each started from the basis of the one before.

    minimise    Σ cost·x + curvature·x² / 2
    subject to  rows·x − s = 0,    lower ≤ (x, s) ≤ upper,    all bounds finite

With finite bounds any duals are feasible, so the last period's are a valid start whatever has changed. They climb the
dual function by exact line searches. Without curvature that is the dual simplex method with bound flipping; with it,
Newton's method on the rows that no basic variable holds. While the basis stays feasible a period takes no step at all.

Variables are the x and then the s. Row p of `inverse` gives the value of the basic variable `owner[p]`; a row without
an owner is a direction in which the duals may move. The caller checks every answer.
"""

from typing import NamedTuple

import numpy as np

from app.kernels.compiling import (
    FloatRows,
    Floats,
    Ints,
    OutFloatRows,
    OutFloats,
    OutIntRows,
    OutInts,
    kernel,
    part,
)

AT_LOWER, AT_UPPER, BASIC = 0, 1, 2
FAILED, SOLVED, DEGENERATE = 0, 1, 2
"""`DEGENERATE` is solved too, with a basic variable at a bound."""
_VIOLATION = 1e-8
_GRADIENT = 1e-9
_PIVOT = 1e-9
_SAME_COST = 1e-10
_PIVOTS_A_FACTORISATION = 100


class _Work(NamedTuple):
    rows: FloatRows
    columns: FloatRows
    """Variables × rows."""
    cost: Floats
    curvature: Floats
    lower: Floats
    upper: Floats
    dual: OutFloats
    place: OutInts
    """By variable: `AT_LOWER`, `AT_UPPER` or `BASIC`. One with curvature follows the duals instead."""
    owner: OutInts
    inverse: OutFloatRows
    x: OutFloats
    reduced: OutFloats
    residual: OutFloats
    step: OutFloats
    along: OutFloats
    """By variable: how fast its reduced cost falls along `step`."""
    spare: OutFloats
    hessian: OutFloatRows
    conjugate: OutFloatRows
    when: OutFloats
    who: OutInts


@part
def _add(target: OutFloats, factor: float, source: Floats) -> None:
    if factor != 0:
        for n in range(len(source)):
            target[n] += factor * source[n]


@part
def _dot(left: Floats, right: Floats) -> float:
    """In four sums, none of which waits for another."""
    a = b = c = d = 0.0
    for four in range(len(left) // 4):
        a += left[4 * four] * right[4 * four]
        b += left[4 * four + 1] * right[4 * four + 1]
        c += left[4 * four + 2] * right[4 * four + 2]
        d += left[4 * four + 3] * right[4 * four + 3]
    for n in range(len(left) // 4 * 4, len(left)):
        a += left[n] * right[n]
    return (a + b) + (c + d)


@part
def _clear(values: OutFloats) -> None:
    for n in range(len(values)):
        values[n] = 0.0


@part
def _move(w: _Work, variable: int, value: float) -> None:
    _add(w.residual, w.x[variable] - value, w.columns[variable])
    w.x[variable] = value


@part
def _enter(w: _Work, variable: int) -> bool:
    """Makes it basic, unless it depends on those that are."""
    pivot, largest = -1, _PIVOT
    for row in range(len(w.owner)):
        w.spare[row] = _dot(w.inverse[row], w.columns[variable])
        if w.owner[row] < 0 and abs(w.spare[row]) > largest:
            pivot, largest = row, abs(w.spare[row])
    if pivot < 0:
        return False
    for n in range(len(w.owner)):
        w.inverse[pivot, n] /= w.spare[pivot]
    own_row = variable - w.rows.shape[1]
    for row in range(len(w.owner)):
        if row != pivot:
            _add(w.inverse[row], -w.spare[row], w.inverse[pivot])
            if own_row >= 0:
                w.inverse[row, own_row] = 0.0
    w.owner[pivot], w.place[variable] = variable, BASIC
    return True


@part
def _factorise(w: _Work) -> None:
    count = w.rows.shape[1]
    for row in range(len(w.owner)):
        _clear(w.inverse[row])
        w.inverse[row, row] = -1.0
        w.owner[row] = count + row if w.place[count + row] == BASIC else -1
    for variable in range(count):
        if w.place[variable] == BASIC and (w.curvature[variable] > 0 or not _enter(w, variable)):
            w.place[variable] = AT_LOWER


@part
def _reprice(w: _Work) -> None:
    """The reduced costs anew, at duals that make those of the basic variables zero."""
    count = w.rows.shape[1]
    for row in range(len(w.owner)):
        variable = w.owner[row]
        if variable >= 0:
            _add(w.dual, w.cost[variable] - _dot(w.dual, w.columns[variable]), w.inverse[row])
    for variable in range(count):
        w.reduced[variable] = w.cost[variable]
    for row in range(len(w.owner)):
        if w.place[count + row] == BASIC:
            w.dual[row] = 0.0
        w.reduced[count + row] = w.dual[row]
        _add(w.reduced, -w.dual[row], w.rows[row])


@part
def _follow_duals(w: _Work) -> None:
    """Puts each variable that is not basic where it costs least."""
    for variable in range(len(w.x)):
        reduced, low, high = w.reduced[variable], w.lower[variable], w.upper[variable]
        if w.curvature[variable] > 0:
            value = min(max(-reduced / w.curvature[variable], low), high)
        elif w.place[variable] == BASIC:
            continue
        else:
            if abs(reduced) > _SAME_COST:
                w.place[variable] = AT_LOWER if reduced > 0 else AT_UPPER
            value = high if w.place[variable] == AT_UPPER else low
        if value != w.x[variable]:
            _move(w, variable, value)


@part
def _refresh(w: _Work) -> None:
    """Clears the rounding that the updates have gathered."""
    _reprice(w)
    _follow_duals(w)
    _clear(w.residual)
    for variable in range(len(w.x)):
        _add(w.residual, -w.x[variable], w.columns[variable])


@part
def _direction(w: _Work, margin: float) -> int:
    """Sets `step`, and counts the directions in which the dual function is straight.

    Where it rises along one of those, they alone make the step. Otherwise it is Newton's.
    """
    size, free, curved, stiffest = len(w.owner), 0, 0, 0.0
    for row in range(size):
        if w.owner[row] < 0:
            largest = 0.0
            for n in range(size):
                largest = max(largest, abs(w.inverse[row, n]))
            _clear(w.conjugate[free])
            _add(w.conjugate[free], 1 / largest, w.inverse[row])
            free += 1
    count = w.rows.shape[1]
    for variable in range(count if free else 0):
        if (
            w.curvature[variable] > 0
            and w.lower[variable] + margin < w.x[variable] < w.upper[variable] - margin
        ):
            column = w.columns[variable]
            for row in range(size):
                if not curved:
                    _clear(w.hessian[row])
                # No direction moves the dual of a row that holds nothing back.
                if w.place[count + row] != BASIC:
                    _add(w.hessian[row], column[row] / w.curvature[variable], column)
                    stiffest = max(stiffest, w.hessian[row, row])
            curved += 1
    _clear(w.step)
    straight, rises_straight = 0, False
    for one in range(free):
        way, bend = w.conjugate[one], 0.0
        slope, length = _dot(way, w.residual), _dot(way, way)
        if curved:
            _clear(w.spare)
            for row in range(size):
                _add(w.spare, way[row], w.hessian[row])
            bend = _dot(way, w.spare)
        is_steep = slope * slope > _GRADIENT**2 * length
        if bend > 1e-13 * stiffest * length:
            for other in range(one + 1, free):
                _add(w.conjugate[other], -_dot(w.conjugate[other], w.spare) / bend, way)
            if is_steep and not rises_straight:
                _add(w.step, slope / bend, way)
            continue
        straight += 1
        if is_steep:
            if not rises_straight:
                _clear(w.step)
            rises_straight = True
            _add(w.step, slope, way)
    return straight


@part
def _breakpoints(w: _Work, slope: float) -> tuple[int, float]:
    """Lists where along `step` a variable changes, up to the first that surely ends the climb. Also the first bend.

    `who` is the variable, or its complement where a curved one leaves a bound.
    """
    count, bend, farthest = 0, 0.0, np.inf
    for variable in range(len(w.x)):
        rate, reduced, curvature = w.along[variable], w.reduced[variable], w.curvature[variable]
        low, high = w.lower[variable], w.upper[variable]
        if abs(rate) <= _PIVOT or low == high or w.place[variable] == BASIC:
            continue
        if curvature > 0:
            one, other = (curvature * low + reduced) / rate, (curvature * high + reduced) / rate
            leaves, when = min(one, other), max(one, other)
            if when <= 0:
                continue
            if leaves <= 0:
                bend += rate * rate / curvature
            elif leaves <= farthest:
                w.when[count], w.who[count] = leaves, ~variable
                count += 1
        elif (rate > 0) == (w.place[variable] == AT_LOWER):
            when = max(reduced / rate, 0.0)
        else:
            continue
        if when <= farthest:
            w.when[count], w.who[count] = when, variable
            count += 1
            if abs(rate) * (high - low) >= slope and (curvature == 0 or leaves >= 0):
                farthest = when
    kept = 0
    for event in range(count):
        if w.when[event] <= farthest:
            w.when[kept], w.who[kept] = w.when[event], w.who[event]
            kept += 1
    return kept, bend


@part
def _climb(w: _Work) -> bool:
    """To the top of the dual function along `step`. False if it has none, and so the program no solution."""
    count, largest = w.rows.shape[1], 0.0
    for row in range(len(w.step)):
        largest = max(largest, abs(w.step[row]))
    _clear(w.along)
    for row in range(len(w.step)):
        w.step[row] /= largest
        w.along[count + row] = -w.step[row]
        _add(w.along, w.step[row], w.rows[row])
    slope, distance, entering = _dot(w.step, w.residual), 0.0, -1
    events, bend = _breakpoints(w, slope)
    while True:
        if not events:
            return False
        first = 0
        for event in range(1, events):
            if w.when[event] < w.when[first]:
                first = event
        when, who, events = w.when[first], w.who[first], events - 1
        w.when[first], w.who[first] = w.when[events], w.who[events]
        if bend > 0 and slope <= bend * (when - distance):
            distance += slope / bend
            break
        slope, distance, variable = slope - bend * (when - distance), when, max(who, ~who)
        rate = w.along[variable]
        if w.curvature[variable] > 0:
            bend += (1 if who < 0 else -1) * rate * rate / w.curvature[variable]
            if slope <= _GRADIENT / 10:
                break
            continue
        slope -= abs(rate) * (w.upper[variable] - w.lower[variable])
        if slope <= _GRADIENT / 10:
            entering = variable
            break
        w.place[variable] = AT_UPPER if rate > 0 else AT_LOWER
    _add(w.dual, distance, w.step)
    _add(w.reduced, -distance, w.along)
    if entering >= 0:
        _enter(w, entering)
    _follow_duals(w)
    return True


@part
def _release_worst(w: _Work) -> bool:
    """Solves for the basic variables, and puts the one that is furthest out at its bound. False if none is out."""
    worst, most = -1, 0.0
    for row in range(len(w.owner)):
        w.spare[row] = _dot(w.inverse[row], w.residual)
    for row in range(len(w.owner)):
        variable = w.owner[row]
        if variable >= 0:
            value, low, high = w.x[variable] + w.spare[row], w.lower[variable], w.upper[variable]
            _move(w, variable, value)
            excess = max(low - value, value - high)
            if excess > _VIOLATION:
                steepness = excess * excess / _dot(w.inverse[row], w.inverse[row])
                if steepness > most:
                    worst, most = row, steepness
    if worst < 0:
        return False
    variable, w.owner[worst] = w.owner[worst], -1
    is_above = w.x[variable] > w.upper[variable]
    w.place[variable], w.reduced[variable] = AT_UPPER if is_above else AT_LOWER, 0.0
    _move(w, variable, w.upper[variable] if is_above else w.lower[variable])
    return True


@part
def _optimise(w: _Work) -> int:
    """The number of steps that it took, or −1."""
    steps, is_refreshed = 0, False
    for _ in range(400 + 10 * len(w.owner)):
        _direction(w, 0.0)
        if _dot(w.step, w.step) > 0:
            if not _climb(w):
                break
            steps += 1
        elif not _release_worst(w):
            if is_refreshed or not steps:
                return steps
            _refresh(w)
            is_refreshed = True
    return -1


@kernel
def solve_periods(
    rows: FloatRows,
    columns: FloatRows,
    cost: FloatRows,
    curvature: FloatRows,
    lower: FloatRows,
    upper: FloatRows,
    order: Ints,
    margin: float,
    dual: OutFloats,
    place: OutInts,
    values: OutFloatRows,
    duals: OutFloatRows,
    outcomes: OutIntRows,
    vectors: OutFloatRows,
    squares: OutFloatRows,
    numbers: OutInts,
) -> None:
    """Solves the periods in this order, from and into `dual` and `place`.

    `cost` and `curvature` have a row for each period, or one for all. `outcomes` gets for each period its status, the
    number of directions in which the duals are free, and the number of basic variables that have a range. Nearer than
    `margin` to a bound is at it.

    The last three are scratch: 7 × twice the variables, thrice the rows × the rows, and thrice the variables.
    """
    size, count, pivots = len(dual), len(place), _PIVOTS_A_FACTORISATION
    for period in order:
        w = _Work(
            rows,
            columns,
            cost[period % len(cost)],
            curvature[period % len(curvature)],
            lower[period],
            upper[period],
            dual,
            place,
            numbers[:size],
            squares[:size],
            vectors[0, :count],
            vectors[1, :count],
            vectors[2, :size],
            vectors[3, :size],
            vectors[4, :count],
            vectors[5, :size],
            squares[size : 2 * size],
            squares[2 * size :],
            vectors[6],
            numbers[size:],
        )
        if pivots >= _PIVOTS_A_FACTORISATION or len(curvature) > 1:
            _factorise(w)
            pivots = 0
        if not pivots or len(cost) > 1:
            _refresh(w)
        _follow_duals(w)
        steps = _optimise(w)
        status, basics = SOLVED, 0
        for variable in range(count):
            values[period, variable] = value = w.x[variable]
            if place[variable] == BASIC:
                basics += w.lower[variable] < w.upper[variable]
                if min(value - w.lower[variable], w.upper[variable] - value) <= margin:
                    status = DEGENERATE
        for row in range(size):
            duals[period, row] = dual[row]
        outcomes[period, 0], outcomes[period, 1], outcomes[period, 2] = status, _direction(w, margin), basics
        pivots = max(pivots + steps, 1)
        if steps < 0:
            outcomes[period, 0], pivots = FAILED, _PIVOTS_A_FACTORISATION
            _clear(dual)
            for variable in range(count):
                place[variable] = AT_LOWER if variable < count - size else BASIC
