"""The tables of disputes. Triggers refuse every change to their rows: a later answer replaces an earlier one."""

from datetime import datetime

from sqlalchemy import ForeignKey, UniqueConstraint
from sqlalchemy.orm import Mapped, mapped_column

from app.db.base import Base, utc_now


class DisputeRow(Base):
    __tablename__ = "disputes"

    id: Mapped[str] = mapped_column(primary_key=True)
    revision_id: Mapped[str] = mapped_column(ForeignKey("revisions.id"), index=True)
    party: Mapped[str] = mapped_column(index=True)
    opened_at: Mapped[datetime] = mapped_column(default=utc_now)
    opened_by_role: Mapped[str]
    reason: Mapped[str]
    amount_minor: Mapped[int | None]


class DisputeAnswerRow(Base):
    __tablename__ = "dispute_answers"
    __table_args__ = (UniqueConstraint("dispute_id", "number"),)

    id: Mapped[str] = mapped_column(primary_key=True)
    dispute_id: Mapped[str] = mapped_column(ForeignKey("disputes.id"))
    number: Mapped[int]
    answered_at: Mapped[datetime] = mapped_column(default=utc_now)
    answered_by: Mapped[str]
    text: Mapped[str]
    outcome: Mapped[str | None]
    revision_id: Mapped[str | None] = mapped_column(ForeignKey("revisions.id"))
    """The revision that settles the dispute."""
