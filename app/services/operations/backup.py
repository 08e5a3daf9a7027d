"""Backup and restore. A backup is one SQLite file, whichever database it is taken from or put back into."""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from alembic.runtime.migration import MigrationContext
from sqlalchemy import URL, LargeBinary, Table, func, select
from sqlalchemy.orm import Session

from app.db.catalogue import metadata
from app.db.database import Database
from app.db.migrate import migrate
from app.services.errors import ConflictError, ServiceError

# Triggers refuse to add to a run once it is billed, and to a revision once its own row is there.
_WRITTEN_LAST = ("revision_runs", "statements", "revisions")
_ROWS_AT_ONCE, _DOCUMENTS_AT_ONCE = 5000, 32


def back_up(database: Database, path: Path) -> None:
    """One consistent view, while the service runs. The file appears only when it is whole."""
    if path.exists():
        raise ConflictError(f"{path} exists already, and a backup never overwrites")
    with TemporaryDirectory(dir=path.parent, prefix=".gridtoll-") as scratch:
        draft = Path(scratch) / "backup"
        if database.engine.dialect.name == "sqlite":
            _copy_file(Path(str(database.engine.url.database)), draft)
        else:
            with _migrated(draft) as copy, database.read() as source, copy.write() as target:
                if _schema(source) != _schema(target):
                    raise ServiceError(
                        "the database is not of this release: use the one that wrote it, or pg_dump"
                    )
                _copy_rows(source, target)
        with closing(sqlite3.connect(draft)) as connection:
            connection.execute("PRAGMA journal_mode=DELETE")
        draft.chmod(0o600)
        with draft.open("r+b") as written:
            os.fsync(written.fileno())
        draft.rename(path)


def restore(database: Database, path: Path) -> int:
    """Into an empty database, all or nothing. Gives the number of rows. A backup of an earlier release will do."""
    with TemporaryDirectory() as scratch:
        draft = Path(scratch) / "backup"
        _copy_file(path, draft)
        migrate(database)
        with _migrated(draft) as copy, copy.read() as source, database.write() as target:
            if any(target.scalar(select(func.count()).select_from(table)) for table in _tables()):
                raise ConflictError("the database is not empty: restore into a new one")
            return _copy_rows(source, target)


def _copy_file(source: Path, target: Path) -> None:
    if not source.is_file():
        raise ServiceError(f"there is no file {source}")
    try:
        with (
            closing(sqlite3.connect(source, timeout=60)) as original,
            closing(sqlite3.connect(target)) as copy,
        ):
            original.backup(copy)
            (verdict,) = copy.execute("PRAGMA integrity_check").fetchone()
            copy.execute("SELECT version_num FROM alembic_version, runs LIMIT 1")
    except sqlite3.DatabaseError as error:
        verdict = str(error)
    if verdict != "ok":
        raise ServiceError(f"{source} could not be copied as a sound Gridtoll database: {verdict}")


@contextmanager
def _migrated(path: Path) -> Iterator[Database]:
    with closing(Database(URL.create("sqlite", database=str(path)).render_as_string())) as database:
        migrate(database)
        yield database


def _schema(session: Session) -> str | None:
    return MigrationContext.configure(session.connection()).get_current_revision()


def _tables() -> list[Table]:
    others = [table for table in metadata.sorted_tables if table.name not in _WRITTEN_LAST]
    return [*others, *(metadata.tables[name] for name in _WRITTEN_LAST)]


def _copy_rows(source: Session, target: Session) -> int:
    count = 0
    for table in _tables():
        large = any(isinstance(column.type, LargeBinary) for column in table.columns)
        rows = select(table).execution_options(yield_per=_DOCUMENTS_AT_ONCE if large else _ROWS_AT_ONCE)
        for batch in source.execute(rows).mappings().partitions():
            target.execute(table.insert(), [dict(row) for row in batch])
            count += len(batch)
    return count
