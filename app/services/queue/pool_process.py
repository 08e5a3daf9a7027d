"""The inside of a worker process."""

import gc
import logging
import os
import pickle
import signal
import sys
import time
from importlib import import_module
from typing import IO, Any

from app.db.database import is_outage
from app.domain.errors import Fault, InputError, TooLargeError, UnbalancedError
from app.services.errors import Failure, InternalError, ServiceError, StorageError, UnavailableError
from app.services.operations.logs import log_as_json
from app.services.store import Store

_LONG_SECONDS = 0.2
_log = logging.getLogger(__name__)
_replies: IO[bytes] | None = None


def report_progress() -> None:
    """Start the time limit anew, after each piece of long work."""
    _reply("progress", None)


def _reply(kind: str, value: Any) -> None:
    if _replies is not None:
        _replies.write(pickle.dumps((kind, value), pickle.HIGHEST_PROTOCOL))
        _replies.flush()


def main() -> None:
    global _replies
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # Solvers print, and that must not reach the pipe.
    _replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    log_as_json()
    # A large network is a great many objects, which the collector would go through again and again.
    gc.set_threshold(50_000, 10, 10)
    import_module("app.services.runs.accepting")
    import_module("app.services.operations.audit_log")
    gc.freeze()
    report_progress()

    store: Store | None = None
    while True:
        try:
            settings, function, arguments = pickle.load(sys.stdin.buffer)
            if store is None or store.settings != settings:
                if store is not None:
                    store.close()
                store = Store(settings)
        except EOFError:
            return
        began = time.monotonic()
        try:
            _reply("value", function(store, *arguments))
        except Exception as error:
            _reply("error", _portable(error))
        del arguments
        # The collector counts objects, and a few can hold a chunk's arrays.
        if time.monotonic() - began > _LONG_SECONDS:
            gc.collect(1)


def _portable(error: Exception) -> Exception:
    if isinstance(error, InputError | ServiceError | UnbalancedError):
        return error
    if isinstance(error, MemoryError):
        return TooLargeError(Fault("the request needs more memory than a worker has"))
    if fault := StorageError.of(error):
        return fault
    if is_outage(error):
        _log.warning("The database is not available: %s", getattr(error, "orig", error))
        return UnavailableError(Failure.of(error).detail)
    _log.error("A worker met an unexpected error", exc_info=error)
    return InternalError(Failure.of(error).detail)
