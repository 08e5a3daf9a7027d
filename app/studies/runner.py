"""How a study gets its runs, without knowing where they are kept."""

from collections.abc import Callable
from typing import Any, Protocol, TypeAlias, runtime_checkable

from app.case import Case
from app.domain.errors import Notice
from app.domain.fields import FloatArray
from app.domain.operating_point import OperatingPoint
from app.domain.results import RunResult
from app.plan import Plan

Figures: TypeAlias = dict[str, FloatArray | list[Any]]
"""Sums over some periods, and rows of plain JSON about them."""


class FinishedRun(Protocol):
    @property
    def plan(self) -> Plan: ...

    @property
    def result(self) -> RunResult: ...

    @property
    def warnings(self) -> tuple[Notice, ...]: ...

    def point(self, period: int) -> OperatingPoint: ...


class Runner(Protocol):
    def run(self, role: str, case: Case, dispatch_of: FinishedRun | None = None) -> FinishedRun:
        """Settle a case as the study's run of this role, or raise `InputError`.

        With `dispatch_of`, that run's operating points are charged again instead of solving.
        """
        ...


@runtime_checkable
class SpreadingRunner(Runner, Protocol):
    """Has other processes do the work. Each conducts the study anew as far as its part, so a study must ask for
    the same things in the same order every time, and catch nothing but `InputError`.
    """

    def add_up(self, piece_count: int, figures_of: Callable[[int], Figures]) -> Figures:
        """Those of all pieces, added in order. Raises the `InputError` of the first piece that has one."""
        ...
