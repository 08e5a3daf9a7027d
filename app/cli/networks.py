"""`gridtoll networks`: the networks that are stored in the database."""

import argparse

from app.cli.common import Commands, opened_store, printable


def register(commands: Commands) -> None:
    networks = commands.add_parser("networks", help="list and delete stored networks")
    actions = networks.add_subparsers(title="actions", metavar="ACTION", required=True)
    listing = actions.add_parser("list", help="each with its parent and what made it, the newest first")
    listing.add_argument(
        "--internal", action="store_true", help="also those that studies made for their own use"
    )
    listing.set_defaults(handler=_list)
    delete = actions.add_parser("delete", help="delete a network that nothing rests on")
    delete.add_argument("id")
    delete.set_defaults(handler=_delete)


def _list(arguments: argparse.Namespace) -> None:
    from app.services.networks.storing import NetworkQuery, list_networks
    from app.services.paging import every_row

    query = NetworkQuery(internal=None if arguments.internal else False)
    with opened_store() as store:
        networks = every_row(lambda page: list_networks(store, page), query)
    print("id\tcreated_at\tmade_by\tparent_id\tname")
    for row in networks:
        cells = (row.id, row.created_at.isoformat(timespec="seconds"), row.made_by, row.parent_id, row.name)
        print("\t".join(printable(cell or "-") for cell in cells))


def _delete(arguments: argparse.Namespace) -> None:
    from app.services.networks.lineage import delete_network

    with opened_store() as store:
        delete_network(store, arguments.id)
