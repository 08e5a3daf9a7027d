"""Queued studies, step by step, on a queue that nothing works on but the test."""

import shutil
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import orjson
import pytest
from sqlalchemy import select

from app.db.migrate import migrate
from app.db.models import RunRow
from app.domain.errors import InputError
from app.services.errors import ConflictError
from app.services.queue import leases
from app.services.queue.leases import LeaseLostError
from app.services.runs.reading import RunQuery, StoredRun, cancel_run, list_runs
from app.services.settings import Settings
from app.services.store import Store
from app.services.studies import reading, stages
from app.services.studies.accepting import submit_study
from app.services.studies.steps import piece_step, study_step
from app.studies.memory import run_study
from app.studies.parts import sums
from app.studies.registry import STUDIES
from tests.services.support import row_counts, sql
from tests.services.test_releases import check_holds
from tests.studies.round_networks import OPTIONS, changes, round_request
from tests.studies.support import AN_HOUR_LATER, START, border, line

LEFT_OVER = ("runs", "operating_points", "job_steps", "networks")


@pytest.fixture(autouse=True)
def _a_piece_a_period(monkeypatch):
    monkeypatch.setattr(sums, "_MOST_PERIODS_A_PIECE", 1)


def opened(url):
    return closing(Store(Settings(database_url=url, max_queued_jobs=2)))


@pytest.fixture(scope="module")
def empty_file(tmp_path_factory):
    """Migrated once, since that takes longer than a test."""
    path = tmp_path_factory.mktemp("studies") / "empty.db"
    with opened(f"sqlite:///{path}") as store:
        migrate(store.db)
    return path


@pytest.fixture
def sqlite_store(sqlite_url, empty_file):
    shutil.copyfile(empty_file, sqlite_url.removeprefix("sqlite:///"))
    with opened(sqlite_url) as store:
        yield store


@pytest.fixture
def store(database_url, sqlite_store):
    with opened(database_url) as store:
        migrate(store.db)
        yield store


def changing_request(options, **change):
    """Three periods with outages. A change of ownership after the first cuts each run into two chunks."""
    request = {**round_request(1), "options": options}
    request["dispatch"] |= {"hours": [1, 2, 3], "start": START, "load_scale": [1, 0.93, 1.07]}
    del request["dispatch"]["contingencies"]
    for _, element, field, values in changes(1):
        request["dispatch"].setdefault(field, {})[element] = values
    sale = {"valid_from": AN_HOUR_LATER, "branch_owners": {"a1-b0": {"New": 1}}, **change}
    return {**request, "ownerships": [sale]}


def queue(store, kind, request):
    return submit_study(store, kind, orjson.dumps(request), queued=True).id


def due(store):
    return list(iter(lambda: leases.claim(store), None))


def do(store, lease):
    (study_step if lease.kind == "study" else piece_step)(store, lease)


def work_off(store, study_id, *, restarting=False):
    """The pieces of each stage from the last to the first. `restarting`, each stage is met by a new process."""
    while held := due(store):
        for lease in reversed(held):
            if restarting and lease is held[-1] and lease.kind != "study":
                store.studies.forget(study_id)
            do(store, lease)
    return read(store, study_id)


def read(store, study_id):
    return orjson.loads(reading.read_study(store, study_id).json)


def result_of(kind, request):
    return run_study(kind, request).result.model_dump(mode="json", by_alias=True)


@pytest.mark.parametrize("name", OPTIONS)
def test_the_pieces_add_up_to_what_one_pass_over_all_periods_gives(name, monkeypatch):
    kind, request = name.partition("/")[0], changing_request(OPTIONS[name], bus_areas={"b0": "A"})
    in_pieces = result_of(kind, request)
    monkeypatch.undo()
    check_holds(in_pieces, result_of(kind, request), name)


@pytest.mark.parametrize("kind", STUDIES)
def test_steps_in_any_order_and_process_give_the_bits_of_the_library(sqlite_store, kind):
    request = changing_request(OPTIONS[kind])
    expected = run_study(kind, request)
    study = work_off(sqlite_store, queue(sqlite_store, kind, request), restarting=True)
    assert study["result"] == expected.result.model_dump(mode="json", by_alias=True)
    assert [notice["message"] for notice in study["warnings"]] == [n.message for n in expected.warnings]
    assert list(study["runs"]) == list(expected.runs)
    for role, run_id in study["runs"].items():
        stored, run = StoredRun(sqlite_store, run_id), expected.runs[role]
        assert stored.result == run.result
        assert list(stored.table("branches").rows()) == list(run.table("branches").rows())


def test_a_process_plans_each_run_once(sqlite_store, monkeypatch):
    planned, plan_of = [], stages.checked_plan
    monkeypatch.setattr(stages, "checked_plan", lambda *given: planned.append(given) or plan_of(*given))
    study_id = queue(sqlite_store, "congestion", changing_request(OPTIONS["congestion"]))
    assert len(work_off(sqlite_store, study_id)["runs"]) == len(planned) == 3


def test_progress_shows_but_the_runs_do_not_until_all_is_done(sqlite_store):
    store = sqlite_store
    study_id, progress = queue(store, "congestion", changing_request({})), []
    for _ in range(2):
        do(store, *due(store))
        for lease in due(store):
            do(store, lease)
            progress.append(read(store, study_id)["periods_done"])
    assert progress == [1, 3, 4, 6]
    assert (read(store, study_id)["runs"], list_runs(store, RunQuery()).rows) == ({}, [])
    with store.db.read() as session:
        hidden = session.scalar(select(RunRow.id))
    for use in (StoredRun, cancel_run):
        with pytest.raises(ConflictError):
            use(store, hidden)
    # They take no room in the queue either.
    reading.delete_study(store, queue(store, "congestion", changing_request({})))
    runs = work_off(store, study_id)["runs"]
    assert {run.id for run in list_runs(store, RunQuery()).rows} == set(runs.values())


def test_a_step_that_two_workers_do_counts_once(store, database_url):
    request = changing_request({})
    study_id = queue(store, "congestion", request)
    while slow := due(store):
        sql(database_url, "UPDATE job_steps SET due_at = '2000-01-01' WHERE due_at IS NOT NULL")
        for lease in due(store):
            do(store, lease)
        if read(store, study_id)["status"] == "running":
            with pytest.raises(LeaseLostError):
                do(store, slow[0])
    assert read(store, study_id)["result"] == result_of("congestion", request)
    assert row_counts(database_url, "runs", "job_steps") == [2, 0]


def test_pieces_that_end_together_wake_the_study_once(store, database_url):
    request = changing_request({})
    study_id = queue(store, "congestion", request)

    def in_own_process(lease):
        with closing(Store(store.settings)) as own:
            do(own, lease)

    stage_sizes = []
    with ThreadPoolExecutor(3) as threads:
        while held := due(store):
            stage_sizes.append(len(list(threads.map(in_own_process, held))))
    assert stage_sizes == [1, 2, 1, 2, 1, 3, 1]
    assert read(store, study_id)["result"] == result_of("congestion", request)


def test_a_cancelled_study_keeps_no_run_or_network_and_takes_no_late_piece(store, database_url):
    study_id = queue(store, "trade", changing_request({}))
    do(store, *due(store))
    early, late = due(store)
    do(store, early)
    assert 0 not in row_counts(database_url, *LEFT_OVER, "networks WHERE study_id IS NOT NULL")
    assert reading.cancel_study(store, study_id).status == "cancelled"
    with pytest.raises(LeaseLostError):
        do(store, late)
    assert row_counts(database_url, *LEFT_OVER) == [0, 0, 0, 1]


def test_an_amount_that_cannot_be_delivered_leaves_no_run(sqlite_store, sqlite_url):
    request = changing_request({"from_area": "A", "amounts_mw": [0, 5000, 20]})
    study = work_off(sqlite_store, queue(sqlite_store, "trade_sweep", request), restarting=True)
    assert [point["delivered"] for point in study["result"]["points"]] == [True, False, True]
    assert study["result"] == result_of("trade_sweep", request)
    assert row_counts(sqlite_url, "runs", "job_steps") == [3, 0]


def test_the_first_period_that_is_refused_is_told_and_later_pieces_are_spared(store):
    # Once the line is out, nothing gives bus 2 a price.
    network = border(line("1", "2"), load_mw=0)
    network["generators"] = [unit for unit in network["generators"] if unit["bus"] == "1"]
    request = {
        "network": network,
        "dispatch": {"hours": [1] * 4, "branch_in_service": {"1-2": [1, 0, 0, 0]}},
        "options": {"rights": [{"id": "R", "source_bus": "2", "sink_bus": "2", "mw": 1}]},
    }
    with pytest.raises(InputError, match="period 1: ") as at_once:
        run_study("ftr", request)
    queue(store, "ftr", request)
    for _ in range(3):
        do(store, *due(store))
    for lease in reversed([leases.claim(store) for _ in range(3)]):
        do(store, lease)
    (last,) = due(store)
    with pytest.raises(InputError) as queued:
        do(store, last)
    assert queued.value.faults == at_once.value.faults


def test_a_study_that_the_first_release_began_as_one_step_is_finished(sqlite_store, sqlite_url):
    request = changing_request({})
    study_id = queue(sqlite_store, "congestion", request)
    sql(sqlite_url, "UPDATE studies SET status = 'running', periods_done = 5")
    sql(sqlite_url, "UPDATE job_steps SET attempts = 1, lease = 'lost' WHERE kind = 'study' AND number = 0")
    do(sqlite_store, *due(sqlite_store))
    assert read(sqlite_store, study_id)["periods_done"] == 0
    assert work_off(sqlite_store, study_id)["result"] == result_of("congestion", request)
