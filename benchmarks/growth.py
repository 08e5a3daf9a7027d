import argparse
from functools import partial

from benchmarks.harness import header, load_profile, median_seconds, row, serving, timed

CASES = ("case1354_pegase", "case2869_pegase", "case9241_pegase", "case13659_pegase", "case78484_epigrids")
PERIODS = 48


def main(_: argparse.Namespace) -> None:
    header(
        "Case",
        "Upload s",
        "One period s",
        "Peak MB, all processes",
        "A further period ms",
        "Stored kB a period",
    )
    for name in CASES:
        with serving() as service:
            upload_seconds, network_id = timed(partial(service.upload, name))
            one_seconds = median_seconds(partial(service.settle, {"network_id": network_id}), 3)
            peak_mb = sum(service.peaks_mb())
        with serving(workers=1) as service:
            dispatch = {"hours": [1] * PERIODS, "load_scale": load_profile(PERIODS, 0.1)}
            many_seconds = timed(
                partial(service.settle, {"network_id": service.upload(name), "dispatch": dispatch})
            )[0]
            period_kb = service.period_kb()
        further_ms = (many_seconds - one_seconds) / (PERIODS - 1) * 1e3
        row(
            name,
            f"{upload_seconds:.2f}",
            f"{one_seconds:.3f}",
            f"{peak_mb:.0f}",
            f"{further_ms:.1f}",
            f"{period_kb:.0f}",
        )
