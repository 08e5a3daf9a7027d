"""Who pays whom in a study, and the check that it balances."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from typing import Literal, TypeAlias

import numpy as np

from app.domain.errors import UnbalancedError
from app.domain.fields import FloatArray, Model
from app.domain.money import Currency, Money
from app.settlement.rounding import rounded, split

PartyKind = Literal[
    "generator", "load", "transaction", "area", "owner", "holder", "bidder", "operator", "market"
]
Party: TypeAlias = tuple[PartyKind, str]
OPERATOR: Party = ("operator", "operator")

# What the solvers' tolerances may leave between a run's total and the sum of its parts.
_SOLVER_ERROR = 1e-6


class Payment(Model):
    payer: str
    payer_kind: PartyKind
    payee: str
    payee_kind: PartyKind
    purpose: str
    amount: Money
    """Always positive."""


def payments_of(transfers: Iterable[tuple[Party, Party, str, Decimal]]) -> tuple[Payment, ...]:
    """From payer, payee, purpose and amount. A negative amount goes the other way, and zero nowhere."""
    payments = []
    for payer, payee, purpose, amount in transfers:
        if amount:
            (payer_kind, payer_id), (payee_kind, payee_id) = (payer, payee) if amount > 0 else (payee, payer)
            payments.append(
                Payment(
                    payer=payer_id,
                    payer_kind=payer_kind,
                    payee=payee_id,
                    payee_kind=payee_kind,
                    purpose=purpose,
                    amount=abs(amount),
                )
            )
    return tuple(payments)


def verify_payments(payments: Iterable[Payment], net_receipts: Iterable[tuple[Party, Decimal]]) -> None:
    """Raise `UnbalancedError` unless the payments leave each party just what the result's rows say it gets."""
    gaps: defaultdict[Party, Decimal] = defaultdict(Decimal)
    for party, amount in net_receipts:
        gaps[party] += amount
    for payment in payments:
        gaps[payment.payer_kind, payment.payer] += payment.amount
        gaps[payment.payee_kind, payment.payee] -= payment.amount
    if broken := [
        f"the payments of {kind} '{name}' are off by {gap}" for (kind, name), gap in gaps.items() if gap
    ]:
        raise UnbalancedError("; ".join(broken[:10]))


def verify_sums(sums: Mapping[str, tuple[Iterable[Decimal], Decimal]]) -> None:
    """Raise `UnbalancedError` unless each named total is exactly the sum of its parts."""
    if broken := [name for name, (parts, total) in sums.items() if sum(parts) != total]:
        raise UnbalancedError(f"the rows do not add up to {', '.join(broken)}")


class Purse:
    """Turns a study's floats into money of one currency."""

    def __init__(self, currency: Currency) -> None:
        self.currency = currency
        self.zero = currency.amount(0)

    def of(self, amount: float) -> Decimal:
        return self.currency.amount(rounded(float(amount), self.currency))

    def total(self, amounts: Iterable[Decimal | None]) -> Decimal:
        return sum(filter(None, amounts), self.zero)

    def parts(
        self,
        amounts: FloatArray,
        total: Decimal | None = None,
        *,
        scale: Decimal | None = None,
        roundings: int = 0,
    ) -> list[Decimal]:
        """Flattened, and rounded to add up to `total`, or else to their own rounded sum.

        A total that comes from runs may be off by the solvers' error on figures of the size `scale`, and by a
        minor unit for each of the `roundings` that went into it.
        """
        flat = amounts.ravel()
        exact = math.fsum(flat)
        total = self.of(exact) if total is None else total
        size = float(np.abs(flat).sum()) + abs(float(scale or 0))
        # Rounding would spread any larger gap over the parts in silence.
        if abs(float(total) - exact) > (roundings + 2) * 10.0**-self.currency.decimals + _SOLVER_ERROR * size:
            raise UnbalancedError(f"parts that come to {exact:.6f} cannot be rounded to {total}")
        if not len(flat):
            return []
        units = split(flat, self.currency.minor_units(total), self.currency)
        return [self.currency.amount(unit) if unit else self.zero for unit in units.tolist()]

    def pro_rata(self, total: Decimal, weights: Sequence[Decimal] | FloatArray) -> list[Decimal]:
        values = np.array(weights, dtype=np.float64)
        return (
            self.parts(values * (float(total) / values.sum()), total) if total else [self.zero] * len(values)
        )
