import argparse
import os
from typing import Any

import numpy as np
import orjson

from app.case import Case
from app.domain.errors import UnsolvableError
from app.domain.parsing import parse
from app.engine import Settled, settle
from app.formats.detect import read_network
from benchmarks.harness import case_file, header, load_profile, median_seconds, peak_mb, row, serving, timed
from benchmarks.peers import pypsa_secured

CASE = "case1354_pegase"
N_1 = {"contingencies": "n-1"}


def secured(name: str) -> tuple[dict[str, Any], Settled]:
    """The network without its phase shifts, which PyPSA lacks, and with emergency ratings that can be met.

    Each starts at the rating, and rises by a tenth for as long as a refusal names it.
    """
    network = read_network(case_file(name).read_bytes()).network.model_dump(mode="json", exclude_none=True)
    for branch in network["branches"]:
        branch |= {"shift_deg": 0.0, "emergency_rating_mw": branch["rating_mw"]}
    while True:
        try:
            return network, settle(parse(Case, {"network": network, "dispatch": N_1}))
        except UnsolvableError as error:
            for place in (str(fault.pointer).split("/") for fault in error.faults):
                network["branches"][int(place[3])]["emergency_rating_mw"] *= 1.1


def main(_: argparse.Namespace) -> None:
    network, settled = secured(CASE)
    skipped = {branch for _, branch in settled.table("skipped_contingencies").rows()}
    lost = [branch["id"] for branch in network["branches"] if branch["id"] not in skipped]
    raised = sum(branch["emergency_rating_mw"] > branch["rating_mw"] for branch in network["branches"])
    binding = sum(1 for _ in settled.table("contingencies").rows())
    print(
        f"{len(lost)} contingencies, {len(skipped)} skipped, {raised} ratings raised, {binding} limits bind\n"
    )

    with serving(workers=1) as service:
        # A name of its own makes each a new network, so that no factors are found in a worker's memory.
        names = iter(range(100))

        def first_run() -> dict[str, Any]:
            return service.settle({"network": network | {"name": str(next(names))}, "dispatch": N_1})

        cost = first_run()["result"]["dispatch_cost"]
        seconds, ours_mb = median_seconds(first_run, 7), sum(service.peaks_mb())
        stored = service.post("networks", content=orjson.dumps(network)).json()["id"]
        week = N_1 | {"hours": [1] * 168, "load_scale": load_profile(168), "value_of_lost_load": 10_000}
        week_seconds = timed(lambda: service.settle({"network_id": stored, "dispatch": week}))[0]
    peer_seconds, peer_cost, peer_price = pypsa_secured(network, lost)
    header("Work", "s", "Peak MB", "Dispatch cost", "Times faster")
    row("PyPSA, the OPF alone", f"{peer_seconds:.1f}", f"{peak_mb(os.getpid()):.0f}", f"{peer_cost:.2f}", 1)
    row(
        "Posted, settled and stored",
        f"{seconds:.3f}",
        f"{ours_mb:.0f}",
        cost,
        f"{peer_seconds / seconds:.0f}",
    )
    gaps = np.abs([price - peer_price[bus] for _, bus, _, price, *_ in settled.table("buses").rows()])
    print(
        f"\nPrices differ by over 1e-4 at {np.count_nonzero(gaps > 1e-4)} buses, and by {gaps.max():.2g} at most."
    )
    print(f"Warnings: {', '.join(warning.code for warning in settled.warnings)}.")
    print(f"A week of hours takes {week_seconds / 168 * 1e3:.1f} ms a period.")
