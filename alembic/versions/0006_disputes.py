"""Disputes of statements, and their answers."""

import sqlalchemy as sa
from alembic import op

from app.db.guards import keep_for_good

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    op.create_table(
        "disputes",
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("revision_id", sa.Text(), nullable=False),
        sa.Column("party", sa.Text(), nullable=False),
        sa.Column("opened_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("opened_by_role", sa.Text(), nullable=False),
        sa.Column("reason", sa.Text(), nullable=False),
        sa.Column("amount_minor", sa.BigInteger()),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_disputes")),
        sa.ForeignKeyConstraint(["revision_id"], ["revisions.id"], name=op.f("fk_disputes_revision_id")),
    )
    for name in ("revision_id", "party"):
        op.create_index(op.f(f"ix_disputes_{name}"), "disputes", [name])
    op.create_table(
        "dispute_answers",
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("dispute_id", sa.Text(), nullable=False),
        sa.Column("number", sa.BigInteger(), nullable=False),
        sa.Column("answered_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("answered_by", sa.Text(), nullable=False),
        sa.Column("text", sa.Text(), nullable=False),
        sa.Column("outcome", sa.Text()),
        sa.Column("revision_id", sa.Text()),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_dispute_answers")),
        sa.ForeignKeyConstraint(["dispute_id"], ["disputes.id"], name=op.f("fk_dispute_answers_dispute_id")),
        sa.ForeignKeyConstraint(
            ["revision_id"], ["revisions.id"], name=op.f("fk_dispute_answers_revision_id")
        ),
        sa.UniqueConstraint("dispute_id", "number", name=op.f("uq_dispute_answers_dispute_id_number")),
    )
    for table in ("disputes", "dispute_answers"):
        keep_for_good(table)
