"""A table for readers: its largest rows, the rest summed, and a bar beside each."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any, ClassVar

from pydantic import BaseModel

from app.web.reports.wording import ABSENT, figure, setting, words

MOST_ROWS = 25
# These columns hold the product's own names. Any other text is a user's, and is shown as it is.
_WORDED = {"kind", "payer_kind", "payee_kind", "role", "purpose", "mechanism", "scheme", "dispatch"}
_Record = Mapping[str, Any]


@dataclass(frozen=True, slots=True)
class Bar:
    """In per cent of the column's width."""

    left: float
    width: float
    negative: bool = False


@dataclass(frozen=True, slots=True)
class Line:
    cells: Sequence[str]
    role: str = ""
    """`rest`, `total`, `marked` or nothing."""
    bars: Sequence[Bar | None] = ()
    dot: float | None = None
    link: Mapping[str, str] = field(default_factory=dict)
    """Data attributes, from which the service's pages make a link of the first cell."""


@dataclass(frozen=True, slots=True)
class Listing:
    macro: ClassVar[str] = "listing"
    title: str
    headings: Sequence[str]
    numeric: Sequence[bool]
    lines: Sequence[Line]
    legend: Sequence[str]
    """What each bar of a line shows."""
    zero: float | None
    note: str


def listing(
    title: str,
    rows: Iterable[BaseModel | _Record],
    columns: str | Mapping[str, str],
    *,
    bars: str = "",
    spread: tuple[str, str, str] | None = None,
    largest: str | None = None,
    most: int = MOST_ROWS,
    total: bool = False,
    sums: bool = True,
    note: str = "",
) -> Listing | None:
    """None where there are no rows. A column with no value is left out.

    `columns` is keys parted by spaces, or key to heading. `bars` names the columns that are drawn, and `spread`
    the lowest, mean and highest of a range that is drawn instead. Rows are ranked by the size of `largest`.
    Money and MWh are added up for the rows past `most`, unless `sums` is false.
    A row may have `link` and `marked` besides.
    """
    records: list[_Record] = [vars(row) if isinstance(row, BaseModel) else row for row in rows]
    if not records:
        return None
    named = {key: words(key) for key in columns.split()} if isinstance(columns, str) else columns
    first = {key: next((r[key] for r in records if r.get(key) is not None), None) for key in named}
    keys = [key for key in named if first[key] is not None]
    if largest:
        records.sort(key=lambda record: -abs(record.get(largest) or 0))
    shown, rest = (records, []) if len(records) <= most + 1 else (records[:most], records[most:])
    drawn = [key for key in bars.split() if key in keys]
    scale = _Scale.of((r.get(key) for r in shown for key in spread or drawn), from_zero=not spread)

    def summed(label: str, some: Sequence[_Record], role: str) -> Line:
        return Line([label, *(_sum(key, first[key], some) if sums else "" for key in keys[1:])], role)

    lines = [
        Line(
            [_cell(key, record.get(key)) for key in keys],
            "marked" if record.get("marked") else "",
            [scale.between(record[spread[0]], record[spread[2]])]
            if spread
            else [scale.bar(record.get(key)) for key in drawn],
            scale.place(record[spread[1]]) if spread else None,
            record.get("link", {}),
        )
        for record in shown
    ]
    if rest:
        lines.append(summed(f"{len(rest):,} others", rest, "rest"))
        order = "largest" if largest else "first"
        note = f"{note} The {order} {most} of {len(records):,} rows are shown.".strip()
    if total and len(records) > 1:
        lines.append(summed("Total", records, "total"))
    numeric = [isinstance(first[key], float | Decimal) for key in keys]
    legend = ["Lowest, mean and highest"] if spread else [named[key] for key in drawn]
    zero = scale.place(0) if scale.low < 0 and not spread else None
    return Listing(title, [named[key] for key in keys], numeric, lines, legend, zero, note)


def _cell(key: str, value: Any) -> str:
    if value is None:
        return ABSENT
    if key.endswith("_tariff"):
        return figure(value, 4)
    if isinstance(value, float | Decimal):
        return figure(value, 1 if key.endswith(("_mw", "_mwh", "_hours")) and "_per_" not in key else 2)
    if isinstance(value, str):
        return words(value) if key in _WORDED else value
    return setting(value)


def _sum(key: str, sample: Any, records: Sequence[_Record]) -> str:
    values = [record[key] for record in records if record.get(key) is not None]
    if isinstance(sample, Decimal):
        return _cell(key, sum(values, sample * 0))
    return _cell(key, math.fsum(values)) if key.endswith("_mwh") and "_per_" not in key else ""


@dataclass(frozen=True, slots=True)
class _Scale:
    low: float
    high: float

    @classmethod
    def of(cls, values: Iterable[float | Decimal | None], *, from_zero: bool) -> "_Scale":
        known = [float(value) for value in values if value is not None] + [0.0] * from_zero
        return cls(min(known), max(known))

    def place(self, value: float) -> float:
        # Ranges narrower than this are the solvers' noise, and must not be blown up to the full width.
        return round(100 * (value - self.low) / max(self.high - self.low, 1e-3), 2)

    def between(self, low: float, high: float, negative: bool = False) -> Bar:
        return Bar(self.place(low), round(self.place(high) - self.place(low), 2), negative)

    def bar(self, value: float | Decimal | None) -> Bar | None:
        if value is None:
            return None
        return self.between(min(float(value), 0), max(float(value), 0), value < 0)
