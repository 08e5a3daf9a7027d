"""`gridtoll parties`."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from app.cli.billing import clerk_store, ordinal, print_list
from app.cli.common import Commands, opened_store

if TYPE_CHECKING:
    from app.services.store import Store


def register(commands: Commands) -> None:
    actions = commands.add_parser(
        "parties", help="keep the register of parties, and the issuer"
    ).add_subparsers(title="actions", metavar="ACTION", required=True)
    listing = actions.add_parser("list", help="show the entries in force")
    listing.add_argument("--json", action="store_true", help="print JSON")
    listing.set_defaults(handler=_list)
    show = actions.add_parser("show", help="print one entry as JSON")
    put = actions.add_parser("set", help="add a party, or replace its whole entry")
    for parser, handler in ((show, _show), (put, _set)):
        parser.add_argument("party", help="its name, as on its statements")
        parser.set_defaults(handler=handler)
    show.add_argument("--version", type=ordinal, help="an earlier one, from 1")
    put.add_argument("file", type=Path, help="JSON, as for PUT /v1/parties/{party}")
    issuer = actions.add_parser("issuer", help="print who issues the invoices, or set it from a file")
    issuer.add_argument("file", type=Path, nargs="?", help="JSON, as for PUT /v1/issuer")
    issuer.set_defaults(handler=_issuer)


def _loaded(store: "Store", file: Path) -> Any:
    from app.formats.json_text import load_json

    return load_json(file.read_bytes(), store.settings.read_limits)


def _list(arguments: argparse.Namespace) -> None:
    from app.services.billing.parties import list_parties
    from app.services.paging import PageQuery, every_row

    with opened_store() as store:
        rows = every_row(lambda query: list_parties(store, query), PageQuery())
    print_list(rows, "party legal_name tax_number tax_rate_percent version", arguments.json)


def _show(arguments: argparse.Namespace) -> None:
    from app.services.billing.parties import read_party

    with opened_store() as store:
        print(read_party(store, arguments.party, arguments.version).model_dump_json(indent=2))


def _set(arguments: argparse.Namespace) -> None:
    from app.domain.parsing import parse
    from app.services.billing.parties import PartyRequest, named, save_party

    with clerk_store() as store:
        request = named(parse(PartyRequest, _loaded(store, arguments.file)), arguments.party)
        print(save_party(store, request).model_dump_json(indent=2))


def _issuer(arguments: argparse.Namespace) -> None:
    from app.domain.parsing import parse
    from app.services.billing.parties import IssuerRequest, read_issuer, save_issuer

    with (clerk_store if arguments.file else opened_store)() as store:
        request = arguments.file and parse(IssuerRequest, _loaded(store, arguments.file))
        issuer = save_issuer(store, request) if request else read_issuer(store)
    print(issuer.model_dump_json(indent=2) if issuer else "null")
