"""The file's structure, and every value that has a checksum or a form of its own."""

import json
from collections.abc import Callable, Iterator
from datetime import datetime
from typing import Any

from sqlalchemy import JSON, Column, DateTime, LargeBinary, Table, Text, text
from sqlalchemy.orm import Session

from app.db.database import is_postgres
from app.db.packing import check_packed
from app.db.stored_rows import stored_rows
from app.services.operations.verify.findings import DAMAGE, Finding


def file_faults(session: Session) -> Iterator[Finding]:
    if is_postgres(session):
        return
    for verdict in session.scalars(text("PRAGMA integrity_check")):
        if verdict != "ok":
            yield Finding("file_damaged", None, None, verdict)
    for table, rowid, parent, _ in session.execute(text("PRAGMA foreign_key_check")):
        which = "a row" if rowid is None else f"the row with the rowid {rowid}"
        yield Finding("file_damaged", table, None, f"{which} names a row of {parent} that is not there")


def _check_time(value: str | datetime) -> None:
    """Only SQLite keeps times as text."""
    if (
        not isinstance(value, datetime)
        and datetime.fromisoformat(value).isoformat(" ", "microseconds") != value
    ):
        raise ValueError(f"{value!r} is not a time as Gridtoll writes it")


def _check_of(column: Column[Any]) -> Callable[[Any], object]:
    checks: dict[type, Callable[[Any], object]] = {
        LargeBinary: check_packed,
        JSON: lambda value: json.loads(value.encode()),
        DateTime: _check_time,
        Text: str.encode,
    }
    kind = column.type.python_type

    def check_kind(value: Any) -> None:
        if not isinstance(value, kind):
            raise TypeError(f"{value!r} is no {kind.__name__}")

    return next((check for base, check in checks.items() if isinstance(column.type, base)), check_kind)


def value_faults(session: Session, table: Table) -> Iterator[Finding]:
    checks = {column.name: _check_of(column) for column in table.columns}
    for row in stored_rows(session, table.columns):
        for name, value in row.items():
            try:
                if value is not None:
                    checks[name](value)
            except DAMAGE as error:
                code = "checksum_failed" if checks[name] is check_packed else "unreadable"
                yield Finding.at(code, table, row, f"its {name} is damaged: {error}")
