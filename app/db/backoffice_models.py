"""The tables of billing and access. Triggers refuse every change to their rows, but for revoking a key."""

from datetime import datetime
from typing import Any

from sqlalchemy import ForeignKey, UniqueConstraint
from sqlalchemy.orm import Mapped, mapped_column

from app.db.base import Base, utc_now


class CycleRow(Base):
    __tablename__ = "cycles"

    id: Mapped[str] = mapped_column(primary_key=True)
    created_at: Mapped[datetime] = mapped_column(default=utc_now)
    name: Mapped[str]
    currency: Mapped[str]
    starts_at: Mapped[datetime]
    ends_at: Mapped[datetime]
    start_offset_seconds: Mapped[int]
    end_offset_seconds: Mapped[int]


class RevisionRow(Base):
    __tablename__ = "revisions"
    __table_args__ = (UniqueConstraint("cycle_id", "number"),)

    id: Mapped[str] = mapped_column(primary_key=True)
    cycle_id: Mapped[str] = mapped_column(ForeignKey("cycles.id"))
    number: Mapped[int]
    stage: Mapped[str]
    issued_at: Mapped[datetime]
    issued_by: Mapped[str]
    note: Mapped[str | None]
    total_minor: Mapped[int]
    book: Mapped[bytes] = mapped_column(deferred=True)
    document: Mapped[bytes] = mapped_column(deferred=True)


def _of_revision() -> Mapped[str]:
    """A revision's own row is written last, and from then on a trigger refuses further parts."""
    return mapped_column(ForeignKey("revisions.id", deferrable=True, initially="DEFERRED"), primary_key=True)


class RevisionRunRow(Base):
    __tablename__ = "revision_runs"

    revision_id: Mapped[str] = _of_revision()
    run_id: Mapped[str] = mapped_column(ForeignKey("runs.id"), primary_key=True, index=True)


class StatementRow(Base):
    __tablename__ = "statements"
    __table_args__ = (UniqueConstraint("party", "revision_id"),)

    revision_id: Mapped[str] = _of_revision()
    line: Mapped[int] = mapped_column(primary_key=True)
    party: Mapped[str]
    total_minor: Mapped[int]
    due_minor: Mapped[int]
    document: Mapped[bytes] = mapped_column(deferred=True)


class KeyRow(Base):
    __tablename__ = "api_keys"

    id: Mapped[str] = mapped_column(primary_key=True)
    name: Mapped[str]
    role: Mapped[str]
    party: Mapped[str | None]
    sha256: Mapped[str] = mapped_column(unique=True)
    created_at: Mapped[datetime] = mapped_column(default=utc_now)
    revoked_at: Mapped[datetime | None]


class AuditRow(Base):
    __tablename__ = "audit_log"

    id: Mapped[str] = mapped_column(primary_key=True)
    at: Mapped[datetime] = mapped_column(default=utc_now)
    actor: Mapped[str]
    key_id: Mapped[str | None]
    request_id: Mapped[str | None]
    action: Mapped[str]
    resource_id: Mapped[str] = mapped_column(index=True)
    details: Mapped[dict[str, Any]]
