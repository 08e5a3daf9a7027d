"""What runs and studies share: their states, and how they are queued and ended."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any, Literal

from pydantic import Field
from sqlalchemy import delete, func, select
from sqlalchemy.orm import Session

from app.db.base import utc_now
from app.db.database import shared_now, take_turns
from app.db.models import JobRow, PointRow, RunRow, StepRow, StudyRow
from app.domain.errors import Notice
from app.domain.fields import Model
from app.services.errors import BusyError, Failure
from app.services.settings import Settings

Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]
StepKind = Literal["chunk", "finish", "study"]
UNFINISHED = ("queued", "running")
_QUEUE_LOCK = 0x67726964_0002


class JobSummary(Model):
    id: str
    status: Status
    progress: float
    """From 0 to 1: the share of the periods that are solved."""
    periods: int
    periods_done: int
    network_id: str
    currency: str
    version: str
    """The release of Gridtoll that accepted it."""
    created_at: datetime
    finished_at: datetime | None
    ownership_ids: list[str]
    """The ownership records that are in force in some period."""
    warnings: list[Notice]
    assumptions: list[Notice] = Field(default_factory=list)
    """What is routine, and still decides the bill. Empty for what release 0.1.0 stored."""
    error: Failure | None
    """Why it failed."""


def job_fields(row: JobRow) -> dict[str, Any]:
    stored = {name: getattr(row, name) for name in JobSummary.model_fields if name != "progress"}
    return {**stored, "progress": row.periods_done / row.periods, "assumptions": row.assumptions or []}


@dataclass(frozen=True, slots=True)
class Answer:
    """A run or a study as it stands after a request for it."""

    id: str
    status: str
    json: bytes

    @property
    def finished(self) -> bool:
        return self.status not in UNFINISHED


def check_queue_has_room(session: Session, settings: Settings) -> None:
    take_turns(session, _QUEUE_LOCK)
    counts = (select(func.count()).where(job.status.in_(UNFINISHED)) for job in (RunRow, StudyRow))
    if sum(session.execute(count).scalar_one() for count in counts) >= settings.max_queued_jobs:
        raise BusyError(f"the queue is full at {settings.max_queued_jobs} jobs (GRIDTOLL_MAX_QUEUED_JOBS)")


def queue_steps(session: Session, job_id: str, kind: StepKind, numbers: range) -> None:
    now = shared_now(session)
    session.add_all(StepRow(job_id=job_id, number=number, kind=kind, due_at=now) for number in numbers)


def drop_steps(session: Session, job_id: str) -> None:
    """Whoever still works on one of them finds its lease gone, and stops."""
    session.execute(delete(StepRow).filter_by(job_id=job_id))


def abandon(session: Session, job: JobRow, failure: Failure | None = None) -> None:
    """Fail a locked job, or without a failure cancel it, and remove its partial work. A finished one stays."""
    if job.status in UNFINISHED:
        job.status, job.finished_at = "failed" if failure else "cancelled", utc_now()
        job.error = failure.model_dump() if failure else None
        drop_steps(session, job.id)
        if isinstance(job, RunRow):
            session.execute(delete(PointRow).filter_by(run_id=job.id))
