"""Compiles the kernels ahead of the first long run, which would otherwise wait for that."""

import os
import subprocess
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module
from pathlib import Path

from app import kernels
from app.services.queue.children import child_command

_FOLDER = Path(kernels.__file__).parent


def compile_kernels() -> None:
    for name in kernels.MODULES:
        import_module(f"{kernels.__name__}.{name}")


def main() -> None:
    if hasattr(os, "nice"):
        os.nice(19)
    compile_kernels()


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


@contextmanager
def compiling_in_background() -> Iterator[None]:
    """In a process that yields to all other work, and is gone when the block ends."""
    with ExitStack() as ending:
        if not _seem_compiled():
            with suppress(OSError):
                command = child_command(__name__)
                process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
                ending.callback(process.wait)
                ending.callback(process.kill)
                threading.Thread(target=process.wait, daemon=True).start()
        yield
