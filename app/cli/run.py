"""`gridtoll run`: settles a file with no server and no database."""

import argparse
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from app.cli.common import CommandError, Commands, printable

if TYPE_CHECKING:
    from app.case import Case
    from app.domain.errors import Notice
    from app.domain.results import RunResult


def register(commands: Commands) -> None:
    parser = commands.add_parser("run", help="settle a file and print the matrix")
    parser.add_argument(
        "file", type=Path, help="a request as JSON, a case file, or a network in any known format"
    )
    parser.add_argument("--json", action="store_true", help="print the whole result as JSON")
    parser.set_defaults(handler=_run)


def read_case(path: Path) -> "tuple[Case, tuple[Notice, ...]]":
    """The case in a file, and the warnings from reading it."""
    from app.domain.errors import InputError
    from app.domain.parsing import parse
    from app.formats.detect import read_network
    from app.formats.imported import Imported
    from app.formats.json_text import load_json
    from app.services.run_request import RunRequest, case_of, unwrapped

    data = path.read_bytes()
    try:
        raw = unwrapped(load_json(data))
    except InputError:
        raw = None
    if not isinstance(raw, dict) or raw.keys().isdisjoint({"network", "network_id"}):
        imported = read_network(data)
        return case_of(RunRequest(network=imported.network), imported), imported.warnings
    request = parse(RunRequest, raw)
    if request.network is None:
        raise CommandError("network_id names a network in a service's database; give the network itself")
    return case_of(request, Imported("json", request.network)), ()


def _run(arguments: argparse.Namespace) -> None:
    import orjson

    from app.engine import Plan, finish, solve_chunk

    case, read_warnings = read_case(arguments.file)
    plan = Plan(case)
    outcome = finish(plan, (solve_chunk(plan, chunk, lambda *_: None) for chunk in range(len(plan.chunks))))
    warnings = (*read_warnings, *outcome.warnings)
    if arguments.json:
        document = {
            "currency": plan.currency.code,
            "method": plan.method.model_dump(mode="json"),
            "warnings": warnings,
            "result": outcome.result.model_dump(mode="json"),
        }
        print(orjson.dumps(document, option=orjson.OPT_INDENT_2).decode())
        return
    for warning in warnings:
        print(f"warning: {printable(warning.message)}", file=sys.stderr)
    print(f"{plan.method.name}, {outcome.result.hours:g} h, in {plan.currency.code}. Rows pay columns.\n")
    print(matrix_text(outcome.result))


def matrix_text(result: "RunResult") -> str:
    owners = list(dict.fromkeys(owner for row in result.settlement.values() for owner in row))
    zero = result.total - result.total
    rows = [["", *map(printable, owners), "Total"]]
    for area, row in result.settlement.items():
        amounts = [row.get(owner, zero) for owner in owners]
        rows.append([printable(area), *map(str, amounts), str(sum(amounts, zero))])
    received = (sum((row.get(owner, zero) for row in result.settlement.values()), zero) for owner in owners)
    rows.append(["Total", *map(str, received), str(result.total)])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows]
    return "\n".join([*lines, "", f"Unrecovered: {result.unrecovered}"])
