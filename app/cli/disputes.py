"""`gridtoll disputes`."""

import argparse
from typing import TYPE_CHECKING

from app.cli.billing import add_action, clerk_store
from app.cli.columns import print_rows
from app.cli.common import Commands, opened_store, printable

if TYPE_CHECKING:
    from app.billing.dispute_models import Dispute

_REASON_WIDTH = 60


def register(commands: Commands) -> None:
    parser = commands.add_parser("disputes", help="list, show and answer disputes of statements")
    actions = parser.add_subparsers(title="actions", metavar="ACTION", required=True)
    listing = add_action(actions, "list", "show disputes, the newest first", _list)
    listing.add_argument("--party", help="only this party's")
    listing.add_argument("--cycle", help="only those of the cycle with this id")
    listing.add_argument("--status", help="open, upheld, settled, rejected or withdrawn")
    add_action(actions, "show", "show a dispute with its answers", _show, "dispute")
    answer = add_action(actions, "answer", "answer a dispute", _answer, "dispute")
    answer.add_argument("--text", required=True, help="what the party is told")
    answer.add_argument(
        "--outcome", help="upheld, partly_upheld, rejected or withdrawn (default: no decision)"
    )
    answer.add_argument("--revision", type=int, help="the number of the later revision that settles it")


def _list(arguments: argparse.Namespace) -> None:
    from app.domain.parsing import parse
    from app.services.billing.disputes import DisputeQuery, list_disputes
    from app.services.paging import every_row

    query = parse(
        DisputeQuery, {"party": arguments.party, "cycle_id": arguments.cycle, "status": arguments.status}
    )
    with opened_store() as store:
        disputes = every_row(lambda page: list_disputes(store, page), query)
    if arguments.json:
        print(f"[{','.join(dispute.model_dump_json() for dispute in disputes)}]")
        return
    rows = [["ID", "STATUS", "OPENED", "CYCLE", "REVISION", "PARTY", "AMOUNT", "REASON"]]
    for one in disputes:
        statement = [one.cycle_id, str(one.revision), printable(one.party)]
        reason = printable(one.reason[:_REASON_WIDTH])
        rows.append([one.id, one.status, f"{one.opened_at:%Y-%m-%d}", *statement, _amount(one), reason])
    print_rows(rows)


def _show(arguments: argparse.Namespace) -> None:
    from app.services.billing.disputes import read_dispute

    with opened_store() as store:
        _print(read_dispute(store, arguments.dispute), arguments.json)


def _answer(arguments: argparse.Namespace) -> None:
    from app.billing.dispute_models import AnswerRequest
    from app.domain.parsing import parse
    from app.services.billing.disputing import answer_dispute

    request = parse(AnswerRequest, {name: getattr(arguments, name) for name in AnswerRequest.model_fields})
    with clerk_store() as store:
        _print(answer_dispute(store, arguments.dispute, request), arguments.json)


def _amount(dispute: "Dispute") -> str:
    return "-" if dispute.amount is None else f"{dispute.amount:f} {dispute.currency}"


def _print(dispute: "Dispute", as_json: bool) -> None:
    if as_json:
        print(dispute.model_dump_json())
        return
    lines = [
        f"Dispute {dispute.id}: {dispute.status}",
        f"Statement of {dispute.party} in revision {dispute.revision} of cycle {dispute.cycle_id}",
        f"Amount: {_amount(dispute)}",
        f"{dispute.opened_at:%Y-%m-%dT%H:%MZ} opened by the {dispute.opened_by_role}: {dispute.reason}",
    ]
    for answer in dispute.answers:
        when = f"{answer.answered_at:%Y-%m-%dT%H:%MZ}"
        lines.append(f"{when} {answer.outcome or 'answered'} by {answer.answered_by}: {answer.text}")
    if settled := dispute.settled_by:
        change = f"{settled.adjustment:+f} {dispute.currency}"
        lines.append(f"Settled by revision {settled.revision}, which changed the total by {change}")
    lines += (f"warning: {notice.message}" for notice in dispute.warnings)
    print("\n".join(map(printable, lines)))
