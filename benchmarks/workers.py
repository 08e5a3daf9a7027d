"""What a second worker gains. Alone, and smaller: `python -m benchmarks.workers --periods 876`."""

import argparse
import os
import subprocess
import sys
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import orjson
import sqlalchemy

from app.services.queue.broker import celery_app
from app.services.settings import Settings
from benchmarks.harness import Service, header, load_profile, row, serving, timed

YEAR = 8760
# Each case with the depth of its load profile.
STUDY_CASE = ("case1354_pegase", 0.36)
CELERY_CASES = (("case1354_pegase", 0.36), ("case2000_goc", 0.2))
SERVERS = ("GRIDTOLL_TEST_POSTGRES_URL", "GRIDTOLL_TEST_BROKER_URL")


def main(arguments: argparse.Namespace) -> None:
    periods = getattr(arguments, "periods", None) or YEAR
    header("Work", "Periods", "Workers", "One worker, s", "Two, s", "Gain", "Total", "Equal results")
    _compare("studies/congestion", *STUDY_CASE, periods, "local, SQLite", _local)
    if absent := [name for name in SERVERS if not os.environ.get(name)]:
        print(f"\nCelery workers are skipped: set {' and '.join(absent)}.")
        return
    for case, depth in CELERY_CASES:
        _compare("runs", case, depth, periods, "Celery, PostgreSQL", _cluster)


def _compare(
    route: str, case: str, depth: float, periods: int, workers: str, start: Callable[[int], Any]
) -> None:
    seconds, results = [], []
    for count in (1, 2):
        with start(count) as service:
            request = {
                "network_id": service.upload(case),
                "dispatch": {"hours": [1] * periods, "load_scale": load_profile(periods, depth)},
            }
            taken, result = timed(partial(_result, service, route, request))
        seconds.append(taken)
        results.append(result)
    row(
        f"{route}, {case}",
        periods,
        workers,
        *(f"{taken:.1f}" for taken in seconds),
        f"{seconds[0] / seconds[1]:.2f}",
        results[0].get("total") or results[0]["uplift"],
        "yes" if results[0] == results[1] else "NO",
    )


def _result(service: Service, route: str, request: dict[str, Any]) -> dict[str, Any]:
    reply = service.post(route, content=orjson.dumps(request), headers={"Prefer": "respond-async"})
    job = reply.json()
    while job["status"] in ("queued", "running"):
        job = service.http.get(reply.headers["location"], headers={"Prefer": "wait=10"}).json()
    if job["status"] != "succeeded":
        raise RuntimeError(str(job)[:1000])
    return dict(job["result"])


def _local(count: int) -> Any:
    return serving(workers=count)


@contextmanager
def _cluster(count: int) -> Iterator[Service]:
    """A service and `count` times `gridtoll worker`, each with one process, on a database and queue of their own."""
    postgres_url, broker_url = (os.environ[name] for name in SERVERS)
    with ExitStack() as stack:
        settings = {
            "database_url": stack.enter_context(_own_database(postgres_url)),
            "broker_url": broker_url,
            "broker_queue": stack.enter_context(_own_queue(broker_url)),
            "workers": 1,
        }
        variables = {name: value for name, value in os.environ.items() if not name.startswith("GRIDTOLL_")}
        variables |= {f"GRIDTOLL_{name.upper()}": str(value) for name, value in settings.items()}
        command = [str(Path(sys.executable).with_name("gridtoll")), "worker"]
        for _ in range(count):
            quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
            stack.callback(stack.enter_context(subprocess.Popen(command, env=variables, **quiet)).terminate)
        service = stack.enter_context(serving(**settings))
        deadline = time.monotonic() + 120
        while f"gridtoll_live_workers {count}.0" not in service.http.get("/metrics").text:
            if time.monotonic() > deadline:
                raise RuntimeError("`gridtoll worker` did not start")
            time.sleep(0.2)
        yield service


@contextmanager
def _own_database(server_url: str) -> Iterator[str]:
    server = sqlalchemy.make_url(server_url).set(drivername="postgresql+psycopg")
    name = f"gridtoll_bench_{uuid.uuid4().hex}"
    admin = sqlalchemy.create_engine(server, isolation_level="AUTOCOMMIT", poolclass=sqlalchemy.NullPool)
    with admin.connect() as connection:
        connection.exec_driver_sql(f"CREATE DATABASE {name}")
        try:
            yield server.set(database=name).render_as_string(hide_password=False)
        finally:
            connection.exec_driver_sql(f"DROP DATABASE {name} WITH (FORCE)")


@contextmanager
def _own_queue(broker_url: str) -> Iterator[str]:
    name = f"gridtoll-bench-{uuid.uuid4().hex}"
    try:
        yield name
    finally:
        with celery_app(Settings(broker_url=broker_url)).connection_for_write() as connection:
            connection.default_channel.queue_delete(name)
            connection.default_channel.exchange_delete(name)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--periods", type=int, default=YEAR)
    main(parser.parse_args())
