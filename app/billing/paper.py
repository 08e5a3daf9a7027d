"""What is printed, as plain text and tables. A page and a PDF are both set from it, so they say the same."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from typing import Literal

from app.billing.models import Figure

FIGURE_HEADS = ("This revision", "Billed before", "Difference")


@dataclass(frozen=True, slots=True)
class Line:
    cells: Sequence[str]
    """With fewer cells than the table has columns, the first one is wider."""
    style: Literal["plain", "part", "sum"] = "plain"


@dataclass(frozen=True, slots=True)
class Section:
    heading: str
    paragraphs: Sequence[str] = ()
    heads: Sequence[str] = ()
    lines: Sequence[Line] = ()
    text_columns: int = 1
    """The columns after these hold figures."""


@dataclass(frozen=True, slots=True)
class Paper:
    title: str
    kind: str
    heading: str
    facts: Sequence[str]
    due_label: str
    due: str
    addresses: Sequence[Section]
    """Side by side, under the heading."""
    sections: Sequence[Section]
    footer: str
    issued_at: datetime


def money(amount: Decimal) -> str:
    return f"{amount:,f}".replace("-", "−")


def figure_cells(figure: Figure) -> Iterable[str]:
    return map(money, (figure.amount, figure.previous, figure.adjustment))


def moment(instant: datetime) -> str:
    offset = f"{instant:%z}"
    return f"{instant:%Y-%m-%d %H:%M} UTC" + (f"{offset[:3]}:{offset[3:5]}" if instant.utcoffset() else "")


def due_label(amount: Decimal) -> str:
    return "Now due from you" if amount > 0 else "Now due to you" if amount < 0 else "Nothing is due"
