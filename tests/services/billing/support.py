"""A small market, and the requests that the back office's tests share."""

from urllib.parse import quote

from app.services.operations.keys import KeyRequest, create_key
from tests.services.support import ended

# A radial feeder: `inland` carries both loads at 1 a MWh, and `tie` carries L3 at 2 a MWh.
NETWORK = {
    "currency": "EUR",
    "buses": [
        {"id": "1", "area": "North", "slack": True},
        {"id": "2", "area": "North"},
        {"id": "3", "area": "South"},
    ],
    "branches": [
        {"id": "inland", "from_bus": "1", "to_bus": "2", "x_pu": 0.1, "rate_per_mwh": 1},
        {"id": "tie", "from_bus": "2", "to_bus": "3", "x_pu": 0.1, "rate_per_mwh": 2},
    ],
    "generators": [{"id": "G1", "bus": "1", "p_max_mw": 900, "cost": {"linear": 10}, "party": "Acme"}],
    "loads": [
        {"id": "L2", "bus": "2", "p_mw": 40, "party": "Town"},
        {"id": "L3", "bus": "3", "p_mw": 100, "party": "Metro"},
    ],
}
METHOD = {"name": "average_participation", "load_share": 0.5}
START, END = "2026-01-01T00:00:00Z", "2026-01-01T02:00:00Z"
ONE, TWO, FOUR = (f"2026-01-01T0{hour}:00:00Z" for hour in (1, 2, 4))


def made(reply):
    assert reply.status_code == 201, reply.text
    return reply.json()


def with_parties(**parties):
    def renamed(units):
        return [unit | {"party": parties.get(unit["id"], unit["party"])} for unit in units]

    return NETWORK | {"generators": renamed(NETWORK["generators"]), "loads": renamed(NETWORK["loads"])}


def settle(http, network=NETWORK, start=START, hours=(1, 1), method=METHOD, **dispatch):
    """The id of a finished run. As it stands it charges Acme 340, Town 40 and Metro 300."""
    source = {"network_id" if isinstance(network, str) else "network": network}
    dispatch = {"start": start, "hours": list(hours), **dispatch}
    reply = http.post("/v1/runs", json={**source, "dispatch": dispatch, "method": method})
    assert reply.is_success, reply.text
    run = ended(http, reply)
    assert run["status"] == "succeeded", run
    return run["id"]


def open_cycle(http, start=START, end=END, currency="EUR", name="New year"):
    body = {"name": name, "currency": currency, "start": start, "end": end}
    return f"/v1/cycles/{made(http.post('/v1/cycles', json=body))['id']}"


def issue(http, cycle, *run_ids, stage="initial", headers=None, **more):
    return http.post(f"{cycle}/revisions", json={"run_ids": run_ids, "stage": stage, **more}, headers=headers)


def draft(http, cycle, *run_ids, stage="initial", headers=None, **more):
    body = {"run_ids": run_ids, "stage": stage, **more}
    return made(http.post(f"{cycle}/drafts", json=body, headers=headers))


def issue_draft(http, shown, acknowledge=None, headers=None):
    """With all of its warnings acknowledged, unless they are given."""
    body = {"acknowledge": shown["warning_codes"] if acknowledge is None else acknowledge}
    return http.post(f"/v1/cycles/{shown['cycle_id']}/drafts/{shown['id']}/issue", json=body, headers=headers)


def warned(answer):
    return {notice["code"]: notice["message"] for notice in answer["warnings"]}


def warnings_of(http, cycle, *run_ids, **more):
    return warned(draft(http, cycle, *run_ids, **more))


def refused(reply, status, code=None):
    """What the refusal says."""
    assert reply.status_code == status, reply.text
    assert code in (None, reply.json()["code"]), reply.text
    return reply.json()["detail"]


def billed(http, network=NETWORK):
    """A cycle with one revision, and the id of its run."""
    cycle, run_id = open_cycle(http), settle(http, network)
    made(issue(http, cycle, run_id))
    return cycle, run_id


def statement_path(cycle, number, party):
    return f"{cycle}/revisions/{number}/statements/{quote(party, safe='')}"


def statements(http, cycle, number):
    rows = http.get(f"{cycle}/revisions/{number}/statements").json()["rows"]
    return {row["party"]: http.get(row["url"]).json() for row in rows}


def new_key(client, role, party=None):
    """The key's id, and the headers that send it."""
    request = KeyRequest(name=party or role, role=role, party=party)
    key, token = create_key(client.app.state.service, request)
    return key.id, {"Authorization": f"Bearer {token}"}
