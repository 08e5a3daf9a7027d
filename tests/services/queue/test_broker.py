"""Celery workers on a real RabbitMQ and PostgreSQL."""

import time
import uuid
from contextlib import closing

import orjson
import pytest
from celery import Celery

from app.db.migrate import migrate
from app.services.queue.broker import WORK_TASK, Announcer, celery_app
from app.services.runs.accepting import submit_run
from app.services.settings import Settings
from app.services.store import Store
from app.studies.memory import run_study
from tests.services.proxy import Proxy
from tests.services.support import (
    LONG_RUN,
    QUEUED,
    assert_long_run_counted_once,
    ended,
    hang_in_mid_chunk,
    is_gone,
    samples,
    solvers,
    sql,
    tie_run,
    under_way,
    uneven_run,
    wait_for,
)


@pytest.fixture
def cluster(broker_url, postgres_url):
    """The settings that the service and its workers share."""
    settings = {"broker_url": broker_url, "broker_queue": f"gridtoll-test-{uuid.uuid4().hex}"}
    yield {**settings, "database_url": postgres_url, "lease_seconds": 2, "workers": 1}
    with celery_app(Settings(**settings)).connection_for_write() as connection:
        connection.default_channel.queue_delete(settings["broker_queue"])
        connection.default_channel.exchange_delete(settings["broker_queue"])


def live_workers(http):
    return samples(http)["gridtoll_live_workers",]


def test_chunks_spread_over_workers_and_outlast_kill_9_and_repeated_messages(
    cluster, make_client, start_worker
):
    http, database_url = make_client(**cluster), cluster["database_url"]
    accepted = http.post("/v1/runs", json=LONG_RUN)
    assert live_workers(http) == 0
    first = start_worker(**cluster)
    under_way(http, accepted)
    (solver,) = solvers(first)
    hang_in_mid_chunk(solver, database_url)
    second = start_worker(**cluster)
    app = celery_app(Settings(**cluster))
    for _ in range(50):
        app.send_task(WORK_TASK)

    # The first worker is alive and keeps its chunk, while the second does all the others.
    wait_for(lambda: sql(database_url, "SELECT count(due_at) FROM job_steps") == [(1,)])
    assert http.get(accepted.headers["location"]).json()["status"] == "running"
    wait_for(lambda: live_workers(http) == 2)
    first.kill()
    wait_for(lambda: live_workers(http) == 1)
    wait_for(lambda: is_gone(solver))
    assert_long_run_counted_once(http, accepted, database_url)

    study = http.post("/v1/studies/congestion", json=uneven_run(170))
    assert ended(http, study)["result"] == run_study("congestion", uneven_run(170)).result.model_dump(
        mode="json"
    )
    second.process.terminate()
    assert second.process.wait(60) == 0


def test_a_step_is_free_to_take_by_the_time_that_its_message_is_sent(cluster, monkeypatch):
    with closing(Store(Settings(**cluster))) as store:
        migrate(store.db)
        submit_run(store, orjson.dumps(tie_run()), queued=True)
        marked = "SELECT announced_at IS NOT NULL FROM job_steps FOR UPDATE SKIP LOCKED"
        seen = []
        monkeypatch.setattr(
            Celery, "send_task", lambda *_, **__: seen.append(sql(cluster["database_url"], marked))
        )
        for _ in range(2):
            Announcer(store).announce()
    assert seen == [[(True,)]]


def test_a_run_outlasts_the_broker_being_away(cluster, make_client, start_worker):
    with closing(Proxy(cluster["broker_url"], 5672)) as proxy:
        relayed = {**cluster, "broker_url": proxy.url}
        start_worker(**relayed)
        http = make_client(**relayed)
        assert ended(http, http.post("/v1/runs", json=tie_run(), headers=QUEUED))["total"] == "200.00"
        proxy.cut()
        accepted = http.post("/v1/runs", json=LONG_RUN)
        assert http.post("/v1/runs", json=tie_run()).status_code == 201
        time.sleep(3)  # Past the next attempts to announce it.
        assert http.get(accepted.headers["location"]).json()["status"] == "queued"
        proxy.mend()
        assert_long_run_counted_once(http, accepted, cluster["database_url"])
