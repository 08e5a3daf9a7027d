"""Which processes take steps from the queue. No table holds it, so it is in no backup and needs no write.

On PostgreSQL each keeps a session with a shared advisory lock, whose second number is its count of workers. Beside an
SQLite file each keeps an empty file with that count in its name. Both are touched at every beat.
"""

import glob
import logging
import secrets
import threading
import time
from contextlib import suppress
from pathlib import Path

from sqlalchemy import text
from sqlalchemy.exc import SQLAlchemyError

from app.db.location import location
from app.services.store import Store

_LOCK_CLASS = 0x67726964
_BEATS_A_LEASE = 4
_LONGEST_BEAT_SECONDS = 5
# The time of another user's session is hidden; it counts for as long as it is there.
_LIVE_SESSIONS = text("""
    SELECT coalesce(sum(objid::bigint), 0) FROM pg_locks JOIN pg_stat_activity USING (pid)
    WHERE locktype = 'advisory' AND classid = :class AND objsubid = 2 AND datname = current_database()
      AND coalesce(extract(epoch FROM clock_timestamp() - state_change), 0) < :seconds
""")
_log = logging.getLogger(__name__)


class Presence:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._stay, name="presence", daemon=True)
        self._beat_seconds = min(store.settings.lease_seconds / _BEATS_A_LEASE, _LONGEST_BEAT_SECONDS)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        if self._thread.is_alive():
            self._thread.join(_LONGEST_BEAT_SECONDS)

    def _stay(self) -> None:
        while not self._stopping.is_set():
            try:
                self._keep_file() if _on_sqlite(self._store) else self._keep_session()
            except (SQLAlchemyError, OSError) as error:
                _log.debug("Could not show that this process is alive: %s", error)
                self._stopping.wait(self._beat_seconds)

    def _keep_session(self) -> None:
        with self._store.db.unpooled.connect().execution_options(isolation_level="AUTOCOMMIT") as connection:
            workers = self._store.settings.workers
            connection.exec_driver_sql(f"SELECT pg_advisory_lock_shared({_LOCK_CLASS}, {workers})")
            while not self._stopping.wait(self._beat_seconds):
                connection.exec_driver_sql("SELECT 1")

    def _keep_file(self) -> None:
        for file, live in _files(self._store).items():
            if not live:
                with suppress(OSError):
                    file.unlink()
        own = Path(f"{_file_prefix(self._store)}{secrets.token_hex(4)}-{self._store.settings.workers}")
        try:
            own.touch()
            while not self._stopping.wait(self._beat_seconds):
                own.touch()
        finally:
            own.unlink(missing_ok=True)


def live_workers(store: Store) -> int:
    """The sum of GRIDTOLL_WORKERS over the processes that were heard of within a lease's length."""
    if _on_sqlite(store):
        return sum(int(file.name.rpartition("-")[2]) for file, live in _files(store).items() if live)
    with store.db.read() as session:
        return int(
            session.scalar(_LIVE_SESSIONS, {"class": _LOCK_CLASS, "seconds": store.settings.lease_seconds})
        )


def _on_sqlite(store: Store) -> bool:
    return store.db.engine.dialect.name == "sqlite"


def _file_prefix(store: Store) -> str:
    return f"{Path(location(store.db)).resolve()}-workers-"


def _files(store: Store) -> dict[Path, bool]:
    """Each with whether its process is alive."""
    prefix, files = Path(_file_prefix(store)), {}
    for file in prefix.parent.glob(f"{glob.escape(prefix.name)}{'[0-9a-f]' * 8}-*"):
        with suppress(FileNotFoundError):
            if file.name.rpartition("-")[2].isdecimal():
                files[file] = time.time() - file.stat().st_mtime < store.settings.lease_seconds
    return files
