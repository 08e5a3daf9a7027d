"""What the commands share."""

import argparse
import getpass
import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING, TypeAlias

from app.domain.errors import Fault, InputError, UnbalancedError, by_kind

if TYPE_CHECKING:
    from app.services.settings import Settings
    from app.services.store import Store

Commands: TypeAlias = "argparse._SubParsersAction[argparse.ArgumentParser]"


class CommandError(Exception):
    """Ends a command with this message and exit code 1."""


def read_settings() -> "Settings":
    from pydantic import ValidationError

    from app.services.settings import Settings

    try:
        return Settings()
    except ValidationError as error:
        faults = (f"GRIDTOLL_{'_'.join(map(str, e['loc'])).upper()}: {e['msg']}" for e in error.errors())
        raise CommandError("; ".join(faults)) from None


@contextmanager
def opened_store(create: bool = False) -> "Iterator[Store]":
    """Migrated, and with the user of this command as the actor in the audit log.

    Without `create` the database must be there: an empty one in the wrong folder would pass for the real one.
    """
    from app.db.location import check_set_up, is_set_up, location
    from app.db.migrate import migrate
    from app.services.operations.audit_log import Actor, acting_as
    from app.services.store import Store

    try:
        user = getpass.getuser()
    except (KeyError, OSError):
        user = "unknown user"
    with closing(Store(read_settings())) as store, acting_as(Actor(f"command line ({user})")):
        if not create:
            check_set_up(store.db)
        elif not is_set_up(store.db):
            print(f"Starting a new database at {printable(location(store.db))}.", file=sys.stderr)
        migrate(store.db)
        yield store


def printable(text: str) -> str:
    """A user's text without the characters that would steer a terminal."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def _located(fault: Fault) -> str:
    place = [fault.pointer, fault.sheet, fault.cell, fault.line and f"line {fault.line}"]
    return f"{fault.message} ({', '.join(map(str, filter(None, place)))})" if any(place) else fault.message


def report(error: Exception) -> bool:
    """Print an error that a user can act on. False for any other."""
    from app.db.database import DatabaseSetupError, is_outage
    from app.services.errors import ServiceError

    if isinstance(error, InputError):
        lines = [_located(fault) for fault in by_kind(error.faults)]
    elif isinstance(error, CommandError | OSError | UnbalancedError | ServiceError | DatabaseSetupError):
        lines = [str(error)]
    elif is_outage(error):
        lines = [f"the database is not available: {' '.join(str(getattr(error, 'orig', error)).split())}"]
    else:
        return False
    for line in lines:
        print(f"error: {printable(line)}", file=sys.stderr)
    return True


def flag(option: str) -> str:
    return f"--{option.replace('_', '-')}"
