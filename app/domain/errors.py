"""Faults in a user's input, and warnings about it."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

MAX_NAMES_IN_MESSAGE = 20
_MOST_FAULTS_TOLD_APART = 3
_MOST_ELEMENTS_OF_A_KIND = 1000
_QUOTED = re.compile(r"(?<!\w)'(.*?)'(?!\w)")
_FIGURES = re.compile(r"(?<![a-z_])[A-Z]{0,3}[-+]?\d[-+\d.,:e]*")


@dataclass(frozen=True, slots=True)
class Fault:
    """One thing wrong. The message names the element; the other fields say where it stands."""

    message: str
    pointer: str | None = None
    line: int | None = None
    sheet: str | None = None
    cell: str | None = None
    cure: str | None = None
    """What mends it, and all others of its kind."""
    count: int | None = None
    """How many faults it stands for, if more than one."""
    elements: tuple[str, ...] | None = None
    """The names that those faults differ in."""


@dataclass(frozen=True, slots=True)
class Notice:
    """A warning: the work went on, and the user should know what was assumed or left out."""

    code: str
    message: str


class InputError(Exception):
    """Input that cannot be settled, with every fault found."""

    code = "invalid_input"

    def __init__(self, *faults: Fault) -> None:
        super().__init__(*faults)
        self.faults = faults

    def __str__(self) -> str:
        return "; ".join(fault.message for fault in by_kind(self.faults))


class UnsolvableError(InputError):
    """Well-formed input that has no operating point."""

    code = "unsolvable"


class TooLargeError(InputError):
    """Input past a stated limit."""

    code = "too_large"


class UnbalancedError(Exception):
    """A result whose sums do not hold. It is the product's fault, and the result must not be kept."""


def refuse(faults: Iterable[Fault]) -> None:
    """Raise all the faults at once, if there are any."""
    if found := tuple(faults):
        raise InputError(*found)


def pointer(*path: str | int) -> str:
    """An RFC 6901 JSON pointer."""
    return "".join("/" + str(step).replace("~", "~0").replace("/", "~1") for step in path)


def listing(names: Sequence[str], most: int = MAX_NAMES_IN_MESSAGE) -> str:
    """Names for a message: 'A', 'B' and 3 more."""
    shown = ", ".join(f"'{name}'" for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"


def kind_of(message: str) -> str:
    """Without its names and figures."""
    return _FIGURES.sub("", _QUOTED.sub("", message))


def by_kind(faults: Iterable[Fault]) -> list[Fault]:
    """Faults as they are told. Those that differ only in names and figures become one, with their count and cure."""
    kinds: dict[tuple[str, str | None], list[int]] = {}
    faults = list(faults)
    for place, fault in enumerate(faults):
        kinds.setdefault((kind_of(fault.message), fault.cure), []).append(place)
    told: dict[int, Fault] = {}
    for (_, cure), places in kinds.items():
        if len(places) > (1 if cure else _MOST_FAULTS_TOLD_APART):
            told[places[0]] = _as_one([faults[place] for place in places])
        else:
            told |= {place: faults[place] for place in places}
    return [
        replace(
            fault, message=f"{fault.message}{'.' * (not fault.message.endswith('?'))} {fault.cure}", cure=None
        )
        if fault.cure
        else fault
        for _, fault in sorted(told.items())
    ]


def _as_one(faults: Sequence[Fault]) -> Fault:
    first, count = faults[0], sum(fault.count or 1 for fault in faults)
    quoted = zip(*(_QUOTED.findall(fault.message) for fault in faults), strict=False)
    names = next((tuple(dict.fromkeys(column)) for column in quoted if len(set(column)) > 1), None)
    places = [fault.cell or (f"line {fault.line}" if fault.line else fault.pointer) for fault in faults[1:]]
    others = names[1:] if names else [place for place in dict.fromkeys(places) if place]
    message = (
        f"{first.message} ({count:,} faults of this kind{f'; also {listing(others)}' if others else ''})"
    )
    return replace(first, message=message, count=count, elements=names and names[:_MOST_ELEMENTS_OF_A_KIND])
