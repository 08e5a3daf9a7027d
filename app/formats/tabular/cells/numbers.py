"""Numbers as people write them, with either decimal mark."""

import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from typing import Literal, NamedTuple, TypeAlias

from app.domain.fields import LARGEST_NUMBER
from app.formats.tabular.cells.text import Raw, check_readable, shown

Mark: TypeAlias = Literal["point", "comma"]
SIGNS: dict[Mark, str] = {"point": ".", "comma": ","}
# 1.234 or 1,234: a fraction, or a thousand times as much.
IN_DOUBT = r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}"

_SIMPLE = re.compile(r"[-+]?[0-9]{1,15}(\.[0-9]{1,2}|\.[0-9]{4,})?")
_IN_DOUBT = re.compile(IN_DOUBT)
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'"})
_NEGATIVE = re.compile(r"\((.+)\)|(.+)-")


def _spelling(decimal: str, group: str) -> re.Pattern[str]:
    # Groups of two are how India writes lakhs and crores.
    grouped = (
        rf"[1-9][0-9]{{0,2}}(?:[ '{group}][0-9]{{3}})+|[1-9][0-9]?(?:[{group}][0-9]{{2}})+[{group}][0-9]{{3}}"
    )
    digits = rf"(?:{grouped}|[0-9]+)(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+"
    return re.compile(rf"[-+]?(?:{digits})(?:[eE][-+]?[0-9]+)?")


_SPELLINGS: dict[Mark, re.Pattern[str]] = {"point": _spelling(".", ","), "comma": _spelling(",", ".")}


class Parsed(NamedTuple):
    value: float
    mark: Mark | None = None
    """The decimal mark that the spelling shows or, in doubt, was taken to show."""
    in_doubt: bool = False


def to_number(cell: Raw, decimal: Mark | None, *, percent: bool = False) -> Parsed:
    """Without `decimal`, the mark of a number in doubt is taken for the decimal one."""
    if isinstance(cell, float):
        return Parsed(_bounded(cell, cell))
    if isinstance(cell, str) and decimal != "comma" and (simple := _SIMPLE.fullmatch(cell.strip())):
        return Parsed(float(simple[0]), "point" if simple[1] else None)
    check_readable(cell)
    if not isinstance(cell, str):
        raise ValueError(f"a number is expected, and the cell holds a date or time ({cell})")
    text = unicodedata.normalize("NFKC", cell).translate(_TYPOGRAPHY).strip()
    divisor = 1
    if percent and text.endswith("%"):
        text, divisor = text[:-1].strip(), 100
    if negative := _NEGATIVE.fullmatch(text):
        text = "-" + (negative[1] or negative[2]).strip()
    marks = [mark for mark, spelling in _SPELLINGS.items() if spelling.fullmatch(text)]
    if not marks:
        raise ValueError(f"{shown(cell)} is not a number")
    if decimal and decimal not in marks:
        raise ValueError(f"{shown(cell)} is not a number with a decimal {decimal}, which this file uses")
    in_doubt = not decimal and _IN_DOUBT.fullmatch(text) is not None
    mark = decimal or (("point" if "." in text else "comma") if in_doubt else marks[0])
    plain = re.sub(rf"[^-+0-9eE{SIGNS[mark]}]", "", text).replace(",", ".")
    value = _bounded(float(plain) / divisor, cell)
    return Parsed(value, mark if in_doubt or len(marks) == 1 else None, in_doubt)


def marks_shown_by(cells: Iterable[Raw]) -> set[Mark]:
    """The decimal marks of those cells that are numbers and not in doubt."""
    marks: set[Mark] = set()
    for cell in cells:
        with suppress(ValueError):
            if (parsed := to_number(cell, None)).mark and not parsed.in_doubt:
                marks.add(parsed.mark)
    return marks


def _bounded(value: float, cell: Raw) -> float:
    if not abs(value) <= LARGEST_NUMBER:
        raise ValueError(f"{shown(cell)} is not a finite number of at most {LARGEST_NUMBER:g}")
    return value
