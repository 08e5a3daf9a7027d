"""Writes a finished run or study to the file that a command was given."""

import argparse
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from app.cli.common import CommandError
from app.cli.output import RESULT_ENDINGS, TABLE_ENDINGS, ending_of, write_file, write_table

if TYPE_CHECKING:
    from pydantic import BaseModel

    from app.domain.errors import Notice
    from app.studies.runner import FinishedRun

OUTPUT_HELP = "a workbook (.xlsx), a report (.html), the result (.json), or one table (.csv, .parquet)"


def add_table_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--table", help="for .csv and .parquet; a run's default is charges")
    parser.add_argument("--period", type=int, help="only this period's rows, counted from 0")


def check_output(arguments: argparse.Namespace) -> None:
    ending = arguments.output and ending_of(arguments.output, RESULT_ENDINGS)
    if arguments.table and ending not in TABLE_ENDINGS:
        raise CommandError("--table goes with an output that ends in .csv or .parquet")
    if arguments.period is not None and ending not in (".xlsx", *TABLE_ENDINGS):
        raise CommandError("--period goes with an output that ends in .xlsx, .csv or .parquet")


def write_run(
    arguments: argparse.Namespace,
    run: "FinishedRun",
    title: str,
    import_warnings: "Sequence[Notice]",
    document: bytes,
) -> None:
    from app.formats.export.results import RUN_TABLE_NAMES, run_sheets, run_table
    from app.formats.export.workbook import write_workbook

    path: Path = arguments.output
    match path.suffix.lower():
        case ".json":
            write_file(path, document)
        case ".xlsx":
            write_file(
                path, write_workbook(run_sheets(run, {"run": title}, import_warnings, arguments.period))
            )
        case ".html":
            from app.web.reports.run_report import render_run_report

            write_file(path, render_run_report(run, title, import_warnings=import_warnings).encode())
        case _:
            name = _table_name(arguments.table or "charges", RUN_TABLE_NAMES)
            write_table(path, run_table(run, name, arguments.period, {}))


def write_study(
    arguments: argparse.Namespace,
    facts: Mapping[str, Any],
    result: "BaseModel",
    warnings: "Sequence[Notice]",
    document: bytes,
) -> None:
    """`facts` has at least `study`, `kind`, `currency` and `options`, and may have `assumptions`."""
    from app.formats.export.results import study_sheets, study_tables
    from app.formats.export.workbook import write_workbook

    path: Path = arguments.output
    if arguments.period is not None:
        raise CommandError("--period goes with a run, not with a study")
    match path.suffix.lower():
        case ".json":
            write_file(path, document)
        case ".xlsx":
            write_file(path, write_workbook(study_sheets(result, facts, warnings)))
        case ".html":
            from app.web.reports.study_report import render_study_report

            page = render_study_report(
                facts["kind"],
                result,
                facts["currency"],
                warnings,
                facts["study"],
                options=facts["options"],
                assumptions=facts.get("assumptions", ()),
            )
            write_file(path, page.encode())
        case _:
            tables = study_tables(result)
            write_table(path, tables[_table_name(arguments.table, list(tables))])


def _table_name(name: str | None, known: Sequence[str]) -> str:
    if name is None or name not in known:
        raise CommandError(f"--table must be one of {', '.join(known)}")
    return name
