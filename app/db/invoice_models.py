"""The tables of the register of parties, and of invoices. Triggers refuse every change to their rows."""

from datetime import datetime
from typing import Any

from sqlalchemy import ForeignKey, UniqueConstraint
from sqlalchemy.orm import Mapped, mapped_column

from app.db.base import Base


class _Recorded:
    recorded_at: Mapped[datetime]
    recorded_by: Mapped[str]


class PartyVersionRow(_Recorded, Base):
    __tablename__ = "party_versions"

    party: Mapped[str] = mapped_column(primary_key=True)
    version: Mapped[int] = mapped_column(primary_key=True)
    details: Mapped[dict[str, Any]]


class IssuerVersionRow(_Recorded, Base):
    __tablename__ = "issuer_versions"

    version: Mapped[int] = mapped_column(primary_key=True, autoincrement=False)
    details: Mapped[dict[str, Any]]


class InvoiceRow(Base):
    __tablename__ = "invoices"
    __table_args__ = (UniqueConstraint("party", "revision_id"),)

    sequence: Mapped[int] = mapped_column(primary_key=True, autoincrement=False)
    number: Mapped[str] = mapped_column(unique=True)
    revision_id: Mapped[str] = mapped_column(ForeignKey("revisions.id"), index=True)
    party: Mapped[str]
    issued_at: Mapped[datetime]
    net_minor: Mapped[int]
    tax_minor: Mapped[int]
    document: Mapped[bytes]


class InvoiceSkipRow(_Recorded, Base):
    __tablename__ = "invoice_skips"

    first_sequence: Mapped[int] = mapped_column(primary_key=True, autoincrement=False)
    last_sequence: Mapped[int]
    reason: Mapped[str]
