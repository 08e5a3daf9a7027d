"""Nothing that the service starts outlives it, or goes on writing to its installation."""

import os
import signal
import subprocess
import sys
from contextlib import suppress

import psutil
import pytest

from tests.services.support import is_gone, wait_for

# A new installation, whose kernels are yet to be compiled.
FIRST_START = """
from app.cli import main
from app.services.queue import compiling
compiling._seem_compiled = lambda: False
main(["serve", "--port", "0"])
"""


@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGKILL])
def test_the_compiler_and_the_workers_end_with_the_service(sqlite_url, tmp_path, ending):
    variables = {"GRIDTOLL_DATABASE_URL": sqlite_url, "NUMBA_CACHE_DIR": str(tmp_path / "kernels")}
    log = tmp_path / "serve.log"
    with log.open("wb") as output:
        service = subprocess.Popen(
            [sys.executable, "-c", FIRST_START], env=os.environ | variables, stdout=output, stderr=output
        )
    children = []
    try:
        wait_for(lambda: "Uvicorn running" in log.read_text())
        children = psutil.Process(service.pid).children()
        (compiler,) = (child for child in children if "queue.compiling" in " ".join(child.cmdline()))
        wait_for(lambda: compiler.nice() == 19)
        compiler.suspend()  # So that it cannot end by finishing.

        service.send_signal(ending)
        service.wait(60)

        if ending == signal.SIGKILL:
            wait_for(lambda: all(map(is_gone, children)))
        assert all(map(is_gone, children))
    finally:
        for process in (service, *children):
            with suppress(psutil.NoSuchProcess):
                process.kill()
        service.wait()
