"""`gridtoll drafts`."""

import argparse
import json
from pathlib import Path

from app.cli.billing import add_action, clerk_store, print_list, print_records, print_revision
from app.cli.common import Commands, opened_store


def register(commands: Commands) -> None:
    parser = commands.add_parser("drafts", help="make, review, issue and discard drafts of revisions")
    actions = parser.add_subparsers(title="actions", metavar="ACTION", required=True)
    make = add_action(actions, "make", "work out what a revision would issue", _make, "cycle")
    make.add_argument("run_ids", nargs="*", metavar="RUN_ID", help="runs that cover the whole cycle")
    make.add_argument("--stage", required=True, help="initial, final, resettlement or void")
    make.add_argument("--note", help="why it is issued; invoices show it")
    make.add_argument("--based-on", type=int, metavar="NUMBER", help="the last revision, or 0 for none")
    make.add_argument(
        "--manual-lines", type=Path, metavar="FILE", help="a JSON list of from, to, amount and reason"
    )
    add_action(actions, "list", "list a cycle's drafts, the newest first", _list, "cycle")
    add_action(actions, "show", "show a draft", _show, "cycle", "draft")
    issue = add_action(actions, "issue", "issue a draft for good", _issue, "cycle", "draft")
    issue.add_argument(
        "--acknowledge", nargs="+", action="extend", default=[], metavar="CODE", help="each warning's code"
    )
    add_action(actions, "discard", "discard a draft", _discard, "cycle", "draft", prints=False)


def _make(arguments: argparse.Namespace) -> None:
    from app.formats.json_text import load_json
    from app.services.billing.drafts import make_draft

    body = {name: getattr(arguments, name) for name in ("run_ids", "stage", "note", "based_on")}
    with clerk_store() as store:
        if arguments.manual_lines:
            body["manual_lines"] = load_json(arguments.manual_lines.read_bytes(), store.settings.read_limits)
        _print(make_draft(store, arguments.cycle, json.dumps(body).encode())[1], arguments.json)


def _list(arguments: argparse.Namespace) -> None:
    from app.services.billing.drafts import DraftQuery, list_drafts
    from app.services.paging import every_row

    with opened_store() as store:
        drafts = every_row(lambda query: list_drafts(store, arguments.cycle, query), DraftQuery())
    print_list(drafts, "id status stage based_on total currency drafted_by warning_codes", arguments.json)


def _show(arguments: argparse.Namespace) -> None:
    from app.services.billing.drafts import draft_json

    with opened_store() as store:
        _print(draft_json(store, arguments.cycle, arguments.draft), arguments.json)


def _issue(arguments: argparse.Namespace) -> None:
    from app.services.billing.drafts import issue_draft

    body = json.dumps({"acknowledge": arguments.acknowledge}).encode()
    with clerk_store() as store:
        number, document = issue_draft(store, arguments.cycle, arguments.draft, body)
    print(document.decode() if arguments.json else f"Issued revision {number}.")


def _discard(arguments: argparse.Namespace) -> None:
    from app.services.billing.drafts import discard_draft

    with clerk_store() as store:
        discard_draft(store, arguments.cycle, arguments.draft)


def _print(document: bytes, as_json: bool) -> None:
    if as_json:
        print(document.decode())
        return
    draft = json.loads(document)
    print(f"Draft {draft['id']} ({draft['status']})")
    print_revision(draft)
    if draft["invoices"]:
        print("Invoices and credit notes:")
        print_records(draft["invoices"], "party kind net tax gross")
    if draft["status"] == "open":
        codes = " ".join(["--acknowledge", *draft["warning_codes"]]) if draft["warning_codes"] else ""
        print(f"To issue it: gridtoll drafts issue {draft['cycle_id']} {draft['id']} {codes}".rstrip())
