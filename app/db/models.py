"""The tables of networks, runs and studies. Money is in minor units; documents are JSON in a Zstandard frame."""

from datetime import datetime
from typing import Any

from sqlalchemy import ForeignKey, ForeignKeyConstraint, Index, UniqueConstraint
from sqlalchemy.orm import Mapped, mapped_column

from app.db.base import Base, utc_now


class NetworkRow(Base):
    __tablename__ = "networks"

    id: Mapped[str] = mapped_column(primary_key=True)
    created_at: Mapped[datetime] = mapped_column(default=utc_now)
    name: Mapped[str | None]
    format: Mapped[str]
    currency: Mapped[str]
    counts: Mapped[dict[str, Any]]
    warnings: Mapped[list[Any]]
    method: Mapped[dict[str, Any] | None]
    dispatch: Mapped[bytes | None] = mapped_column(deferred=True)
    document: Mapped[bytes] = mapped_column(deferred=True)
    # These two name rows without a foreign key, which SQLite cannot add to a table; a trigger guards the parent.
    parent_id: Mapped[str | None] = mapped_column(index=True)
    study_id: Mapped[str | None] = mapped_column(index=True)
    made_by: Mapped[str | None]
    source: Mapped[dict[str, Any] | None]
    layer_ids: Mapped[list[Any] | None]
    """The layers of its series, the oldest first. `dispatch` then holds only the settings and the constants."""


class SeriesLayerRow(Base):
    """What one upload gave. It serves the network that brought it, and all of that one's descendants."""

    __tablename__ = "series_layers"

    id: Mapped[str] = mapped_column(primary_key=True)
    network_id: Mapped[str] = mapped_column(ForeignKey("networks.id"), index=True)
    document: Mapped[bytes]


class SeriesBlockRow(Base):
    """One series of a layer, over one stretch of its periods."""

    __tablename__ = "series_blocks"
    __table_args__ = (Index(None, "layer_id", "series"),)

    layer_id: Mapped[str] = mapped_column(ForeignKey("series_layers.id"), primary_key=True)
    stretch: Mapped[int] = mapped_column(primary_key=True)
    series: Mapped[int] = mapped_column(primary_key=True)
    arrays: Mapped[bytes]


class OwnershipRow(Base):
    __tablename__ = "ownerships"
    __table_args__ = (UniqueConstraint("network_id", "number"),)

    id: Mapped[str] = mapped_column(primary_key=True)
    network_id: Mapped[str] = mapped_column(ForeignKey("networks.id"))
    number: Mapped[int]
    recorded_at: Mapped[datetime]
    valid_from: Mapped[datetime]
    change: Mapped[dict[str, Any]]


class JobRow(Base):
    """What a run and a study share."""

    __abstract__ = True

    id: Mapped[str] = mapped_column(primary_key=True)
    status: Mapped[str] = mapped_column(index=True)
    network_id: Mapped[str] = mapped_column(ForeignKey("networks.id"), index=True)
    currency: Mapped[str]
    version: Mapped[str]
    created_at: Mapped[datetime] = mapped_column(default=utc_now)
    finished_at: Mapped[datetime | None]
    periods: Mapped[int]
    periods_done: Mapped[int] = mapped_column(default=0)
    ownership_ids: Mapped[list[Any]]
    warnings: Mapped[list[Any]] = mapped_column(default=list)
    error: Mapped[dict[str, Any] | None]
    assumptions: Mapped[list[Any] | None]


class StudyRow(JobRow):
    __tablename__ = "studies"

    kind: Mapped[str]
    options: Mapped[dict[str, Any]]
    runs: Mapped[dict[str, Any]] = mapped_column(default=dict)
    """Role to run id. Until the study has succeeded, the runs that it has begun."""
    request: Mapped[bytes] = mapped_column(deferred=True)
    result: Mapped[bytes | None] = mapped_column(deferred=True)


class RunRow(JobRow):
    __tablename__ = "runs"

    study_id: Mapped[str | None] = mapped_column(ForeignKey("studies.id"), index=True)
    mode: Mapped[str]
    method_name: Mapped[str]
    method: Mapped[dict[str, Any]]
    starts_at: Mapped[datetime | None] = mapped_column(index=True)
    ends_at: Mapped[datetime | None]
    hours: Mapped[float]
    total_minor: Mapped[int | None]
    unrecovered_minor: Mapped[int | None]


def _of_run() -> Mapped[str]:
    return mapped_column(ForeignKey("runs.id", ondelete="CASCADE"), primary_key=True)


# Short rows go into the index of their key, which halves what SQLite writes for them.
_KEYED_ALONE = {"sqlite_with_rowid": False}


def _of_charge() -> ForeignKeyConstraint:
    return ForeignKeyConstraint(["run_id", "line"], ["charges.run_id", "charges.line"], ondelete="CASCADE")


class RunDocumentRow(Base):
    """Apart from `runs`, because SQLite writes a whole row again at each change of its progress."""

    __tablename__ = "run_documents"

    run_id: Mapped[str] = _of_run()
    name: Mapped[str] = mapped_column(primary_key=True)
    document: Mapped[bytes]


class ChargeRow(Base):
    __tablename__ = "charges"
    __table_args__ = _KEYED_ALONE

    run_id: Mapped[str] = _of_run()
    line: Mapped[int] = mapped_column(primary_key=True)
    participant: Mapped[str]
    kind: Mapped[str]
    area: Mapped[str]
    party: Mapped[str]
    amount_minor: Mapped[int]
    energy_mwh: Mapped[float]
    loss_mwh: Mapped[float | None]
    estimated_mwh: Mapped[float | None]


class ChargeComponentRow(Base):
    __tablename__ = "charge_components"
    __table_args__ = (_of_charge(), _KEYED_ALONE)

    run_id: Mapped[str] = mapped_column(primary_key=True)
    line: Mapped[int] = mapped_column(primary_key=True)
    component: Mapped[str] = mapped_column(primary_key=True)
    amount_minor: Mapped[int]


class ChargeOwnerRow(Base):
    __tablename__ = "charge_owners"
    __table_args__ = (_of_charge(), _KEYED_ALONE)

    run_id: Mapped[str] = mapped_column(primary_key=True)
    line: Mapped[int] = mapped_column(primary_key=True)
    owner: Mapped[str] = mapped_column(primary_key=True)
    amount_minor: Mapped[int]


class SettlementCellRow(Base):
    __tablename__ = "settlement_cells"
    __table_args__ = _KEYED_ALONE

    run_id: Mapped[str] = _of_run()
    area: Mapped[str] = mapped_column(primary_key=True)
    owner: Mapped[str] = mapped_column(primary_key=True)
    amount_minor: Mapped[int]


class PointRow(Base):
    __tablename__ = "operating_points"

    run_id: Mapped[str] = _of_run()
    period: Mapped[int] = mapped_column(primary_key=True)
    arrays: Mapped[bytes]


class StepRow(Base):
    """A piece of a queued run or study. The rows of a job go when it ends."""

    __tablename__ = "job_steps"

    job_id: Mapped[str] = mapped_column(primary_key=True)
    number: Mapped[int] = mapped_column(primary_key=True)
    kind: Mapped[str]
    due_at: Mapped[datetime | None] = mapped_column(index=True)
    """From when a worker may take it: now, or when the present lease runs out. None once it is done."""
    lease: Mapped[str | None]
    attempts: Mapped[int] = mapped_column(default=0)
    announced_at: Mapped[datetime | None]
    totals: Mapped[bytes | None] = mapped_column(deferred=True)


class IdempotencyRow(Base):
    __tablename__ = "idempotency_keys"

    caller: Mapped[str] = mapped_column(primary_key=True)
    key: Mapped[str] = mapped_column(primary_key=True)
    fingerprint: Mapped[str]
    resource_id: Mapped[str]
    created_at: Mapped[datetime] = mapped_column(default=utc_now)
