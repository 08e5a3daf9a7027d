"""What the commands for cycles, drafts and statements share."""

import argparse
import json
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from decimal import Decimal
from typing import TYPE_CHECKING, Any

from app.cli.columns import print_rows
from app.cli.common import CommandError, Commands, opened_store, printable

if TYPE_CHECKING:
    from pydantic import BaseModel

    from app.services.store import Store


def add_action(
    actions: Commands,
    name: str,
    about: str,
    handler: Callable[[argparse.Namespace], None],
    *ids: str,
    prints: bool = True,
) -> argparse.ArgumentParser:
    action = actions.add_parser(name, help=about, description=about)
    for of_what in ids:
        action.add_argument(of_what, help=f"the {of_what}'s id")
    if prints:
        action.add_argument("--json", action="store_true", help="print JSON")
    action.set_defaults(handler=handler)
    return action


def ordinal(text: str) -> int:
    """A revision's or a version's number. The databases cannot be asked for one of any size."""
    if not (text.isdecimal() and len(text) <= 9 and int(text)):
        raise argparse.ArgumentTypeError("it must be a whole number from 1 to 999999999")
    return int(text)


@contextmanager
def clerk_store() -> "Iterator[Store]":
    """With the operator's key in GRIDTOLL_KEY as the actor, if there is one: approval tells clerks apart by key."""
    from app.services.operations.audit_log import acting_as, current_actor
    from app.services.operations.keys import holder_of

    with opened_store() as store:
        actor = current_actor()
        if token := os.environ.get("GRIDTOLL_KEY", "").strip():
            if (caller := holder_of(store, token)) is None or caller.role != "operator":
                raise CommandError("GRIDTOLL_KEY is not an operator's key of this database, or is revoked")
            actor = caller.actor(None)
        with acting_as(actor):
            yield store


def _cell(value: object) -> str:
    text = " ".join(value) if isinstance(value, list) else "" if value is None else str(value)
    return printable(text or "-")


def print_records(records: Sequence[Mapping[str, Any]], columns: str) -> None:
    names = columns.split()
    print_rows(
        [[name.upper() for name in names], *([_cell(record[name]) for name in names] for record in records)]
    )


def print_list(rows: "Sequence[BaseModel]", columns: str, as_json: bool) -> None:
    records = [row.model_dump(mode="json") for row in rows]
    if as_json:
        print(json.dumps(records))
    else:
        print_records(records, columns)


def print_revision(revision: Mapping[str, Any]) -> None:
    """Or a draft, from its JSON."""
    total, previous = (f"{Decimal(revision[name]):,}" for name in ("total", "previous_total"))
    print(
        f"Revision {revision['number']}, {revision['stage']}: {total} {revision['currency']}, after {previous}"
    )
    if revision["note"]:
        print(f"Note: {printable(revision['note'])}")
    if revision["changes"]:
        print_records(revision["changes"], "party amount_due")
    if lines := revision.get("manual_lines"):
        print("Manual lines:")
        print_records(lines, "from to amount reason")
    print_notices(revision)


def print_notices(answer: Mapping[str, Any]) -> None:
    for kind in ("assumption", "warning"):
        for notice in answer.get(f"{kind}s", ()):
            print(f"{kind} {notice['code']}: {printable(notice['message'])}")
