"""Rows as they are stored, and the bytes that a hash takes of them. docs/verifying.md specifies these for good."""

import struct
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import UTC, date, datetime
from typing import Any

from sqlalchemy import (
    JSON,
    Column,
    ColumnElement,
    LargeBinary,
    MetaData,
    Table,
    Text,
    cast,
    select,
    type_coerce,
)
from sqlalchemy.orm import Session
from sqlalchemy.types import NullType

Tables = Mapping[str, Table]
StoredRow = Mapping[str, Any]

_DOUBLE = struct.Struct(">d")
_ROWS_AT_ONCE, _DOCUMENTS_AT_ONCE = 2000, 16


def tables_as_found(session: Session) -> Tables:
    """The database's own, which are not those of the models if an earlier release wrote it."""
    found = MetaData()
    found.reflect(session.connection(), resolve_fks=False)
    return found.tables


def rows_at_once(columns: Iterable[Column[Any]]) -> int:
    large = any(isinstance(column.type, LargeBinary) for column in columns)
    return _DOCUMENTS_AT_ONCE if large else _ROWS_AT_ONCE


def stored_rows(
    session: Session,
    columns: Iterable[Column[Any]],
    *conditions: ColumnElement[bool],
    in_order: bool = False,
    few: bool = False,
) -> Iterator[StoredRow]:
    """Streamed. Times and JSON are not parsed, so that a damaged value can be read too."""
    columns = list(columns)
    raw = [cast(c, Text) if isinstance(c.type, JSON) else type_coerce(c, NullType()) for c in columns]
    wanted = select(*raw).where(*conditions)
    # A cursor costs PostgreSQL three more trips, which every write would pay.
    if not few:
        wanted = wanted.execution_options(yield_per=rows_at_once(columns))
    if in_order:
        wanted = wanted.order_by(*_bytewise(session, columns[0].table.primary_key.columns.values()))
    names = [column.name for column in columns]
    with session.connection().execute(wanted) as rows:
        for row in rows:
            yield dict(zip(names, row, strict=True))


def _bytewise(session: Session, columns: Sequence[Column[Any]]) -> Sequence[ColumnElement[Any]]:
    """SQLite's order of text, whatever PostgreSQL's locale."""
    if session.get_bind().dialect.name == "sqlite":
        return columns
    return [column.collate("C") if isinstance(column.type, Text) else column for column in columns]


def canonical(row: StoredRow) -> bytes:
    """Nulls are left out, so a column that a later release adds leaves the bytes of older rows as they were."""
    fields: list[bytes] = []
    for name in sorted(row):
        # SQLite stores NaN as null.
        if (value := row[name]) is not None and value == value:
            kind, content = _typed(value)
            fields += (b"%b %b %d " % (name.encode(), kind, len(content)), content, b"\n")
    return b"".join([*fields, b"\n"])


def _typed(value: Any) -> tuple[bytes, bytes]:
    match value:
        case str():
            return b"text", value.encode(errors="surrogateescape")
        case int():
            return b"integer", b"%d" % value
        case bytes():
            return b"blob", value
        case float():
            # SQLite does not keep the sign of a zero.
            return b"real", _DOUBLE.pack(value + 0.0)
        case datetime():
            return _typed(value.astimezone(UTC).replace(tzinfo=None).isoformat(" ", "microseconds"))
        case date():
            return _typed(value.isoformat())
    raise TypeError(f"a {type(value).__name__} has no form that is the same on SQLite and PostgreSQL")
