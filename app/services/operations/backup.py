"""Backup and restore. A backup is one SQLite file, whichever database it is taken from or put back into."""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from graphlib import TopologicalSorter
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory

from sqlalchemy import URL, Table, func, select
from sqlalchemy.exc import DatabaseError
from sqlalchemy.orm import Session

from app.db.catalogue import metadata
from app.db.chain import Head, read_head
from app.db.database import Database, is_outage
from app.db.migrate import migrate, schema_of, upgrade
from app.db.stored_rows import rows_at_once, tables_as_found
from app.services.errors import ConflictError, ServiceError
from app.services.operations.backup_digest import digest_of_rows, write_digest
from app.services.operations.verify.checks import Verification, looking_at

_FAULTS_TOLD = 10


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
                if schema_of(source) != schema_of(target):
                    raise ServiceError(
                        "the database is not of this release: use the one that wrote it, or pg_dump"
                    )
                _copy_rows(source, target)
        with closing(Database(file_url(draft))) as copy, copy.write() as session:
            write_digest(session)
        with closing(sqlite3.connect(draft)) as connection:
            connection.execute("PRAGMA journal_mode=DELETE")
        draft.chmod(0o600)
        with draft.open("r+b") as written:
            os.fsync(written.fileno())
        draft.rename(path)


def head_of(path: Path) -> Head | None:
    """A backup's, as it is stored. A database of release 0.1.0 has none."""
    with looking_at(file_url(path)) as session:
        return read_head(session) if "chain_links" in tables_as_found(session) else None


def restore(database: Database, path: Path, kept_head: str | None = None) -> int:
    """Into an empty database, all or nothing. Gives the number of rows. A backup of an earlier release will do."""
    return restore_verified(database, path, kept_head)[0]


def restore_verified(
    database: Database, path: Path, kept_head: str | None = None
) -> tuple[int, Verification]:
    """The database is not touched until the backup has passed."""
    with TemporaryDirectory() as scratch:
        draft = Path(scratch) / "backup"
        _copy_file(path, draft)
        with looking_at(file_url(draft)) as session:
            # The database gets triggers of its own, so a restore is also the cure for lost ones.
            verification = Verification(session, kept_head, is_backup=True, with_guards=False)
            faults = [str(fault) for fault in islice(verification.faults(), _FAULTS_TOLD)]
        if faults:
            raise ServiceError(
                f"{path} does not pass `gridtoll verify --backup`, so nothing was restored: {'; '.join(faults)}"
            )
        try:
            with _migrated(draft) as copy, copy.read() as source, database.write() as target:
                return _fill(source, target), verification
        except DatabaseError as error:
            if is_outage(error):
                raise
            raise ServiceError(f"nothing of {path} was restored: {error.orig}") from None


def _fill(source: Session, target: Session) -> int:
    upgrade(target)
    if any(target.scalar(select(func.count()).select_from(table)) for table in _tables()):
        raise ConflictError("the database is not empty: restore into a new one")
    count = _copy_rows(source, target)
    for table in _tables():
        if digest_of_rows(source, table) != digest_of_rows(target, table):
            raise ServiceError(
                f"the rows of {table.name} did not arrive as they are, so nothing was restored"
            )
    return count


def file_url(path: Path) -> URL:
    """Not as text, in which SQLAlchemy 2.0 cannot hold a name with a question mark."""
    return URL.create("sqlite", database=str(path))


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
    except (sqlite3.DatabaseError, UnicodeDecodeError) as error:
        verdict = str(error)
    if verdict != "ok":
        raise ServiceError(f"{source} could not be copied as a sound Gridtoll database: {verdict}")


@contextmanager
def _migrated(path: Path) -> Iterator[Database]:
    with closing(Database(file_url(path))) as database:
        migrate(database)
        yield database


def _tables() -> list[Table]:
    """In an order that foreign keys and triggers accept."""
    after = {
        name: {key.column.table.name for key in table.foreign_keys if not key.deferrable} - {name}
        for name, table in metadata.tables.items()
    }
    # Triggers refuse to add to a run once it is billed, and to a revision once its own row is there.
    after["revision_runs"] |= {table.name for table in metadata.sorted_tables if "run_id" in table.c}
    after["revision_runs"].remove("revision_runs")
    after["revisions"] |= {"revision_runs", "statements"}
    return [metadata.tables[name] for name in TopologicalSorter(after).static_order()]


def _copy_rows(source: Session, target: Session) -> int:
    count = 0
    for table in _tables():
        rows = (
            select(table)
            .order_by(*table.primary_key)
            .execution_options(yield_per=rows_at_once(table.columns))
        )
        for batch in source.execute(rows).mappings().partitions():
            target.execute(table.insert(), [dict(row) for row in batch])
            count += len(batch)
    return count
