"""The rules by which one party makes another whole (Zhao 2012, 5.2.2 and 6.3)."""

from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from app.domain.fields import FloatArray
from app.studies.parts.payments import Payment, Purse, payments_of


@dataclass(frozen=True, slots=True)
class TradeCompensation:
    paid: dict[str, Decimal]
    received: dict[str, Decimal]
    savings: Decimal
    losses: Decimal
    social_benefit: Decimal
    shortfall: Decimal
    payments: tuple[Payment, ...]


def compensate_areas(payments_change: Mapping[str, Decimal], purse: Purse) -> TradeCompensation:
    """Areas that pay less make whole those that pay more, pro rata on both sides, as far as the savings go."""
    savings = [max(purse.zero, -change) for change in payments_change.values()]
    losses = [max(purse.zero, change) for change in payments_change.values()]
    saved, lost = purse.total(savings), purse.total(losses)
    moved = min(saved, lost)
    paid = dict(zip(payments_change, purse.pro_rata(moved, savings), strict=True))
    received = dict(zip(payments_change, purse.pro_rata(moved, losses), strict=True))
    # Each payer in turn shares among the claims still open, so that both sides' totals hold to the cent.
    claims, payments = dict(received), list[Payment]()
    for payer, amount in paid.items():
        parts = dict(zip(claims, purse.pro_rata(amount, list(claims.values())), strict=True))
        payments += payments_of((("area", payer), ("area", to), "compensation", parts[to]) for to in claims)
        claims = {payee: claim - parts[payee] for payee, claim in claims.items()}
    return TradeCompensation(paid, received, saved, lost, saved - moved, lost - moved, tuple(payments))


def lost_revenue_compensation(
    unconstrained: FloatArray, constrained: FloatArray, owner_rent: FloatArray
) -> FloatArray:
    """Generators × owners: lost energy revenue, split by the owners' congestion rents. Gains are kept."""
    return np.outer(np.maximum(unconstrained - constrained, 0), owner_rent / owner_rent.sum())


def wheeling_refunds(unconstrained: FloatArray, constrained: FloatArray, *, keep_savings: bool) -> FloatArray:
    """Participants × owners: the extra charges, which go back. A saving that is not kept is negative."""
    extra = constrained - unconstrained
    return np.maximum(extra, 0) if keep_savings else extra
