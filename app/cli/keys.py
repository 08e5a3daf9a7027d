"""`gridtoll keys`."""

import argparse
import json
import sys
from typing import TYPE_CHECKING, Any

from app.cli.common import Commands, opened_store, printable

if TYPE_CHECKING:
    from app.services.operations.keys import Key


def register(commands: Commands) -> None:
    actions = commands.add_parser("keys", help="create, list and revoke API keys").add_subparsers(
        title="actions", metavar="ACTION", required=True
    )
    create = actions.add_parser("create", help="make a key and print it, this once")
    create.add_argument("--role", required=True, choices=["operator", "auditor", "party"])
    create.add_argument("--party", help="for the role party: its name, as on its statements")
    create.add_argument("--name", help="who holds it, for the audit log (default: the party, or the role)")
    create.set_defaults(handler=_create)
    listing = actions.add_parser("list", help="show every key, without its secret")
    listing.set_defaults(handler=_list)
    for parser in (create, listing):
        parser.add_argument("--json", action="store_true", help="print JSON")
    revoke = actions.add_parser("revoke", help="end a key, at once and for good")
    revoke.add_argument("id", help="as `gridtoll keys list` shows it")
    revoke.set_defaults(handler=_revoke)


def _described(key: "Key", notice: str | None) -> dict[str, Any]:
    warnings = [{"code": "unknown_party", "message": notice}] if notice else []
    return {**key.model_dump(mode="json"), "warnings": warnings}


def _create(arguments: argparse.Namespace) -> None:
    from app.domain.parsing import parse
    from app.services.billing.parties import unknown_party_notice
    from app.services.operations.keys import KeyRequest, create_key

    name = arguments.name or arguments.party or arguments.role
    request = parse(KeyRequest, {"name": name, "role": arguments.role, "party": arguments.party})
    with opened_store(create=True) as store:
        # Asked first: nothing may fail between making a key and showing it.
        notice = request.party and unknown_party_notice(store, request.party)
        key, token = create_key(store, request)
    if notice:
        print(f"warning: {printable(notice)}", file=sys.stderr)
    if arguments.json:
        print(json.dumps({**_described(key, notice), "key": token}))
    else:
        print(f"Made the {key.role} key {key.id}. Keep it now: it cannot be shown again.", file=sys.stderr)
        print(token)


def _list(arguments: argparse.Namespace) -> None:
    from app.services.billing.parties import unknown_party_notice
    from app.services.operations.keys import list_keys

    with opened_store() as store:
        keys = list_keys(store)
        parties = {key.party for key in keys if key.party and not key.revoked_at}
        by_party = {party: unknown_party_notice(store, party) for party in parties}
    notices = {key.id: by_party[key.party] for key in keys if key.party and not key.revoked_at}
    if arguments.json:
        print(json.dumps([_described(key, notices.get(key.id)) for key in keys]))
        return
    rows = [["ID", "ROLE", "CREATED", "REVOKED", "NAME", "PARTY"]]
    for key in keys:
        times = [f"{time:%Y-%m-%dT%H:%MZ}" if time else "-" for time in (key.created_at, key.revoked_at)]
        party = printable(key.party or "-") + (" (unknown party)" if notices.get(key.id) else "")
        rows.append([key.id, key.role, *times, printable(key.name), party])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(map(str.ljust, row, widths)).rstrip())


def _revoke(arguments: argparse.Namespace) -> None:
    from app.services.operations.keys import revoke_key

    with opened_store() as store:
        key = revoke_key(store, arguments.id)
    print(f"The key {key.id} ({printable(key.name)}) is revoked.")
