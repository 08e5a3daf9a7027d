"""What commands print and write."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from app.cli.common import CommandError, printable

if TYPE_CHECKING:
    from app.domain.errors import Notice
    from app.domain.results import RunResult
    from app.domain.table import Table

TABLE_ENDINGS = (".csv", ".parquet")
RESULT_ENDINGS = (".xlsx", ".html", ".json", *TABLE_ENDINGS)


def ending_of(path: Path, endings: Sequence[str]) -> str:
    """Checked before any long work."""
    if (ending := path.suffix.lower()) not in endings:
        raise CommandError(f"{path.name} must end in one of {', '.join(endings)}")
    if not path.parent.is_dir():
        raise CommandError(f"there is no folder {path.parent}")
    return ending


def write_file(path: Path, content: bytes | Iterable[bytes]) -> None:
    """Whole or not at all, so that a failure never leaves a table that looks complete."""
    partial = path.with_name(f"{path.name}.partial")
    try:
        with partial.open("wb") as file:
            file.writelines([content] if isinstance(content, bytes) else content)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_table(path: Path, table: "Table") -> None:
    from dataclasses import replace

    from app.domain.table import Row
    from app.formats.export.csv_file import write_csv
    from app.formats.export.parquet_file import write_parquet

    write = write_csv if path.suffix.lower() == ".csv" else write_parquet
    with progress(f"Writing {path.name}") as advance:

        def batch(number: int) -> Sequence[Row]:
            advance(number, table.batch_count)
            return table.batch(number)

        write_file(path, write(replace(table, batch=batch)))


@contextmanager
def progress(title: str) -> Iterator[Callable[[int, int], None]]:
    """A bar on a terminal, gone when the work is. Call what it gives with the steps done and their total."""
    if not sys.stderr.isatty():
        yield lambda *_: None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(escape(printable(title)), total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def print_warnings(warnings: "Iterable[Notice]") -> None:
    for warning in warnings:
        print(f"warning: {printable(warning.message)}", file=sys.stderr)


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
    shed = [f"Unserved: {result.unserved_mwh:,.3f} MWh"] * bool(result.unserved_mwh)
    return "\n".join([*lines, "", f"Unrecovered: {result.unrecovered}", *shed])


def assumption_text(assumptions: "Sequence[Notice]") -> str:
    """To stand under a total."""
    return "".join(f"\nAssumed ({notice.code}): {printable(notice.message)}" for notice in assumptions)
