"""The table of drafts."""

from datetime import datetime
from typing import Any

from sqlalchemy import ForeignKey
from sqlalchemy.orm import Mapped, mapped_column

from app.db.base import Base


class DraftRow(Base):
    __tablename__ = "drafts"

    id: Mapped[str] = mapped_column(primary_key=True)
    cycle_id: Mapped[str] = mapped_column(ForeignKey("cycles.id"), index=True)
    created_at: Mapped[datetime]
    drafted_by: Mapped[str]
    key_id: Mapped[str | None]
    based_on: Mapped[int]
    stage: Mapped[str]
    total_minor: Mapped[int]
    warning_codes: Mapped[list[Any]]
    revision_id: Mapped[str | None]
    """Once it is issued."""
    request: Mapped[bytes] = mapped_column(deferred=True)
    document: Mapped[bytes] = mapped_column(deferred=True)
