"""`gridtoll convert`, `gridtoll template` and `gridtoll export`: commands that write a file."""

import argparse
from contextlib import closing
from pathlib import Path
from typing import Any

from app.cli.common import Commands, read_settings
from app.cli.output import ending_of, print_warnings, progress, write_file
from app.cli.reading import add_input_flags, read_input
from app.cli.results import OUTPUT_HELP, add_table_flags, check_output, write_run, write_study


def register(commands: Commands) -> None:
    convert = commands.add_parser("convert", help="write a network of any known format in the product's own")
    add_input_flags(convert)
    convert.add_argument("output", type=Path, help="JSON (.json), a workbook (.xlsx) or CSV files (.zip)")
    convert.set_defaults(handler=_convert)

    template = commands.add_parser("template", help="write a small filled network to start from")
    template.add_argument("output", type=Path, help="a workbook (.xlsx) or CSV files (.zip)")
    template.set_defaults(handler=_template)

    export = commands.add_parser("export", help="write a run or study from the database to a file")
    export.add_argument("id", help="of a stored run or study")
    export.add_argument("output", type=Path, help=OUTPUT_HELP)
    add_table_flags(export)
    export.set_defaults(handler=_export)


def _convert(arguments: argparse.Namespace) -> None:
    from app.domain.errors import Notice
    from app.formats.export.network_file import write_network

    form: Any = ending_of(arguments.output, (".json", ".xlsx", ".zip"))[1:]
    with progress("Converting"):
        imported, rest = read_input(arguments)
        write_file(arguments.output, write_network(imported, form))
    dropped = [*rest, *(["method"] if imported.method and form != "json" else [])]
    notices = [Notice("data_dropped", f"the file has no place for {name}") for name in dropped]
    print_warnings([*imported.warnings, *notices])


def _template(arguments: argparse.Namespace) -> None:
    from app.formats.export.network_file import write_template

    form: Any = ending_of(arguments.output, (".xlsx", ".zip"))[1:]
    write_file(arguments.output, write_template(form))


def _export(arguments: argparse.Namespace) -> None:
    from app.db.migrate import migrate
    from app.services.downloads import finished_study
    from app.services.errors import NotFoundError
    from app.services.networks.storing import read_network_summary
    from app.services.runs.reading import StoredRun, read_run
    from app.services.store import Store
    from app.services.studies.reading import read_study

    check_output(arguments)
    with closing(Store(read_settings())) as store:
        migrate(store.db)
        try:
            summary, options, result = finished_study(store, arguments.id)
        except NotFoundError:
            run = StoredRun(store, arguments.id)
            warnings = read_network_summary(store, run.summary.network_id).warnings
            write_run(arguments, run, arguments.id, warnings, read_run(store, arguments.id).json)
        else:
            facts = {
                "study": summary.id,
                "kind": summary.kind,
                "currency": summary.currency,
                "options": options,
            }
            write_study(arguments, facts, result, summary.warnings, read_study(store, summary.id).json)
