"""What the database says of the service's state."""

from sqlalchemy import func, select

from app.db.backoffice_models import KeyRow
from app.db.base import utc_now
from app.db.models import RunRow, StepRow, StudyRow
from app.db.writability import why_unwritable
from app.services.errors import StorageError
from app.services.queue.jobs import UNFINISHED, is_shown
from app.services.store import Store


def check_database(store: Store) -> None:
    with store.db.read() as session:
        for needed in (KeyRow.id, RunRow.id):
            session.execute(select(needed).limit(1))


def check_ready(store: Store) -> None:
    """Raises unless the database can be read and written. It writes nothing to it."""
    check_database(store)
    if cause := store.failed_writes.cause_given(why_unwritable(store.db)):
        raise StorageError(cause)


def jobs_by_status(store: Store) -> dict[str, dict[str, int]]:
    """Of `runs` and of `studies`."""
    with store.db.read() as session:
        return {
            job.__tablename__: {row[0]: row[1] for row in session.execute(counts.group_by(job.status))}
            for job in (RunRow, StudyRow)
            for counts in [select(job.status, func.count()).where(is_shown(job))]
        }


def open_steps(store: Store) -> int:
    with store.db.read() as session:
        return session.execute(select(func.count()).where(StepRow.due_at.is_not(None))).scalar_one()


def oldest_job_seconds(store: Store) -> float:
    """Since the oldest job that is queued or running was accepted; 0 if there is none."""
    with store.db.read() as session:
        oldest = [
            session.scalar(select(func.min(job.created_at)).where(job.status.in_(UNFINISHED)))
            for job in (RunRow, StudyRow)
        ]
    return max([0, *((utc_now() - moment).total_seconds() for moment in oldest if moment)])
