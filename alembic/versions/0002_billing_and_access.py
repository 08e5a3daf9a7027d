"""Cycles, revisions, statements, keys and the audit log, and the triggers that keep them as they are."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

APPEND_ONLY = ("ownerships", "cycles", "revisions", "revision_runs", "statements", "audit_log")
PARTS_OF_A_RUN = (
    "run_documents",
    "charges",
    "charge_components",
    "charge_owners",
    "settlement_cells",
    "operating_points",
)
KEPT = "rows of this table are kept for good"
BILLED = "a bill was issued on this run"


def upgrade() -> None:
    create_tables()
    postgres = op.get_bind().dialect.name == "postgresql"
    for table, event, condition, message in rules():
        (refuse_on_postgres if postgres else refuse_on_sqlite)(table, event, condition, message)
    if postgres:
        for table in (*APPEND_ONLY, "api_keys"):
            refuse_on_postgres(table, "TRUNCATE", "TRUE", KEPT)
        for table in PARTS_OF_A_RUN:
            refuse_on_postgres(table, "TRUNCATE", "EXISTS (SELECT 1 FROM revision_runs)", BILLED)


def rules():
    """Table, event, the condition under which it is refused, and why."""

    def billed(run_id):
        return f"EXISTS (SELECT 1 FROM revision_runs WHERE revision_runs.run_id = {run_id})"

    for event in ("UPDATE", "DELETE"):
        for table in APPEND_ONLY:
            yield table, event, "TRUE", KEPT
        yield "runs", event, billed("OLD.id"), BILLED
    in_use = "EXISTS (SELECT 1 FROM runs JOIN revision_runs ON run_id = runs.id WHERE network_id = OLD.id)"
    yield "networks", "UPDATE", in_use, "a bill was issued on this network"
    for table in PARTS_OF_A_RUN:
        yield table, "INSERT", billed("NEW.run_id"), BILLED
        yield table, "UPDATE", f"{billed('OLD.run_id')} OR {billed('NEW.run_id')}", BILLED
        yield table, "DELETE", billed("OLD.run_id"), BILLED
    for table in ("revision_runs", "statements"):
        issued = "EXISTS (SELECT 1 FROM revisions WHERE revisions.id = NEW.revision_id)"
        yield table, "INSERT", issued, "this revision has been issued"
    yield "api_keys", "DELETE", "TRUE", KEPT
    not_revoking = "OLD.revoked_at IS NOT NULL OR NEW.revoked_at IS NULL"
    yield "api_keys", "UPDATE", not_revoking, "a key can only be revoked"


def refuse_on_sqlite(table, event, condition, message):
    op.execute(
        f"CREATE TRIGGER guard_{table}_{event.lower()} BEFORE {event} ON {table} WHEN {condition} "
        f"BEGIN SELECT RAISE(ABORT, '{table}: {message}'); END"
    )


def refuse_on_postgres(table, event, condition, message):
    name, when = f"guard_{table}_{event.lower()}", f"BEFORE {event} ON {table} FOR EACH ROW"
    if event == "TRUNCATE":
        when = f"BEFORE TRUNCATE ON {table}"
    elif event == "INSERT":
        # Once a statement, because rows come in by the ten thousand.
        when = f"AFTER INSERT ON {table} REFERENCING NEW TABLE AS added FOR EACH STATEMENT"
        column = "run_id" if table in PARTS_OF_A_RUN else "revision_id"
        ids = f"(SELECT DISTINCT {column} FROM added) AS ids"
        condition = f"EXISTS (SELECT 1 FROM {ids} WHERE {condition.replace('NEW.', 'ids.')})"
    op.execute(
        f"CREATE FUNCTION {name}() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN "
        f"IF {condition} THEN RAISE restrict_violation USING MESSAGE = '{table}: {message}'; END IF; "
        f"RETURN {({'UPDATE': 'NEW', 'DELETE': 'OLD'}).get(event, 'NULL')}; END $$"
    )
    op.execute(f"CREATE TRIGGER {name} {when} EXECUTE FUNCTION {name}()")


def columns(kind, names, nullable=False):
    return [sa.Column(name, kind, nullable=nullable) for name in names.split()]


def of_revision(table):
    name = op.f(f"fk_{table}_revision_id")
    return sa.ForeignKeyConstraint(
        ["revision_id"], ["revisions.id"], name=name, deferrable=True, initially="DEFERRED"
    )


def create_tables():
    text, integer, time, binary = sa.Text(), sa.BigInteger(), sa.DateTime(timezone=True), sa.LargeBinary()
    op.create_table(
        "cycles",
        *columns(text, "id name currency"),
        *columns(time, "created_at starts_at ends_at"),
        *columns(integer, "start_offset_seconds end_offset_seconds"),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_cycles")),
    )
    op.create_table(
        "revisions",
        *columns(text, "id cycle_id stage issued_by"),
        *columns(text, "note", nullable=True),
        *columns(integer, "number total_minor"),
        *columns(time, "issued_at"),
        *columns(binary, "book document"),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_revisions")),
        sa.ForeignKeyConstraint(["cycle_id"], ["cycles.id"], name=op.f("fk_revisions_cycle_id")),
        sa.UniqueConstraint("cycle_id", "number", name=op.f("uq_revisions_cycle_id_number")),
    )
    op.create_table(
        "revision_runs",
        *columns(text, "revision_id run_id"),
        sa.PrimaryKeyConstraint("revision_id", "run_id", name=op.f("pk_revision_runs")),
        sa.ForeignKeyConstraint(["run_id"], ["runs.id"], name=op.f("fk_revision_runs_run_id")),
        of_revision("revision_runs"),
    )
    op.create_index(op.f("ix_revision_runs_run_id"), "revision_runs", ["run_id"])
    op.create_table(
        "statements",
        *columns(text, "revision_id party"),
        *columns(integer, "line total_minor due_minor"),
        *columns(binary, "document"),
        sa.PrimaryKeyConstraint("revision_id", "line", name=op.f("pk_statements")),
        sa.UniqueConstraint("party", "revision_id", name=op.f("uq_statements_party_revision_id")),
        of_revision("statements"),
    )
    op.create_table(
        "api_keys",
        *columns(text, "id name role sha256"),
        *columns(text, "party", nullable=True),
        *columns(time, "created_at"),
        *columns(time, "revoked_at", nullable=True),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_api_keys")),
        sa.UniqueConstraint("sha256", name=op.f("uq_api_keys_sha256")),
    )
    op.create_table(
        "audit_log",
        *columns(text, "id actor action resource_id"),
        *columns(text, "key_id request_id", nullable=True),
        *columns(time, "at"),
        *columns(sa.JSON(none_as_null=True), "details"),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_audit_log")),
    )
    op.create_index(op.f("ix_audit_log_resource_id"), "audit_log", ["resource_id"])
