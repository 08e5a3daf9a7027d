"""Currencies, and amounts in their minor units."""

from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal
from typing import Annotated

import iso4217
from pydantic import AfterValidator, Field, WithJsonSchema


@dataclass(frozen=True, slots=True)
class Currency:
    code: str
    decimals: int

    @classmethod
    def of(cls, code: str) -> "Currency":
        try:
            decimals = iso4217.Currency(code).exponent
        except ValueError:
            decimals = None
        if decimals is None:
            raise ValueError(f"'{code}' is not an ISO 4217 currency with a minor unit, such as USD or EUR")
        return cls(code, decimals)

    def amount(self, minor_units: int) -> Decimal:
        """115787 cents as 1157.87."""
        return Decimal(minor_units).scaleb(-self.decimals)

    def minor_units(self, amount: Decimal) -> int:
        """1157.87 as 115787 cents. It never rounds."""
        minor = int(amount.scaleb(self.decimals))
        # Scaling keeps only 28 digits, but comparing is exact.
        if self.amount(minor) != amount:
            raise ValueError(f"{amount} is not a whole number of the minor unit of {self.code}")
        return minor

    def amounts(self, minor_units: Iterable[int]) -> list[Decimal]:
        """As `amount`, for many."""
        return list(map(self.amount(1).__mul__, minor_units))

    def all_minor_units(self, amounts: list[Decimal]) -> list[int]:
        """As `minor_units`, for many."""
        minor = list(map(int, map(Decimal(10**self.decimals).__mul__, amounts)))
        return minor if self.amounts(minor) == amounts else list(map(self.minor_units, amounts))


CurrencyCode = Annotated[
    str, Field(strict=True, examples=["EUR"]), AfterValidator(lambda code: Currency.of(code).code)
]
Money = Annotated[
    Decimal, WithJsonSchema({"type": "string", "pattern": r"^-?\d+(\.\d+)?$", "examples": ["1157.87"]})
]
