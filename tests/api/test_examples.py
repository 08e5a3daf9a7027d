"""The examples answer, and leave the user's database alone."""

import os
import shutil
from contextlib import closing

import httpx
import pytest
import sqlalchemy

from app.db.database import Database
from app.services.billing.example import EXAMPLE_CYCLE, EXAMPLE_REVISION, ensure_example_cycle
from app.services.examples import ensure_example_run
from app.services.scratch import remove_abandoned
from tests.api.test_access import examples
from tests.services.billing.support import billed, issue, made, new_key, settle
from tests.services.support import sql

CYCLE = "/v1/cycles/example"


def contents(database_url):
    with closing(Database(database_url)) as database, database.read() as session:
        tables = sqlalchemy.inspect(session.connection()).get_table_names()
        return {t: sorted(map(repr, session.execute(sqlalchemy.text(f"SELECT * FROM {t}")))) for t in tables}


def reads(http, **ids):
    """Every GET of the document, with its example, or with these ids if it takes one of them."""
    for template, operations in http.get("/openapi.json").json()["paths"].items():
        if "get" in operations:
            path, query = (examples(operations["get"], place) for place in ("path", "query"))
            if not ids or ids.keys() & path.keys():
                yield httpx.URL(template.format(**path | ids), params=query)


def test_no_get_or_head_changes_a_table(client, database_url):
    cycle, run_id = billed(client)
    party, auditor, operator = (
        new_key(client, *who)[1] for who in (("party", "G1"), ["auditor"], ["operator"])
    )
    before = contents(database_url)
    answering = [*reads(client), "/", "/docs", "/static/main.js", "/v1/statements?cycle_id=example"]
    assert len(answering) > 30
    for url in answering:
        assert client.get(url, headers=party).status_code < 500, url
        assert [client.get(url, headers=key).status_code for key in (auditor, operator)] == [200, 200], url
        for key in (party, auditor, operator):
            assert client.head(url, headers=key).status_code < 500, url
    for url in reads(client, run_id=run_id, cycle_id=cycle.split("/")[-1]):
        assert client.get(url, headers=auditor).status_code < 500, url
    assert contents(database_url) == before


def test_the_examples_lead_on_to_each_other_and_posts_leave_nothing(sqlite_client, sqlite_url):
    http = sqlite_client
    party, operator = new_key(http, "party", "G1")[1], new_key(http, "operator")[1]
    http.headers.update(operator)
    before = contents(sqlite_url)
    (listed,) = http.get("/v1/statements?cycle_id=example", headers=party).json()["rows"]
    charges_url = http.get(listed["url"], headers=party).json()["runs"][0]["charges_url"]
    assert [row["participant"] for row in http.get(charges_url, headers=party).json()["rows"]] == ["G1"]

    run_ids = set(http.get("/v1/studies/example").json()["runs"].values())
    assert {row["id"] for row in http.get("/v1/runs?study_id=example").json()["rows"]} == run_ids != set()
    assert {http.get(f"/v1/runs/{run_id}").json()["study_id"] for run_id in run_ids} == {"example"}

    issued = http.post(f"{CYCLE}/revisions", json=EXAMPLE_REVISION)
    assert made(issued)["number"] == http.get(issued.headers["location"]).json()["number"] == 2
    assert http.post("/v1/runs/example/replay").json()["differences"] == []
    assert contents(sqlite_url) == before


def test_own_work_can_rest_on_the_examples(sqlite_client, sqlite_url):
    http = sqlite_client
    run = made(http.post("/v1/runs", json={"network_id": "example"}))
    assert [row["id"] for row in http.get("/v1/runs?network_id=example").json()["rows"]] == [run["id"]]
    series = "timestamp,id,p_mw\n2026-03-01T00:00+01:00,L2,50\n2026-03-01T01:00+01:00,L2,60\n"
    child = made(http.post("/v1/networks/example/series", content=series))
    change = {"valid_from": "2026-03-15T00:00:00Z", "bus_areas": {"2": "South"}}
    record = made(http.post("/v1/networks/example/ownerships", json=change))
    assert http.get("/v1/networks/example/ownerships").json()["rows"] == [record]
    cycle = made(http.post("/v1/cycles", json=EXAMPLE_CYCLE))
    made(http.post(f"/v1/cycles/{cycle['id']}/revisions", json=EXAMPLE_REVISION))

    assert sql(sqlite_url, "SELECT id FROM networks WHERE parent_id = 'example'") == [(child["id"],)]
    assert sql(
        sqlite_url, "SELECT cycle_id, run_id FROM revisions JOIN revision_runs ON revision_id = id"
    ) == [(cycle["id"], "example-billed")]


def test_examples_that_the_database_holds_are_read_from_it(sqlite_client, sqlite_url):
    http, store = sqlite_client, sqlite_client.app.state.service
    ensure_example_run(store)
    ensure_example_cycle(store)
    assert made(http.post(f"{CYCLE}/revisions", json=EXAMPLE_REVISION))["number"] == 2
    before = contents(sqlite_url)
    for path, field, query in [
        ("/v1/runs/example", "created_at", "runs WHERE id = 'example'"),
        (f"{CYCLE}/revisions/2", "issued_at", "revisions WHERE number = 2"),
        (f"{CYCLE}/revisions/1/statements/G1", "issued_at", "revisions WHERE number = 1"),
    ]:
        [(stored,)] = sql(sqlite_url, f"SELECT {field} FROM {query}")
        assert http.get(path).json()[field].rstrip("Z0") == stored.replace(" ", "T").rstrip("0")
    for url in reads(http, cycle_id="example", dispute_id="example"):
        assert http.get(url).status_code == 200, url
    assert contents(sqlite_url) == before


def test_the_example_cycle_bills_a_run_of_the_users_and_then_stays(sqlite_client, make_client):
    http, key = sqlite_client, {"Idempotency-Key": "k"}
    first = http.get(f"{CYCLE}/revisions/1").json()
    run_id = settle(http, start=EXAMPLE_CYCLE["start"], hours=[24])
    second = made(issue(http, CYCLE, run_id, headers=key))
    assert (second["number"], second["previous_total"], second["total"]) == (2, first["total"], "8160.00")

    restarted = make_client()
    assert made(issue(restarted, CYCLE, run_id, headers=key)) == second
    statement = restarted.get(f"{CYCLE}/revisions/2/statements/Town").json()
    assert restarted.get(statement["breakdown_url"]).json()["total"] == statement["total"] == "480.00"
    assert made(restarted.post(f"{CYCLE}/revisions", json=EXAMPLE_REVISION))["previous_total"] == "8160.00"


def test_they_answer_on_a_read_only_database(postgres_url, make_client):
    make_client(postgres_url)
    http = make_client(f"{postgres_url}?options=-cdefault_transaction_read_only%3Don")
    assert http.post("/v1/cycles", json=EXAMPLE_CYCLE).status_code == 503
    paths = ("/v1/networks/example", "/v1/runs/example", "/v1/studies/example", f"{CYCLE}/revisions/1")
    assert [http.get(path).status_code for path in paths] == [200] * 4


@pytest.mark.skipif(os.name != "posix", reason="it sends SIGTERM")
def test_scratch_files_go_at_a_stop_and_after_a_kill(serve, tmp_path, monkeypatch):
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setenv("TMPDIR", str(scratch))
    monkeypatch.setattr("tempfile.tempdir", str(scratch))
    killed = serve()
    assert killed.http.get("/v1/networks/example").status_code == 200
    remove_abandoned()
    assert len(list(scratch.glob("*/examples.db"))) == 1
    killed.kill()

    stopped = serve()
    assert list(scratch.iterdir()) == []
    for _ in range(2):
        for folder in scratch.iterdir():
            shutil.rmtree(folder)
        assert stopped.http.get("/v1/networks/example").status_code == 200
    assert len(list(scratch.iterdir())) == 1
    stopped.process.terminate()
    stopped.process.wait(60)
    assert list(scratch.iterdir()) == []
