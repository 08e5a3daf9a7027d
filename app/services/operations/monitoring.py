"""What the database says of the service's state."""

from sqlalchemy import func, select

from app.db.models import RunRow, StepRow, StudyRow
from app.services.store import Store


def check_database(store: Store) -> None:
    with store.db.read() as session:
        session.execute(select(RunRow.id).limit(1))


def jobs_by_status(store: Store) -> dict[str, dict[str, int]]:
    """Of `runs` and of `studies`."""
    with store.db.read() as session:
        return {
            job.__tablename__: {row[0]: row[1] for row in session.execute(counts.group_by(job.status))}
            for job in (RunRow, StudyRow)
            for counts in [select(job.status, func.count())]
        }


def open_steps(store: Store) -> int:
    with store.db.read() as session:
        return session.execute(select(func.count()).where(StepRow.due_at.is_not(None))).scalar_one()
