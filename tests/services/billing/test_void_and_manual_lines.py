import csv
from decimal import Decimal

import pytest

from tests.services.billing.support import (
    END,
    START,
    billed,
    draft,
    issue,
    made,
    open_cycle,
    refused,
    settle,
    statement_path,
    statements,
    warned,
)
from tests.services.support import row_counts

FEE = {"from": "Town", "to": "North", "amount": "12.50", "reason": "Meter test"}
REFUND = {"from": "Acme", "to": "Auditors", "amount": 3, "reason": "=1+1"}


def dues(http, cycle, number):
    return {party: s["amount_due"] for party, s in statements(http, cycle, number).items()}


def test_manual_lines_are_billed_once_stay_until_changed_and_add_up_to_zero(client):
    cycle, run_id = open_cycle(client), settle(client)
    first = made(issue(client, cycle, run_id, manual_lines=[FEE, REFUND]))
    assert (first["total"], first["manual_lines"]) == ("680.00", [FEE, REFUND | {"amount": "3.00"}])
    due = {"Acme": "343.00", "Auditors": "-3.00", "Metro": "300.00", "Town": "52.50"}
    assert dues(client, cycle, 1) == due | {"North": "-492.50", "South": "-200.00"}
    assert [tuple(t.values()) for t in first["transfers"]] == [
        ("South", "North", "100.00"),
        ("Acme", "Auditors", "3.00"),
        ("Town", "North", "12.50"),
    ]
    (line,) = statements(client, cycle, 1)["North"]["manual_lines"]
    assert (line["counterparty"], line["reason"], line["adjustment"]) == ("Town", "Meter test", "-12.50")
    rows = csv.DictReader(
        client.get(statement_path(cycle, 1, "Town") + "?format=csv").text.lstrip("\ufeff").splitlines()
    )
    assert [row["amount"] for row in rows if row["section"] == "manual_lines"] == ["12.50"]

    kept = made(issue(client, cycle, run_id))
    assert (kept["manual_lines"], kept["changes"], kept["transfers"]) == (first["manual_lines"], [], [])
    changed = made(issue(client, cycle, run_id, manual_lines=[FEE | {"amount": "10"}]))
    assert "(=1+1) goes from 3.00 to 0.00" in warned(changed)["manual_line_changed"]
    assert {c["party"]: c["amount_due"] for c in changed["changes"]} == {
        "Acme": "-3.00",
        "Auditors": "3.00",
        "North": "2.50",
        "Town": "-2.50",
    }
    assert sum(map(Decimal, dues(client, cycle, 3).values())) == 0


@pytest.mark.parametrize(
    ("body", "pointer"),
    [
        ({"manual_lines": [FEE | {"amount": "0.005"}]}, "/manual_lines/0/amount"),
        ({"manual_lines": [FEE | {"amount": "1e-999999"}]}, "/manual_lines/0/amount"),
        ({"manual_lines": [FEE | {"amount": "-1"}]}, "/manual_lines/0/amount"),
        ({"manual_lines": [FEE | {"amount": "1e30"}]}, "/manual_lines/0/amount"),
        ({"manual_lines": [FEE | {"to": "Town"}]}, "/manual_lines/0/to"),
        ({"manual_lines": [FEE | {"reason": " "}]}, "/manual_lines/0/reason"),
        ({"manual_lines": [FEE, FEE]}, "/manual_lines/1/reason"),
        ({"run_ids": []}, "/run_ids"),
        ({"stage": "void", "note": "Wrong month"}, "/run_ids"),
        ({"stage": "void", "run_ids": []}, "/note"),
        ({"stage": "void", "run_ids": [], "note": "Wrong month", "manual_lines": [FEE]}, "/manual_lines"),
    ],
)
def test_a_faulty_request_names_its_place(sqlite_client, body, pointer):
    cycle, run_id = billed(sqlite_client)
    reply = sqlite_client.post(f"{cycle}/revisions", json={"run_ids": [run_id], "stage": "final"} | body)
    assert (reply.status_code, [error["pointer"] for error in reply.json()["errors"]]) == (422, [pointer])


def test_a_void_reverses_everything_and_frees_the_time(client):
    cycle, run_id = open_cycle(client), settle(client)
    void = {"stage": "void", "note": "Wrong cycle"}
    assert "can be deleted" in refused(issue(client, cycle, **void), 409)
    made(issue(client, cycle, run_id, manual_lines=[FEE]))
    revision = made(client.post(f"{cycle}/revisions", json=void))
    assert (revision["total"], revision["runs_removed"], revision["warnings"]) == ("0.00", [run_id], [])
    back = {"Acme": "-340.00", "Metro": "-300.00", "Town": "-52.50", "North": "492.50", "South": "200.00"}
    assert dues(client, cycle, 2) == back
    assert {s["total"] for s in statements(client, cycle, 2).values()} == {"0.00"}
    for form in ("csv", "xlsx", "html"):
        assert client.get(statement_path(cycle, 2, "Town"), params={"format": form}).status_code == 200
    assert "void already" in refused(issue(client, cycle, **void), 409)
    assert draft(client, open_cycle(client), run_id)["warning_codes"] == ["manual_line_changed"]

    again = made(issue(client, cycle, settle(client)))
    assert (again["total"], again["manual_lines"]) == ("680.00", [])
    assert [notice["code"] for notice in again["warnings"]] == ["manual_line_changed"]
    assert client.delete(f"/v1/runs/{run_id}").status_code == 409


def test_only_a_cycle_without_revisions_is_deleted(client, database_url):
    kept, run_id = billed(client)
    body, key = {"name": "x", "currency": "EUR", "start": START, "end": END}, {"Idempotency-Key": "k"}
    cycle = client.post("/v1/cycles", json=body, headers=key).headers["location"]
    draft(client, cycle, run_id)
    assert [client.delete(path).status_code for path in (cycle, cycle, kept)] == [204, 404, 409]
    assert row_counts(database_url, "cycles", "drafts") == [1, 0]
    assert "deleted since" in refused(client.post("/v1/cycles", json=body, headers=key), 409)
    assert client.get("/v1/audit-log").json()["rows"][0]["action"] == "cycle.deleted"
