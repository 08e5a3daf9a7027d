"""All checks, on one view of a database that is neither created nor migrated for them."""

import sqlite3
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from functools import partial
from itertools import accumulate

from sqlalchemy import URL, NullPool, create_engine, event, text
from sqlalchemy.orm import Session

from app.db.chain import Head, first_entries
from app.db.database import Database, is_postgres
from app.db.location import check_set_up
from app.db.migrate import migrations_up_to, schema_of
from app.db.stored_rows import Tables, tables_as_found
from app.services.billing.invoice_checks import invoice_faults
from app.services.operations.backup_digest import digest_faults, has_digest
from app.services.operations.verify.findings import UNREADABLE, Finding
from app.services.operations.verify.guards import guard_faults, missing_tables
from app.services.operations.verify.links import link_faults, stored_links, unlinked_faults
from app.services.operations.verify.revisions import revision_faults
from app.services.operations.verify.runs import run_faults
from app.services.operations.verify.storage import file_faults, value_faults

_Check = Callable[[], Iterator[Finding]]


@contextmanager
def looking_at(url: str | URL) -> Iterator[Session]:
    """One consistent view, through which nothing can be written."""
    with closing(Database(url)) as database:
        check_set_up(database)
        if database.engine.dialect.name != "sqlite":
            with database.read() as session:
                session.execute(text("SET TRANSACTION READ ONLY"))
                yield session
            return
    # The database's own engine would switch a backup to write-ahead logging.
    engine = create_engine(database.engine.url, poolclass=NullPool, connect_args={"timeout": 60})

    @event.listens_for(engine, "connect")
    def _read_only(connection: sqlite3.Connection, _: object) -> None:
        connection.text_factory = lambda stored: stored.decode(errors="surrogateescape")
        connection.execute("PRAGMA query_only=ON")

    with Session(engine) as session:
        session.execute(text("BEGIN"))
        yield session


class Verification:
    """`head`, `kept_link` and `notes` are whole once `faults` has run to its end."""

    def __init__(
        self,
        session: Session,
        kept_head: str | None = None,
        *,
        is_backup: bool = False,
        with_guards: bool = True,
    ) -> None:
        self._session, self._kept_head = session, kept_head
        self._is_backup, self._with_guards = is_backup, with_guards
        self.head = Head()
        self.kept_link: int | None = None
        self.notes: list[str] = []

    def faults(self) -> Iterator[Finding]:
        yield from self._attempt(None, partial(file_faults, self._session))
        yield from self._attempt(None, self._content_faults)

    def _attempt(self, table: str | None, check: _Check) -> Iterator[Finding]:
        """A check that cannot be finished has failed, and the others still run."""
        try:
            # After an error, PostgreSQL reads on only from a savepoint.
            with self._session.begin_nested():
                yield from check()
        except UNREADABLE as error:
            if getattr(error, "connection_invalidated", False):
                raise
            cause = getattr(error, "orig", error)
            yield Finding("unreadable", table, None, f"a check could not be finished: {cause!r}")

    def _content_faults(self) -> Iterator[Finding]:
        session = self._session
        schema, tables = schema_of(session), tables_as_found(session)
        if schema is None:
            yield Finding("schema_changed", "alembic_version", None, "it names no migration")
            return
        migrations_up_to(schema)
        yield from missing_tables(tables, schema)
        checks: list[tuple[str | None, _Check]] = [("chain_links", partial(self._head_faults, tables))]
        if "chain_links" in tables:
            checks += [
                ("chain_links", partial(check, session, tables)) for check in (link_faults, unlinked_faults)
            ]
        if self._is_backup:
            checks.append((None, self._backup_faults))
        if self._with_guards:
            checks.append((None, partial(guard_faults, session, schema)))
        checks += [(name, partial(value_faults, session, table)) for name, table in tables.items()]
        checks.append(("runs", partial(run_faults, session, tables)))
        checks.append(("revisions", partial(revision_faults, session, tables)))
        if "invoices" in tables:
            checks.append(("invoices", self._invoice_faults))
        for table, check in checks:
            yield from self._attempt(table, check)

    def _head_faults(self, tables: Tables) -> Iterator[Finding]:
        if "chain_links" in tables:
            heads = (Head(link["number"], link["hash"]) for link in stored_links(self._session, tables))
        else:
            self.notes.append(
                "It is from before the hash chain. The head is the one that its upgrade gives it."
            )
            heads = (
                head for head in accumulate(first_entries(self._session, tables), Head.after, initial=Head())
            )
        if self._kept_head == Head().hash:
            self.kept_link = 0
        for head in heads:
            self.head = head
            if head.hash == self._kept_head:
                self.kept_link = head.number
        if self._kept_head is not None and self.kept_link is None:
            cause = "its end has been cut off, it has been rewritten, or the head is a later one or another database's"
            yield Finding(
                "head_not_found", "chain_links", None, f"no link has the hash {self._kept_head}: {cause}"
            )

    def _invoice_faults(self) -> Iterator[Finding]:
        return (
            Finding("invoices_differ", "invoices", None, fault) for fault in invoice_faults(self._session)
        )

    def _backup_faults(self) -> Iterator[Finding]:
        if not is_postgres(self._session) and has_digest(self._session):
            yield from digest_faults(self._session)
        else:
            self.notes.append("It has no digest of its rows, so damage to a name or a time may pass unseen.")
