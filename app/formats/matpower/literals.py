"""A matrix written out between square brackets."""

import re
from array import array
from collections import Counter
from collections.abc import Iterator, Mapping

import numpy as np

from app.domain.errors import MAX_FAULTS, first_faults
from app.formats.matpower.arithmetic import NotArithmeticError, evaluate_row
from app.formats.matpower.statements import CONTINUATION
from app.formats.matpower.values import Matrix, Unreadable, Value
from app.formats.planning import fault_at

_FEW_LINES = 3
# Python's float() reads more than MATLAB does, such as 1_000.
_WITHOUT_PLAIN = str.maketrans("", "", "-+0123456789.eE, \t\r\n;")
_EMPTY_CELL = re.compile(r",\s*+,")
# Rows of unequal length are padded only while the padding stays in proportion to the file.
_MOST_PADDING = 100


def read_matrix(body: str, line: int, variables: Mapping[str, Value], *, ragged: bool) -> Matrix | Unreadable:
    """`ragged` pads short rows with NaN, for tables whose rows state their own length."""
    if regular := _regular_matrix(body, line):
        return regular
    numbers, widths, lines = array("d"), [], []
    faults = []
    for row_line, code in _rows(body, line):
        try:
            row = _plain_row(code) or evaluate_row(code, variables)
        except NotArithmeticError as error:
            faults.append(fault_at(row_line, str(error)))
            if len(faults) > MAX_FAULTS:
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
    return Unreadable(tuple(first_faults(odd)))


def _rows(body: str, line: int) -> Iterator[tuple[int, str]]:
    for text in body.split("\n"):
        for code in text.split(";"):
            if bare := code.lstrip():
                yield line + code.count(CONTINUATION, 0, len(code) - len(bare)), bare
            line += code.count(CONTINUATION)
        line += 1


def _is_plain(code: str) -> bool:
    return not code.replace("Inf", "").translate(_WITHOUT_PLAIN) and not _EMPTY_CELL.search(code)


def _regular_matrix(body: str, line: int) -> Matrix | None:
    """The usual table, read in one go: plain numbers, and a line for each row."""
    if body.count("\n") < _FEW_LINES or CONTINUATION in body or not _is_plain(body):
        return None
    texts = [text.rstrip("; \t") for text in body.replace(",", " ").split("\n")]
    lines = [number for number, text in enumerate(texts, line) if text]
    try:
        return Matrix(np.loadtxt(filter(None, texts), comments=None, ndmin=2), lines) if lines else None
    except ValueError:
        return None


def _plain_row(code: str) -> list[float] | None:
    try:
        return list(map(float, code.replace(",", " ").split())) if _is_plain(code) else None
    except ValueError:
        return None
