"""The chain: each link against the one before and against its row, and each kept row against the links."""

import json
from collections import defaultdict
from collections.abc import Iterator, Sequence

from sqlalchemy.orm import Session

from app.db.chain import Entry, Head, Key, batches, entries, keys_of, row_key, unlinked
from app.db.chained import SUBJECTS, Subject
from app.db.stored_rows import StoredRow, Tables, stored_rows
from app.services.operations.verify.findings import Finding

_BY_NAME = {subject.name: subject for subject in SUBJECTS}


def stored_links(session: Session, tables: Tables) -> Iterator[StoredRow]:
    return stored_rows(session, tables["chain_links"].columns, in_order=True)


def link_faults(session: Session, tables: Tables) -> Iterator[Finding]:
    table, before = tables["chain_links"], Head()
    for batch in batches(stored_links(session, tables)):
        by_subject = defaultdict(list)
        for link in batch:
            head = Head(link["number"], link["hash"])
            if head.number != before.number + 1:
                message = f"it follows link {before.number}: links have been removed or renumbered"
                yield Finding.at("chain_broken", table, link, message)
            elif head != before.after(Entry(*(link[name] for name in Entry._fields))):
                message = "its hash does not follow from its content and the link before"
                yield Finding.at("chain_broken", table, link, message)
            before = head
            if link["subject"] in _BY_NAME:
                by_subject[_BY_NAME[link["subject"]]].append(link)
            else:
                yield Finding.at("chain_broken", table, link, f"there is no subject {link['subject']!r}")
        for subject, links in by_subject.items():
            yield from _row_faults(session, tables, subject, links)


def _row_faults(
    session: Session, tables: Tables, subject: Subject, links: Sequence[StoredRow]
) -> Iterator[Finding]:
    kinds = [column.type.python_type for column in tables[subject.table].primary_key]
    keys = [key for link in links if list(map(type, key := _parsed(link["row_key"]))) == kinds]
    digests = {entry.row_key: entry.digest for entry in entries(session, tables, subject, keys)}
    what = " or ".join(["it", *(f"its {part}" for part, _ in subject.parts)])
    for link in links:
        key, number = link["row_key"], link["number"]
        if key not in digests:
            yield Finding("row_removed", subject.table, str(key), f"link {number} names it, and it is gone")
        elif digests[key] != link["digest"]:
            yield Finding("row_changed", subject.table, key, f"{what} changed after link {number} was made")


def _parsed(text: str) -> Key:
    try:
        return tuple(json.loads(text))
    except (ValueError, TypeError):
        return ()


def unlinked_faults(session: Session, tables: Tables) -> Iterator[Finding]:
    for subject in SUBJECTS:
        if subject.table in tables:
            what = f"its {subject.once_set}" if subject.once_set else "it"
            message = f"{what} has no link: Gridtoll did not write it, or the link has been removed"
            for key in unlinked(
                session, subject, keys_of(session, tables[subject.table], subject.due(tables))
            ):
                yield Finding("row_added", subject.table, row_key(key), message)
