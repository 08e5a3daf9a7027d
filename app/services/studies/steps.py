"""The steps of a queued study. They run in a worker.

Step 0 queues the pieces of the next stage and waits; the last of them to be done makes it due again. When no stage
is left, it stores the results of the study and of all its runs in one transaction.
"""

from contextlib import closing
from typing import Any, cast

from sqlalchemy import func, select, update
from sqlalchemy.orm import Session

from app.db.base import new_id
from app.db.database import shared_now
from app.db.models import RunRow, StepRow, StudyRow
from app.domain.errors import InputError
from app.services.queue.jobs import drop_steps, drop_study_runs, queue_steps
from app.services.queue.leases import Lease, holding
from app.services.queue.pool_process import report_progress
from app.services.runs.points import PointSpool
from app.services.runs.recording import record_points, record_result
from app.services.store import Store, found
from app.services.studies.pieces import pack_refusal
from app.services.studies.recording import RunRecorder, record_outcome
from app.services.studies.stages import FIRST_PIECE, QueuedStudy, Replay, Stage
from app.studies.base import StudyOutcome, run_assumptions


def _study(store: Store, lease: Lease) -> QueuedStudy:
    return cast(QueuedStudy, store.studies.get(lease.job_id, lambda: QueuedStudy(store, lease.job_id)))


def study_step(store: Store, lease: Lease) -> None:
    study = _study(store, lease)
    with store.db.read() as session:
        last = session.scalar(select(func.max(StepRow.number)).filter_by(job_id=study.id)) or 0
    replay = Replay(study, last + 1)
    reached = study.conduct(replay)
    with store.db.write() as session:
        job, step = holding(session, lease)
        if isinstance(reached, Stage):
            step.due_at = None
            _begin(session, cast(StudyRow, job), study, replay, reached)
        else:
            _end(session, cast(StudyRow, job), replay, reached)
    if not isinstance(reached, Stage):
        store.studies.forget(study.id)


def _begin(session: Session, job: StudyRow, study: QueuedStudy, replay: Replay, stage: Stage) -> None:
    queue_steps(session, job.id, "study_piece", stage.numbers)
    if stage.numbers.start == FIRST_PIECE:
        # Release 0.1.0 may have left the count of an attempt of which it kept nothing.
        job.periods_done = 0
    if stage.plan is not None:
        recorder, run_id = RunRecorder(job.id, study.case, study.source), new_id()
        for role, earlier_id in job.runs.items():
            recorder.note(replay.cases[role].network, found(session, RunRow, earlier_id, "run").network_id)
        recorder.record(session, run_id, stage.plan, replay.cases[stage.role].network)
        job.runs = {**job.runs, stage.role: run_id}


def _end(session: Session, job: StudyRow, replay: Replay, outcome: StudyOutcome[Any]) -> None:
    for run in replay.runs.values():
        record_result(session, found(session, RunRow, run.id, "run"), run.outcome)
        report_progress()
    run_ids = {role: run.id for role, run in replay.runs.items()}
    drop_study_runs(session, job.id, kept=run_ids.values())
    record_outcome(job, outcome, run_ids, run_assumptions(replay.runs))
    drop_steps(session, job.id)


def piece_step(store: Store, lease: Lease) -> None:
    stage = _study(store, lease).stage_of(lease.number)
    place = stage.numbers.index(lease.number)
    with closing(PointSpool()) as points:
        try:
            packed, is_refused = stage.work(place, points), False
            points.flush()
        except InputError as error:
            packed, is_refused = pack_refusal(error), True
        with store.db.write() as session:
            held, step = holding(session, lease)
            job = cast(StudyRow, held)
            step.due_at, step.totals = None, packed
            if is_refused:
                _skip_later_pieces(session, lease)
            elif stage.plan is not None:
                record_points(session, job.runs[stage.role], points)
            _count(session, job, len(stage.plan.chunks[place]) if stage.plan else 0)


def _skip_later_pieces(session: Session, lease: Lease) -> None:
    """The first refusal in a stage is the one that is told, so they no longer matter."""
    of_job = StepRow.job_id == lease.job_id
    idle = select(StepRow.number).where(of_job, StepRow.number > lease.number, StepRow.lease.is_(None))
    numbers = idle.with_for_update(skip_locked=True)
    session.execute(update(StepRow).where(of_job, StepRow.number.in_(numbers)).values(due_at=None))


def _count(session: Session, job: StudyRow, periods: int) -> None:
    session.flush()
    # Pieces pass this lock one at a time, so just one of them finds that it is the last.
    session.refresh(job, ["periods_done"], with_for_update={"key_share": True})
    job.periods_done = min(job.periods_done + periods, job.periods)
    of_job = StepRow.job_id == job.id
    if session.scalar(select(StepRow.number).where(of_job, StepRow.due_at.is_not(None)).limit(1)) is None:
        due = update(StepRow).where(of_job, StepRow.number == 0)
        session.execute(due.values(due_at=shared_now(session), lease=None, attempts=0, announced_at=None))
