"""The `gridtoll` command. Each module adds its commands in `register`, and imports what is heavy only to run one."""

import argparse
import io
import sys
from collections.abc import Sequence
from importlib import import_module

from app import __version__
from app.cli.common import report

_COMMAND_MODULES = [
    "serve",
    "worker",
    "compiling",
    "run",
    "conversions",
    "networks",
    "cycles",
    "drafts",
    "statements",
    "parties",
    "invoices",
    "disputes",
    "keys",
    "database",
    "verify",
]


def _print_any_name() -> None:
    """A file or a pipe gets UTF-8, as JSON must be. A terminal gets escapes for what it cannot show."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding=None if sys.stdout.isatty() else "utf-8", errors="backslashreplace")


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="gridtoll", description="Settles electricity transmission charges.")
    parser.add_argument("--version", action="version", version=f"gridtoll {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in _COMMAND_MODULES:
        import_module(f"app.cli.{name}").register(commands)
    arguments = parser.parse_args(argv)
    _print_any_name()
    try:
        return arguments.handler(arguments) or 0
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        sys.stdout = None
        return 141
    except Exception as error:
        if not report(error):
            raise
        return 1
