"""What a network was made from, what it inherits, and when it can be deleted."""

from hashlib import sha256

from sqlalchemy import text

from tests.services.billing.support import issue, made, open_cycle
from tests.services.networks.support import NETWORK, added, codes, readings, run, stored

LOADS = readings(City=[10, 20], Town=[0, 0])


def sell(http, network, owner, valid_from="2026-01-15T01:00Z"):
    sale = {"valid_from": valid_from, "branch_owners": {"B1": {owner: 1}}}
    return made(http.post(f"/v1/networks/{network['id']}/ownerships", json=sale))


def earnings(found):
    return {
        owner: amount for owner, amount in found["result"]["settlement"]["North"].items() if float(amount)
    }


def test_a_record_holds_for_descendants_whenever_it_is_made(client):
    root = stored(client)
    child = added(client, root, LOADS)
    grandchild = added(client, child, "branch,length_km\nB1,5\n", "attributes")
    assert (grandchild["parent_id"], grandchild["made_by"], root["parent_id"]) == (
        child["id"],
        "attributes",
        None,
    )
    assert child["source"]["sha256"] == sha256(LOADS.encode()).hexdigest()
    early = run(client, grandchild)

    records = [
        sell(client, child, "Fund"),
        sell(client, root, "Bank"),
        sell(client, grandchild, "Trust", "2027-01-01T00:00Z"),
    ]
    late = run(client, grandchild)
    assert earnings(late) == {"North": "5.00", "South": "5.00", "Bank": "20.00"}
    listed = client.get(f"/v1/networks/{grandchild['id']}/ownerships?limit=2").json()
    listed = (
        listed["rows"]
        + client.get(f"/v1/networks/{grandchild['id']}/ownerships?cursor={listed['next']}").json()["rows"]
    )
    assert [(row["id"], row["number"]) for row in listed] == [(r["id"], n) for n, r in enumerate(records, 1)]
    assert len(client.get(f"/v1/networks/{root['id']}/ownerships").json()["rows"]) == 1

    cycle = open_cycle(client, early["start"], early["end"])
    assert "ownership_not_applied" in codes(made(issue(client, cycle, early["id"])))
    assert "ownership_not_applied" not in codes(made(issue(client, cycle, late["id"])))


def test_only_a_network_that_nothing_rests_on_is_deleted(client):
    root = stored(client)
    key = {"Idempotency-Key": "once"}
    retry = {"url": f"/v1/networks/{root['id']}/series?quantity=p_mw", "content": LOADS, "headers": key}
    child = made(client.post(**retry))
    found = run(client, child)
    assert "1 network(s) made from it" in client.delete(f"/v1/networks/{root['id']}").json()["detail"]
    assert client.delete(f"/v1/networks/{child['id']}").status_code == 409
    client.delete(f"/v1/runs/{found['id']}")
    assert client.delete(f"/v1/networks/{child['id']}").status_code == 204
    assert (client.get(f"/v1/networks/{child['id']}").status_code, client.post(**retry).status_code) == (
        404,
        409,
    )
    assert client.post("/v1/runs", json={"network_id": child["id"]}).status_code == 422
    with client.app.state.service.db.read() as session:
        assert session.scalar(text("SELECT count(*) FROM series_blocks")) == 0
    assert [
        row["resource_id"] for row in client.get("/v1/audit-log?action=network.deleted").json()["rows"]
    ] == [child["id"]]
    sell(client, root, "Fund")
    assert client.delete(f"/v1/networks/{root['id']}").status_code == 409


def test_what_a_study_makes_is_marked_and_goes_with_it(client):
    generators = [*NETWORK["generators"], {"id": "Gas", "bus": "S", "cost": {"linear": 50}}]
    network = stored(client, NETWORK | {"generators": generators})
    own, study = (
        run(client, network),
        made(client.post("/v1/studies/trade", json={"network_id": network["id"]})),
    )

    def ids(path):
        return {row["id"] for row in client.get(path).json()["rows"]}

    assert (ids("/v1/networks?internal=false"), ids("/v1/runs?internal=false")) == (
        {network["id"]},
        {own["id"]},
    )
    assert ids("/v1/runs?internal=true") == set(study["runs"].values())
    (variant,) = client.get("/v1/networks?internal=true").json()["rows"]
    assert (variant["made_by"], variant["study_id"], variant["internal"]) == ("study", study["id"], True)
    assert len(ids("/v1/networks")) == 2
    assert client.delete(f"/v1/studies/{study['id']}").status_code == 204
    assert ids("/v1/networks") == {network["id"]}
