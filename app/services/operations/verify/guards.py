"""The tables and triggers that are there, against those that the migrations make."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from io import StringIO

from alembic.operations import Operations
from alembic.runtime.migration import MigrationContext
from sqlalchemy import NullPool, create_engine, text
from sqlalchemy.orm import Session

from app.db.database import is_postgres
from app.db.migrate import migrations_up_to, upgrade
from app.db.stored_rows import Tables, tables_as_found
from app.services.operations.verify.findings import Finding

_Guards = dict[tuple[str, str], str]
"""By table and name: what a trigger does."""

_ON_SQLITE = text("SELECT tbl_name, name, sql FROM sqlite_master WHERE type = 'trigger'")
_ON_POSTGRES = text(
    "SELECT relname, tgname, pg_get_triggerdef(pg_trigger.oid), prosrc FROM pg_trigger "
    "JOIN pg_class ON pg_class.oid = tgrelid JOIN pg_proc ON pg_proc.oid = tgfoid "
    "WHERE tgenabled IN ('O', 'A') AND tgqual IS NULL AND pg_table_is_visible(tgrelid) AND NOT tgisinternal"
)
_MADE = re.compile(
    r"CREATE FUNCTION (\w+)\(\)[^$]*\$\$(.*?)\$\$;\s*CREATE TRIGGER \1 (\w+ \w+ ON) (\w+)", re.DOTALL
)


@contextmanager
def _as_migrated(schema: str) -> Iterator[Session]:
    with Session(create_engine("sqlite://", poolclass=NullPool)) as session:
        upgrade(session, schema)
        yield session


def missing_tables(tables: Tables, schema: str) -> Iterator[Finding]:
    with _as_migrated(schema) as model:
        expected = tables_as_found(model)
    for name, table in expected.items():
        if name not in tables:
            yield Finding("schema_changed", name, None, "the table is missing")
        elif missing := [column.name for column in table.columns if column.name not in tables[name].c]:
            yield Finding("schema_changed", name, None, f"it lacks the columns {', '.join(missing)}")
    if "chain_links" in tables and "chain_links" not in expected:
        yield Finding(
            "schema_changed", "alembic_version", None, f"{schema} is from before the chain that is there"
        )


def guard_faults(session: Session, schema: str) -> Iterator[Finding]:
    if is_postgres(session):
        expected = _written_for_postgres(schema)
        found = {
            (table, name): " ".join([*definition.split()[3:6], body])
            for table, name, definition, body in session.execute(_ON_POSTGRES)
        }
    else:
        with _as_migrated(schema) as model:
            expected, found = _on_sqlite(model), _on_sqlite(session)
    for (table, name), action in expected.items():
        if found.get((table, name)) != action:
            state = "has been altered" if (table, name) in found else "is missing or switched off"
            yield Finding("guard_missing", table, None, f"the trigger {name} {state}")


def _on_sqlite(session: Session) -> _Guards:
    return {(table, name): sql for table, name, sql in session.execute(_ON_SQLITE)}


def _written_for_postgres(schema: str) -> _Guards:
    """Read from the migrations' SQL, as there is no scratch PostgreSQL to run it on."""
    script = StringIO()
    context = MigrationContext.configure(
        dialect_name="postgresql", opts={"as_sql": True, "output_buffer": script}
    )
    with Operations.context(context):
        for migration in migrations_up_to(schema):
            migration.module.upgrade()
    sql = script.getvalue()
    return {
        (made[4], made[1]): f"{made[3]} {made[2]}"
        for made in _MADE.finditer(sql)
        if f"DROP FUNCTION {made[1]}(" not in sql[made.end() :]
    }
