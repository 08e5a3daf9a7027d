"""How a study gets its runs, without knowing where they are kept."""

from typing import Protocol

from app.case import Case
from app.domain.errors import Notice
from app.domain.operating_point import OperatingPoint
from app.domain.results import RunResult
from app.plan import Plan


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
