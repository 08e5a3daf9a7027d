"""No other tool keeps a back office, so these times have no peer."""

import argparse
import asyncio
import subprocess
import sys
import time
from functools import partial
from pathlib import Path
from typing import Any

import httpx
import orjson

from benchmarks.harness import Service, header, load_profile, median_seconds, row, serving, timed

CASE, HOURS = "case1354_pegase", 31 * 24
START, END = "2026-01-01T00:00:00Z", "2026-02-01T00:00:00Z"
COMPANY = {"legal_name": "A company", "address": "1 Grid Street", "tax_number": "T-1"}
CROWD, FAULTY_BRANCHES = 178, 400_000


def main(_: argparse.Namespace) -> None:
    with serving(workers=2) as service:
        dispatch = {"start": START, "hours": [1] * HOURS, "load_scale": load_profile(HOURS)}
        run = service.settle({"network_id": service.upload(CASE), "dispatch": dispatch})
        payer = _bill(service, run)
        print()
        _crowd(service, run["id"], payer)
    with serving(workers=1) as service:
        body = orjson.dumps({"network": {"branches": [{}] * FAULTY_BRANCHES}})
        seconds, reply = timed(partial(service.http.post, "/v1/runs", content=body))
        print()
        header("Body of faults MB", "Status", "Answer kB", "s", "Peak MB a process")
        sizes = (f"{len(body) / 1e6:.1f}", reply.status_code, f"{len(reply.content) / 1e3:.0f}")
        row(*sizes, f"{seconds:.2f}", f"{max(service.peaks_mb()):.0f}")


def _command(folder: Path, *arguments: str) -> str:
    command = [str(Path(sys.executable).with_name("gridtoll")), *arguments]
    return subprocess.run(command, cwd=folder, check=True, capture_output=True, text=True).stdout.strip()


def _bill(service: Service, run: dict[str, Any]) -> str:
    """Gives the party that pays the most."""
    http = service.http
    month = {"name": "January", "currency": run["currency"], "start": START, "end": END}
    cycle = f"cycles/{service.post('cycles', json=month).json()['id']}"
    make_draft = partial(service.post, f"{cycle}/drafts", json={"run_ids": [run["id"]], "stage": "final"})
    statements = make_draft().json()["statements"]
    payer = str(max(statements, key=lambda statement: float(statement["total"]))["party"])
    http.put("/v1/issuer", json=COMPANY | {"days_to_pay": 14}).raise_for_status()
    for statement in statements:
        entry = COMPANY | {"tax_rate_percent": 19}
        http.put(f"/v1/parties/{statement['party']}", json=entry).raise_for_status()

    def step(name: str, work: Any) -> Any:
        seconds, value = timed(work)
        row(name, f"{seconds:.2f}")
        return value

    def read(path: str) -> None:
        http.get(f"/v1/{cycle}/revisions/1/{path}").raise_for_status()

    header("Work", "s")
    draft = step(f"A draft of {len(statements):,} statements", make_draft).json()
    issuing = f"{cycle}/drafts/{draft['id']}/issue"
    step(
        f"Issuing it, with {len(draft['invoices']):,} invoices",
        partial(service.post, issuing, json={"acknowledge": draft["warning_codes"]}),
    )
    for name, path in (
        ("A worker's first PDF", f"invoices/{payer}?format=pdf"),
        ("The journal", "journal.csv"),
        ("The zip, in every format", "statements.zip"),
        ("One party's breakdown", f"breakdowns/{payer}"),
    ):
        step(name, partial(read, path))
    (empty := service.folder / "restored").mkdir()
    step(f"`verify`, on {service.stored_mb():.0f} MB", partial(_command, service.folder, "verify"))
    step("`backup`", partial(_command, service.folder, "backup", "backup.sqlite"))
    step("`restore`, with its checks", partial(_command, empty, "restore", "../backup.sqlite"))
    return payer


def _crowd(service: Service, run_id: str, party: str) -> None:
    """A party asks for its usage of the whole month many times at once, and then leaves."""
    operator, partys = (
        {"Authorization": f"Bearer {_command(service.folder, 'keys', 'create', '--role', *role)}"}
        for role in (("operator", "--name", "Desk"), ("party", "--party", party))
    )

    def measure(moment: str) -> None:
        def read() -> None:
            service.http.get("/v1/cycles", headers=operator).raise_for_status()

        read_ms = median_seconds(read, 21) * 1e3
        service.process.cpu_percent()
        time.sleep(1)
        row(moment, f"{read_ms:.0f}", f"{service.process.cpu_percent():.0f}")

    async def ask_and_leave() -> None:
        url = f"{service.http.base_url}/v1/runs/{run_id}/tables/usage"
        query, limits = {"participant": party, "format": "csv"}, httpx.Limits(max_connections=None)
        async with httpx.AsyncClient(headers=partys, limits=limits, timeout=None, trust_env=False) as http:
            asked = [asyncio.create_task(http.get(url, params=query)) for _ in range(CROWD)]
            await asyncio.sleep(2)
            await asyncio.to_thread(measure, f"While a party has sent {CROWD} `usage` queries")
            for request in asked:
                request.cancel()

    header("Moment", "An operator's read, ms", "The service's CPU, %")
    measure("At rest")
    asyncio.run(ask_and_leave())
    time.sleep(1)
    measure("A second after it has left")
