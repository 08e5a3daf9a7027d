"""An explicit auction of a border's capacity."""

from typing import Literal

import numpy as np

from app.domain.fields import FloatArray, Id, Model, NonNegative, Series
from app.grid.solver import NOISE_MW
from app.grid.topology import sums
from app.methods.parts.costs import ratio

AuctionPricing = Literal["marginal", "pay_as_bid"]


class Bid(Model):
    id: Id
    bidder: Id | None = None
    """Absent: its own id."""
    mw: Series
    price_per_mwh: NonNegative


def clear(mw: FloatArray, price: FloatArray, capacity_mw: float) -> tuple[FloatArray, float]:
    """The MW that each bid gets, and the clearing price.

    The highest bids go first, and equal ones share pro rata. The price is that of the lowest bid accepted, or
    0 where there is room for all.
    """
    if mw.sum() <= capacity_mw + NOISE_MW:
        return mw, 0.0
    falling, level = np.unique(-price, return_inverse=True)
    asked_mw = sums(level, mw)
    given_mw = np.clip(capacity_mw - (np.cumsum(asked_mw) - asked_mw), 0, asked_mw)
    accepted = np.flatnonzero(given_mw > NOISE_MW)
    return mw * ratio(given_mw, asked_mw)[level], float(-falling[accepted[-1]]) if len(accepted) else 0.0
