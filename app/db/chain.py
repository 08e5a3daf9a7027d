"""The hash chain: a link for each row that is kept for good, added in the transaction that writes the row."""

import json
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from hashlib import sha256
from itertools import islice
from typing import Any, NamedTuple, TypeVar

from sqlalchemy import ColumnElement, Table, event, inspect, select
from sqlalchemy.orm import Session, SessionTransaction

from app.db.catalogue import metadata
from app.db.chain_models import LinkRow
from app.db.chained import SUBJECTS, Subject
from app.db.database import insert_rows, take_turns
from app.db.stored_rows import Tables, canonical, stored_rows

Item = TypeVar("Item")
Key = tuple[Any, ...]

_CHAIN_LOCK = 0x67726964_0008
_LINKS_AT_ONCE, _FEW_ROWS = 500, 4
_WRITTEN = "rows to link"


class Entry(NamedTuple):
    subject: str
    row_key: str
    digest: str


class Head(NamedTuple):
    """The last link. Its hash depends on every link before it."""

    number: int = 0
    hash: str = "0" * 64

    def after(self, entry: Entry) -> "Head":
        lines = "".join(f"{line}\n" for line in (self.hash, self.number + 1, *entry))
        return Head(self.number + 1, sha256(lines.encode(errors="surrogateescape")).hexdigest())


def read_head(session: Session) -> Head:
    last = select(LinkRow.number, LinkRow.hash).order_by(LinkRow.number.desc()).limit(1)
    return Head(*session.execute(last).first() or ())


def batches(items: Iterable[Item]) -> Iterator[list[Item]]:
    remaining = iter(items)
    while batch := list(islice(remaining, _LINKS_AT_ONCE)):
        yield batch


def row_key(key: Iterable[Any]) -> str:
    return json.dumps(list(key), separators=(",", ":"), default=repr)


def keys_of(session: Session, table: Table, condition: ColumnElement[bool]) -> Iterator[Key]:
    return (tuple(row.values()) for row in stored_rows(session, table.primary_key, condition, in_order=True))


def entries(session: Session, tables: Tables, subject: Subject, keys: Iterable[Key]) -> Iterator[Entry]:
    """Of those of these rows that are there, as the database holds them."""
    table = tables[subject.table]
    covered = [column for column in table.columns if column.name not in subject.without]
    for batch in batches(keys):
        wanted = set(batch)
        # One list for each column, because SQLite reads a whole table to match a list of pairs.
        near = [column.in_({key[place] for key in batch}) for place, column in enumerate(table.primary_key)]
        for row in stored_rows(session, covered, *near, in_order=True, few=len(batch) <= _FEW_ROWS):
            if (key := tuple(row[column.name] for column in table.primary_key)) in wanted:
                digest = sha256(canonical(row))
                for name, column in subject.parts:
                    part = tables[name]
                    for inner in stored_rows(session, part.columns, part.c[column] == key[0], in_order=True):
                        digest.update(canonical(inner))
                yield Entry(subject.name, row_key(key), digest.hexdigest())


def unlinked(session: Session, subject: Subject, keys: Iterable[Key]) -> Iterator[Key]:
    for batch in batches(keys):
        by_text = {row_key(key): key for key in batch}
        linked = select(LinkRow.row_key).where(LinkRow.subject == subject.name, LinkRow.row_key.in_(by_text))
        found = set(session.scalars(linked))
        yield from (key for text, key in by_text.items() if text not in found)


def first_entries(session: Session, tables: Tables) -> Iterator[Entry]:
    """Of all that a database holds from before it had a chain."""
    for subject in SUBJECTS:
        if subject.table in tables:
            keys = keys_of(session, tables[subject.table], subject.due(tables))
            yield from entries(session, tables, subject, keys)


def append(session: Session, added: Iterable[Entry]) -> None:
    """No lock may be asked for after this one, which is held until the commit."""
    take_turns(session, _CHAIN_LOCK)
    head = read_head(session)
    for batch in batches(added):
        links = []
        for entry in batch:
            head = head.after(entry)
            links.append((head.number, *entry, head.hash))
        insert_rows(session, LinkRow, links)


_SEEN_BY_THE_SESSION: dict[str, list[Subject]] = defaultdict(list)
for _subject in SUBJECTS:
    if not _subject.billed_by:
        _SEEN_BY_THE_SESSION[_subject.table].append(_subject)


@event.listens_for(Session, "after_flush")
def _note_rows(session: Session, _: Any) -> None:
    """Only what this transaction writes is linked, so a row that was slipped in never is."""
    for rows, is_new in ((session.new, True), (session.dirty, False)):
        for row in rows:
            state = inspect(row)
            for subject in _SEEN_BY_THE_SESSION.get(state.mapper.local_table.name, ()):
                if any(state.attrs[subject.once_set].history.added) if subject.once_set else is_new:
                    written = session.info.setdefault(_WRITTEN, defaultdict(set))
                    written[subject.name].add(tuple(state.mapper.primary_key_from_instance(row)))


@event.listens_for(Session, "before_commit")
def _link_rows(session: Session) -> None:
    if session.in_nested_transaction():
        return
    session.flush()
    if written := session.info.pop(_WRITTEN, None):
        revision_ids = [key[0] for key in written["revisions"]]
        # All reading and hashing comes before the lock.
        added: list[Entry] = []
        for subject in SUBJECTS:
            if keys := {*written[subject.name], *_brought_by(session, subject, revision_ids)}:
                added += entries(session, metadata.tables, subject, sorted(keys))
        append(session, added)


def _brought_by(session: Session, subject: Subject, revision_ids: Sequence[str]) -> Iterable[Key]:
    condition = subject.billed_by or subject.written_with
    if not (condition and revision_ids):
        return ()
    keys = keys_of(session, metadata.tables[subject.table], condition(metadata.tables, revision_ids))
    return unlinked(session, subject, keys)


@event.listens_for(Session, "after_transaction_end")
def _forget_rows(session: Session, transaction: SessionTransaction) -> None:
    if transaction.parent is None:
        session.info.pop(_WRITTEN, None)
