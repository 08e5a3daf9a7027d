import argparse
from functools import partial

from benchmarks.harness import header, load_profile, row, serving, timed
from benchmarks.peers import rundcopp

# Case, the depth of its load profile, and the runs: periods and workers.
RUNS = (
    ("case1354_pegase", 0.36, ((8760, 2), (876, 2), (8760, 1), (876, 1))),
    ("case2000_goc", 0.2, ((8760, 2),)),
)


def main(_: argparse.Namespace) -> None:
    from pandapower import OPFNotConverged

    header(
        "Case",
        "Periods",
        "Workers",
        "s",
        "ms a period",
        "rundcopp ms",
        "Times faster",
        "Peak MB a process",
        "Stored MB",
        "Total",
    )
    for name, depth, runs in RUNS:
        try:
            peer_seconds = rundcopp(name)[0]
        except OPFNotConverged:
            peer_seconds = None
        for periods, workers in runs:
            dispatch = {"hours": [1] * periods, "load_scale": load_profile(periods, depth)}
            with serving(workers=workers) as service:
                seconds, run = timed(
                    partial(service.settle, {"network_id": service.upload(name), "dispatch": dispatch})
                )
                sizes = (f"{max(service.peaks_mb()):.0f}", f"{service.stored_mb():.0f}")
            each = seconds / periods
            peer = (
                (f"{peer_seconds * 1e3:.0f}", f"{peer_seconds / each:.0f}") if peer_seconds else ("fails", "")
            )
            row(
                name,
                periods,
                workers,
                f"{seconds:.1f}",
                f"{each * 1e3:.2f}",
                *peer,
                *sizes,
                run["result"]["total"],
            )
