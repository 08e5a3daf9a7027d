"""`gridtoll convert`, `gridtoll template` and `gridtoll export`: commands that write a file."""

import argparse
from pathlib import Path
from typing import Any

from app.cli.common import CommandError, Commands, flag, opened_store
from app.cli.output import ending_of, print_warnings, progress, write_file
from app.cli.reading import add_input_flags, print_reading, read_input
from app.cli.results import OUTPUT_HELP, add_table_flags, check_output, write_run, write_study

_SERIES_TEMPLATE_FLAGS = {
    "quantity": "of the series; p_mw by default",
    "elements": "loads or generators: only these",
    "start": "of the first period, with its offset",
    "end": "the first instant after the last period",
    "period_minutes": "60 by default",
    "time_zone": "that the timestamps are written in",
}


def register(commands: Commands) -> None:
    convert = commands.add_parser("convert", help="write a network of any known format in the product's own")
    add_input_flags(convert)
    convert.add_argument("output", type=Path, help="JSON (.json), a workbook (.xlsx) or CSV files (.zip)")
    convert.set_defaults(handler=_convert)

    template = commands.add_parser(
        "template", help="write a small network to start from, or tables to fill in for one"
    )
    template.add_argument(
        "output", type=Path, help="a workbook (.xlsx), CSV files (.zip), or for a network one table (.csv)"
    )
    for_network = template.add_mutually_exclusive_group()
    for kind in ("attributes", "series"):
        for_network.add_argument(
            f"--{kind}-for", type=Path, metavar="NETWORK", help=f"{kind}, with this file's ids"
        )
    for name, text in _SERIES_TEMPLATE_FLAGS.items():
        template.add_argument(flag(name), help=text)
    template.set_defaults(handler=_template)

    export = commands.add_parser("export", help="write a run or study from the database to a file")
    export.add_argument("id", help="of a stored run or study")
    export.add_argument("output", type=Path, help=OUTPUT_HELP)
    add_table_flags(export)
    export.set_defaults(handler=_export)


def _convert(arguments: argparse.Namespace) -> None:
    from app.domain.errors import Notice
    from app.domain.parsing import parse
    from app.formats.export.network_file import in_window, write_network
    from app.series.selection import Window

    form: Any = ending_of(arguments.output, (".json", ".xlsx", ".zip"))[1:]
    if arguments.dry_run:
        print_reading(arguments)
        return
    with progress("Converting"):
        imported, rest = read_input(arguments)
        if window := rest.pop("window", None):
            imported = in_window(imported, parse(Window, window))
        write_file(arguments.output, write_network(imported, form))
    dropped = [*rest, *(["method"] if imported.method and form != "json" else [])]
    notices = [Notice("data_dropped", f"the file has no place for {name}") for name in dropped]
    print_warnings([*imported.warnings, *notices])


def _template(arguments: argparse.Namespace) -> None:
    from app.domain.parsing import parse
    from app.formats.detect import read_network
    from app.formats.export.network_file import write_template
    from app.formats.export.templates import attribute_template, series_template
    from app.formats.tabular.series.template import SeriesTemplateOptions

    source: Path | None = arguments.attributes_for or arguments.series_for
    form: Any = ending_of(arguments.output, (".xlsx", ".zip", *[".csv"] * bool(source)))[1:]
    flags = {
        name: value for name in _SERIES_TEMPLATE_FLAGS if (value := getattr(arguments, name)) is not None
    }
    if flags and not arguments.series_for:
        raise CommandError(f"{flag(next(iter(flags)))} goes with --series-for")
    if source is None:
        write_file(arguments.output, write_template(form))
        return
    if arguments.output.exists():
        raise CommandError(f"{arguments.output} exists already, and may be filled in: name another file")
    network = read_network(source.read_bytes()).network
    if arguments.series_for:
        write_file(arguments.output, series_template(network, parse(SeriesTemplateOptions, flags), form))
    else:
        write_file(arguments.output, attribute_template(network, form))


def _export(arguments: argparse.Namespace) -> None:
    from app.services.downloads import finished_study
    from app.services.errors import NotFoundError
    from app.services.networks.storing import read_network_summary
    from app.services.runs.reading import StoredRun, read_run
    from app.services.studies.reading import read_study

    check_output(arguments)
    with opened_store() as store:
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
                "assumptions": summary.assumptions,
            }
            write_study(arguments, facts, result, summary.warnings, read_study(store, summary.id).json)
