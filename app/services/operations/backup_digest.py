"""The digests that a backup carries of all of its rows, one for each table."""

from collections.abc import Iterator
from hashlib import sha256

from sqlalchemy import Column, MetaData, Table, Text, select, text
from sqlalchemy.orm import Session

from app.db.stored_rows import canonical, stored_rows, tables_as_found
from app.services.operations.verify.findings import Finding

_DIGESTS = Table("backup_digests", MetaData(), Column("name", Text), Column("digest", Text))
_SCHEMA = Table("sqlite_master", MetaData(), *(Column(name, Text) for name in ("type", "name", "sql")))
# In the file's header, so that damage to the table of digests cannot pass for a backup that never had one.
_MARK = int.from_bytes(b"GTB1")


def digest_of_rows(session: Session, table: Table) -> str:
    """A sum, so that it does not depend on the order in which a database keeps them."""
    digests = (sha256(canonical(row)).digest() for row in stored_rows(session, table.columns))
    return f"{sum(map(int.from_bytes, digests)) % 2**256:064x}"


def _digests(session: Session) -> dict[str, str]:
    tables = [_SCHEMA, *tables_as_found(session).values()]
    return {table.name: digest_of_rows(session, table) for table in tables if table.name != _DIGESTS.name}


def write_digest(session: Session) -> None:
    _DIGESTS.drop(session.connection(), checkfirst=True)
    _DIGESTS.create(session.connection())
    session.execute(text(f"PRAGMA application_id = {_MARK}"))
    session.execute(_DIGESTS.insert(), [{"name": n, "digest": d} for n, d in _digests(session).items()])


def has_digest(session: Session) -> bool:
    return session.scalar(text("PRAGMA application_id")) == _MARK or _DIGESTS.name in tables_as_found(session)


def digest_faults(session: Session) -> Iterator[Finding]:
    written = {row.name: row.digest for row in session.execute(select(_DIGESTS))}
    found = _digests(session)
    for name in written | found:
        if written.get(name) != found.get(name):
            yield Finding(
                "backup_changed", str(name), None, "its rows are not those that the backup was made with"
            )
