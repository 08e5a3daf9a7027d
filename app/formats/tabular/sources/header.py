"""Finds the header among the first rows of a sheet."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from app.formats.tabular.cells.columns import ListColumn
from app.formats.tabular.cells.text import (
    Raw,
    is_blank,
    key,
)
from app.formats.tabular.sheet import NumberedRow, Sheet, Vocabulary

HEADER_SEARCH_ROWS = 40


class HeaderFinder(ABC):
    """A vocabulary for tables whose data tell where the header is."""

    @abstractmethod
    def __contains__(self, heading_key: object) -> bool: ...

    @abstractmethod
    def header_among(self, rows: Sequence[Sequence[Raw]]) -> int | None: ...


def find_header(rows: Sequence[NumberedRow], vocabulary: Vocabulary) -> tuple[int, int]:
    """Which of the first filled rows is the header, and how many known headings it has."""
    head = [cells for _, cells in rows[:HEADER_SEARCH_ROWS]]
    if isinstance(vocabulary, HeaderFinder) and (found := vocabulary.header_among(head)) is not None:
        return found, 1 + sum(key(cell) in vocabulary for cell in head[found])
    filled = [sum(not is_blank(cell) for cell in cells) for cells in head]
    # A title of one cell may well be a word such as 'Price'.
    least = min(2, max(filled))
    known = [
        sum(key(cell) in vocabulary for cell in cells) if count >= least else 0
        for cells, count in zip(head, filled, strict=True)
    ]
    if any(known):
        best = max(range(len(head)), key=lambda row: (known[row], filled[row], -row))
        # An earlier block of the same table is no title.
        alike = (r for r in range(best - 1) if known[r] > 1 and key(head[r][0]) == key(head[best][0]) != "")
        return next(alike, best), known[best]
    return next(row for row, count in enumerate(filled) if count >= max(max(filled) - 1, least)), 0


def filled_in(sheet: Sheet, rows: Iterable[NumberedRow], vocabulary: Vocabulary) -> Sheet:
    """An empty sheet given its rows, which are all of one length."""
    kept = [row for row in rows if not all(map(is_blank, row[1]))]
    if not kept:
        return sheet
    above, _ = find_header(kept, vocabulary)
    header_number, header = kept[above]
    body = kept[above + 1 :]
    columns = list(zip(*(cells for _, cells in body), strict=True)) or [()] * len(header)
    return replace(
        sheet,
        header=header,
        header_number=header_number,
        rows_above=above,
        above=kept[:above],
        columns=[ListColumn(cells) for cells in columns],
        row_numbers=np.array([number for number, _ in body], dtype=np.intp),
    )
