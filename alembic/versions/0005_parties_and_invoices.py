"""The register of parties, and invoices."""

import sqlalchemy as sa
from alembic import op

from app.db.guards import keep_for_good

revision = "0005"
down_revision = "0004"


def kept_table(name, key, *constraints, **kinds):
    op.create_table(
        name,
        *(sa.Column(column, kind, nullable=False, autoincrement=False) for column, kind in kinds.items()),
        sa.PrimaryKeyConstraint(*key, name=op.f(f"pk_{name}")),
        *constraints,
    )
    keep_for_good(name)


def upgrade() -> None:
    text, integer, time = sa.Text(), sa.BigInteger(), sa.DateTime(timezone=True)
    recorded = {"recorded_at": time, "recorded_by": text}
    versioned = {"version": integer, "details": sa.JSON(none_as_null=True), **recorded}
    kept_table("party_versions", ["party", "version"], party=text, **versioned)
    kept_table("issuer_versions", ["version"], **versioned)
    kept_table(
        "invoices",
        ["sequence"],
        sa.UniqueConstraint("number", name=op.f("uq_invoices_number")),
        sa.UniqueConstraint("party", "revision_id", name=op.f("uq_invoices_party_revision_id")),
        sa.ForeignKeyConstraint(["revision_id"], ["revisions.id"], name=op.f("fk_invoices_revision_id")),
        sequence=integer,
        number=text,
        revision_id=text,
        party=text,
        issued_at=time,
        net_minor=integer,
        tax_minor=integer,
        document=sa.LargeBinary(),
    )
    op.create_index(op.f("ix_invoices_revision_id"), "invoices", ["revision_id"])
    kept_table(
        "invoice_skips",
        ["first_sequence"],
        first_sequence=integer,
        last_sequence=integer,
        reason=text,
        **recorded,
    )
