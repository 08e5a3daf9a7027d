"""Triggers that refuse changes, for migrations. Released migrations call these, so never alter what they write."""

from alembic import op

KEPT = "rows of this table are kept for good"


def _is_postgres() -> bool:
    return op.get_bind().dialect.name == "postgresql"


def refuse(table: str, event: str, condition: str, message: str) -> None:
    """`event` is INSERT, UPDATE, DELETE or TRUNCATE, which SQLite does not have."""
    name = f"guard_{table}_{event.lower()}"
    if not _is_postgres():
        if event != "TRUNCATE":
            op.execute(
                f"CREATE TRIGGER {name} BEFORE {event} ON {table} WHEN {condition} "
                f"BEGIN SELECT RAISE(ABORT, '{table}: {message}'); END"
            )
        return
    kept = {"DELETE": "OLD", "TRUNCATE": "NULL"}.get(event, "NEW")
    op.execute(
        f"CREATE FUNCTION {name}() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN "
        f"IF {condition} THEN RAISE restrict_violation USING MESSAGE = '{table}: {message}'; END IF; "
        f"RETURN {kept}; END $$"
    )
    each = "" if event == "TRUNCATE" else "FOR EACH ROW"
    op.execute(f"CREATE TRIGGER {name} BEFORE {event} ON {table} {each} EXECUTE FUNCTION {name}()")


def allow(table: str, event: str) -> None:
    """Drop the guard of this event."""
    name = f"guard_{table}_{event.lower()}"
    op.execute(f"DROP FUNCTION {name}() CASCADE" if _is_postgres() else f"DROP TRIGGER {name}")


def keep_for_good(table: str) -> None:
    for event in ("UPDATE", "DELETE", "TRUNCATE"):
        refuse(table, event, "TRUE", KEPT)
