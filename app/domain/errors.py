"""Faults in a user's input, and warnings about it."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import islice

MAX_FAULTS = 500
STOPPED = f"reading stopped at {MAX_FAULTS} faults"
MAX_NAMES_IN_MESSAGE = 20
_LONGEST_MESSAGE = 2000
_LONGEST_PLACE = 1000
_MOST_FAULTS_TOLD_APART = 3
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

    def __post_init__(self) -> None:
        # These repeat what a user sent, which may be of any length.
        object.__setattr__(self, "message", shortened(self.message, _LONGEST_MESSAGE))
        if self.sheet:
            object.__setattr__(self, "sheet", shortened(self.sheet, _LONGEST_PLACE))
        if self.pointer and len(self.pointer) > _LONGEST_PLACE:
            object.__setattr__(self, "pointer", self.pointer[:_LONGEST_PLACE].rpartition("/")[0])


@dataclass(frozen=True, slots=True)
class Notice:
    """A warning: the work went on, and the user should know what was assumed or left out."""

    code: str
    message: str


class InputError(Exception):
    """Input that cannot be settled, with the faults found: up to `MAX_FAULTS`, and then one that says so."""

    code = "invalid_input"

    def __init__(self, *faults: Fault) -> None:
        if len(faults) > MAX_FAULTS:
            faults = (*faults[:MAX_FAULTS], Fault(STOPPED))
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


class Faults(list[Fault]):
    """Gathers faults, and ends the work with `InputError` once there are too many to tell."""

    def append(self, fault: Fault) -> None:
        self.extend([fault])

    def extend(self, faults: Iterable[Fault]) -> None:
        super().extend(first_faults(faults))
        if len(self) > MAX_FAULTS:
            raise InputError(*self)


def first_faults(faults: Iterable[Fault]) -> list[Fault]:
    """As many as are told, and one more to show that the list goes on. The rest are never looked for."""
    return list(islice(faults, MAX_FAULTS + 1))


def refuse(faults: Iterable[Fault]) -> None:
    """Raise all the faults at once, if there are any."""
    if found := first_faults(faults):
        raise InputError(*found)


def pointer(*path: str | int) -> str:
    """An RFC 6901 JSON pointer."""
    return "".join("/" + str(step).replace("~", "~0").replace("/", "~1") for step in path)


def shortened(text: str, most: int) -> str:
    """With its middle left out, if it has more characters than `most`."""
    half = (most - 1) // 2
    return text if len(text) <= most else f"{text[:half]}…{text[-half:]}"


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
    return replace(first, message=message, count=count, elements=names)
