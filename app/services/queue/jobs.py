"""What runs and studies share: their states, and how they are queued and ended."""

from collections.abc import Collection
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Literal

from pydantic import Field
from sqlalchemy import ColumnElement, delete, func, select, true
from sqlalchemy.orm import Session

from app.db.base import utc_now
from app.db.database import shared_now, take_turns
from app.db.models import JobRow, NetworkRow, PointRow, RunRow, StepRow, StudyRow
from app.domain.errors import Notice
from app.domain.fields import Model
from app.services.errors import BusyError, ConflictError, Failure
from app.services.networks.lineage import dependants
from app.services.settings import Settings
from app.services.store import Store

Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]
StepKind = Literal["chunk", "finish", "study", "study_piece"]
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


def is_unfinished(store: Store, job: type[JobRow], job_id: str) -> bool:
    with store.db.read() as session:
        return session.scalar(select(job.status).filter_by(id=job_id)) in UNFINISHED


def is_shown(job: type[JobRow]) -> ColumnElement[bool]:
    """The runs of a study are neither listed nor counted until it has succeeded."""
    return RunRow.study_id.is_(None) | (RunRow.status == "succeeded") if job is RunRow else true()


def check_queue_has_room(session: Session, settings: Settings) -> None:
    take_turns(session, _QUEUE_LOCK)
    counts = (
        select(func.count()).where(job.status.in_(UNFINISHED), is_shown(job)) for job in (RunRow, StudyRow)
    )
    if sum(session.execute(count).scalar_one() for count in counts) >= settings.max_queued_jobs:
        raise BusyError(f"the queue is full at {settings.max_queued_jobs} jobs (GRIDTOLL_MAX_QUEUED_JOBS)")


def queue_steps(session: Session, job_id: str, kind: StepKind, numbers: range) -> None:
    now = shared_now(session)
    session.add_all(StepRow(job_id=job_id, number=number, kind=kind, due_at=now) for number in numbers)


def drop_steps(session: Session, job_id: str) -> None:
    """Whoever still works on one of them finds its lease gone, and stops."""
    session.execute(delete(StepRow).filter_by(job_id=job_id))


def drop_study_runs(session: Session, study_id: str, kept: Collection[str] = ()) -> None:
    """With the networks that the study made for them, unless something else rests on those."""
    # One by one, so that the audit log has each.
    for run in session.scalars(select(RunRow).filter_by(study_id=study_id).where(RunRow.id.not_in(kept))):
        session.delete(run)
    session.flush()
    for network in session.scalars(select(NetworkRow).filter_by(study_id=study_id).with_for_update()):
        if not dependants(session, network.id):
            session.delete(network)


def abandon(session: Session, job: JobRow, failure: Failure | None = None) -> None:
    """Fail a locked job, or without a failure cancel it, and remove its partial work. A finished one stays."""
    if job.status in UNFINISHED:
        if isinstance(job, RunRow) and job.study_id is not None:
            raise ConflictError(f"run '{job.id}' is part of study '{job.study_id}'")
        job.status, job.finished_at = "failed" if failure else "cancelled", utc_now()
        job.error = failure.model_dump() if failure else None
        drop_steps(session, job.id)
        if isinstance(job, RunRow):
            session.execute(delete(PointRow).filter_by(run_id=job.id))
        elif isinstance(job, StudyRow):
            drop_study_runs(session, job.id)
            job.runs = {}
