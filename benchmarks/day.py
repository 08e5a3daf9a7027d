import argparse

from benchmarks.harness import header, load_profile, median_seconds, row, serving
from benchmarks.peers import pypsa_periods

CASE = "case1354_pegase"


def main(_: argparse.Namespace) -> None:
    load_scale = load_profile(24)
    peer_seconds, peer_cost = min(pypsa_periods(CASE, load_scale) for _ in range(2))
    with serving() as service:
        request = {
            "network_id": service.upload(CASE),
            "dispatch": {"hours": [1] * 24, "load_scale": load_scale},
        }
        cost = service.settle(request)["result"]["dispatch_cost"]
        seconds = median_seconds(lambda: service.settle(request), 7)
    header("Work", "s", "Dispatch cost", "Times faster")
    row("PyPSA, the OPF alone, without the phase shifts", f"{peer_seconds:.2f}", f"{peer_cost:.2f}", 1)
    row("Settled and stored, over HTTP", f"{seconds:.3f}", cost, f"{peer_seconds / seconds:.0f}")
