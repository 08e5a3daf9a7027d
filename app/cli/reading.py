"""The files that a command takes, and the flags that say how to read them."""

import argparse
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import unquote
from zoneinfo import ZoneInfo

from app.cli.common import CommandError, flag
from app.domain.errors import InputError

if TYPE_CHECKING:
    from app.formats.imported import Imported

# As the query parameters of the uploads. Written out, so that --help need not load the readers.
_READ_FLAGS = {
    "areas": "area or zone: which grouping of a planning file gives the areas",
    "currency": "for a file that names none, such as EUR",
    "name": "the network's name",
    "encoding": "of text that is not UTF-8, such as cp1252",
    "decimal": "point or comma, where a table leaves it in doubt",
    "interfaces": "keep, to hold the interface limits of a MATPOWER case",
}
_TABLE_FLAGS = {
    "columns": 'a JSON object from heading to role, field or element id, such as {"Zeit": "start"}',
    "other_columns": "refuse or ignore: the columns that are not known, or not named in --columns",
    "other_ids": "refuse or ignore: the rows whose key is not in the network",
    "only_rows": "a JSON object from heading to the text that a row must hold there",
    "match_by": "id, name, area or buses: what the table's keys are",
    "unit": "of the values: MW, kW, MWh or kWh, or the like of miles or thousands",
}
_ATTRIBUTE_FLAGS = {
    "spread_by": "length_km, rating_mw, mw_km, annual_cost or equal: the key of a revenue requirement",
}
_SERIES_FLAGS = {
    "quantity": "what the series are, where no column or sheet says so, such as p_mw; or outages",
    "element": "whose the values are, in a table of one series that does not say",
    "time_zone": "of timestamps without an offset, such as Europe/Berlin",
    "day_first": "true or false: whether 01/02/2026 is in February",
    "period_minutes": "the length of a period",
    "stamp_marks": "start or end: which end of its period a timestamp marks",
    "end_dates": "inclusive or exclusive: whether an end date is its period's last day",
    "gaps": "refuse, interpolate or previous_day: what becomes of a period without a value",
}
_SERIES_SWITCHES = {
    "correct": "each file overwrites just its own values in the series before it",
    "replace_dispatch": "drop the series that the network's own file has",
    "put_in_service": "switch on the elements that have series",
    "split_periods": "cut periods that do not line up with those of the series before",
}
_TEXT_FLAGS = ("encoding", "decimal")
_OUTAGE_FLAGS = ("time_zone", "day_first", "end_dates", "put_in_service")
_DISPATCH_FLAGS = {
    "value_of_lost_load": "per MWh: the price at which the OPF sheds load",
    "contingencies": "n-1, or branch ids with commas between them: the losses that dc_opf must withstand",
}
_DISPATCH_SWITCHES = {
    "relax_minimums": "let the OPF take every generator down to 0 MW",
    "enforce_reactive_limits": "in ac_power_flow, hold a generator at a reactive limit that it reaches",
}
_OWN_OPTIONS = (
    "may be repeated; options for this file alone follow a ?, as in 'loads.csv?unit=kWh&correct=true'"
)


def add_input_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", type=Path, help="a request as JSON, a case file, or a network in any known format"
    )
    group = parser.add_argument_group("reading")
    group.add_argument("--control", type=Path, metavar="FILE", help="InfraFair's control workbook")
    several: dict[str, Any] = {"action": "append", "default": [], "metavar": "FILE"}
    group.add_argument(
        "--attributes", help=f"costs, owners, rates or lengths to add; {_OWN_OPTIONS}", **several
    )
    group.add_argument("--series", help="series with timestamps; the same holds", **several)
    group.add_argument("--outages", help="a list of element, from and until; the same holds", **several)
    group.add_argument("--mode", help="the dispatch mode, such as dc_power_flow")
    group.add_argument("--window", nargs=2, metavar=("START", "END"), help="only this part of the series")
    group.add_argument(
        "--dry-run", action="store_true", help="print how the tables were read, and do nothing else"
    )
    for name, text in (
        _READ_FLAGS | _TABLE_FLAGS | _ATTRIBUTE_FLAGS | _SERIES_FLAGS | _DISPATCH_FLAGS
    ).items():
        group.add_argument(flag(name), help=text)
    for name, text in (_SERIES_SWITCHES | _DISPATCH_SWITCHES).items():
        group.add_argument(flag(name), action="store_true", default=None, help=text)


def _given(arguments: argparse.Namespace, *names: str) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}


def read_input(arguments: argparse.Namespace) -> "tuple[Imported, dict[str, Any]]":
    """The network with all that was added to it, and the rest of a request: transactions, window, `study`."""
    return _read_all(arguments)[:2]


def print_reading(arguments: argparse.Namespace) -> None:
    """For --dry-run: the answer of the upload for one table, and a list of them for several."""
    import orjson

    if not (reports := _read_all(arguments)[2]):
        raise CommandError("--dry-run goes with --series, --outages or --attributes")
    print(orjson.dumps(reports if reports[1:] else reports[0], option=orjson.OPT_INDENT_2).decode())


def _read_all(arguments: argparse.Namespace) -> "tuple[Imported, dict[str, Any], list[dict[str, Any]]]":
    from app.domain.dispatch import Dispatch
    from app.domain.parsing import parse
    from app.formats.additions import SeriesUploadOptions, attribute_addition, series_addition
    from app.formats.dispatch_options import DispatchOptions
    from app.formats.imported import ReadLimits, ReadOptions
    from app.formats.tabular.attributes.applying import AttributeOptions

    for files, flags, needed in (
        (
            arguments.series,
            [n for n in _SERIES_FLAGS | _SERIES_SWITCHES if n not in _OUTAGE_FLAGS],
            "--series",
        ),
        (arguments.series or arguments.outages, _OUTAGE_FLAGS, "--series or --outages"),
        (arguments.attributes, _ATTRIBUTE_FLAGS, "--attributes"),
        (
            arguments.series or arguments.attributes or arguments.outages,
            _TABLE_FLAGS,
            "--series or --attributes",
        ),
    ):
        if not files and (unused := _given(arguments, *flags)):
            raise CommandError(f"{flag(next(iter(unused)))} goes with {needed}")
    imported, rest = _read_main_file(arguments, parse(ReadOptions, _given(arguments, *_READ_FLAGS)))
    reports, limits = [], ReadLimits()
    for path, own in map(_path_and_options, arguments.attributes):
        shared = _given(
            arguments, *_TEXT_FLAGS, *_ATTRIBUTE_FLAGS, *(() if arguments.series else _TABLE_FLAGS)
        )
        with _naming(path):
            added = attribute_addition(
                imported, path.read_bytes(), parse(AttributeOptions, shared | own), limits
            )
        imported = added.imported
        reports.append({"file": str(path), **added.report.model_dump(mode="json")})
    for path, options in _timed_files(arguments, imported.dispatch is not None):
        with _naming(path):
            # A pipe can be read only once.
            content = path if path.is_file() else path.read_bytes()
            added = series_addition(imported, content, parse(SeriesUploadOptions, options), limits)
        imported = added.imported
        reports.append({"file": str(path), **added.report.model_dump(mode="json")})
    if arguments.mode:
        imported = imported.in_mode(parse(Dispatch, {"mode": arguments.mode}).mode)
    flags = _given(arguments, *_DISPATCH_FLAGS, *_DISPATCH_SWITCHES)
    imported = imported.with_settings(parse(DispatchOptions, flags).settings())
    if arguments.window:
        rest["window"] = dict(
            zip(("start", "end"), (_moment(t, arguments.time_zone) for t in arguments.window), strict=True)
        )
    return imported, rest, reports


def _timed_files(arguments: argparse.Namespace, has_dispatch: bool) -> Iterator[tuple[Path, dict[str, Any]]]:
    """The series and then the outages, each with its options."""
    for number, (path, own) in enumerate(map(_path_and_options, arguments.series)):
        shared = _given(arguments, *_TEXT_FLAGS, *_TABLE_FLAGS, *_SERIES_FLAGS, *_SERIES_SWITCHES, "mode")
        if number:
            shared.pop("replace_dispatch", None)
        elif len(arguments.series) > 1 and (not has_dispatch or arguments.replace_dispatch):
            shared.pop("correct", None)
        yield path, shared | own
    table_flags = () if arguments.series or arguments.attributes else _TABLE_FLAGS
    for path, own in map(_path_and_options, arguments.outages):
        yield (
            path,
            {"quantity": "outages"} | _given(arguments, *_TEXT_FLAGS, *_OUTAGE_FLAGS, *table_flags) | own,
        )


def _path_and_options(given: str | Path) -> tuple[Path, dict[str, str]]:
    name, mark, query = str(given).partition("?")
    if not mark or os.path.exists(given):  # noqa: PTH110 (Path.exists raises on a long text)
        return Path(given), {}
    pairs = [part.partition("=") for part in query.split("&") if part]
    return Path(name), {
        option.replace("-", "_"): unquote(value) if equals else "true" for option, equals, value in pairs
    }


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise type(error)(*(replace(f, message=f"{path.name}: {f.message}") for f in error.faults)) from None


def _moment(text: str, time_zone: str | None) -> datetime | str:
    """A time without an offset is in --time-zone, or else in UTC, like those of the series."""
    from app.formats.tabular.cells.zones import checked_zone

    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        return text
    return moment.replace(tzinfo=moment.tzinfo or ZoneInfo(checked_zone(time_zone or "UTC")))


def _read_main_file(arguments: argparse.Namespace, options: Any) -> "tuple[Imported, dict[str, Any]]":
    import orjson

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
            name: request.pop(name)
            for name in ("transactions", "ownerships", "options", "window", "gaps")
            if name in request
        }
        rest |= {"study": document["study"]} if "study" in document else {}
        if isinstance(request.get("dispatch"), dict):
            # Here the file's own dispatch is the one that the series join.
            request["dispatch"].pop("keep_stored", None)
        data = orjson.dumps(request)
    control = arguments.control and arguments.control.read_bytes()
    return read_network(data, options, control=control), rest
