"""Long runs in the service: their cents, what they keep, and their kernels."""

import os
import subprocess
import sys
from contextlib import closing
from types import SimpleNamespace

from app.case import Case
from app.cutting import Cutting
from app.db.migrate import migrate
from app.domain.parsing import parse
from app.engine import Plan, settle, try_chunk
from app.services.runs.accepting import submit_case
from app.services.runs.reading import StoredRun
from app.services.runs.request import RunRequest, resolve
from app.services.settings import Settings
from app.services.store import Store
from app.web.reports import stored
from tests.blocks.support import plainly
from tests.services.support import QUEUED, ended, sql, tie_run, uneven_run

LONG = uneven_run(2700)


def test_a_long_run_keeps_what_its_report_and_breakdowns_need(client, database_url, monkeypatch):
    run = ended(client, client.post("/v1/runs", json=LONG, headers=QUEUED))
    in_one_process = settle(parse(Case, LONG))
    assert in_one_process.plan.cutting == Cutting(504, 168, in_blocks=True)
    assert run["result"] == in_one_process.result.model_dump(mode="json")
    assert client.post(f"/v1/runs/{run['id']}/replay").json()["differences"] == []

    def pages():
        service, payers = client.app.state.service, [c["participant"] for c in run["result"]["charges"]]
        breakdowns = (stored.breakdown(service, run["id"], payer, None, None, False) for payer in payers[::3])
        return [stored.run_report(service, run["id"], False), *breakdowns]

    with monkeypatch.context() as patch:
        patch.delattr(StoredRun, "_rows")
        from_totals = pages()
    assert "Not explained" not in "".join(from_totals)
    sql(database_url, "DELETE FROM run_documents WHERE name NOT IN ('request', 'order', 'result')")
    assert pages() == from_totals


def test_a_run_that_was_queued_in_plain_chunks_is_finished_in_them(sqlite_url, make_client, monkeypatch):
    request = uneven_run(2700)
    with closing(Store(Settings(database_url=sqlite_url))) as store, monkeypatch.context() as patch:
        patch.setattr(Cutting, "of", lambda case, _: Cutting.plain(case))
        migrate(store.db)
        run_id = submit_case(store, *resolve(store, parse(RunRequest, request)), queued=True).id
    http = make_client()
    run = ended(http, SimpleNamespace(headers={"location": f"/v1/runs/{run_id}"}))
    assert run["result"] == plainly(request).result.model_dump(mode="json")


def test_the_cents_are_those_of_one_period_after_another():
    request = uneven_run(2000)
    found = settle(parse(Case, request))
    assert found.plan.cutting.in_blocks
    assert [c.by_owner for c in found.result.charges] == [c.by_owner for c in plainly(request).result.charges]


def python(program, **variables):
    return subprocess.run(
        [sys.executable, "-c", program],
        env=os.environ | variables,
        capture_output=True,
        text=True,
        check=True,
    ).stdout.strip()


def test_a_small_case_never_loads_the_compiler():
    program = f"""
import sys
import app.server, app.services.runs.chunks
from app.case import Case
from app.engine import settle
from app.web.reports.breakdown import render_breakdown
from app.web.reports.run_report import render_run_report
run = settle(Case.model_validate({tie_run(744)}))
render_run_report(run, ""), render_breakdown(run, "G")
print(run.result.total, "numba" in sys.modules)
"""
    assert python(program) == "148800.00 False"


def test_a_kernel_works_where_nothing_can_hold_its_cache():
    program = """
import numba.core.caching, numpy as np
numba.core.caching.CacheImpl._locator_classes = []
from app.kernels.triangular import eliminate
values = np.array([[1.0], [5.0]])
eliminate(values, *np.array([[1], [0]], dtype=np.uint32), np.array([2.0]))
print(values.ravel())
"""
    assert python(program) == "[1. 3.]"


def test_a_long_chunk_starts_its_time_limit_anew_with_each_block():
    plan, reports = Plan(parse(Case, LONG)), []
    try_chunk(plan, 0, lambda *_: None, on_progress=lambda: reports.append(True))
    assert len(reports) == len(plan.chunks[0]) // 168 == 3
