import argparse
import json
import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import openpyxl

from benchmarks.harness import header, row, serving, timed

METHOD = {"name": "average_participation", "cost_basis": "full_cost", "min_kv": 132}
_OTHER_RESULTS = ("Snapshots", "Agent", "SO", "Intermediary", "Aggregated", "Losses Allocation")
# In a process of its own, for its peak memory. Its imports are no part of its time.
_PEER = """
import os, sys, time
from InfraFair.InfraFair import InfraFair_run
from benchmarks.harness import peak_mb
start = time.perf_counter()
InfraFair_run(sys.argv[1], "EU_Example", "control")
print("\\n", time.perf_counter() - start, peak_mb(os.getpid()))
"""


def _infrafair(data: Path) -> tuple[float, float]:
    """Its seconds and peak MB, asked for country results only."""
    with TemporaryDirectory() as folder:
        shutil.copyfile(data / "EU_Example.xlsx", Path(folder, "EU_Example.xlsx"))
        control = openpyxl.load_workbook(data / "EU_control_inputs.xlsx")
        for _, name, value, *_ in control.active.rows:
            if name.value in [f"{kind} Results" for kind in _OTHER_RESULTS]:
                value.value = 0
        control.save(Path(folder, "control.xlsx"))
        done = subprocess.run(
            [sys.executable, "-c", _PEER, folder], capture_output=True, text=True, check=True
        )
    seconds, peak = map(float, done.stdout.splitlines()[-1].split())
    return seconds, peak


def main(arguments: argparse.Namespace) -> None:
    if (data := arguments.infrafair_data) is None:
        print("Skipped: InfraFair's example workbooks are not part of this project.")
        return
    workbook = (data / "EU_Example.xlsx").read_bytes()
    with serving() as service:

        def upload_to_matrix() -> dict[str, dict[str, str]]:
            network_id = service.post("networks", content=workbook).json()["id"]
            return dict(service.settle({"network_id": network_id, "method": METHOD})["result"]["settlement"])

        seconds, matrix = timed(upload_to_matrix)
        peak = sum(service.peaks_mb())
    peer_seconds, peer_peak = _infrafair(data)
    header("Tool", "s", "Peak MB", "Times faster")
    row("InfraFair, country results only", f"{peer_seconds:.1f}", f"{peer_peak:.0f}", 1)
    row(
        "Upload and run over HTTP, all processes",
        f"{seconds:.2f}",
        f"{peak:.0f}",
        f"{peer_seconds / seconds:.0f}",
    )
    if (reference := data / "EU_generation_matrix.json").exists():
        expected = json.loads(reference.read_text())
        gaps = (
            abs(float(cell) / 1e3 - expected.get(a, {}).get(o, 0))
            for a, cells in matrix.items()
            for o, cell in cells.items()
        )
        print(f"\nThe largest difference from InfraFair's matrix is {max(gaps):.4f} thousands.")
