"""A matrix of floats, a row a period, as parts that compress well. docs/storage.md specifies the parts for good.

The way there may guess as it likes, for every guess is held against the bits. The way back uses integers, and single
IEEE 754 products and quotients of ordinary numbers, which come out the same on every machine.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.domain.fields import FloatArray, IntArray

Bits = NDArray[np.int64]
Parts = Mapping[str, NDArray[Any]]

_CONSTANT, _BINARY, _DECIMAL, _COPY = range(4)
_FEWEST_VALUES = 2048
_SAMPLED_COLUMNS = 48
_MOST_DIGITS = 6
_LARGEST_STEP = 2.0**62
_VALUES_IN_CACHE = 2**15
# Added to a small number of either sign, it leaves the same high bytes.
_BIAS = np.uint64(0x8080_8080_8080_8080).astype(np.int64)


def encode(matrix: FloatArray) -> dict[str, NDArray[Any]]:
    if matrix.size < _FEWEST_VALUES:
        return {"plain": matrix}
    bits = matrix.view(np.int64)
    sums = bits.sum(axis=1)
    like = _first_alike(sums)
    for row in np.flatnonzero(like != np.arange(len(like))).tolist():
        if bits[row].tobytes() != bits[like[row]].tobytes():
            like[row] = row
    distinct = np.unique(like)
    if len(distinct) < len(like):
        bits = bits[distinct]

    kinds, originals = _column_kinds(bits)
    digits = _mark_decimals(bits, kinds)
    binary, decimal = np.flatnonzero(kinds == _BINARY), np.flatnonzero(kinds == _DECIMAL)
    order = _smooth_order(bits[:, _sample(binary if len(binary) > len(decimal) else decimal)])
    return {
        "sums": sums,
        "rows": np.argsort(order)[np.searchsorted(distinct, like)].astype(np.uint32),
        "first": bits[order[0]],
        "kinds": kinds,
        "originals": originals.astype(np.uint32),
        "digits": np.array([digits], np.uint8),
        **_encode_steps("binary", bits, order, binary),
        **_encode_steps(
            "decimal", _as_counts(_columns(bits, decimal), digits), order, np.arange(len(decimal))
        ),
    }


def decode(parts: Parts) -> tuple[FloatArray, IntArray]:
    """The distinct rows, and which of them each period has. Raises `ValueError` unless they give the stored sums."""
    if "plain" in parts:
        return parts["plain"], np.arange(len(parts["plain"]))
    first, kinds, digits = parts["first"], parts["kinds"], int(parts["digits"][0])
    columns = [np.flatnonzero(kinds == kind) for kind in (_BINARY, _DECIMAL, _CONSTANT)]
    binary = _decode_steps("binary", parts, first[columns[0]])
    decimal = _from_counts(_decode_steps("decimal", parts, _as_counts(first[columns[1]], digits)), digits)
    constant = np.broadcast_to(first[columns[2]], (len(binary), len(columns[2])))
    source = np.empty(len(first), np.intp)
    source[np.concatenate(columns)] = np.arange(sum(map(len, columns)))
    source[kinds == _COPY] = source[parts["originals"]]
    bits = _columns(np.hstack([binary, decimal, constant]), source)
    bits ^= bits[0] ^ first
    rows = parts["rows"].astype(np.intp)
    if not np.array_equal(bits.sum(axis=1)[rows], parts["sums"]):
        raise ValueError("its values do not give their sums")
    return bits.view(np.float64), rows


def _in_cache(rows: IntArray, width: int) -> Iterator[IntArray]:
    """A few rows at a time, so that the arrays made on the way stay in the processor's cache."""
    count = max(1, _VALUES_IN_CACHE // max(width, 1))
    return (rows[start : start + count] for start in range(0, len(rows), count))


def _columns(bits: Bits, columns: IntArray) -> Bits:
    """Twice as fast as indexing, which checks every place."""
    return bits.take(columns, axis=1, mode="clip")


def _sample(columns: IntArray) -> IntArray:
    return columns[:: max(1, len(columns) // _SAMPLED_COLUMNS)]


def _first_alike(keys: Bits) -> IntArray:
    _, first, group = np.unique(keys, return_index=True, return_inverse=True)
    return first[group]


def _column_kinds(bits: Bits) -> tuple[NDArray[np.uint8], IntArray]:
    """Also the originals of the copies: of the columns that equal an earlier one, or its opposite."""
    varies = (bits != bits[0]).any(axis=0)
    kinds, varying = np.where(varies, _BINARY, _CONSTANT).astype(np.uint8), np.flatnonzero(varies)
    # The shift drops the signs from the sum.
    like = varying[_first_alike(bits.sum(axis=0)[varying] << 1)]
    copies, originals = varying[like != varying], like[like != varying]
    apart = _columns(bits, copies)
    apart ^= _columns(bits, originals)
    same = (apart == apart[0]).all(axis=0)
    kinds[copies[same]] = _COPY
    return kinds, originals[same]


def _as_counts(bits: Bits, digits: int) -> Bits:
    """Twice the size in units of the last decimal, plus 1 if the sign is minus."""
    with np.errstate(all="ignore"):
        units = np.fmin(np.rint(np.abs(bits.view(np.float64)) * 10**digits), 2.0**40)
    return np.asarray(units.astype(np.int64) * 2 + (bits < 0))


def _from_counts(counts: Bits, digits: int) -> Bits:
    return np.asarray(((counts >> 1) / 10**digits).view(np.int64) | (counts << 63))


def _mark_decimals(bits: Bits, kinds: NDArray[np.uint8]) -> int:
    """Meter readings have few decimals. Gives the number that serves best."""

    def fit(part: Bits, digits: int) -> NDArray[np.bool_]:
        return np.asarray((_from_counts(_as_counts(part, digits), digits) == part).all(axis=0))

    columns = np.flatnonzero(kinds == _BINARY)
    columns = columns[fit(_columns(bits[[0, -1]], columns), _MOST_DIGITS)]
    if not len(columns):
        return 0
    sample = bits[:8, _sample(columns)]
    # A column saves what its 16 digits exceed those kept.
    digits = max(range(_MOST_DIGITS + 1), key=lambda digits: int(fit(sample, digits).sum()) * (16 - digits))
    kinds[columns[fit(_columns(bits, columns), digits)]] = _DECIMAL
    return digits


def _bit_lengths(steps: Bits) -> NDArray[Any]:
    return np.asarray(np.frexp(steps.astype(np.float64))[1])


def _smooth_order(sample: Bits) -> IntArray:
    """By time or by size, whichever makes the smaller steps from row to row."""
    by_size = np.argsort((sample << 1 >> 8).sum(axis=1), kind="stable")
    orders = (np.arange(len(sample)), by_size)
    return min(orders, key=lambda order: int(_bit_lengths(np.diff(sample[order], axis=0)).sum()))


def _expected(steps: Bits, weights: FloatArray) -> Bits:
    scaled = steps.astype(np.float64)
    scaled *= weights
    return np.asarray(scaled.clip(-_LARGEST_STEP, _LARGEST_STEP, out=scaled).astype(np.int64))


def _weights(steps: Bits) -> FloatArray:
    """Each step as a multiple of the one before, where that helps: as while all loads follow one profile."""
    weights = np.zeros((len(steps), 1))
    if steps[1:].size:
        ratios = steps[1:] / np.where(steps[:-1] == 0, np.inf, steps[:-1])
        guess = np.sort(ratios, axis=1)[:, ratios.shape[1] // 2, None]
        saved = _bit_lengths(steps[1:]) - _bit_lengths(steps[1:] - _expected(steps[:-1], guess))
        weights[1:] = np.where(saved.mean(axis=1, keepdims=True) > 2, guess, 0)
    return weights


def _encode_steps(name: str, values: Bits, order: IntArray, columns: IntArray) -> dict[str, NDArray[Any]]:
    steps = np.diff(values[:, _sample(columns)][order], axis=0)
    weights = _weights(steps)
    steps[1:] -= _expected(steps[:-1], weights[1:])
    # Rows of like sizes go together, so that a stretch of a plane is all noise or nearly all alike.
    places = np.argsort(np.argsort(_bit_lengths(steps).sum(axis=1), kind="stable"))
    planes = np.empty((8, len(steps), len(columns)), np.uint8)
    last = np.zeros(len(columns), np.int64)
    for some in _in_cache(np.arange(len(steps)), len(columns)):
        steps = np.diff(_columns(values[order[some[0] : some[-1] + 2]], columns), axis=0)
        before, last = last, steps[-1].copy()
        if weights[some].any():
            steps -= _expected(np.vstack([before, steps[:-1]]), weights[some])
        steps += _BIAS
        planes[:, places[some]] = steps.astype("<i8", copy=False)[..., None].view(np.uint8).transpose(2, 0, 1)
    return {f"{name}_weights": weights, f"{name}_places": places.astype(np.uint32), f"{name}_planes": planes}


def _decode_steps(name: str, parts: Parts, first: Bits) -> Bits:
    weights, places, planes = (parts[f"{name}_{part}"] for part in ("weights", "places", "planes"))
    values = np.empty((len(places) + 1, len(first)), np.int64)
    values[0], last = first, np.zeros_like(first)
    for some in _in_cache(np.arange(len(places) if len(first) else 0), len(first)):
        steps = np.stack(list(planes[:, places[some]]), axis=2).view("<i8")[..., 0] - _BIAS
        for row, step in zip(some.tolist(), steps, strict=True):
            last = step + _expected(last, weights[row]) if weights[row, 0] else step
            np.add(values[row], last, out=values[row + 1])
    return values
