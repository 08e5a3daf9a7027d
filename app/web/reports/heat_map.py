"""A matrix of money, shaded by size."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import ClassVar

from app.web.reports.wording import compact, figure

_MOST_NAMES = 36
_MOST_EXACT_COLUMNS = 7
_MOST_ROOMY_COLUMNS = 12
_MOST_UPRIGHT_COLUMNS = 20
_SHADES = 5


@dataclass(frozen=True, slots=True)
class Patch:
    text: str
    exact: str
    shade: str


@dataclass(frozen=True, slots=True)
class HeatMap:
    macro: ClassVar[str] = "heat_map"
    title: str
    corner: str
    columns: Sequence[str]
    rows: Sequence[tuple[str, Sequence[Patch]]]
    abridged: bool
    tight: bool
    wide: bool
    """Whether it prints on a page turned sideways."""
    note: str


def _groups(sizes: Mapping[str, Decimal]) -> list[tuple[str, list[str]]]:
    """Each of the largest on its own, in the given order, and then all the others together."""
    if len(sizes) <= _MOST_NAMES + 1:
        return [(name, [name]) for name in sizes]
    kept = set(sorted(sizes, key=lambda name: -sizes[name])[:_MOST_NAMES])
    rest = [name for name in sizes if name not in kept]
    return [*((name, [name]) for name in sizes if name in kept), (f"{len(rest):,} others", rest)]


def heat_map(title: str, corner: str, matrix: Mapping[str, Mapping[str, Decimal]]) -> HeatMap | None:
    """With totals. What an area pays to itself is not shaded, as it would drown the rest."""
    row_sizes = {name: sum(map(abs, row.values()), Decimal(0)) for name, row in matrix.items()}
    column_sizes: dict[str, Decimal] = {}
    for row in matrix.values():
        for name, amount in row.items():
            column_sizes[name] = column_sizes.get(name, Decimal(0)) + abs(amount)
    if not column_sizes:
        return None
    zero = sum(row_sizes.values(), Decimal(0)) * 0
    rows, columns = _groups(row_sizes), _groups(column_sizes)
    cells = [
        [sum((matrix[p].get(o, zero) for p in payers for o in owners), zero) for _, owners in columns]
        for _, payers in rows
    ]
    own = [[len(payers) == 1 and payers == owners for _, owners in columns] for _, payers in rows]
    peak = max(
        (abs(cell) for r, row in enumerate(cells) for c, cell in enumerate(row) if not own[r][c]),
        default=zero,
    )
    abridged = len(columns) > _MOST_EXACT_COLUMNS

    def patch(amount: Decimal, shade: str = "") -> Patch:
        if not shade and amount:
            shade = f"{'up' if amount > 0 else 'down'}{min(int((abs(amount) / peak).sqrt() * _SHADES), _SHADES - 1)}"
        text = ("·" if not amount else compact(amount)) if abridged else figure(amount)
        return Patch(text, figure(amount), shade or "nil")

    lines = [
        (label, [*(patch(a, "own" * own[r][c]) for c, a in enumerate(row)), patch(sum(row, zero), "sum")])
        for r, ((label, _), row) in enumerate(zip(rows, cells, strict=True))
    ]
    totals = [sum(column, zero) for column in zip(*cells, strict=True)]
    lines.append(("Total", [patch(amount, "sum") for amount in (*totals, sum(totals, zero))]))
    note = "The darker a cell, the larger the amount. Cells in italics stay within one area."
    if abridged:
        note += " Amounts are shortened (k thousand, M million, bn billion); the workbook has them in full."
    tight, wide = len(columns) > _MOST_ROOMY_COLUMNS, len(columns) > _MOST_UPRIGHT_COLUMNS
    labels = [*(label for label, _ in columns), "Total"]
    return HeatMap(title, corner, labels, lines, abridged, tight, wide, note)
