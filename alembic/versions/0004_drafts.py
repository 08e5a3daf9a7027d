"""Drafts, and cycles that can be deleted until they have a revision."""

import sqlalchemy as sa
from alembic import op

from app.db.guards import allow, refuse

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    required = {
        sa.Text(): ("id", "cycle_id", "drafted_by", "stage"),
        sa.BigInteger(): ("based_on", "total_minor"),
        sa.DateTime(timezone=True): ("created_at",),
        sa.JSON(none_as_null=True): ("warning_codes",),
        sa.LargeBinary(): ("request", "document"),
    }
    op.create_table(
        "drafts",
        *(sa.Column(name, kind, nullable=False) for kind, names in required.items() for name in names),
        sa.Column("key_id", sa.Text()),
        sa.Column("revision_id", sa.Text()),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_drafts")),
        sa.ForeignKeyConstraint(["cycle_id"], ["cycles.id"], name=op.f("fk_drafts_cycle_id")),
    )
    op.create_index(op.f("ix_drafts_cycle_id"), "drafts", ["cycle_id"])
    allow("cycles", "DELETE")
    billed = "EXISTS (SELECT 1 FROM revisions WHERE revisions.cycle_id = OLD.id)"
    refuse("cycles", "DELETE", billed, "a bill was issued in this cycle")
