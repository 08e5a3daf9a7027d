"""Starts the service's own processes, so that none outlives it, however it ends."""

import ctypes
import os
import signal
import sys
import threading
import time
from importlib import import_module
from pathlib import Path

_PR_SET_PDEATHSIG = 1
_PROGRAM = "import sys; sys.path.append(sys.argv[1]); from app.services.queue.children import run; run()"


def child_command(module: str) -> list[str]:
    """Runs the module's `main`. Linux ends it with the thread that starts it, so that must be a lasting one."""
    return [sys.executable, "-P", "-c", _PROGRAM, str(Path(__file__).parents[3]), str(os.getpid()), module]


def run() -> None:
    _end_with(parent=int(sys.argv[2]))
    import_module(sys.argv[3]).main()


def _end_with(parent: int) -> None:
    if sys.platform == "linux":
        # This works even while a solver holds the interpreter's lock.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
