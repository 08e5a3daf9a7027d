"""Issued revisions, as a later one is compared with them."""

from functools import cached_property

import orjson
from sqlalchemy import func, select
from sqlalchemy.orm import Session, aliased

from app.billing.book import Book
from app.db.backoffice_models import CycleRow, RevisionRow, RevisionRunRow, StatementRow
from app.db.models import RunRow
from app.db.packing import unpack


class Billed:
    """Its book and its runs are read when they are asked for."""

    def __init__(self, session: Session, row: RevisionRow, cycle: CycleRow) -> None:
        self._session, self.row, self.cycle = session, row, cycle
        self.is_void = row.stage == "void"

    @cached_property
    def book(self) -> Book:
        return Book.from_plain(orjson.loads(unpack(self.row.book)))

    @cached_property
    def runs(self) -> list[RunRow]:
        """In the order of time."""
        wanted = select(RunRow).join(RevisionRunRow).where(RevisionRunRow.revision_id == self.row.id)
        return list(self._session.scalars(wanted.order_by(RunRow.starts_at)))

    @cached_property
    def party_totals_minor(self) -> dict[str, int]:
        wanted = select(StatementRow.party, StatementRow.total_minor).filter_by(revision_id=self.row.id)
        return dict(self._session.execute(wanted).tuples().all())

    @property
    def cycle_label(self) -> str:
        return f"cycle '{self.cycle.name}' ({self.cycle.id})"


def cycle_history(session: Session, cycle_id: str) -> list[Billed]:
    """In the order of issue."""
    wanted = select(RevisionRow, CycleRow).join(CycleRow).where(CycleRow.id == cycle_id)
    return [Billed(session, *rows) for rows in session.execute(wanted.order_by(RevisionRow.number))]


def latest_elsewhere(session: Session, cycle_id: str) -> list[Billed]:
    """The last revision of every other cycle, the latest cycle first."""
    sibling = aliased(RevisionRow)
    last = select(func.max(sibling.number)).where(sibling.cycle_id == CycleRow.id).scalar_subquery()
    wanted = (
        select(RevisionRow, CycleRow)
        .join(CycleRow)
        .where(CycleRow.id != cycle_id, RevisionRow.number == last)
        .order_by(CycleRow.ends_at.desc(), CycleRow.id)
    )
    return [Billed(session, *rows) for rows in session.execute(wanted)]
