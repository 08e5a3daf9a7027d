"""Finds out whether a write would succeed, without making one in the database."""

import errno
import os
import sys
from pathlib import Path
from tempfile import TemporaryFile

from sqlalchemy.exc import DBAPIError

from app.db.database import Database
from app.db.location import location
from app.db.storage_faults import DATABASE_READ_ONLY, storage_fault

_TRIAL_BYTES = 2**18
# More rows than work_mem holds go to a temporary file on the server's disk.
_SPILL = "SET LOCAL work_mem = '64kB'", "SELECT count(*) FROM generate_series(1, 20000)"
_CONFIGURED_LIMIT = "53400"


def why_unwritable(database: Database) -> str | None:
    """Of the database, and of the temporary directory, in which runs keep their periods until they are stored."""
    of_database = _of_sqlite if database.engine.dialect.name == "sqlite" else _of_postgres
    return of_database(database) or _of_folder(None, 0, "the disk of the temporary directory")


def _of_postgres(database: Database) -> str | None:
    # A setting of the database or its user shows only in a session that is newer than it.
    with database.unpooled.connect() as connection:
        if connection.exec_driver_sql("SHOW transaction_read_only").scalar() == "on":
            standby = connection.exec_driver_sql("SELECT pg_is_in_recovery()").scalar()
            return DATABASE_READ_ONLY + (": its server is in recovery" if standby else "")
        try:
            for statement in _SPILL:
                connection.exec_driver_sql(statement)
        except DBAPIError as error:
            if cause := storage_fault(error):
                return cause
            if getattr(error.orig, "sqlstate", None) != _CONFIGURED_LIMIT:
                raise
    return None


def _of_sqlite(database: Database) -> str | None:
    main = Path(location(database)).resolve()
    files = [file for end in ("", "-wal", "-shm") if (file := Path(f"{main}{end}")).exists()]
    if database.engine.url.query.get("mode") == "ro" or not all(os.access(file, os.W_OK) for file in files):
        return DATABASE_READ_ONLY
    largest_bytes = max((file.stat().st_size for file in files), default=0)
    return _of_folder(main.parent, largest_bytes, "the database's disk")


def _of_folder(folder: Path | None, largest_bytes: int, disk: str) -> str | None:
    try:
        if sys.platform != "win32":
            import resource

            if 0 <= resource.getrlimit(resource.RLIMIT_FSIZE)[0] < largest_bytes + _TRIAL_BYTES:
                raise OSError(errno.EFBIG, os.strerror(errno.EFBIG))
        with TemporaryFile(dir=folder) as trial:
            # Random, as some file systems compress.
            trial.write(os.urandom(_TRIAL_BYTES))
    except OSError as error:
        return storage_fault(error, disk) or f"{disk} cannot be written to: {error.strerror}"
    return None
