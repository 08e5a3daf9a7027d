"""`gridtoll invoices`."""

import argparse
import sys
from pathlib import Path
from zipfile import ZipFile

from app.cli.billing import clerk_store, ordinal, print_list
from app.cli.common import CommandError, Commands, opened_store, printable
from app.cli.output import ending_of, print_warnings, write_file

_HELD_BACK = 3


def register(commands: Commands) -> None:
    actions = commands.add_parser("invoices", help="list, save and number invoices").add_subparsers(
        title="actions", metavar="ACTION", required=True
    )
    listing = actions.add_parser("list", help="show invoices and credit notes, the highest number first")
    listing.add_argument("--party", help="only this party's")
    listing.add_argument("--cycle", metavar="CYCLE_ID", help="only this cycle's")
    listing.add_argument("--json", action="store_true", help="print JSON")
    listing.set_defaults(handler=_list)
    show = actions.add_parser("show", help="print one as JSON, or save it")
    show.add_argument("number", help="with its prefix")
    show.add_argument("--out", type=Path, metavar="FILE", help="save it as .pdf, .html or .json")
    show.set_defaults(handler=_show)
    issue = actions.add_parser(
        "issue", help=f"issue those held back; exit with {_HELD_BACK} if some still are"
    )
    export = actions.add_parser("export", help="save all of a revision's papers, or its journal")
    for parser, handler in ((issue, _issue), (export, _export)):
        parser.add_argument("cycle_id", metavar="CYCLE_ID")
        parser.add_argument("revision", type=ordinal, metavar="REVISION")
        parser.set_defaults(handler=handler)
    issue.add_argument("--without-note", action="store_true", help="leave the revision's note off them")
    export.add_argument("file", type=Path, help="a .zip for all papers, or a .csv for the journal")
    skip = actions.add_parser("skip-to", help="move the next number forward for good, as after a restore")
    skip.add_argument("next_sequence", type=int, metavar="N", help="the next number, without its prefix")
    skip.add_argument("--reason", required=True, help="why, for the audit log")
    skip.add_argument("--dry-run", action="store_true", help="only say what would be skipped")
    skip.set_defaults(handler=_skip)


def _warn(message: str) -> None:
    print(f"warning: {message}", file=sys.stderr)


def _list(arguments: argparse.Namespace) -> None:
    from app.domain.parsing import parse
    from app.services.billing.invoices import InvoiceQuery, list_invoices
    from app.services.paging import every_row

    wanted = parse(InvoiceQuery, {"party": arguments.party, "cycle_id": arguments.cycle})
    with opened_store() as store:
        rows = every_row(lambda query: list_invoices(store, query), wanted)
    print_list(rows, "number kind issue_date due_date net tax gross currency party", arguments.json)


def _show(arguments: argparse.Namespace) -> None:
    from app.formats.export.bill_files import write_bill
    from app.services.billing.invoices import InvoiceQuery, list_invoices, read_invoice

    ending = arguments.out and ending_of(arguments.out, (".pdf", ".html", ".json"))
    with opened_store() as store:
        if not (found := list_invoices(store, InvoiceQuery(number=arguments.number)).rows):
            raise CommandError(f"there is no invoice '{arguments.number}': see `gridtoll invoices list`")
        invoice = read_invoice(store, found[0].cycle_id, found[0].revision, found[0].party)
    if ending:
        write_file(arguments.out, write_bill(invoice, ending[1:], _warn))
    else:
        print(invoice.model_dump_json(indent=2))


def _issue(arguments: argparse.Namespace) -> int:
    from app.services.billing.invoices import issue_missing, list_invoices_of
    from app.services.paging import PageQuery

    with clerk_store() as store:
        count = issue_missing(store, arguments.cycle_id, arguments.revision, not arguments.without_note)
        listed = list_invoices_of(store, arguments.cycle_id, arguments.revision, PageQuery())
    print(f"Issued {count:,}.")
    print_warnings(listed.warnings)
    for held in listed.held_back:
        print(f"held back: {printable(held.party)}: {held.message}", file=sys.stderr)
    return _HELD_BACK if listed.held_back else 0


def _export(arguments: argparse.Namespace) -> None:
    from app.services.billing.bundles import journal_file, revision_zip

    is_zip = ending_of(arguments.file, (".zip", ".csv")) == ".zip"
    which = (arguments.cycle_id, arguments.revision)
    with opened_store() as store:
        write_file(arguments.file, revision_zip(store, *which) if is_zip else journal_file(store, *which))
    if is_zip:
        with ZipFile(arguments.file) as archive:
            if "missing.csv" in archive.namelist():
                _warn("an invoice is held back, or a PDF lacks letters: see missing.csv in the zip")


def _skip(arguments: argparse.Namespace) -> None:
    from app.domain.parsing import parse
    from app.services.billing.invoice_numbers import SkipRequest, skip_numbers

    request = parse(SkipRequest, {name: getattr(arguments, name) for name in SkipRequest.model_fields})
    with clerk_store() as store:
        skip = skip_numbers(store, request)
    verb = "Would skip" if request.dry_run else "Skipped"
    print(f"{verb} the numbers {skip.first_sequence} to {skip.last_sequence}.")
