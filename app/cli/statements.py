"""`gridtoll statements`."""

import argparse
from pathlib import Path

from app.cli.billing import add_action, ordinal, print_list, print_notices, print_records
from app.cli.common import Commands, opened_store, printable
from app.cli.output import ending_of, write_file


def register(commands: Commands) -> None:
    parser = commands.add_parser("statements", help="list, show and save statements")
    actions = parser.add_subparsers(title="actions", metavar="ACTION", required=True)
    listing = add_action(actions, "list", "list statements, the newest revision first", _list)
    listing.add_argument("--party", help="only this party's")
    listing.add_argument("--cycle", help="only those of the cycle with this id")
    listing.add_argument("--revision", type=int, metavar="NUMBER")
    show = add_action(actions, "show", "show or save one statement", _show, "cycle")
    show.add_argument("revision", type=ordinal, help="the revision's number")
    show.add_argument("party")
    show.add_argument("--out", type=Path, metavar="FILE", help="save it as .csv, .xlsx, .html or .pdf")


def _list(arguments: argparse.Namespace) -> None:
    from app.domain.parsing import parse
    from app.services.billing.statements import StatementQuery, list_statements
    from app.services.paging import every_row

    wanted = {"party": arguments.party, "cycle_id": arguments.cycle, "revision": arguments.revision}
    with opened_store() as store:
        rows = every_row(lambda query: list_statements(store, query), parse(StatementQuery, wanted))
    print_list(rows, "cycle_id cycle_name revision stage party total amount_due currency", arguments.json)


def _show(arguments: argparse.Namespace) -> None:
    from app.api.statement_files import MEDIA_TYPES, statement_file
    from app.services.billing.statements import read_statement
    from app.services.json_bytes import to_json

    with opened_store() as store:
        statement = read_statement(store, arguments.cycle, arguments.revision, arguments.party)
    if arguments.out:
        form = ending_of(arguments.out, [f".{form}" for form in MEDIA_TYPES])[1:]
        write_file(arguments.out, bytes(statement_file(statement, form).body))
    elif arguments.json:
        print(to_json(statement).decode())
    else:
        print(printable(f"{statement.party}: {statement.cycle_name}, revision {statement.revision}"))
        parts = statement.model_dump(mode="json")
        for part, columns in (
            ("charges", "participant area energy_mwh"),
            ("earnings", "area"),
            ("manual_lines", "counterparty reason"),
        ):
            if parts[part]:
                print(f"{part.replace('_', ' ').capitalize()}:")
                print_records(parts[part], f"{columns} amount previous adjustment")
        print(f"Total {statement.total:,}, amount due {statement.amount_due:,} {statement.currency}")
        print_notices(parts)
