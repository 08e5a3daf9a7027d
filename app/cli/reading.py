"""The files that a command takes, and the flags that say how to read them."""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from app.cli.common import CommandError

if TYPE_CHECKING:
    from app.formats.imported import Imported

# As the query parameters of the uploads. Written out, so that --help need not load the readers.
_READ_FLAGS = {
    "areas": "area or zone: which grouping of a planning file gives the areas",
    "currency": "for a file that names none, such as EUR",
    "name": "the network's name",
    "encoding": "of text that is not UTF-8, such as cp1252",
    "decimal": "point or comma, where a table leaves it in doubt",
}
_SERIES_FLAGS = {
    "quantity": "what the series are, where no column or sheet says so, such as p_mw",
    "time_zone": "of timestamps without an offset, such as Europe/Berlin",
    "day_first": "true or false: whether 01/02/2026 is in February",
    "period_minutes": "the length of a period",
    "stamp_marks": "start or end: which end of its period a timestamp marks",
}


def add_input_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", type=Path, help="a request as JSON, a case file, or a network in any known format"
    )
    group = parser.add_argument_group("reading")
    group.add_argument("--control", type=Path, metavar="FILE", help="InfraFair's control workbook")
    several = {"type": Path, "action": "append", "default": [], "metavar": "FILE"}
    for name, text in (
        ("attributes", "costs, owners, rates or lengths to add"),
        ("series", "series with timestamps"),
    ):
        group.add_argument(f"--{name}", help=f"{text}; may be repeated", **several)  # type: ignore[arg-type]
    group.add_argument("--mode", help="the dispatch mode, such as dc_power_flow")
    for name, text in (_READ_FLAGS | _SERIES_FLAGS).items():
        group.add_argument(f"--{name.replace('_', '-')}", help=text)


def _given(arguments: argparse.Namespace, *names: str) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}


def read_input(arguments: argparse.Namespace) -> "tuple[Imported, dict[str, Any]]":
    """The network with all that was added to it, and the rest of a request: transactions, options, `study`."""
    from app.domain.dispatch import Dispatch
    from app.domain.parsing import parse
    from app.formats.additions import SeriesUploadOptions, with_attributes, with_series
    from app.formats.imported import ReadLimits, ReadOptions

    options, limits = parse(ReadOptions, _given(arguments, *_READ_FLAGS)), ReadLimits()
    imported, rest = _read_main_file(arguments, options)
    for path in arguments.attributes:
        text_options = ReadOptions(encoding=options.encoding, decimal=options.decimal)
        imported = with_attributes(imported, path.read_bytes(), text_options, limits)
    for path in arguments.series:
        flags = _given(arguments, *_SERIES_FLAGS, "encoding", "decimal", "mode")
        imported = with_series(imported, path.read_bytes(), parse(SeriesUploadOptions, flags), limits)
    if not arguments.series and (unused := _given(arguments, *_SERIES_FLAGS)):
        raise CommandError(f"--{next(iter(unused)).replace('_', '-')} goes with --series")
    if arguments.mode:
        mode = parse(Dispatch, {"mode": arguments.mode}).mode
        imported = replace(
            imported, dispatch=(imported.dispatch or Dispatch()).model_copy(update={"mode": mode})
        )
    return imported, rest


def _read_main_file(arguments: argparse.Namespace, options: Any) -> "tuple[Imported, dict[str, Any]]":
    import orjson

    from app.domain.errors import InputError
    from app.formats.detect import read_network
    from app.formats.json_text import load_json
    from app.services.runs.request import unwrapped

    data, rest = arguments.file.read_bytes(), {}
    try:
        document = load_json(data)
    except InputError:
        document = None
    request = unwrapped(document)
    if isinstance(request, dict) and "network_id" in request:
        raise CommandError("network_id names a network in a service's database; give the network itself")
    if isinstance(request, dict) and "network" in request:
        rest = {
            name: request.pop(name) for name in ("transactions", "ownerships", "options") if name in request
        }
        rest |= {"study": document["study"]} if "study" in document else {}
        data = orjson.dumps(request)
    control = arguments.control and arguments.control.read_bytes()
    return read_network(data, options, control=control), rest
