"""Gives its runs to a study that is conducted at once. They are stored only together with the study."""

from collections.abc import Callable
from dataclasses import dataclass

from sqlalchemy.orm import Session

from app.case import Case
from app.db.base import new_id
from app.domain.errors import Notice
from app.domain.operating_point import OperatingPoint
from app.domain.results import RunResult
from app.engine import ChunkTotals, Outcome, finish, try_chunk
from app.plan import Plan
from app.services.operations.limits import checked_plan
from app.services.queue.pool_process import report_progress
from app.services.runs.points import PointSpool
from app.services.runs.recording import record_points, record_result
from app.services.runs.request import Source
from app.services.settings import Settings
from app.services.studies.recording import RunRecorder
from app.studies.base import run_assumptions
from app.studies.runner import FinishedRun


@dataclass(frozen=True, slots=True)
class _HeldRun:
    plan: Plan
    outcome: Outcome
    points: PointSpool

    @property
    def result(self) -> RunResult:
        return self.outcome.result

    @property
    def warnings(self) -> tuple[Notice, ...]:
        return self.outcome.warnings

    def point(self, period: int) -> OperatingPoint:
        return self.points.point(period)


class HoldingRunner:
    def __init__(self, settings: Settings, on_progress: Callable[[int], None] = lambda _: None) -> None:
        """`on_progress` hears how many periods have been solved so far."""
        self._settings, self._on_progress = settings, on_progress
        self._runs: dict[str, _HeldRun] = {}
        self._spools: list[PointSpool] = []
        self._periods_done = 0

    def run(self, role: str, case: Case, dispatch_of: FinishedRun | None = None) -> FinishedRun:
        plan = checked_plan(self._settings, case)
        self._spools.append(points := PointSpool())

        def solve(chunk: int) -> ChunkTotals:
            totals = try_chunk(plan, chunk, points.keep, dispatch_of.point if dispatch_of else None)
            self._periods_done += len(plan.chunks[chunk])
            report_progress()
            self._on_progress(self._periods_done)
            return totals

        outcome = finish(plan, map(solve, range(len(plan.chunks))))
        points.flush()
        self._runs[role] = _HeldRun(plan, outcome, points)
        return self._runs[role]

    @property
    def assumptions(self) -> tuple[Notice, ...]:
        return run_assumptions(self._runs)

    def record(self, session: Session, study_id: str, case: Case, source: Source) -> dict[str, str]:
        """Store every run, and each network that differs from the study's own. Gives role to run id."""
        recorder, run_ids = RunRecorder(study_id, case, source), {role: new_id() for role in self._runs}
        for role, run in self._runs.items():
            row = recorder.record(session, run_ids[role], run.plan, run.plan.case.network)
            record_points(session, row.id, run.points)
            record_result(session, row, run.outcome)
            report_progress()
        return run_ids

    def close(self) -> None:
        for spool in self._spools:
            spool.close()
