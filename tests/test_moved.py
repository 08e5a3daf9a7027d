"""Every module of a release, and every name that it defined, can still be imported."""

import subprocess
import sys
from importlib import import_module
from pathlib import Path
from types import ModuleType

RELEASED = [
    line.split()
    for path in (Path(__file__).parent / "fixtures").glob("names-*.txt")
    for line in path.read_text().splitlines()
]


def test_every_released_name_is_at_its_old_path():
    modules = {path: import_module(path) for path, *_ in RELEASED}
    lost = [
        f"{path}.{name}"
        for path, *names in RELEASED
        for name in names
        if isinstance(getattr(modules[path], name, sys), ModuleType)
    ]
    assert (lost, len(modules) > 250) == ([], True)


def test_old_paths_work_in_a_fresh_process_and_share_their_objects():
    program = """
from app.services.runs import StoredRun
from app.services import audit_log
from app.studies.trade import *
import app.methods.costs, app.methods.parts.costs, app.services.runs.reading, app.services.operations.audit_log
assert StoredRun is app.services.runs.reading.StoredRun
assert audit_log is app.services.operations.audit_log
assert app.methods.costs is app.methods.parts.costs
print(TRADE.kind)
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("trade\n", "")
