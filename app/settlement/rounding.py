"""The one place where floats become money. Everything that it returns is in whole minor units."""

import math
from itertools import product

import numpy as np
from numpy.typing import NDArray

from app.domain.errors import Fault, InputError
from app.domain.fields import FloatArray, IntArray
from app.domain.money import Currency

MinorUnits = NDArray[np.int64]

# Above this a float no longer holds every minor unit.
_LARGEST = 2.0**53
# A millionth of a minor unit is float noise, and must not decide a rounding.
_NOISE_DIGITS = 6


def _scaled(amounts: FloatArray, currency: Currency) -> FloatArray:
    units = amounts * 10.0**currency.decimals
    if not np.abs(units).sum() < _LARGEST:
        raise InputError(
            Fault(
                f"the amounts pass {_LARGEST / 10**currency.decimals:.3g} {currency.code}, which cannot be "
                "settled to the minor unit: check the units of the costs, rates, ratings, prices and hours"
            )
        )
    whole = np.floor(units)
    return whole + (units - whole).round(_NOISE_DIGITS)


def rounded(amount: float, currency: Currency) -> int:
    """To the nearest minor unit, a half away from zero."""
    units = float(_scaled(np.array([amount]), currency)[0])
    return int(math.copysign(math.floor(abs(units) + 0.5), units))


def apportion(amounts: FloatArray, group: IntArray, totals: MinorUnits, currency: Currency) -> MinorUnits:
    """Round by largest remainder, so that each group's amounts add up to its total.

    An amount of zero stays zero, and of equal remainders the earlier amount is rounded up first.
    """
    units = _scaled(amounts, currency)
    takes_part = units != 0
    unclaimed = (np.bincount(group, takes_part, len(totals)) == 0) & (totals != 0)
    members = np.flatnonzero(takes_part | unclaimed[group])
    group, whole = group[members], np.floor(units[members])
    size = np.bincount(group, minlength=len(totals))
    missing = totals - np.bincount(group, whole, len(totals)).astype(np.int64)
    each, extra = np.divmod(missing, np.maximum(size, 1))
    order = np.lexsort(((whole - units[members]).round(_NOISE_DIGITS), group))
    rank = np.empty(len(members), dtype=np.intp)
    rank[order] = np.arange(len(members)) - (np.cumsum(size) - size)[group[order]]
    result = np.zeros(len(units), dtype=np.int64)
    result[members] = whole.astype(np.int64) + each[group] + (rank < extra[group])
    return result


def split(amounts: FloatArray, total: int, currency: Currency) -> MinorUnits:
    """Round amounts of any shape so that together they make `total`."""
    flat = amounts.ravel()
    one_group = np.zeros(len(flat), dtype=np.intp)
    return apportion(flat, one_group, np.array([total]), currency).reshape(amounts.shape)


def split_rows(amounts: FloatArray, totals: MinorUnits, currency: Currency) -> MinorUnits:
    """Round a matrix so that each row makes its total, and each column, where it can, its own rounded sum."""
    row = np.repeat(np.arange(len(amounts)), amounts.shape[1])
    result = apportion(amounts.ravel(), row, totals, currency).reshape(amounts.shape)
    units = _scaled(amounts, currency)
    # Rounding each row alone lets a column drift by many units, so single units move back within rows.
    drift = result.sum(axis=0) - split(amounts.sum(axis=0), int(totals.sum()), currency)
    for over, under in product(np.flatnonzero(drift > 0), np.flatnonzero(drift < 0)):
        rows = np.flatnonzero((units[:, over] != 0) & (units[:, under] != 0))
        error = result[rows] - units[rows]
        best = np.argsort(error[:, under] - error[:, over], kind="stable")
        moved = rows[best[: min(drift[over], -drift[under])]]
        result[moved, over] -= 1
        result[moved, under] += 1
        drift[over] -= len(moved)
        drift[under] += len(moved)
    return result
