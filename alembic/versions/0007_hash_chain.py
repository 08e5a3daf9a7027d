"""The hash chain, with a link for all that is stored already, and guards against SQLite's REPLACE."""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.orm import Session

from app.db.chain import append, first_entries
from app.db.guards import keep_for_good
from app.db.replace_guards import refuse_replacing
from app.db.stored_rows import tables_as_found

revision = "0007"
down_revision = "0006"

GUARDED = "SELECT DISTINCT tbl_name FROM sqlite_master WHERE type = 'trigger' AND name GLOB 'guard_*'"


def upgrade() -> None:
    op.create_table(
        "chain_links",
        sa.Column("number", sa.BigInteger(), nullable=False, autoincrement=False),
        *(sa.Column(name, sa.Text(), nullable=False) for name in ("subject", "row_key", "digest", "hash")),
        sa.PrimaryKeyConstraint("number", name=op.f("pk_chain_links")),
    )
    op.create_index(op.f("ix_chain_links_subject_row_key"), "chain_links", ["subject", "row_key"])
    keep_for_good("chain_links")
    if op.get_bind().dialect.name == "sqlite":
        for table in op.get_bind().scalars(sa.text(GUARDED)).all():
            refuse_replacing(table)
    if not op.get_context().as_sql:
        # The only time that rows are linked after the fact.
        with Session(op.get_bind()) as session:
            append(session, first_entries(session, tables_as_found(session)))
