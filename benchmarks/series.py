import argparse
from functools import partial

import numpy as np
import orjson

from app.formats.detect import read_network
from benchmarks.harness import case_file, header, load_profile, row, serving, timed

# Case, the depth of its load profile, its periods, and the hours of each.
RUNS = (
    ("case1354_pegase", 0.36, 876, 1),
    ("case1354_pegase", 0.36, 8760, 1),
    ("case13659_pegase", 0.1, 2976, 0.25),
)


def load_series(name: str, depth: float, periods: int) -> dict[str, list[float]]:
    scale, noise = np.array(load_profile(periods, depth)), np.random.default_rng(2)
    return {
        load.id: (load.p_mw * scale * noise.uniform(0.98, 1, periods)).round(2).tolist()
        for load in read_network(case_file(name).read_bytes()).network.loads
    }


def main(_: argparse.Namespace) -> None:
    header("Case", "Loads", "Periods", "Body MB", "s", "Peak MB a process", "Stored MB")
    for name, depth, periods, hours in RUNS:
        p_mw = load_series(name, depth, periods)
        with serving(workers=2) as service:
            request = {
                "network_id": service.upload(name),
                "dispatch": {"hours": [hours] * periods, "p_mw": p_mw},
            }
            seconds = timed(partial(service.settle, request))[0]
            sizes = (f"{max(service.peaks_mb()):.0f}", f"{service.stored_mb():.0f}")
        row(name, len(p_mw), periods, f"{len(orjson.dumps(request)) / 1e6:.0f}", f"{seconds:.1f}", *sizes)
