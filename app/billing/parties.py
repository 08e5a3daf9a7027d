"""Who sends and who receives an invoice."""

import re
from decimal import Decimal
from typing import Annotated, Any, Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import AfterValidator, Field, StringConstraints, WithJsonSchema, model_validator

from app.domain.fields import Model

_IBAN = re.compile(r"[A-Z]{2}[0-9]{2}[A-Z0-9]{11,30}")
_BIC = re.compile(r"[A-Z0-9]{4}[A-Z]{2}[A-Z0-9]{2}([A-Z0-9]{3})?")
_NUMBER_PREFIX = re.compile(r"([A-Za-z0-9][A-Za-z0-9/_.-]*)?(?<![0-9])")
_SEQUENCE_DIGITS = 6


def _checked_iban(text: str) -> str:
    iban = "".join(text.split()).upper()
    if not _IBAN.fullmatch(iban):
        raise ValueError(
            "an IBAN is a country's two letters, two check digits and 11 to 30 letters or digits"
        )
    # ISO 13616: with its first four characters moved to the end and A as 10, B as 11..., it leaves 1 modulo 97.
    if int("".join(str(int(letter, 36)) for letter in iban[4:] + iban[:4])) % 97 != 1:
        raise ValueError("the check digits do not fit: look for a mistyped or swapped character")
    return iban


def _checked_bic(text: str) -> str:
    if not _BIC.fullmatch(bic := "".join(text.split()).upper()):
        raise ValueError("a BIC has 8 or 11 letters and digits, of which the 5th and 6th are the country")
    return bic


def _checked_prefix(prefix: str) -> str:
    # Otherwise A1 with 000001 and A with 1000001 would be one number.
    if not _NUMBER_PREFIX.fullmatch(prefix):
        raise ValueError("use letters, digits and / _ . - as in GT-2026-, and do not end with a digit")
    return prefix


def _checked_zone(name: str) -> str:
    try:
        return ZoneInfo(name).key
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(f"'{name}' is not a time zone such as Europe/Berlin or UTC") from None


def _plain(rate: Decimal) -> Decimal:
    """19.0 and 1.9E+1 as 19."""
    return Decimal(f"{abs(rate).normalize():f}")


def _text(longest: int, pattern: str) -> Any:
    return StringConstraints(
        strict=True, strip_whitespace=True, min_length=1, max_length=longest, pattern=pattern
    )


Line = Annotated[str, _text(200, r"^[^\x00-\x1f\x7f]*$")]
Lines = Annotated[str, _text(500, r"^[^\x00-\x09\x0b\x0c\x0e-\x1f\x7f]*$")]
Percent = Annotated[
    Decimal,
    Field(ge=0, le=100, decimal_places=4, allow_inf_nan=False),
    AfterValidator(_plain),
    WithJsonSchema({"anyOf": [{"type": "string"}, {"type": "number"}], "examples": ["19"]}),
]


class BankDetails(Model):
    iban: Annotated[Line, AfterValidator(_checked_iban)] | None = None
    bic: Annotated[Line, AfterValidator(_checked_bic)] | None = None
    account_number: Line | None = None
    """Where there are no IBANs."""
    bank_code: Line | None = None
    """A routing number or a sort code."""
    bank_name: Line | None = None
    holder: Line | None = None
    """If it is not the legal name."""

    @model_validator(mode="after")
    def _names_one_account(self) -> Self:
        if (self.iban is None) == (self.account_number is None):
            raise ValueError("give either iban or account_number")
        return self


class Company(Model):
    legal_name: Line
    address: Lines
    """Its lines are parted by line breaks."""
    tax_number: Line | None = None
    bank: BankDetails | None = None


class PartyDetails(Company):
    tax_rate_percent: Percent
    """19 for 19%. It has no default: write 0 where no tax is charged."""
    tax_note: Lines | None = None
    """Printed on its invoices, such as the ground of an exemption or of a reverse charge."""


class Issuer(Company):
    tax_number: Line
    days_to_pay: Annotated[int, Field(strict=True, ge=0, le=365)]
    """Calendar days from the date of issue."""
    number_prefix: Annotated[str, Field(strict=True, max_length=20), AfterValidator(_checked_prefix)] = ""
    time_zone: Annotated[Line, AfterValidator(_checked_zone)] = "UTC"
    """Whose calendar gives the date of issue."""

    def number(self, sequence: int) -> str:
        return f"{self.number_prefix}{sequence:0{_SEQUENCE_DIGITS}}"
