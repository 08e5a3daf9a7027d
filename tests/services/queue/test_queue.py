from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import orjson
import pytest

from app.db.migrate import migrate
from app.services.errors import BusyError, ConflictError
from app.services.networks.ownerships import add_ownership
from app.services.queue import leases
from app.services.queue.leases import LeaseLostError
from app.services.runs import reading
from app.services.runs.accepting import submit_run
from app.services.runs.chunks import finish_step, solve_step
from app.services.settings import Settings
from app.services.store import Store
from tests.engine.networks import line, network, unit
from tests.services.support import QUEUED, ended, library_result, row_counts, sql, tie_run, uneven_run


@pytest.fixture
def store(database_url):
    """A queue that nothing works on but the test."""
    with closing(Store(Settings(database_url=database_url, max_attempts=2, max_queued_jobs=2))) as store:
        migrate(store.db)
        yield store


def queue(store, request):
    return submit_run(store, orjson.dumps(request), queued=True).id


def run_out_leases(store):
    sql(store.settings.database_url, "UPDATE job_steps SET due_at = '2000-01-01' WHERE due_at IS NOT NULL")


def test_a_long_run_is_queued_and_gives_the_cents_of_the_library(client, database_url):
    assert client.post("/v1/runs", json=tie_run(168)).status_code == 201
    request = uneven_run(400)
    accepted = client.post("/v1/runs", json=request)
    assert (accepted.status_code, accepted.json()["result"]) == (202, None)
    run = ended(client, accepted)
    assert (run["progress"], run["result"]) == (1, library_result(request))
    assert row_counts(database_url, "operating_points", "job_steps") == [568, 0]


@pytest.mark.parametrize("route", ["runs", "studies/congestion"])
def test_a_client_can_wait_for_the_end_of_a_job(sqlite_client, route):
    location = sqlite_client.post(f"/v1/{route}", json=tie_run(), headers=QUEUED).headers["location"]
    wait = {"Prefer": "handling=lenient, wait=600"}
    # An answer is held for ten seconds at most, which a busy machine may need more than once.
    assert "succeeded" in (sqlite_client.get(location, headers=wait).json()["status"] for _ in range(3))
    assert sqlite_client.get(location + "0", headers=wait).status_code == 404


def test_a_wait_ends_with_the_job_as_it_stands(sqlite_url, make_client):
    with closing(Store(Settings(database_url=sqlite_url))) as store:
        migrate(store.db)
        run_id = queue(store, tie_run())
        leases.claim(store)
    http = make_client()
    for wish in ("wait=1", "wait=0", "wait=soon"):
        assert http.get(f"/v1/runs/{run_id}", headers={"Prefer": wish}).json()["status"] == "running"


def test_a_worker_loads_a_runs_plan_once(store, monkeypatch):
    planned, plan_of = [], reading.Plan
    monkeypatch.setattr(reading, "Plan", lambda *given: planned.append(given) or plan_of(*given))
    queue(store, tie_run(170))
    for step in (solve_step, solve_step, finish_step):
        step(store, leases.claim(store))
    assert len(planned) == 1


def test_a_queued_run_is_refused_at_once_if_its_fault_shows_without_solving(sqlite_client):
    assert sqlite_client.post("/v1/runs", json=tie_run(p_mw={"G9": 1}), headers=QUEUED).status_code == 422


def test_a_run_that_fails_late_says_why_and_keeps_no_part(client, database_url):
    run = ended(client, client.post("/v1/runs", json=tie_run(400, load_scale=[1] * 399 + [9])))
    assert (run["status"], run["error"]["code"], run["result"]) == ("failed", "unsolvable", None)
    assert "period 399" in run["error"]["errors"][0]["message"]
    assert row_counts(database_url, "operating_points", "job_steps", "charges") == [0, 0, 0]
    assert client.get(f"/v1/runs/{run['id']}/tables/buses").status_code == 409


def test_chunks_may_be_solved_in_any_order(store):
    request = uneven_run(400)
    run_id = queue(store, request)
    held = list(iter(lambda: leases.claim(store), None))
    progress = []
    for lease in reversed(held):
        solve_step(store, lease)
        progress.append(reading.read_run_summary(store, run_id).periods_done)
    assert progress == [64, 232, 400]
    with pytest.raises(ConflictError):
        reading.StoredRun(store, run_id)
    finish_step(store, leases.claim(store))
    assert orjson.loads(reading.read_run(store, run_id).json)["result"] == library_result(request)


def test_a_step_that_two_workers_solve_counts_once(store):
    run_id = queue(store, tie_run(3))
    slow = leases.claim(store)
    assert leases.claim(store) is None
    run_out_leases(store)
    taken_over = leases.claim(store)
    for act in (solve_step, leases.renew):
        with pytest.raises(LeaseLostError):
            act(store, slow)
    solve_step(store, taken_over)
    with pytest.raises(LeaseLostError):
        solve_step(store, taken_over)
    finish_step(store, leases.claim(store))
    assert str(reading.read_run_summary(store, run_id).total) == "600.00"


def test_racing_workers_never_get_the_same_step(store):
    queue(store, tie_run(168 * 12))
    with ThreadPoolExecutor(6) as threads:
        shares = threads.map(lambda _: list(iter(lambda: leases.claim(store), None)), range(6))
        assert sorted(lease.number for share in shares for lease in share) == list(range(12))


def test_a_renewed_lease_is_not_taken_over(store):
    queue(store, tie_run())
    lease = leases.claim(store)
    run_out_leases(store)
    leases.renew(store, lease)
    assert leases.claim(store) is None


def test_attempts_are_bounded_but_a_step_handed_back_costs_none(store):
    run_id = queue(store, tie_run())
    leases.hand_back(store, leases.claim(store))
    for _ in range(2):
        assert leases.claim(store)
        run_out_leases(store)
    assert leases.claim(store) is None
    assert reading.read_run_summary(store, run_id).error.code == "worker_lost"


def test_a_cancelled_run_keeps_no_part_and_takes_no_late_result(store, database_url):
    run_id = queue(store, tie_run(400))
    solve_step(store, leases.claim(store))
    late = leases.claim(store)
    assert reading.cancel_run(store, run_id).status == "cancelled"
    with pytest.raises(LeaseLostError):
        solve_step(store, late)
    assert row_counts(database_url, "operating_points", "job_steps") == [0, 0]


def test_a_short_run_does_not_wait_for_a_long_one(store):
    long, short = queue(store, tie_run(400)), queue(store, tie_run())
    assert [leases.claim(store).job_id for _ in range(3)] == [long, short, long]


def test_a_full_queue_refuses_more_until_there_is_room(store, database_url):
    first, _ = queue(store, tie_run()), queue(store, tie_run())
    with pytest.raises(BusyError):
        queue(store, tie_run())
    assert row_counts(database_url, "runs", "networks") == [2, 2]
    reading.delete_run(store, first)
    assert queue(store, tie_run())


def test_ownership_is_fixed_when_a_run_is_accepted(store):
    network_id = orjson.loads(submit_run(store, orjson.dumps(tie_run())).json)["network_id"]
    run_id = queue(store, {"network_id": network_id, "dispatch": {"start": "2026-01-01T00:00:00Z"}})
    sale = {"valid_from": "2025-01-01T00:00:00Z", "branch_owners": {"tie": {"Link": 1}}}
    add_ownership(store, network_id, orjson.dumps(sale))
    solve_step(store, leases.claim(store))
    finish_step(store, leases.claim(store))
    assert set(reading.StoredRun(store, run_id).result.settlement["North"]) == {"North", "South"}


def test_no_run_is_a_mixture_of_two_releases(store, database_url):
    run_id = queue(store, tie_run())
    sql(database_url, "UPDATE runs SET version = '0.0.1'")
    assert leases.claim(store) is None
    assert reading.read_run_summary(store, run_id).error.code == "release_changed"


def test_a_queued_run_names_the_periods_without_a_solution_in_all_its_chunks(sqlite_client):
    net = network([line("1-2", rating_mw=60)], [unit("G1", 1, 10)], {2: 50})
    dispatch = {
        "hours": [1] * 400,
        "load_scale": [2 if period in (7, 200, 399) else 1 for period in range(400)],
    }

    def queued(**options):
        request = {"network": net, "dispatch": dispatch | options}
        return ended(sqlite_client, sqlite_client.post("/v1/runs", json=request, headers=QUEUED))

    failed = queued()
    assert failed["status"] == "failed"
    assert "3 periods have no solution: 7, 200, 399. Set dispatch.value_of_lost_load" in str(failed["error"])
    assert queued(value_of_lost_load=500)["result"]["unserved_mwh"] == 3 * 40
