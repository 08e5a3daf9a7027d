"""Compiles the kernels ahead of the first long run, which would otherwise wait for that."""

import atexit
import subprocess
import sys
import threading
from contextlib import suppress
from importlib import import_module
from pathlib import Path

from app import kernels

_FOLDER = Path(kernels.__file__).parent
_PROGRAM = (
    "import os, sys; sys.path.append(sys.argv[1]); hasattr(os, 'nice') and os.nice(19); "
    "from app.services.queue.compiling import compile_kernels; compile_kernels()"
)


def compile_kernels() -> None:
    for name in kernels.MODULES:
        import_module(f"{kernels.__name__}.{name}")


def _seem_compiled() -> bool:
    """Without loading Numba. A wrong answer costs only time."""
    try:
        return all(
            any(
                index.stat().st_mtime >= (_FOLDER / f"{name}.py").stat().st_mtime
                for index in _FOLDER.glob(f"__pycache__/{name}.*.nbi")
            )
            for name in kernels.MODULES
        )
    except OSError:
        return False


def compile_in_background() -> None:
    """In a process that yields to all other work, and ends with this one."""
    if _seem_compiled():
        return
    with suppress(OSError):
        command = [sys.executable, "-P", "-c", _PROGRAM, str(_FOLDER.parents[1])]
        process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        threading.Thread(target=process.wait, daemon=True).start()
        atexit.register(process.kill)
