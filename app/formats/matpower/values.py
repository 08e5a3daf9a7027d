"""The values that a case is made of, whichever kind of file held them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from app.domain.errors import Fault
from app.domain.fields import FloatArray


@dataclass(frozen=True, slots=True)
class Matrix:
    values: FloatArray
    """Rows by columns."""
    lines: Sequence[int] = ()
    """The line of each row, in a text file."""

    @classmethod
    def scalar(cls, number: float, line: int) -> "Matrix":
        return cls(np.array([[number]]), [line])

    def line(self, row: int) -> int | None:
        return self.lines[row] if row < len(self.lines) else None


@dataclass(frozen=True, slots=True)
class Unreadable:
    """A value that could not be worked out. It refuses the file only if the network needs it."""

    faults: tuple[Fault, ...]


Value: TypeAlias = Matrix | Unreadable | str | list[str]
