"""A full disk and a read-only database, and the metrics of the queue."""

import io
import os
import sys
from contextlib import closing, suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path

import orjson
import psutil
import pytest
import sqlalchemy
from fastapi.testclient import TestClient

from app.api.problems import status_of
from app.db import writability
from app.db.migrate import migrate
from app.server import create_app
from app.services.errors import Failure, StorageError
from app.services.operations.monitoring import check_ready
from app.services.queue import leases
from app.services.runs import points
from app.services.runs.accepting import submit_run
from app.services.settings import Settings
from app.services.store import Store
from tests.services.support import (
    QUEUED,
    ended,
    row_counts,
    samples,
    solvers,
    sql,
    tie_run,
    wait_for,
)

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's limits and devices")


def assert_refuses_to_store(http, cause):
    for reply in (http.get("/readyz"), http.post("/v1/runs", json=tie_run())):
        assert (reply.status_code, reply.json()["code"]) == (503, "unavailable"), reply.text
        assert cause in reply.json()["detail"]
    assert [http.get(path).status_code for path in ("/v1/runs", "/metrics", "/healthz")] == [200] * 3


def set_read_only(url, state):
    """For the test's own database. Sessions that are open would not notice, so they are ended."""
    engine = sqlalchemy.create_engine(url, isolation_level="AUTOCOMMIT", poolclass=sqlalchemy.NullPool)
    with engine.connect() as connection:
        connection.exec_driver_sql("SET default_transaction_read_only = off")
        connection.exec_driver_sql(
            f"ALTER DATABASE {engine.url.database} SET default_transaction_read_only = {state}"
        )
        if state == "on":
            connection.exec_driver_sql(
                "SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity "
                "WHERE datname = current_database() AND pid <> pg_backend_pid()"
            )


@linux_only
def test_a_job_with_one_attempt_outlasts_a_full_sqlite_disk(serve, sqlite_url):
    server = serve(workers=1, max_attempts=1, lease_seconds=2)
    http = server.http
    (solver,) = solvers(server)
    solver.suspend()
    with closing(Store(Settings(database_url=sqlite_url))) as store:
        run = f"/v1/runs/{submit_run(store, orjson.dumps(tie_run(3)), queued=True).id}"
    wait_for(lambda: http.get(run).json()["status"] == "running")

    def limit_files(size):
        # The service first: a worker that it starts meanwhile takes its limit.
        limits = psutil.RLIMIT_FSIZE, (size, psutil.RLIM_INFINITY)
        psutil.Process(server.process.pid).rlimit(*limits)
        for process in solvers(server):
            with suppress(psutil.NoSuchProcess):
                process.rlimit(*limits)

    limit_files(1)
    solver.resume()
    assert_refuses_to_store(http, "disk is full")
    wait_for(
        lambda: row_counts(sqlite_url, "job_steps WHERE lease IS NOT NULL AND due_at > datetime()") == [0]
    )
    assert http.get(run).json()["status"] == "running"
    limit_files(psutil.RLIM_INFINITY)
    wait_for(lambda: http.get(run).json()["finished_at"])
    assert http.get(run).json()["total"] == "600.00"
    assert http.get("/readyz").status_code == 200


def test_a_read_only_postgres_is_named_and_the_first_write_after_it_succeeds(postgres_url, make_client):
    http = make_client(postgres_url)
    run = http.post("/v1/runs", json=tie_run()).headers["location"]
    set_read_only(postgres_url, "on")
    assert_refuses_to_store(http, "read-only")
    assert (http.delete(run).status_code, http.get(f"{run}/tables/buses").status_code) == (503, 200)
    assert http.get(f"{run}/workbook").status_code == 200
    set_read_only(postgres_url, "off")
    replies = [http.get("/readyz"), http.delete(run), http.post("/v1/runs", json=tie_run())]
    assert [reply.status_code for reply in replies] == [200, 204, 201]


@pytest.mark.parametrize(
    ("condition", "cause"), [("disk_full", "disk is full"), ("read_only_sql_transaction", "read-only")]
)
def test_a_step_that_postgres_cannot_store_costs_no_attempt(postgres_url, make_client, condition, cause):
    http = make_client(postgres_url, workers=1, max_attempts=1)
    for statement in (
        "CREATE SEQUENCE tries",
        "CREATE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql AS "
        f"$$ BEGIN PERFORM nextval('tries'); RAISE {condition}; END $$",
        "CREATE TRIGGER refuse BEFORE INSERT ON operating_points EXECUTE FUNCTION refuse()",
    ):
        sql(postgres_url, statement)
    accepted = http.post("/v1/runs", json=tie_run(3), headers=QUEUED)
    wait_for(lambda: sql(postgres_url, "SELECT last_value FROM tries")[0][0] >= 2)
    assert_refuses_to_store(http, cause)
    sql(postgres_url, "DROP FUNCTION refuse CASCADE")
    assert ended(http, accepted)["total"] == "600.00"
    wait_for(lambda: http.get("/readyz").status_code == 200)


def test_a_lease_that_ran_out_while_writes_failed_costs_no_attempt_but_a_later_one_does(sqlite_url):
    with closing(Store(Settings(database_url=sqlite_url, max_attempts=1, lease_seconds=1e-6))) as store:
        migrate(store.db)
        submit_run(store, orjson.dumps(tie_run()), queued=True)
        assert leases.claim(store)
        store.failed_writes.note(StorageError("the database is read-only"))
        assert leases.claim(store)
        assert leases.claim(store) is None
    assert sql(sqlite_url, "SELECT status FROM runs") == [("failed",)]


def test_a_read_only_sqlite_file_is_named(sqlite_client, tmp_path):
    assert sqlite_client.get("/readyz").status_code == 200
    store = Store(Settings(database_url=f"sqlite:///file:{tmp_path / 'gridtoll.db'}?mode=ro&uri=true"))
    with closing(store), pytest.raises(StorageError, match="read-only"):
        check_ready(store)
    with closing(store), pytest.raises(sqlalchemy.exc.OperationalError) as refused:
        submit_run(store, orjson.dumps(tie_run()))
    assert "read-only" in Failure.of(refused.value).detail


@linux_only
def test_a_full_temporary_directory_is_named(sqlite_client, monkeypatch):
    def on_full_disk(*_, **__):
        return Path("/dev/full").open("w+b", buffering=0)

    monkeypatch.setattr(points, "SpooledTemporaryFile", on_full_disk)
    with pytest.raises(OSError) as refused:
        submit_run(sqlite_client.app.state.service, orjson.dumps(tie_run()))
    assert (status_of(refused.value), "temporary directory is full" in Failure.of(refused.value).detail) == (
        503,
        True,
    )
    monkeypatch.setattr(writability, "TemporaryFile", lambda dir: io.BytesIO() if dir else on_full_disk())
    reply = sqlite_client.get("/readyz")
    assert (reply.status_code, "temporary directory is full" in reply.text) == (503, True)


def test_probes_and_scrapes_write_nothing(client, database_url):
    def written():
        if database_url.startswith("sqlite"):
            log = Path(database_url.removeprefix("sqlite:///") + "-wal").stat()
            return log.st_size, log.st_mtime_ns
        return [word for word in statements if word not in ("SELECT", "SHOW", "SET")]

    database, statements = client.app.state.service.db, []
    for engine in (database.engine, database.unpooled):
        sqlalchemy.event.listen(
            engine, "before_cursor_execute", lambda *sent: statements.append(sent[2].split()[0])
        )
    before = written()
    assert [client.get(path).status_code for path in ("/readyz", "/metrics")] == [200, 200]
    assert (written(), "SELECT" in statements) == (before, True)


def test_metrics_give_the_age_of_the_queue_and_the_workers_of_every_process(database_url, make_client):
    http = make_client(database_url, workers=2)
    with TestClient(create_app(Settings(database_url=database_url, workers=3), http.app.state.service.pool)):
        wait_for(lambda: samples(http)["gridtoll_live_workers",] == 5)
    wait_for(lambda: samples(http)["gridtoll_live_workers",] == 2)

    http.post("/v1/runs", json=tie_run())
    hour_ago = f"'{datetime.now(UTC) - timedelta(hours=1):%Y-%m-%d %H:%M:%S}'"
    sql(database_url, f"UPDATE runs SET created_at = {hour_ago}")
    assert samples(http)["gridtoll_queue_oldest_age_seconds",] == 0
    sql(database_url, "UPDATE runs SET status = 'queued'")
    assert 3600 <= samples(http)["gridtoll_queue_oldest_age_seconds",] < 3900


def test_the_workers_of_a_killed_process_do_not_count_for_long(sqlite_client, tmp_path):
    alive = wait_for(lambda: samples(sqlite_client)["gridtoll_live_workers",])
    left_behind = tmp_path / "gridtoll.db-workers-0123abcd-7"
    left_behind.touch()
    assert samples(sqlite_client)["gridtoll_live_workers",] == alive + 7
    os.utime(left_behind, (0, 0))
    assert samples(sqlite_client)["gridtoll_live_workers",] == alive
