"""Faults in a user's input, and warnings about it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

MAX_NAMES_IN_MESSAGE = 20


@dataclass(frozen=True, slots=True)
class Fault:
    """One thing wrong. The message names the element; the other fields say where it stands."""

    message: str
    pointer: str | None = None
    line: int | None = None
    sheet: str | None = None
    cell: str | None = None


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
        return "; ".join(fault.message for fault in self.faults)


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
