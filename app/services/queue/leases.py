"""How workers share the steps of queued jobs.

A step is held under a lease that its holder renews. Its result is written in the transaction that checks the
lease, so it counts once however many workers have solved it.

On PostgreSQL the locks go in one order: the job, shared so that its chunks are stored side by side; then the
step; then the job's progress. Ending a job locks it alone, and so waits for all of those.
"""

import secrets
from dataclasses import dataclass
from datetime import datetime, timedelta

from sqlalchemy import Select, select
from sqlalchemy.orm import Session

from app import __version__
from app.db.database import shared_now
from app.db.models import JobRow, RunRow, StepRow, StudyRow
from app.domain.errors import Fault
from app.services.errors import Failure, ServiceError, WorkerLostError
from app.services.queue.jobs import abandon
from app.services.store import Store

_CANDIDATES = 16
_PAUSE_BEFORE_RETRY = timedelta(seconds=1)


class LeaseLostError(ServiceError):
    """The job has ended, or another worker has taken the step over."""

    code = "lease_lost"


@dataclass(frozen=True, slots=True)
class Lease:
    job_id: str
    number: int
    kind: str
    token: str


def due_steps(session: Session) -> Select[StepRow]:
    """Oldest job first, but each job's first and last step go ahead, so a short job never waits for a long one."""
    due = select(StepRow).where(StepRow.due_at <= shared_now(session))
    return due.order_by(StepRow.number > 0, StepRow.job_id, StepRow.number)


def _job(session: Session, lease: Lease, *, alone: bool) -> JobRow | None:
    model: type[JobRow] = StudyRow if lease.kind.startswith("study") else RunRow
    return session.get(model, lease.job_id, with_for_update=alone or {"read": True, "key_share": True})


def _step(lease: Lease) -> Select[StepRow]:
    return select(StepRow).filter_by(job_id=lease.job_id, number=lease.number)


def claim(store: Store) -> Lease | None:
    """Take the next step that is due, if there is one."""
    with store.db.read() as session:
        steps = session.scalars(due_steps(session).limit(_CANDIDATES))
        leases = [Lease(step.job_id, step.number, step.kind, secrets.token_hex(16)) for step in steps]
    return next((lease for lease in leases if _take(store, lease)), None)


def _take(store: Store, lease: Lease) -> bool:
    with store.db.write() as session:
        job, now = _job(session, lease, alone=False), shared_now(session)
        step = session.scalar(_step(lease).where(StepRow.due_at <= now).with_for_update(skip_locked=True))
        if job is None or step is None:
            return False
        if _could_not_be_kept(store, step, now):
            step.attempts -= 1
        failure = _reason_to_give_up(store, job, step)
        step.lease, step.attempts, step.announced_at = lease.token, step.attempts + 1, None
        step.due_at = now + timedelta(seconds=store.settings.lease_seconds)
        job.status = "running"
    if failure:
        fail(store, lease, failure)
    return failure is None


def _could_not_be_kept(store: Store, step: StepRow, now: datetime) -> bool:
    """Whether writes have failed since its lease was last renewed. Then its holder could not hand it back either."""
    if step.lease is None or step.due_at is None:
        return False
    since_renewal = (now - step.due_at).total_seconds() + store.settings.lease_seconds
    return store.failed_writes.seconds_since_last <= since_renewal


def _reason_to_give_up(store: Store, job: JobRow, step: StepRow) -> Failure | None:
    if job.version != __version__:
        # Two releases may cut and solve the chunks differently, and no bill may be a mixture.
        problem = (
            f"release {job.version} accepted this, and the worker runs {__version__}: post its request again"
        )
        return Failure.listing("release_changed", Fault(problem))
    if step.attempts >= store.settings.max_attempts:
        return Failure.of(WorkerLostError(f"no worker finished this in {step.attempts} attempt(s)"))
    return None


def holding(session: Session, lease: Lease, *, alone: bool = False) -> tuple[JobRow, StepRow]:
    """Lock the job and the step for the rest of a writing transaction, or raise `LeaseLostError`."""
    job = _job(session, lease, alone=alone)
    held = _step(lease).filter_by(lease=lease.token).where(StepRow.due_at.is_not(None))
    step = session.scalar(held.with_for_update())
    if job is None or step is None:
        raise LeaseLostError
    return job, step


def renew(store: Store, lease: Lease) -> None:
    """Raises `LeaseLostError` if the work is no longer wanted."""
    held = _step(lease).filter_by(lease=lease.token)
    with store.db.write() as session:
        if session.scalar(held) is None:
            raise LeaseLostError
        # A step that is locked is being stored, and needs no more time.
        if step := session.scalar(held.where(StepRow.due_at.is_not(None)).with_for_update(skip_locked=True)):
            step.due_at = shared_now(session) + timedelta(seconds=store.settings.lease_seconds)


def hand_back(store: Store, lease: Lease) -> None:
    """Leave a step to the next worker. It does not count as an attempt."""
    with store.db.write() as session:
        _, step = holding(session, lease)
        step.lease, step.attempts, step.due_at = None, step.attempts - 1, shared_now(session)


def retry(store: Store, lease: Lease, failure: Failure) -> None:
    """Have a step tried again, or fail its job if that was the last attempt."""
    with store.db.write() as session:
        job, step = holding(session, lease, alone=True)
        if step.attempts >= store.settings.max_attempts:
            problem = f"given up after {step.attempts} attempt(s): {failure.detail}"
            abandon(session, job, Failure.listing(failure.code, Fault(problem)))
        else:
            step.lease, step.due_at = None, shared_now(session) + _PAUSE_BEFORE_RETRY


def fail(store: Store, lease: Lease, failure: Failure) -> None:
    with store.db.write() as session:
        abandon(session, holding(session, lease, alone=True)[0], failure)
