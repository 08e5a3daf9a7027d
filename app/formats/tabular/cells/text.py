"""What one cell says as a heading, an id, text or a flag. Each raises ValueError with the cause."""

import json
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, time, timedelta
from functools import cached_property
from typing import TypeAlias


@dataclass(frozen=True, slots=True)
class Unreadable:
    """A cell that shows as blank to the workbook library, and is not."""

    cause: str


# A blank cell is "".
Raw: TypeAlias = str | float | date | time | timedelta | Unreadable

_ERROR = re.compile(r"#(?:[A-Z/0]+[!?]|N/A|NV|#+)|Err:\d+")
_WHOLE_WITH_DECIMALS = re.compile(r"(\d+)[.,]0")
_SIMPLE_ID = re.compile(r" *([A-Za-z]*[0-9]+(?:-[0-9]+)?) *")
_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
_DATE_TEXT = re.compile(
    rf"\d\d?[-. ]+{_MONTH}(?:-\d+)?|{_MONTH}-\d\d|\d\d/\d\d/20\d\d|20\d\d-\d\d-\d\d 00:00:00", re.IGNORECASE
)
_ROUNDED_DIGITS = re.compile(r"\d[.,]\d+E\+\d\d")
_UNSAFE_IN_FILES = re.compile(r"[\x00-\x1f\ufeff\ufffe\uffff]|_x[0-9A-Fa-f]{4}")
_LARGEST_EXACT_ID = 1e15
_NO_READING = {
    "-",
    "--",
    "–",
    "n/a",
    "n/e",
    "na",
    "n.a.",
    "n/v",
    "n.v.",
    "nd",
    "nan",
    "null",
    "none",
    "#n/a",
    "#nv",
}
_AS_TEXT = "format the column as text and type the id again"
_FLAGS = dict.fromkeys(("true", "yes", "y", "1", "wahr", "vrai", "verdadero", "vero"), True) | dict.fromkeys(
    ("false", "no", "n", "0", "falsch", "faux", "falso"), False
)
_SWITCH_WORDS = (
    _FLAGS
    | dict.fromkeys(("on", "in", "in service", "ja", "ein"), True)
    | dict.fromkeys(("off", "out", "out of service", "nein", "aus"), False)
)
_ZERO_DECIMALS = re.compile(r"(?<=^[01])(?:[.,]0+)?(?:e[-+]?0+)?$")


def key(cell: Raw) -> str:
    """A heading without its case, spaces and punctuation: 'Rating (MW)' and 'rating_mw' are the same."""
    if not isinstance(cell, str):
        return ""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", cell).casefold()))


def is_blank(cell: Raw) -> bool:
    return isinstance(cell, str) and not cell.strip()


def says_no_reading(cell: Raw) -> bool:
    if isinstance(cell, Unreadable):
        return cell.cause.endswith("#N/A")
    return isinstance(cell, str) and cell.strip().casefold() in _NO_READING


def is_total(cell: Raw) -> bool:
    return isinstance(cell, str) and cell.strip(" :").casefold() in (
        "total",
        "totals",
        "grand total",
        "sum",
        "summe",
    )


def shown(cell: Raw) -> str:
    """The cell for a message."""
    text = cell.cause if isinstance(cell, Unreadable) else plain_text(cell)
    return repr(text if len(text) <= 60 else text[:60] + "...")


def check_readable(cell: Raw) -> None:
    if isinstance(cell, Unreadable):
        raise ValueError(cell.cause)
    if isinstance(cell, str) and _ERROR.fullmatch(cell.strip()):
        raise ValueError(f"the cell holds the spreadsheet error {cell.strip()}")


def to_text(cell: Raw) -> str:
    check_readable(cell)
    text = plain_text(cell)
    return inside if (inside := _inside_quotes(text)) is not None else text


def to_id(cell: Raw) -> str:
    if isinstance(cell, str) and (simple := _SIMPLE_ID.fullmatch(cell)):
        return simple[1]
    check_readable(cell)
    text = plain_text(cell)
    if isinstance(cell, date | time | timedelta):
        raise ValueError(f"the spreadsheet has turned this id into a date or time ({text}): {_AS_TEXT}")
    if isinstance(cell, float) and not abs(cell) < _LARGEST_EXACT_ID:
        raise ValueError(f"the spreadsheet has rounded this id to {cell:g}: {_AS_TEXT}")
    if _DATE_TEXT.fullmatch(text) or _ROUNDED_DIGITS.fullmatch(text):
        raise ValueError(
            f"'{text}' looks like an id that a spreadsheet turned into a date or a rounded number: "
            f'{_AS_TEXT}, or write it as "{text}", with the quotes, if it is meant'
        )
    if whole := _WHOLE_WITH_DECIMALS.fullmatch(text):
        return whole[1]
    return to_text(text)


def to_flag(cell: Raw) -> bool:
    text = to_text(cell).casefold().removesuffix(".0")
    if text not in _FLAGS:
        raise ValueError(f"{shown(cell)} is neither true nor false")
    return _FLAGS[text]


def is_switch(cell: Raw) -> bool:
    return _switch_word(cell) in _SWITCH_WORDS


def to_switch(cell: Raw) -> float:
    check_readable(cell)
    if not is_switch(cell):
        raise ValueError(
            f"{shown(cell)} is neither in service nor out: give 1 or 0, on or off, true or false"
        )
    return float(_SWITCH_WORDS[_switch_word(cell)])


def _switch_word(cell: Raw) -> str:
    return _ZERO_DECIMALS.sub("", plain_text(cell).casefold())


def to_choice(cell: Raw, choices: Iterable[str]) -> str:
    by_key = {key(choice): choice for choice in choices}
    if (choice := by_key.get(key(to_text(cell)))) is None:
        raise ValueError(f"{shown(cell)} is not one of {', '.join(by_key.values())}")
    return choice


def protected(text: str) -> str:
    """Text as it must be written to be read back unchanged: in JSON's quotes, if reading would tidy it."""
    try:
        if (
            text not in ("", "-")
            and to_id(text) == text
            and not (is_total(text) or _UNSAFE_IN_FILES.search(text))
        ):
            return text
    except ValueError:
        pass
    return json.dumps(text).replace("_x", r"\u005fx")


class KnownIds:
    """The ids that cells may refer to."""

    def __init__(self, kind: str, ids: Iterable[str]) -> None:
        self._kind = kind
        self._ids = dict.fromkeys(ids)

    def __contains__(self, cell: Raw) -> bool:
        return self._match(cell) is not None

    def find(self, cell: Raw) -> str:
        if (found := self._match(cell)) is not None:
            return found
        wanted = to_id(cell)
        if not wanted:
            raise ValueError(f"the {self._kind} id is blank")
        near = (known for known in self._ids if key(known).lstrip("0") == key(wanted).lstrip("0"))
        hint = next((f"; is '{known}' meant?" for known in near), "") if len(self._ids) < 5000 else ""
        raise ValueError(f"there is no {self._kind} {shown(wanted)}{hint}")

    def in_other_case(self, cell: Raw) -> str | None:
        """The one id that differs from the cell only in letter case."""
        matches = self._by_folded.get(cell.strip().casefold(), []) if isinstance(cell, str) else []
        return matches[0] if len(matches) == 1 else None

    @cached_property
    def _by_folded(self) -> dict[str, list[str]]:
        folded = defaultdict(list)
        for known in self._ids:
            folded[known.casefold()].append(known)
        return folded

    def _match(self, cell: Raw) -> str | None:
        if isinstance(cell, str) and cell.strip() in self._ids and _inside_quotes(cell.strip()) is None:
            return cell.strip()
        try:
            text = to_id(cell)
        except ValueError:
            return None
        spellings = (text, unicodedata.normalize("NFC", text), unicodedata.normalize("NFD", text))
        return next((spelling for spelling in spellings if spelling in self._ids), None)


def plain_text(cell: Raw) -> str:
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return str(cell).strip()


def _inside_quotes(text: str) -> str | None:
    if len(text) < 2 or text[0] != '"' or text[-1] != '"':
        return None
    try:
        inside: str = json.loads(text)
        inside.encode()
    except ValueError:
        return None
    return inside
