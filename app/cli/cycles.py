"""`gridtoll cycles`."""

import argparse
import json

from app.cli.billing import add_action, clerk_store, ordinal, print_list, print_revision
from app.cli.common import Commands, opened_store


def register(commands: Commands) -> None:
    parser = commands.add_parser("cycles", help="open, list, show and delete billing cycles")
    actions = parser.add_subparsers(title="actions", metavar="ACTION", required=True)
    opening = add_action(actions, "open", "open a cycle, and print its id", _open)
    opening.add_argument("--name", required=True)
    opening.add_argument("--currency", required=True, help="such as EUR")
    opening.add_argument("--start", required=True, help="with its offset, such as 2026-03-01T00:00+01:00")
    opening.add_argument("--end", required=True, help="the first instant after the cycle")
    add_action(actions, "list", "list the cycles, the newest first", _list)
    show = add_action(actions, "show", "list a cycle's revisions, or show one", _show, "cycle")
    show.add_argument("--revision", type=ordinal, metavar="NUMBER")
    add_action(actions, "delete", "delete a cycle that has no revision", _delete, "cycle", prints=False)


def _open(arguments: argparse.Namespace) -> None:
    from app.services.billing.cycles import CycleRequest, open_cycle

    body = json.dumps({name: getattr(arguments, name) for name in CycleRequest.model_fields})
    with clerk_store() as store:
        cycle = open_cycle(store, body.encode())
    print(cycle.model_dump_json() if arguments.json else cycle.id)


def _list(arguments: argparse.Namespace) -> None:
    from app.services.billing.cycles import list_cycles
    from app.services.paging import PageQuery, every_row

    with opened_store() as store:
        cycles = every_row(lambda query: list_cycles(store, query), PageQuery())
    print_list(cycles, "id start end currency latest_revision name", arguments.json)


def _show(arguments: argparse.Namespace) -> None:
    from app.services.billing.cycles import list_revisions, revision_json
    from app.services.paging import PageQuery, every_row

    with opened_store() as store:
        if arguments.revision is None:
            revisions = every_row(lambda query: list_revisions(store, arguments.cycle, query), PageQuery())
            print_list(revisions, "number stage issued_at issued_by total currency note", arguments.json)
        elif arguments.json:
            print(revision_json(store, arguments.cycle, arguments.revision).decode())
        else:
            print_revision(json.loads(revision_json(store, arguments.cycle, arguments.revision)))


def _delete(arguments: argparse.Namespace) -> None:
    from app.services.billing.cycles import delete_cycle

    with clerk_store() as store:
        delete_cycle(store, arguments.cycle)
