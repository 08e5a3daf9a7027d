"""`gridtoll verify`, which works on GRIDTOLL_DATABASE_URL with no server."""

import argparse
import json
import re
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

from app.cli.common import CommandError, Commands, printable, read_settings

if TYPE_CHECKING:
    from app.db.chain import Head
    from app.services.operations.verify.checks import Verification

_FAULTY = 3


def register(commands: Commands) -> None:
    about = f"check the hash chain, the totals and the checksums; exit with {_FAULTY} if one fails"
    verify = commands.add_parser("verify", help=about)
    add_head_option(verify)
    verify.add_argument("--backup", type=Path, metavar="FILE", help="check this backup, and not the database")
    verify.add_argument("--json", action="store_true", help="print one JSON object")
    verify.set_defaults(handler=_verify)


def add_head_option(command: argparse.ArgumentParser) -> None:
    about = "a head that was kept, however old: the chain must pass through it"
    command.add_argument("--head", type=_hash, metavar="HASH", help=about)


def _hash(given: str) -> str:
    if not re.fullmatch("[0-9a-fA-F]{64}", given.strip()):
        raise argparse.ArgumentTypeError("a head is 64 hexadecimal digits, as `gridtoll verify` prints it")
    return given.strip().lower()


def print_head(head: "Head") -> None:
    print(f"Head: {printable(str(head.hash))} (link {head.number}). Keep it away from the database.")


def print_passed(verification: "Verification") -> None:
    print("The chain, the totals and the checksums hold.", *verification.notes)
    if verification.kept_link is not None:
        print(f"The kept head is link {verification.kept_link}.")
    print_head(verification.head)


def _verify(arguments: argparse.Namespace) -> int:
    from app.services.operations.backup import file_url
    from app.services.operations.verify.checks import Verification, looking_at

    if arguments.backup and not arguments.backup.is_file():
        raise CommandError(f"there is no file {arguments.backup}")
    with looking_at(
        file_url(arguments.backup) if arguments.backup else read_settings().database_url
    ) as session:
        verification = Verification(session, arguments.head, is_backup=bool(arguments.backup))
        count = (_print_json if arguments.json else _print_text)(verification)
    return _FAULTY if count else 0


def _print_text(verification: "Verification") -> int:
    count = 0
    for fault in verification.faults():
        count += 1
        print(printable(str(fault)))
    if count:
        print(f"Failed, with {count:,} fault(s).")
    else:
        print_passed(verification)
    return count


def _print_json(verification: "Verification") -> int:
    """Each fault as it is found, since there may be millions."""
    count = 0
    for fault in verification.faults():
        print(", " if count else '{"faults": [', json.dumps(asdict(fault)), sep="", end="")
        count += 1
    summary = {
        "ok": not count,
        "head": None if count else verification.head.hash,
        "links": None if count else verification.head.number,
        "kept_link": verification.kept_link,
        "notes": verification.notes,
    }
    print("" if count else '{"faults": [', "], ", json.dumps(summary).removeprefix("{"), sep="")
    return count
