"""`gridtoll compile`."""

import argparse

from app.cli.common import Commands


def register(commands: Commands) -> None:
    parser = commands.add_parser("compile", help="compile now what the first long run would wait for")
    parser.set_defaults(handler=_compile)


def _compile(_: argparse.Namespace) -> None:
    from app.services.queue.compiling import compile_kernels

    compile_kernels()
