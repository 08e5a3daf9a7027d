"""Requests and checks that the service's tests share."""

import json
import time
from contextlib import closing, suppress
from decimal import Decimal
from functools import cache
from pathlib import Path

import psutil
import sqlalchemy
from prometheus_client.parser import text_string_to_metric_families

from app.case import Case
from app.db.database import Database
from app.domain.parsing import parse
from app.engine import settle

CASES = Path(__file__).parents[2] / "cases"
QUEUED = {"Prefer": "respond-async"}

# 100 MW flow from North to South over one tie, at 2 a MWh, so an hour costs 200.00 and each area earns half.
TIE = {
    "currency": "EUR",
    "buses": [{"id": "1", "area": "North"}, {"id": "2", "area": "South"}],
    "branches": [{"id": "tie", "from_bus": "1", "to_bus": "2", "x_pu": 0.1, "rate_per_mwh": 2}],
    "generators": [{"id": "G", "bus": "1", "p_max_mw": 500, "cost": {"linear": 10}, "party": "Acme"}],
    "loads": [{"id": "L", "bus": "2", "p_mw": 100}],
}


def tie_run(periods=1, **dispatch):
    return {"network": TIE, "dispatch": {"hours": [1] * periods, **dispatch}}


def uneven_run(periods):
    """Congested in some periods, with figures that do not round evenly."""
    request = json.loads((CASES / "opf-zhao-4bus.json").read_text())["request"]
    scale = [0.9 + (period * 37 % 101) / 503 for period in range(periods)]
    method = {"name": "nodal_tracing", "rate_per_mwh": 1.37, "load_share": 0.3}
    return {**request, "dispatch": {"hours": [0.25] * periods, "load_scale": scale}, "method": method}


def library_result(request):
    return settle(parse(Case, request)).result.model_dump(mode="json")


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)
    return value


def ended(http, accepted):
    """The run or study that a reply's Location names, once it has ended."""

    def look():
        job = http.get(accepted.headers["location"]).json()
        return job if job["status"] in ("succeeded", "failed", "cancelled") else None

    return wait_for(look)


def sql(database_url, statement):
    with closing(Database(database_url)) as database, database.write() as session:
        result = session.execute(sqlalchemy.text(statement))
        return [tuple(row) for row in result] if result.returns_rows else None


def row_counts(database_url, *tables):
    return list(sql(database_url, "SELECT " + ", ".join(f"(SELECT count(*) FROM {t})" for t in tables))[0])


LONG_PERIODS = 168 * 8
LONG_RUN = uneven_run(LONG_PERIODS)


@cache
def _long_result():
    return library_result(LONG_RUN)


def under_way(http, accepted):
    """Wait until some chunks of a run are stored, and others are still to come."""
    assert accepted.status_code == 202, accepted.text
    wait_for(lambda: http.get(accepted.headers["location"]).json()["periods_done"])
    assert http.get(accepted.headers["location"]).json()["status"] == "running"


def assert_long_run_counted_once(http, accepted, database_url):
    run = ended(http, accepted)
    assert (run["error"], run["periods_done"]) == (None, LONG_PERIODS)
    assert run["result"] == _long_result()
    of_run = f"WHERE run_id = '{run['id']}'"
    assert row_counts(database_url, f"operating_points {of_run}", "job_steps") == [LONG_PERIODS, 0]
    assert sql(database_url, f"SELECT sum(amount_minor) FROM charges {of_run}") == [
        (Decimal(run["total"]) * 100,)
    ]


def solvers(command):
    """The worker processes of a `gridtoll` command that the test started."""
    return psutil.Process(command.process.pid).children()


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def hang_in_mid_chunk(solver, database_url):
    """Freeze the only solver at work at a moment when it has a chunk in hand, and is not storing it."""
    in_hand = "SELECT number FROM job_steps WHERE lease IS NOT NULL AND due_at IS NOT NULL"
    on_sqlite = database_url.startswith("sqlite")
    engine = sqlalchemy.create_engine(
        database_url, connect_args={"timeout": 0} if on_sqlite else {}, poolclass=sqlalchemy.NullPool
    )

    def frozen():
        solver.suspend()
        wait_for(lambda: solver.status() == psutil.STATUS_STOPPED)
        with suppress(sqlalchemy.exc.OperationalError), engine.connect() as connection:
            connection.exec_driver_sql(
                "BEGIN IMMEDIATE" if on_sqlite else "SELECT id FROM runs FOR UPDATE NOWAIT"
            )
            if connection.exec_driver_sql(in_hand).all():
                return True
        solver.resume()
        return False

    wait_for(frozen)


def samples(http, **options):
    """The metrics, by their names and the values of their labels."""
    families = text_string_to_metric_families(http.get("/metrics", **options).text)
    return {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}
