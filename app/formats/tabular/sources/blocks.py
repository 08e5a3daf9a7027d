"""A sheet whose header comes again, as when exports are pasted under one another."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from app.formats.tabular.cells.text import is_blank, key
from app.formats.tabular.sheet import Sheet, Vocabulary


def blocks(sheet: Sheet, vocabulary: Vocabulary, *, least_known: int) -> Iterator[Sheet]:
    """Each block as a sheet with its own header, which repeats a heading and has so many that are known."""
    keys = sheet.keys
    anchor = next((column for column, heading in enumerate(keys) if heading in vocabulary), None)
    headers = []
    if anchor is not None and len(sheet):
        cells, codes = sheet.columns[anchor].distinct()
        if again := [code for code, cell in enumerate(cells) if key(cell) == keys[anchor]]:
            rows = np.flatnonzero(np.isin(codes, again)).tolist()
            headers = [
                r for r in rows if sum(key(cell) in vocabulary for cell in sheet.row(r)) >= least_known
            ]
    if not headers:
        yield sheet
        return
    title = sheet.above
    for header, stop in pairwise([-1, *headers, len(sheet)]):
        last = stop
        while stop < len(sheet) and last > header + 1 and _is_title(sheet, last - 1):
            last -= 1
        block = sheet.take(np.arange(header + 1, last))
        if header >= 0:
            number = int(sheet.row_numbers[header])
            block = replace(
                block, header=sheet.row(header), header_number=number, above=title, rows_above=len(title)
            )
            block = block.without_units() if block.has_units_row() or not sheet.unit_cells else block
        yield block
        title = [(int(sheet.row_numbers[row]), sheet.row(row)) for row in range(last, stop)] or title


def _is_title(sheet: Sheet, row: int) -> bool:
    filled = [cell for cell in sheet.row(row) if not is_blank(cell)]
    return len(filled) == 1 and isinstance(filled[0], str) and filled[0].strip()[:1].isalpha()
