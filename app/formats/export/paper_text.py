"""Keeps a user's text from hiding on a paper, or from turning the figures beside it around."""

import re
from collections.abc import Callable
from dataclasses import fields, is_dataclass, replace
from typing import Any
from unicodedata import bidirectional

from app.billing.paper import Paper

# Control characters but tabs and line breaks, and those that override the direction of writing.
_STEERING = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ufffe\uffff]")
_DIRECTIONS = {"L": "L", "R": "R", "AL": "R", "AN": "R", "NSM": "m", "WS": "s", "EN": "d"}
# A whole number right after it, as in Plant 2, is part of the name.
_RIGHT_TO_LEFT_RUN = re.compile(r"R(?:[^L]*R)?m*(?:s?d+(?=-?(?:s|$)))?")


def code_point(letter: str) -> str:
    return f"[U+{ord(letter):04X}]"


def with_text(paper: Paper, change: Callable[[str], str]) -> Paper:
    """With `change` made to each of its texts."""

    def changed(part: Any) -> Any:
        if isinstance(part, str):
            return change(part)
        if isinstance(part, list | tuple):
            return list(map(changed, part))
        if is_dataclass(part) and not isinstance(part, type):
            return replace(part, **{field.name: changed(getattr(part, field.name)) for field in fields(part)})
        return part

    result: Paper = changed(paper)
    return result


def legible(text: str) -> str:
    text = _STEERING.sub(lambda found: code_point(found[0]), text).replace("\t", " ")
    return text if text.isascii() else "\n".join(map(_isolated, text.splitlines()))


def _isolated(line: str) -> str:
    """Without Unicode's isolates, 2026-01-31 after an Arabic name would read 31-01-2026."""
    directions = "".join(_DIRECTIONS.get(bidirectional(letter), "-") for letter in line)
    if "R" not in directions:
        return line
    runs = _RIGHT_TO_LEFT_RUN.finditer(directions)
    spans = [run.span() for run in runs] if "L" in directions else [(0, len(line))]
    for start, end in reversed(spans):
        line = f"{line[:start]}\u2067{line[start:end]}\u2069{line[end:]}"
    return line
