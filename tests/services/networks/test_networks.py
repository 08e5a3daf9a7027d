import json

import pytest

from tests.services.support import TIE, row_counts

MATPOWER = b"""function mpc = two
mpc.baseMVA = 100;
mpc.bus = [10 3 0 0 0 0 1 1 0 230 7 1.1 0.9; 20 1 50 0 0 0 2 1 0 230 7 1.1 0.9];
mpc.gen = [10 50 0 0 0 1 100 1 200 0];
mpc.branch = [10 20 0 0.1 0 0 0 0 0 0 1 -360 360];
"""
SALE = {"valid_from": "2026-03-01T02:00:00+01:00", "branch_owners": {"tie": {"Link": 1}}}


def test_a_network_reads_back_and_can_be_posted_again(client):
    created = client.post("/v1/networks", json=TIE)
    assert created.status_code == 201
    assert created.json()["counts"] == {"areas": 2, "buses": 2, "branches": 1, "generators": 1, "loads": 1}
    stored = client.get(created.headers["location"]).json()
    assert stored["created_at"] == created.json()["created_at"]
    assert stored["network"]["branches"][0].items() >= TIE["branches"][0].items()
    again = client.post("/v1/networks", json=stored["network"])
    assert client.get(again.headers["location"]).json()["network"] == stored["network"]
    assert [row["id"] for row in client.get("/v1/networks").json()["rows"]] == [
        again.json()["id"],
        stored["id"],
    ]


@pytest.mark.parametrize(
    "upload",
    [
        {"content": MATPOWER},
        {"content": MATPOWER, "headers": {"Content-Type": "application/x-www-form-urlencoded"}},
        {"content": MATPOWER, "headers": {"Content-Type": "application/json"}},
        {"files": {"file": ("two.m", MATPOWER)}},
        {"files": {"upload": ("wrong.xlsx", MATPOWER), "control": ("", b"")}},
    ],
)
def test_a_file_is_taken_however_it_is_sent(sqlite_client, upload):
    created = sqlite_client.post("/v1/networks?areas=zone&currency=CHF", **upload).json()
    assert (created["format"], created["currency"], created["counts"]["areas"]) == ("matpower", "CHF", 1)


@pytest.mark.parametrize(
    ("upload", "named"),
    [
        ({"params": {"area": "zone"}, "content": MATPOWER}, "area"),
        ({"params": {"currency": "XYZ"}, "content": MATPOWER}, "XYZ"),
        ({"files": {"file": ("a", MATPOWER)}, "data": {"areas": "zone"}}, "areas"),
        ({"files": {"file": ("a", MATPOWER), "second": ("b", MATPOWER)}}, "second"),
        ({"json": {"network": TIE, "method": {"name": "nodal_tracing", "load_shar": 1}}}, "load_shar"),
        ({"content": b""}, "empty"),
    ],
)
def test_a_faulty_upload_is_named_and_stores_nothing(sqlite_client, sqlite_url, upload, named):
    reply = sqlite_client.post("/v1/networks", **upload)
    assert reply.status_code == 422
    assert named in reply.json()["detail"]
    assert row_counts(sqlite_url, "networks") == [0]


def test_a_run_that_gives_none_uses_the_networks_dispatch_and_method(sqlite_client):
    document = {"network": TIE, "dispatch": {"hours": [3]}, "method": {"load_share": 1}}
    request = {"network_id": sqlite_client.post("/v1/networks", json=document).json()["id"]}

    def bills(**more):
        charges = sqlite_client.post("/v1/runs", json=request | more).json()["result"]["charges"]
        return {charge["participant"]: charge["amount"] for charge in charges}

    assert bills() == {"L": "600.00"}
    assert bills(dispatch={}, method={}) == {"G": "200.00"}


def test_a_retried_upload_gives_the_first_network(client):
    first, second = (
        client.post("/v1/networks", content=MATPOWER, headers={"Idempotency-Key": "k"}) for _ in "12"
    )
    assert first.json() == second.json()
    other = client.post("/v1/networks", content=json.dumps(TIE), headers={"Idempotency-Key": "k"})
    assert other.json()["code"] == "idempotency_key_reused"


def test_a_sale_takes_effect_in_its_period_and_alters_no_stored_run(client):
    network = client.post("/v1/networks", json=TIE)
    records = network.headers["location"] + "/ownerships"
    request = {
        "network_id": network.json()["id"],
        "dispatch": {"hours": [1] * 4, "start": "2026-03-01T00:00:00Z"},
    }
    before = client.post("/v1/runs", json=request).json()
    sale = client.post(records, json=SALE).json()
    later = client.post(
        records, json={"valid_from": "2027-01-01T00:00:00Z", "bus_areas": {"2": "North"}}
    ).json()

    after = client.post("/v1/runs", json=request).json()
    assert after["result"]["settlement"]["North"] == {"North": "100.00", "South": "100.00", "Link": "600.00"}
    assert after["ownership_ids"] == [sale["id"]]
    assert client.get(f"/v1/runs/{before['id']}").json() == before
    assert client.get(f"/v1/runs/{before['id']}/request").json()["ownerships"] == []

    def listed(**query):
        return client.get(records, params=query).json()

    assert listed()["rows"] == [sale, later]
    assert listed(limit=1, cursor=listed(limit=1)["next"]) == {"rows": [later], "next": None}
    assert listed(as_of="2026-03-01T01:00:00Z")["rows"] == [sale]
    assert listed(as_of="2026-03-01T01:59:59+01:00")["rows"] == []
    assert listed(recorded_as_of=sale["recorded_at"])["rows"] == [sale]


def test_an_ownership_record_must_name_the_networks_elements(sqlite_client):
    records = sqlite_client.post("/v1/networks", json=TIE).headers["location"] + "/ownerships"
    reply = sqlite_client.post(
        records, json={**SALE, "bus_areas": {"9": "North"}, "branch_owners": {"x": {"A": 1}}}
    )
    assert [fault["pointer"] for fault in reply.json()["errors"]] == ["/bus_areas/9", "/branch_owners/x"]
    assert sqlite_client.get(records).json()["rows"] == []
    assert sqlite_client.post("/v1/networks/none/ownerships", json=SALE).status_code == 404
