import csv
import io
import json
from contextlib import closing

import pyarrow.parquet as pq
import pytest

from app.case import Case
from app.domain.errors import UnbalancedError
from app.domain.parsing import parse
from app.engine import Outcome, settle
from app.services.runs.recording import record_result, record_run
from app.services.runs.request import Source
from tests.services.support import (
    CASES,
    QUEUED,
    TIE,
    ended,
    library_result,
    row_counts,
    sql,
    tie_run,
    uneven_run,
)

RUN_TABLES = ("runs", "run_documents", "charges", "charge_owners", "settlement_cells", "operating_points")


def test_a_run_is_stored_in_tables_that_a_back_office_can_query(client, database_url):
    created = client.post("/v1/runs", json=tie_run(2, start="2026-03-29T01:00:00+01:00"))
    run = created.json()
    assert (created.status_code, run["status"], run["total"]) == (201, "succeeded", "400.00")
    assert (run["start"], run["end"]) == ("2026-03-29T00:00:00Z", "2026-03-29T02:00:00Z")
    assert run["method"]["residual_load_share"] == 0
    assert client.get(created.headers["location"]).json() == run
    assert sql(database_url, "SELECT party, amount_minor, energy_mwh FROM charges") == [("Acme", 40000, 200)]
    shares = {("North", 20000), ("South", 20000)}
    assert set(sql(database_url, "SELECT owner, amount_minor FROM charge_owners")) == shares
    assert (
        set(sql(database_url, "SELECT owner, amount_minor FROM settlement_cells WHERE area = 'North'"))
        == shares
    )
    assert sql(database_url, "SELECT sum(amount_minor) FROM charge_components") == [(40000,)]


def test_every_case_file_settles_as_it_stands_and_again_from_its_stored_input(sqlite_client):
    cases = {path: json.loads(path.read_text()) for path in sorted(CASES.glob("*.json"))}
    runs = {path: case["request"] for path, case in cases.items() if not path.name.startswith("study-")}
    assert len(runs) > 20
    for path, request in runs.items():
        run = sqlite_client.post("/v1/runs", content=path.read_bytes()).json()
        assert run["result"] == library_result(request), path.name
        stored = sqlite_client.get(f"/v1/runs/{run['id']}/request").content
        again = ended(sqlite_client, sqlite_client.post("/v1/runs", content=stored, headers=QUEUED))
        assert [again[part] for part in ("result", "method", "warnings")] == [
            run[part] for part in ("result", "method", "warnings")
        ], path.name


@pytest.mark.parametrize(
    ("body", "named"),
    [
        ({"network": TIE, "metod": {}}, "metod"),
        ({"request": {"network": TIE}, "dispatch": {}}, "request"),
        ({"network": TIE, "network_id": "x"}, "either"),
        ({"network_id": "absent"}, "absent"),
        ({"network": {**TIE, "loads": [{"id": "L", "bus": "9"}]}}, "load 'L'"),
        (tie_run(2, load_scale=[1, 9]), "period 1"),
        (tie_run(48, start="9999-12-31T00:00:00Z"), "9999"),
        ([], "Input"),
    ],
)
def test_a_refused_run_stores_nothing_and_leaves_its_key_free(sqlite_client, sqlite_url, body, named):
    key = {"Idempotency-Key": "once"}
    reply = sqlite_client.post("/v1/runs", json=body, headers=key)
    assert (reply.status_code, reply.headers["content-type"]) == (422, "application/problem+json")
    assert named in " ".join(fault["message"] for fault in reply.json()["errors"])
    assert row_counts(sqlite_url, "runs", "networks", "idempotency_keys") == [0, 0, 0]
    assert sqlite_client.post("/v1/runs", json=tie_run(), headers=key).status_code == 201


def test_a_result_whose_sums_do_not_hold_is_never_stored(sqlite_client, sqlite_url):
    settled = settle(parse(Case, tie_run()))
    wrong = settled.result.model_copy(update={"total": settled.result.total + 1})
    with pytest.raises(UnbalancedError), sqlite_client.app.state.service.db.write() as session:
        row = record_run(session, "r", settled.plan, Source.inline(settled.plan.case.network))
        record_result(session, row, Outcome(wrong, ()))
    assert row_counts(sqlite_url, "networks", *RUN_TABLES) == [0] * 7


def test_a_key_gives_the_first_run_for_the_same_request_only(client):
    key, request = {"Idempotency-Key": "k"}, tie_run()
    first = client.post("/v1/runs", json=request, headers=key)
    again = client.post("/v1/runs", content=json.dumps(request, indent=2, sort_keys=True), headers=key)
    assert (again.status_code, again.json()) == (201, first.json())
    assert client.post("/v1/runs", json=tie_run(2), headers=key).status_code == 422
    client.delete(first.headers["location"])
    assert client.post("/v1/runs", json=request, headers=key).status_code == 409


def test_runs_are_listed_newest_first_and_filtered(client):
    requests = [
        tie_run(start="2026-01-01T00:00:00Z"),
        {**tie_run(start="2026-02-01T00:00:00Z"), "method": {"name": "nodal_tracing"}},
        tie_run(mode="dc_power_flow", p_mw={"G": 100}, price={"1": 5, "2": 5}),
    ]
    first, second, third = runs = [client.post("/v1/runs", json=request).json() for request in requests]
    assert client.get("/v1/runs/example").status_code == 200

    def listed(**query):
        return [row["id"] for row in client.get("/v1/runs", params=query).json()["rows"]]

    assert listed() == listed(status="succeeded", method="nodal_tracing") == [run["id"] for run in runs[::-1]]
    assert listed(cursor=client.get("/v1/runs?limit=2").json()["next"]) == [first["id"]]
    assert listed(mode="dc_power_flow") == listed(created_from=third["created_at"]) == [third["id"]]
    assert (
        listed(network_id=second["network_id"]) == listed(start_from="2026-01-15T00:00:00Z") == [second["id"]]
    )
    assert listed(start_before="2026-02-01T00:00:00Z") == [first["id"]]
    assert listed(status="failed") == listed(method="postage_stamp") == []
    assert client.get("/v1/runs?cursor=nonsense").status_code == 422


def test_deleting_a_run_removes_all_of_it(client, database_url):
    location = client.post("/v1/runs", json=tie_run(3)).headers["location"]
    assert client.get(f"{location}/tables/buses").status_code == 200
    assert client.delete(location).status_code == 204
    assert [client.get(location + rest).status_code for rest in ("", "/request", "/tables/buses")] == [
        404
    ] * 3
    assert row_counts(database_url, *RUN_TABLES) == [0] * 6


def test_pages_csv_and_parquet_hold_the_rows_that_the_library_gives(client):
    request = uneven_run(3)
    url = client.post("/v1/runs", json=request).headers["location"] + "/tables/usage"
    table = settle(parse(Case, request)).table("usage")
    expected = [dict(zip(table.columns, row, strict=True)) for row in table.rows()]

    paged, query = [], {"limit": 4}
    while query.get("cursor", True):
        page = client.get(url, params=query).json()
        assert page["rows"]
        paged += page["rows"]
        query["cursor"] = page["next"]
    assert paged == expected
    with closing(io.StringIO(client.get(f"{url}?format=csv").text)) as text:
        assert [float(row["amount"]) for row in csv.DictReader(text)] == [row["amount"] for row in expected]
    assert pq.read_table(io.BytesIO(client.get(f"{url}?format=parquet").content)).to_pylist() == expected
    picked = [row for row in expected if (row["period"], row["participant"]) == (2, "G1")]
    found = client.get(f"{url}?period=2&participant=G1").json()["rows"]
    assert [row["mw"] for row in found] == pytest.approx([row["mw"] for row in picked])


def test_a_faulty_table_query_is_refused_before_any_stream(sqlite_client):
    tables = sqlite_client.post("/v1/runs", json=tie_run()).headers["location"] + "/tables"
    for query in ("period=1", "perod=0", "bus=9", "load=L", "bus=1&bus=2", "limit=0"):
        reply = sqlite_client.get(f"{tables}/buses?format=csv&{query}")
        assert reply.status_code == 422
        assert query.split("=")[0] in reply.json()["detail"]
    assert sqlite_client.get(f"{tables}/buses?cursor=1-x").status_code == 422
    assert sqlite_client.get(f"{tables}/nothing").status_code == 404


def test_methods_are_listed_with_their_options(sqlite_client):
    methods = {row["name"]: row for row in sqlite_client.get("/v1/methods").json()["rows"]}
    assert [name for name, row in methods.items() if row["default"]] == ["nodal_tracing"]
    assert methods["average_participation"]["options"]["properties"]["load_share"]["maximum"] == 1


def test_a_users_text_is_stored_as_it_is(client, database_url):
    party = "Ørsted'); DROP TABLE runs; -- \\N 電力 🔌"
    network = {**TIE, "generators": [{**TIE["generators"][0], "party": party}]}
    assert client.post("/v1/runs", json={"network": network}).json()["result"]["charges"][0]["party"] == party
    assert sql(database_url, "SELECT party FROM charges") == [(party,)]
