from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal
from itertools import pairwise

import pytest
from sqlalchemy.exc import IntegrityError

from tests.services.billing.support import (
    END,
    NETWORK,
    START,
    billed,
    issue,
    made,
    new_key,
    open_cycle,
    settle,
)
from tests.services.support import row_counts, sql


def at(hour):
    return f"2026-01-01T{hour:02}:00:00Z"


def test_cycles_and_revisions_are_opened_listed_and_read(client):
    body = {"name": "March", "currency": "EUR", "start": "2026-03-01T00:00:00+01:00"}
    body["end"] = "2026-04-01T00:00:00+02:00"
    first, again = (client.post("/v1/cycles", json=body, headers={"Idempotency-Key": "k"}) for _ in range(2))
    assert made(first) == made(again) == client.get(first.headers["location"]).json()
    assert first.json().items() >= (body | {"latest_revision": None}).items()

    cycle, run_id = billed(client)
    second = issue(client, cycle, run_id, stage="final")
    assert client.get(second.headers["location"]).content == second.content
    assert (made(second)["total"], second.json()["transfers"], second.json()["changes"]) == ("680.00", [], [])
    assert [row["latest_revision"] for row in client.get("/v1/cycles").json()["rows"]] == [2, None]
    page = client.get(f"{cycle}/revisions?limit=1").json()
    rest = client.get(f"{cycle}/revisions?cursor={page['next']}").json()
    assert [row["stage"] for row in page["rows"] + rest["rows"]] == ["initial", "final"]
    for path in ("/v1/cycles/none", f"{cycle}/revisions/3", f"{cycle}/revisions/3/statements"):
        assert client.get(path).status_code == 404


@pytest.mark.parametrize(
    ("change", "told"),
    [
        ({"end": "2026-01-01T01:00:00+01:00"}, "end must be later than start"),
        ({"start": "2026-01-01T00:00:00"}, "timezone"),
        ({"start": "0001-01-01T00:00:00+05:00"}, "year"),
        ({"currency": "EURO"}, "ISO 4217"),
        ({"name": "a\0b"}, "name"),
        ({"ends": END}, "unknown field"),
    ],
)
def test_a_faulty_cycle_is_refused(sqlite_client, change, told):
    body = {"name": "x", "currency": "EUR", "start": START, "end": END} | change
    reply = sqlite_client.post("/v1/cycles", json=body)
    assert reply.status_code == 422
    assert told in reply.json()["detail"]


def test_every_fault_of_a_revision_is_named_at_once(client, database_url):
    cycle = open_cycle(client, at(0), at(10))
    a, b = settle(client, start=at(1)), settle(client, start=at(2))
    pounds = settle(client, NETWORK | {"currency": "GBP"}, at(5))
    unfinished, late, timeless = (settle(client, start=start) for start in (at(7), at(9), None))
    sql(database_url, f"UPDATE runs SET status = 'running' WHERE id = '{unfinished}'")
    reply = issue(client, cycle, a, b, a, pounds, unfinished, late, timeless, "nothing")
    assert reply.status_code == 422
    outside = f"lasts from {at(9)} to {at(11)}, and so reaches outside the cycle ({at(0)} to {at(10)})"
    assert [(error["pointer"], error["message"]) for error in reply.json()["errors"]] == [
        ("/run_ids/2", f"run '{a}' is given more than once"),
        ("/run_ids/3", f"run '{pounds}' is in the currency GBP, and the cycle in EUR"),
        ("/run_ids/4", f"run '{unfinished}' is unfinished: its status is running"),
        ("/run_ids/5", f"run '{late}' {outside}"),
        ("/run_ids/6", f"run '{timeless}' has no dispatch.start, so it cannot be placed in the cycle"),
        ("/run_ids/7", "there is no run 'nothing'"),
        ("/run_ids", f"there is a gap from {at(0)} to {at(1)}, before run '{a}'"),
        ("/run_ids/1", f"runs '{a}' and '{b}' overlap from {at(2)} to {at(3)}"),
        ("/run_ids", f"there is a gap from {at(4)} to {at(5)}, after run '{b}', before run '{pounds}'"),
    ]
    assert row_counts(database_url, "revisions", "revision_runs", "statements") == [0, 0, 0]
    assert client.delete(f"/v1/runs/{a}").status_code == 204


@pytest.mark.parametrize(
    ("start", "end", "right", "wrong", "told"),
    [
        ("2026-10-25T00:00:00+02:00", "2026-10-26T00:00:00+01:00", [0.5] * 50, [0.5] * 48, "gap"),
        ("2026-03-29T00:00:00+01:00", "2026-03-30T00:00:00+02:00", [1] * 23, [1] * 24, "outside"),
        ("2028-02-01T00:00:00Z", "2028-03-01T00:00:00Z", [24] * 29, [24] * 28, "gap from 2028-02-29"),
        (START, at(1), [1 / 12] * 12, [0.0833] * 12, "gap"),
    ],
)
def test_times_are_instants(sqlite_client, start, end, right, wrong, told):
    cycle = open_cycle(sqlite_client, start, end)
    assert (
        told in issue(sqlite_client, cycle, settle(sqlite_client, start=start, hours=wrong)).json()["detail"]
    )
    revision = made(issue(sqlite_client, cycle, settle(sqlite_client, start=start, hours=right)))
    assert Decimal(revision["total"]) == 340 * round(sum(right))


@pytest.mark.parametrize(("currency", "amount"), [("JPY", "200"), ("KWD", "200.000")])
def test_amounts_are_in_the_minor_unit_of_the_currency(sqlite_client, currency, amount):
    cycle = open_cycle(sqlite_client, currency=currency)
    revision = made(issue(sqlite_client, cycle, settle(sqlite_client, NETWORK | {"currency": currency})))
    # Metro pays North 100 for `inland` and 100 for half the tie; Acme pays South 100 for the other half.
    assert revision["settlement"]["South"]["North"] == amount
    assert revision["transfers"] == [{"from": "South", "to": "North", "amount": amount.replace("2", "1")}]


def test_what_may_be_a_mistake_is_warned_of(sqlite_client):
    http = sqlite_client
    network_id = made(http.post("/v1/networks", json=NETWORK))["id"]
    runs = (
        settle(http, network_id, hours=[1]),
        settle(http, network_id, at(1), [1], {"name": "nodal_tracing"}),
    )
    made(issue(http, open_cycle(http), *runs))
    made(
        http.post(
            f"/v1/networks/{network_id}/ownerships", json={"valid_from": at(1), "bus_areas": {"2": "X"}}
        )
    )
    cycle = open_cycle(http)
    made(issue(http, cycle, *runs, stage="final"))
    warnings = {w["code"]: w["message"] for w in made(issue(http, cycle, *runs))["warnings"]}
    assert set(warnings) == {
        "billed_in_another_cycle",
        "time_billed_twice",
        "ownership_not_applied",
        "mixed_methods",
        "stage_out_of_order",
    }
    assert [run in warnings["ownership_not_applied"] for run in runs] == [False, True]


def test_clients_that_issue_at_once_follow_one_another(make_client, database_url):
    clients = [make_client(database_url, workers=2) for _ in range(2)]
    cycle = open_cycle(clients[0])
    runs = [settle(clients[0], load_scale=scale) for scale in (1, 1.5, 2, 2.5, 3, 3.5)]
    with ThreadPoolExecutor(3) as threads:
        issued = list(threads.map(lambda n: made(issue(clients[n % 2], cycle, runs[n])), range(6)))
        retries = list(
            threads.map(
                lambda n: issue(clients[n % 2], cycle, runs[0], headers={"Idempotency-Key": "k"}), range(3)
            )
        )
    issued.sort(key=lambda revision: revision["number"])
    assert [revision["number"] for revision in issued] == [1, 2, 3, 4, 5, 6]
    for then, now in pairwise(issued):
        before, after = (Decimal(revision["settlement"]["South"]["North"]) for revision in (then, now))
        assert Decimal(now["adjustment"]["South"]["North"]) == after - before
    assert [made(reply)["number"] for reply in retries] == [7, 7, 7]
    reused = issue(clients[0], cycle, runs[1], headers={"Idempotency-Key": "k"})
    assert reused.json()["code"] == "idempotency_key_reused"


def test_what_is_issued_is_kept_for_good(client, database_url):
    network_id = made(client.post("/v1/networks", json=NETWORK))["id"]
    made(
        client.post(
            f"/v1/networks/{network_id}/ownerships", json={"valid_from": END, "bus_areas": {"2": "X"}}
        )
    )
    cycle, run_id = billed(client, network_id)
    spare = settle(client, network_id)
    made(issue(client, cycle, settle(client, network_id), stage="final"))
    assert client.delete(f"/v1/runs/{run_id}").status_code == 409
    assert client.post(f"/v1/runs/{run_id}/cancel").json()["status"] == "succeeded"
    for verb in ("PUT", "PATCH", "DELETE"):
        assert client.request(verb, f"{cycle}/revisions/1").status_code == 409
    new_key(client, "operator")

    kept = {"ownerships": "number", "cycles": "name", "revisions": "stage", "revision_runs": "run_id"}
    kept |= {"statements": "party", "audit_log": "actor", "api_keys": "role"}
    parts = ["run_documents", "charges", "charge_components", "charge_owners", "settlement_cells"]
    changes = [
        *(f"UPDATE {table} SET {column} = {column}" for table, column in kept.items()),
        *(f"DELETE FROM {table}" for table in kept),
        *(f"UPDATE {table} SET run_id = run_id WHERE run_id = '{run_id}'" for table in parts),
        *(f"DELETE FROM {table} WHERE run_id = '{run_id}'" for table in [*parts, "operating_points"]),
        f"UPDATE runs SET total_minor = 1 WHERE id = '{run_id}'",
        f"DELETE FROM runs WHERE id = '{run_id}'",
        "UPDATE networks SET name = 'other'",
        f"INSERT INTO settlement_cells VALUES ('{run_id}', 'North', 'Other', 1)",
        f"INSERT INTO revision_runs SELECT id, '{spare}' FROM revisions",
    ]
    if database_url.startswith("postgres"):
        changes += [f"TRUNCATE {table} CASCADE" for table in (*kept, "runs", "charges")]
    for change in changes:
        with pytest.raises(IntegrityError, match=r"kept for good|issued|only be revoked"):
            sql(database_url, change)
    sql(database_url, f"DELETE FROM runs WHERE id = '{spare}'")
    assert row_counts(database_url, "runs") == [2]


def test_a_study_with_a_billed_run_is_kept(client):
    body = {"network": NETWORK, "dispatch": {"start": START, "hours": [2]}}
    study = made(client.post("/v1/studies/congestion", json=body))
    revision = made(issue(client, open_cycle(client), study["runs"]["constrained"]))
    assert "runs_of_a_study" in [warning["code"] for warning in revision["warnings"]]
    assert client.delete(f"/v1/studies/{study['id']}").status_code == 409


@pytest.mark.parametrize("table", ["charges", "charge_components", "charge_owners", "settlement_cells"])
def test_figures_that_do_not_add_up_are_never_issued(sqlite_client, sqlite_url, table):
    run_id = settle(sqlite_client)
    largest = f"(SELECT max(amount_minor) FROM {table})"
    sql(sqlite_url, f"UPDATE {table} SET amount_minor = amount_minor + 1 WHERE amount_minor = {largest}")
    assert issue(sqlite_client, open_cycle(sqlite_client), run_id).json()["code"] == "unbalanced"
    assert row_counts(sqlite_url, "revisions", "revision_runs") == [0, 0]
