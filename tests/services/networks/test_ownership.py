import pytest

from tests.services.billing.support import (
    END,
    NETWORK,
    START,
    issue,
    made,
    new_key,
    open_cycle,
    settle,
    statements,
)

MIDWAY = "2026-01-01T02:00:00+01:00"


def test_a_bus_that_changes_area_is_billed_in_each(client):
    network_id = made(client.post("/v1/networks", json=NETWORK))["id"]
    path = f"/v1/networks/{network_id}/ownerships"
    later = made(client.post(path, json={"valid_from": END, "branch_owners": {"tie": {"Link": 1}}}))
    moved = made(client.post(path, json={"valid_from": MIDWAY, "bus_areas": {"2": "South"}}))

    def listed(**query):
        return [row["id"] for row in client.get(path, params=query).json()["rows"]]

    assert (listed(as_of=START), listed(as_of=MIDWAY)) == ([], [moved["id"]])
    assert listed(recorded_as_of=later["recorded_at"]) == [later["id"]]

    cycle, run_id = open_cycle(client), settle(client, network_id)
    assert client.get(f"/v1/runs/{run_id}").json()["ownership_ids"] == [moved["id"]]
    made(issue(client, cycle, run_id))
    issued = statements(client, cycle, 1)
    assert [(c["area"], c["amount"]) for c in issued["Town"]["charges"]] == [
        ("North", "20.00"),
        ("South", "20.00"),
    ]
    # First hour: North has `inland` (140) and half the tie (100). Second: half of `inland`, now the tie line.
    assert (issued["North"]["total"], issued["South"]["total"]) == ("-310.00", "-370.00")
    assert "Link" not in issued


def test_of_two_records_for_one_time_the_later_holds(sqlite_client):
    network_id = made(sqlite_client.post("/v1/networks", json=NETWORK))["id"]
    for owner in ("Mistaken", "Right"):
        change = {"valid_from": START, "branch_owners": {"tie": {owner: 1}}}
        made(sqlite_client.post(f"/v1/networks/{network_id}/ownerships", json=change))
    rows = sqlite_client.get(f"/v1/runs/{settle(sqlite_client, network_id)}/holdings?period=1").json()["rows"]
    assert [(r["branch"], r["owner"], round(r["branch_amount"], 6)) for r in rows] == [
        ("tie", "Right", 200),
        ("inland", "North", 140),
    ]


@pytest.mark.parametrize("headers", [{}, {"Prefer": "respond-async"}])
def test_each_supplier_is_billed_for_its_own_time_and_sees_no_other(client, headers):
    network_id = made(client.post("/v1/networks", json=NETWORK))["id"]
    path, change = f"/v1/networks/{network_id}/ownerships", {"valid_from": MIDWAY}
    assert client.post(path, json=change | {"participant_parties": {"L9": "Next"}}).status_code == 422
    made(client.post(path, json=change | {"participant_parties": {"L3": "Next"}}))
    client.headers.update(headers)
    cycle, run_id = open_cycle(client), settle(client, network_id, load_scale=[1, 2])
    made(issue(client, cycle, run_id))
    # L3 pays half of 1 + 2 for each MWh.
    totals = {party: statement["total"] for party, statement in statements(client, cycle, 1).items()}
    assert (totals["Metro"], totals["Next"]) == ("150.00", "300.00")
    assert client.post(f"/v1/runs/{run_id}/replay").json()["identical"]
    by_owner = client.get(f"/v1/runs/{run_id}/tables/charges_by_owner").json()["rows"]
    assert {row["party"] for row in by_owner if row["participant"] == "L3"} == {"Metro", "Next"}

    usage = f"/v1/runs/{run_id}/tables/usage?participant=L3"
    for party, other, period in (("Metro", "Next", 0), ("Next", "Metro", 1)):
        _, key = new_key(client, "party", party)
        (charge,) = client.get(f"/v1/runs/{run_id}/charges", headers=key).json()["rows"]
        assert {row["period"] for row in client.get(charge["usage_url"], headers=key).json()["rows"]} == {
            period
        }
        assert client.get(f"{charge['usage_url']}&period={1 - period}", headers=key).json()["rows"] == []
        for refused in (usage, f"{usage}&party={other}", f"{usage}&party={party}&party={other}"):
            assert client.get(refused, headers=key).status_code == 403
