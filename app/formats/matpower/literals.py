"""A matrix written out between square brackets."""

import re
from array import array
from collections import Counter
from collections.abc import Iterator, Mapping
from itertools import islice

import numpy as np

from app.formats.matpower.arithmetic import NotArithmeticError, evaluate_row
from app.formats.matpower.statements import CONTINUATION
from app.formats.matpower.values import Matrix, Unreadable, Value, fault_at

_MOST_FAULTS = 100
# Python's float() reads more than MATLAB does, such as 1_000.
_NOT_PLAIN = re.compile(r"[^-+0-9.eE, \t\r\n;]|,\s*+,")
# Rows of unequal length are padded only while the padding stays in proportion to the file.
_MOST_PADDING = 100


def read_matrix(body: str, line: int, variables: Mapping[str, Value], *, ragged: bool) -> Matrix | Unreadable:
    """`ragged` pads short rows with NaN, for tables whose rows state their own length."""
    numbers, widths, lines = array("d"), [], []
    faults = []
    all_plain = not _NOT_PLAIN.search(body)
    for row_line, code in _rows(body, line):
        try:
            row = _plain_row(code) if all_plain or not _NOT_PLAIN.search(code) else None
            row = row or evaluate_row(code, variables)
        except NotArithmeticError as error:
            faults.append(fault_at(row_line, str(error)))
            if len(faults) == _MOST_FAULTS:
                break
            continue
        numbers.fromlist(row)
        widths.append(len(row))
        lines.append(row_line)
    if faults:
        return Unreadable(tuple(faults))
    counts = Counter(widths)
    widest = max(counts, default=0)
    if len(counts) <= 1:
        return Matrix(np.array(numbers).reshape(len(widths), widest), lines)
    if ragged and widest * len(widths) <= _MOST_PADDING * len(numbers):
        values = np.full((len(widths), widest), np.nan)
        values[np.arange(widest) < np.array(widths)[:, None]] = numbers
        return Matrix(values, lines)
    usual = counts.most_common(1)[0][0]
    odd = (
        fault_at(row_line, f"this row has {width} numbers, where others have {usual}")
        for row_line, width in zip(lines, widths, strict=True)
        if width != usual
    )
    return Unreadable(tuple(islice(odd, _MOST_FAULTS)))


def _rows(body: str, line: int) -> Iterator[tuple[int, str]]:
    for text in body.split("\n"):
        for code in text.split(";"):
            if bare := code.lstrip():
                yield line + code.count(CONTINUATION, 0, len(code) - len(bare)), bare
            line += code.count(CONTINUATION)
        line += 1


def _plain_row(code: str) -> list[float] | None:
    try:
        return list(map(float, code.replace(",", " ").split()))
    except ValueError:
        return None
