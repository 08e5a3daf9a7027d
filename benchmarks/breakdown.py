import argparse
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np

from app.formats.detect import read_network
from benchmarks.harness import Service, case_file, header, load_profile, row, serving

CASE, START = "case1354_pegase", datetime(2026, 1, 1, tzinfo=UTC)
HOURS = {"average_participation": 744, "postage_stamp": 744, "marginal_participation": 24}


def _network() -> dict[str, Any]:
    """With seeded costs and one owner. `One` has one load, and `Many` every tenth."""
    network = read_network(case_file(CASE).read_bytes()).network.model_dump(exclude_none=True)
    rng = np.random.default_rng(1)
    for branch in network["branches"]:
        branch |= {"annual_cost": rng.uniform(2e4, 2e6), "owners": {"Owner": 1}}
    for load in network["loads"][::10]:
        load["party"] = "Many"
    network["loads"][1]["party"] = "One"
    return network


def _cpu_seconds(service: Service) -> float:
    """Of the service and its workers, those that have ended included."""
    processes = (service.process, *service.process.children(recursive=True))
    return float(sum(sum(process.cpu_times()[:4]) for process in processes))


def main(_: argparse.Namespace) -> None:
    header("Method", "Hours", "Settling, CPU s", "One load", "Every tenth load", "The owner of all branches")
    network = _network()
    with serving(workers=1) as service:
        network_id = service.post("networks", json=network).json()["id"]
        for name, hours in HOURS.items():
            span = {"start": START.isoformat(), "end": (START + timedelta(hours=hours)).isoformat()}
            dispatch = {"start": span["start"], "hours": [1] * hours, "load_scale": load_profile(hours)}
            basis = {"users": "participants"} if name == "postage_stamp" else {"cost_basis": "full_cost"}
            method, marks = {"name": name, "load_share": 0.5, **basis}, [_cpu_seconds(service)]
            run = service.settle({"network_id": network_id, "dispatch": dispatch, "method": method})
            cycle = service.post("cycles", json={"name": name, "currency": run["currency"], **span}).json()
            marks.append(_cpu_seconds(service))
            revisions = f"cycles/{cycle['id']}/revisions"
            service.post(revisions, json={"run_ids": [run["id"]], "stage": "initial"})
            seconds = [marks[1] - marks[0]]
            for party in ("One", "Many", "Owner"):
                before = _cpu_seconds(service)
                shown = service.http.get(f"/v1/{revisions}/1/breakdowns/{party}").raise_for_status().json()
                if shown["warnings"]:
                    raise RuntimeError(f"{party}: {shown['warnings']}")
                seconds.append(_cpu_seconds(service) - before)
            row(f"`{name}`", hours, *(f"{each:.1f}" for each in seconds))
