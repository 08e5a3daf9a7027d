"""The table of the hash chain. Triggers refuse every change to its rows."""

from sqlalchemy import Index
from sqlalchemy.orm import Mapped, mapped_column

from app.db.base import Base


class LinkRow(Base):
    __tablename__ = "chain_links"
    __table_args__ = (Index(None, "subject", "row_key"),)

    number: Mapped[int] = mapped_column(primary_key=True, autoincrement=False)
    """From 1, without gaps."""
    subject: Mapped[str]
    row_key: Mapped[str]
    """The row's primary key, as a JSON array."""
    digest: Mapped[str]
    hash: Mapped[str]
