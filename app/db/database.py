"""Connections and transactions that behave alike on SQLite and PostgreSQL."""

import os
import sqlite3
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from itertools import chain, compress, cycle, groupby
from typing import Any

from sqlalchemy import URL, Connection, Engine, LargeBinary, create_engine, event, exc, func, make_url, select
from sqlalchemy.orm import Session
from sqlalchemy.pool import ConnectionPoolEntry, NullPool

from app.db.base import Base, UtcTime, utc_now
from app.db.storage_faults import storage_fault

_LOCK_WAIT_SECONDS = 60
_READ_ONLY = "read_only"
# The limit of an SQLite before 3.32.
_MOST_VALUES_A_STATEMENT = 999
_LONG_BYTES = 4096
_POSTGRES_DEFAULTS = {
    "client_encoding": "utf8",
    "connect_timeout": "5",
    "keepalives_idle": "10",
    "keepalives_interval": "5",
    "keepalives_count": "3",
    "tcp_user_timeout": "30000",
}


class DatabaseSetupError(Exception):
    """A database that the product cannot work with."""


class Database:
    def __init__(self, url: str | URL) -> None:
        self._reader: Engine
        self._writer: Engine
        self.unpooled: Engine
        """On PostgreSQL, for a session that must be fresh, or is kept for long."""
        parsed = _checked(url)
        if parsed.get_backend_name() == "sqlite":
            self.engine = _sqlite_engine(parsed)
            self._reader = self.unpooled = self.engine
            self._writer = self.engine.execution_options(sqlite_begin="BEGIN IMMEDIATE")
        else:
            self.engine = self._writer = _postgres_engine(
                parsed, pool_pre_ping=True, pool_size=5, max_overflow=15
            )
            self.unpooled = _postgres_engine(parsed, poolclass=NullPool)
            self._reader = self.engine.execution_options(isolation_level="REPEATABLE READ")

    @contextmanager
    def read(self) -> Iterator[Session]:
        """One consistent view. It never waits for a writer."""
        with Session(self._reader) as session:
            yield session

    @contextmanager
    def write(self) -> Iterator[Session]:
        """Commits on leaving. SQLite lets in one writer at a time; on PostgreSQL, lock the rows relied on."""
        with Session(self._writer, expire_on_commit=False) as session, session.begin():
            yield session

    def close(self) -> None:
        self.engine.dispose()


def _checked(url: str | URL) -> URL:
    try:
        parsed = make_url(url)
    except (exc.ArgumentError, ValueError):
        raise DatabaseSetupError("the database URL is not of the form dialect://...") from None
    if parsed.get_backend_name() in ("postgres", "postgresql"):
        return parsed.set(drivername="postgresql+psycopg")
    if parsed.get_backend_name() != "sqlite":
        raise DatabaseSetupError(f"the database must be SQLite or PostgreSQL, not {parsed.drivername}")
    if parsed.database in (None, "", ":memory:") or parsed.query.get("mode") == "memory":
        raise DatabaseSetupError("worker processes cannot share an SQLite database in memory: name a file")
    return parsed


def _postgres_engine(url: URL, **pooling: Any) -> Engine:
    defaults = {name: value for name, value in _POSTGRES_DEFAULTS.items() if name not in url.query}
    engine = create_engine(url, connect_args=defaults, **pooling)
    event.listen(engine, "checkin", _drop_if_read_only)

    @event.listens_for(engine, "connect")
    def _configure(connection: Any, record: ConnectionPoolEntry) -> None:
        connection.execute("SET TIME ZONE 'UTC'")
        # A machine that vanishes in mid-transaction must not keep its locks for hours.
        connection.execute("SET idle_in_transaction_session_timeout = '5min'")
        record.info[_READ_ONLY] = connection.execute("SHOW transaction_read_only").fetchone() == ("on",)
        connection.commit()

    return engine


def _sqlite_engine(url: URL) -> Engine:
    arguments = {"timeout": _LOCK_WAIT_SECONDS, "isolation_level": None}
    engine = create_engine(url, connect_args=arguments, max_overflow=-1)
    event.listen(engine, "checkin", _drop_if_read_only)

    @event.listens_for(engine, "connect")
    def _durable(connection: sqlite3.Connection, record: ConnectionPoolEntry) -> None:
        # Only a new file heeds it. Blocks of periods are written twice as fast as in the usual 4 kB.
        connection.execute("PRAGMA page_size=16384")
        _switch_to_wal(connection)
        connection.execute("PRAGMA synchronous=FULL")
        # On macOS a plain fsync leaves the data in the drive's cache.
        connection.execute("PRAGMA fullfsync=ON")
        connection.execute("PRAGMA checkpoint_fullfsync=ON")
        connection.execute("PRAGMA foreign_keys=ON")
        connection.execute("PRAGMA journal_size_limit=67108864")
        file = connection.execute("PRAGMA database_list").fetchone()[2]
        record.info[_READ_ONLY] = not os.access(file, os.W_OK)

    @event.listens_for(engine, "begin")
    def _begin(connection: Connection) -> None:
        # A transaction that reads first and asks for the write lock later fails instead of waiting.
        connection.exec_driver_sql(connection.get_execution_options().get("sqlite_begin", "BEGIN"))

    return engine


def _drop_if_read_only(_: Any, record: ConnectionPoolEntry) -> None:
    """A connection that was opened read-only stays so after the database is mended."""
    if record.info.get(_READ_ONLY):
        record.invalidate()


def _switch_to_wal(connection: sqlite3.Connection) -> None:
    # This one statement ignores the busy timeout when two processes open a new file together.
    deadline = time.monotonic() + _LOCK_WAIT_SECONDS
    while True:
        try:
            connection.execute("PRAGMA journal_mode=WAL")
            return
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode & 0xFF != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                raise
            time.sleep(0.02)


def is_postgres(session: Session) -> bool:
    return session.get_bind().dialect.name == "postgresql"


def is_outage(error: BaseException) -> bool:
    """Whether the database was away, locked, full or read-only, so that the same work may succeed later."""
    kinds: list[type[BaseException]] = [exc.OperationalError, exc.InterfaceError, exc.TimeoutError]
    if psycopg := sys.modules.get("psycopg"):
        kinds += [psycopg.OperationalError, psycopg.InterfaceError]
    return isinstance(error, tuple(kinds)) or (not isinstance(error, OSError) and bool(storage_fault(error)))


def shared_now(session: Session) -> datetime:
    """One clock for all machines: the database server's."""
    if not is_postgres(session):
        return utc_now()
    return session.execute(select(func.clock_timestamp(type_=UtcTime))).scalar_one()


def take_turns(session: Session, lock_number: int) -> None:
    """Let one writing transaction at a time past here, as SQLite does by itself."""
    if is_postgres(session):
        session.execute(select(func.pg_advisory_xact_lock(lock_number)))


def insert_rows(session: Session, model: type[Base], rows: Sequence[tuple[Any, ...]]) -> None:
    """Bulk insert text, numbers and bytes, given in the order of the table's columns."""
    if not rows:
        return
    session.flush()
    columns = [f'"{column.name}"' for column in model.__table__.columns]
    target = f"{model.__tablename__} ({', '.join(columns)})"
    connection = session.connection()
    if not is_postgres(session):
        has_bytes = any(isinstance(column.type, LargeBinary) for column in model.__table__.columns)
        for is_long, alike in groupby(rows, _is_long) if has_bytes else [(False, rows)]:
            _insert_on_sqlite(
                connection, target, list(alike), 1 if is_long else _MOST_VALUES_A_STATEMENT // len(columns)
            )
        return
    types = [column.type.compile(connection.dialect).lower() for column in model.__table__.columns]
    driver: Any = connection.connection.driver_connection
    with driver.cursor() as cursor, cursor.copy(f"COPY {target} FROM STDIN (FORMAT BINARY)") as copy:
        copy.set_types(types)
        for row in rows:
            copy.write_row(row)


def _is_long(row: tuple[Any, ...]) -> bool:
    """Such a row goes alone, as a statement of many rows copies each once more."""
    return any(isinstance(value, bytes) and len(value) > _LONG_BYTES for value in row)


def _insert_on_sqlite(
    connection: Connection, target: str, rows: Sequence[tuple[Any, ...]], at_once: int
) -> None:
    """Many rows a statement, because each statement on a guarded table first copies the pages that it changes."""
    # The driver is slow to bind a None.
    is_given = [
        value is not None or any(row[n] is not None for row in rows) for n, value in enumerate(rows[0])
    ]
    one = f"({', '.join('?' if given else 'NULL' for given in is_given)})"
    for count, parts in groupby(
        (rows[start : start + at_once] for start in range(0, len(rows), at_once)), len
    ):
        statement = f"INSERT INTO {target} VALUES {', '.join([one] * count)}"
        values = map(chain.from_iterable, parts)
        bound = values if all(is_given) else (compress(each, cycle(is_given)) for each in values)
        connection.exec_driver_sql(statement, list(map(tuple, bound)))
