"""A real service on loopback, and the things that go wrong around it."""

import signal
import sys
import time
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import closing

import psutil
import pytest

from tests.services.proxy import Proxy
from tests.services.support import (
    LONG_RUN,
    QUEUED,
    assert_long_run_counted_once,
    ended,
    hang_in_mid_chunk,
    is_gone,
    row_counts,
    solvers,
    tie_run,
    under_way,
    wait_for,
)

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's signals and limits")


def test_nothing_is_lost_to_kill_9_of_the_service(database_url, serve):
    server, key = serve(database_url, lease_seconds=2, workers=1), {"Idempotency-Key": "k"}
    answered = server.http.post("/v1/runs", json=tie_run(), headers=key)
    accepted = server.http.post("/v1/runs", json=LONG_RUN)
    under_way(server.http, accepted)
    orphans = solvers(server)
    server.kill()
    wait_for(lambda: all(map(is_gone, orphans)))
    assert row_counts(database_url, "runs WHERE status = 'running'", "charges") == [1, 1]

    http = serve(database_url, lease_seconds=2, workers=2).http
    assert http.get(answered.headers["location"]).json() == answered.json()
    assert http.post("/v1/runs", json=tie_run(), headers=key).json() == answered.json()
    assert_long_run_counted_once(http, accepted, database_url)


def test_a_stopped_service_gives_its_steps_back(serve, sqlite_url):
    server = serve(lease_seconds=3600, workers=1)
    under_way(server.http, server.http.post("/v1/runs", json=LONG_RUN))
    server.process.terminate()
    server.process.wait(60)
    assert row_counts(sqlite_url, "job_steps WHERE due_at IS NOT NULL AND lease IS NOT NULL") == [0]


def test_a_solver_that_crashes_costs_one_attempt(serve, sqlite_url):
    server = serve(workers=1)
    accepted = server.http.post("/v1/runs", json=LONG_RUN)
    under_way(server.http, accepted)
    for solver in solvers(server):
        solver.send_signal(signal.SIGKILL)
    assert_long_run_counted_once(server.http, accepted, sqlite_url)

    (solver,) = solvers(server)
    solver.suspend()
    with ThreadPoolExecutor(1) as thread:
        written = psutil.Process(server.process.pid).io_counters().write_chars
        waiting = thread.submit(server.http.post, "/v1/runs", json=LONG_RUN)
        wait_for(lambda: psutil.Process(server.process.pid).io_counters().write_chars > written + 30_000)
        solver.kill()
        assert (waiting.result().status_code, waiting.result().json()["code"]) == (503, "worker_lost")
    assert row_counts(sqlite_url, "runs") == [1]


def test_a_solver_that_hangs_is_ended_at_the_time_limit(database_url, serve):
    server = serve(database_url, workers=1, max_solve_seconds=4, max_waiting_requests=1)
    http = server.http
    accepted = http.post("/v1/runs", json=LONG_RUN)
    under_way(http, accepted)
    (solver,) = solvers(server)
    hang_in_mid_chunk(solver, database_url)
    run = ended(http, accepted)
    assert (run["status"], run["error"]["code"], is_gone(solver)) == ("failed", "time_limit", True)
    assert row_counts(database_url, "operating_points", "job_steps") == [0, 0]

    assert http.post("/v1/runs", json=tie_run()).status_code == 201
    solvers(server)[0].suspend()
    with ThreadPoolExecutor(3) as threads:
        # One request hangs, one waits its turn, and there is no room for the third.
        replies = as_completed(threads.submit(http.post, "/v1/runs", json=tie_run()) for _ in range(3))
        assert next(replies).result().status_code == 429
        assert [http.get(path).status_code for path in ("/healthz", "/v1/runs")] == [200, 200]
        assert solvers(server)[0].status() == psutil.STATUS_STOPPED
        hung, waited = (reply.result() for reply in replies)
    assert (hung.status_code, hung.json()["code"], waited.status_code) == (422, "time_limit", 201)


def test_a_run_outlasts_the_database_being_away(postgres_url, serve):
    with closing(Proxy(postgres_url, 5432)) as proxy:
        http = serve(proxy.url, lease_seconds=2).http
        accepted = http.post("/v1/runs", json=LONG_RUN)
        under_way(http, accepted)
        proxy.cut()
        for reply in (http.get(accepted.headers["location"]), http.post("/v1/runs", json=tie_run())):
            assert (reply.status_code, reply.json()["code"]) == (503, "unavailable")
        assert http.get("/healthz").status_code == 200
        time.sleep(3)  # Past the leases.
        proxy.mend()
        assert_long_run_counted_once(http, accepted, postgres_url)


def test_sixteen_clients_at_once(database_url, serve):
    http = serve(database_url, workers=3).http
    network = http.post("/v1/networks", json=tie_run()["network"])
    sale = {"valid_from": "2026-01-01T00:00:00Z", "bus_areas": {"2": "North"}}

    def act(number):
        shared = http.post("/v1/runs", json=tie_run(2), headers={"Idempotency-Key": "shared"})
        queued = http.post("/v1/runs", json=tie_run(3), headers={"Idempotency-Key": "queued", **QUEUED})
        own = http.post("/v1/runs", json=tie_run(), headers={"Idempotency-Key": f"own {number}", **QUEUED})
        record = http.post(network.headers["location"] + "/ownerships", json=sale)
        assert (shared.status_code, own.status_code, record.status_code) == (201, 202, 201)
        assert (ended(http, queued)["total"], ended(http, own)["total"]) == ("600.00", "200.00")
        return shared.json()["id"], queued.json()["id"], record.json()["number"]

    with ThreadPoolExecutor(16) as clients:
        shared, queued, numbers = zip(*clients.map(act, range(16)), strict=True)
    assert len(set(shared)) == len(set(queued)) == 1
    assert sorted(numbers) == list(range(1, 17))
    assert row_counts(database_url, "runs", "networks", "charges") == [18, 19, 18]


def test_what_is_too_large_is_refused_under_a_memory_cap(serve, sqlite_url):
    server = serve(workers=1)
    http = server.http
    assert http.post("/v1/runs", json=tie_run()).status_code == 201
    for process in (psutil.Process(server.process.pid), *solvers(server)):
        cap = process.memory_info().vms + 700 * 2**20
        process.rlimit(psutil.RLIMIT_AS, (cap, cap))

    buses = [{"id": n, "area": n} for n in range(20_000)]
    loads = [{"id": f"L{n}", "bus": n, "p_mw": 0} for n in range(20_000)]
    wide = {"buses": buses, "branches": [], "loads": loads}
    metered = {"mode": "metered"}
    for body, named in [
        ({"json": {"network": wide, "dispatch": {**metered, "hours": [1] * 500_000}}}, "MAX_PERIOD_ELEMENTS"),
        (
            {"json": {"network": wide, "dispatch": metered, "method": {"name": "average_participation"}}},
            "MAX_LEDGER_CELLS",
        ),
        ({"json": tie_run(700_000)}, "MAX_PERIODS"),
        ({"json": {"network": {"buses": [0] * 1_000_000}}}, "MAX_BUSES"),
        ({"content": (b" " * 2**20 for _ in range(257))}, "MAX_BODY_BYTES"),
    ]:
        reply = http.post("/v1/runs", **body)
        assert (reply.status_code, named in reply.json()["detail"]) == (413, True), reply.text[:300]
    swollen = http.post("/v1/runs", content=b"[" + b"[]," * 20_000_000 + b"0]")
    assert (swollen.status_code in (413, 422), "memory" in swollen.json()["detail"]) == (True, True)
    assert http.post("/v1/runs", content=b"[" * 1_000_000).status_code == 422
    assert http.post("/v1/runs", json=tie_run()).status_code == 201
    assert row_counts(sqlite_url, "runs", "networks") == [2, 2]
