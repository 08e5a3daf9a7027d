from concurrent.futures import ThreadPoolExecutor

import pytest

from app.services.operations.keys import revoke_key
from tests.services.billing.support import (
    billed,
    draft,
    issue,
    issue_draft,
    made,
    new_key,
    open_cycle,
    refused,
    settle,
    statements,
)
from tests.services.support import row_counts, sql


def test_a_draft_shows_all_that_is_then_issued_and_bills_nothing(client, database_url):
    cycle, first_run = billed(client)
    run_id = settle(client, load_scale=1.1)
    reply = client.post(
        f"{cycle}/drafts", json={"run_ids": [run_id], "stage": "final", "note": "Meters read"}
    )
    shown = made(reply)
    assert client.get(reply.headers["location"]).json() == shown
    assert (shown["status"], shown["based_on"], shown["number"], shown["issued_at"]) == ("open", 1, 2, None)
    assert (shown["total"], shown["previous_total"], shown["runs_removed"]) == (
        "748.00",
        "680.00",
        [first_run],
    )
    # A tenth more of 340, 300 and 40; North earns `inland` and half of `tie`.
    due = {"Acme": "34.00", "Metro": "30.00", "Town": "4.00", "North": "-48.00", "South": "-20.00"}
    for listed in (shown["statements"], shown["changes"]):
        assert {row["party"]: row["amount_due"] for row in listed} == due
    assert row_counts(database_url, "revisions", "revision_runs", "statements") == [1, 1, 5]

    retried = [issue_draft(client, shown, headers={"Idempotency-Key": "k"}) for _ in range(2)]
    revision = made(retried[0])
    assert retried[1].content == retried[0].content == client.get(retried[0].headers["location"]).content
    assert {name for name in revision if revision[name] != shown[name]} == {"issued_at", "issued_by"}
    issued = statements(client, cycle, 2)
    for statement in shown["statements"]:
        assert statement.items() <= (issued[statement["party"]] | {"issued_at": None}).items()
    assert "issued, as revision 2" in refused(issue_draft(client, shown), 409, "conflict")
    assert client.delete(reply.headers["location"]).status_code == 409
    assert client.get(reply.headers["location"]).json()["status"] == "issued"


def test_a_draft_shows_its_runs_assumptions(sqlite_client):
    run_id = settle(sqlite_client, mode="dc_power_flow", p_mw={"G1": 100})
    assumed = sqlite_client.get(f"/v1/runs/{run_id}").json()["assumptions"]
    assert draft(sqlite_client, open_cycle(sqlite_client), run_id)["assumptions"] == assumed != []


def test_every_warning_must_be_acknowledged(client):
    cycle, _ = billed(client)
    shown = draft(client, cycle, settle(client, method={"name": "nodal_tracing"}, load_scale=3))
    assert (
        shown["warning_codes"] == [w["code"] for w in shown["warnings"]] == ["method_changed", "large_change"]
    )
    assert "'method_changed', 'large_change'" in refused(
        issue_draft(client, shown, []), 409, "unacknowledged"
    )
    assert "acknowledge 'large_change'," in refused(issue_draft(client, shown, ["method_changed"]), 409)
    assert client.get(cycle).json()["latest_revision"] == 1
    assert made(issue_draft(client, shown))["warnings"] == shown["warnings"]
    (entry,) = client.get("/v1/audit-log?action=draft.issued").json()["rows"]
    assert entry["details"]["acknowledged"] == ["method_changed", "large_change"]


def test_drafts_are_listed_and_discarded_and_go_stale(client):
    cycle, other_cycle, run_id = open_cycle(client), open_cycle(client), settle(client)
    first, second, third = (draft(client, cycle, run_id) for _ in range(3))
    assert client.delete(f"{other_cycle}/drafts/{third['id']}").status_code == 404
    assert [client.delete(f"{cycle}/drafts/{third['id']}").status_code for _ in range(2)] == [204, 404]
    assert issue_draft(client, third).status_code == 404
    made(client.post(f"{cycle}/drafts/{first['id']}/issue"))
    assert "the last is revision 1" in refused(issue_draft(client, second), 409, "stale")
    fourth = draft(client, cycle, run_id)

    def listed(query=""):
        return [(row["id"], row["status"]) for row in client.get(f"{cycle}/drafts{query}").json()["rows"]]

    everything = [(fourth["id"], "open"), (second["id"], "stale"), (first["id"], "issued")]
    assert listed() == everything
    assert [listed(f"?status={status}") for _, status in everything] == [[row] for row in everything]


def test_a_draft_is_held_against_what_happened_since(sqlite_client, sqlite_url):
    http = sqlite_client
    run_id, spare, altered = (settle(http) for _ in range(3))
    unwarned = draft(http, open_cycle(http), run_id)
    billed(http)
    warned = draft(http, open_cycle(http), run_id)
    assert "time_billed_twice" in refused(issue_draft(http, unwarned), 409, "unacknowledged")
    second_cycle, _ = billed(http)
    assert second_cycle.split("/")[-1] in refused(issue_draft(http, warned), 409, "stale")

    without_run, with_other_figures = (draft(http, open_cycle(http), run) for run in (spare, altered))
    assert http.delete(f"/v1/runs/{spare}").status_code == 204
    assert f"no run '{spare}'" in refused(issue_draft(http, without_run), 409, "stale")
    sql(sqlite_url, f"UPDATE charges SET party = 'Other' WHERE party = 'Town' AND run_id = '{altered}'")
    assert "statements would differ" in refused(issue_draft(http, with_other_figures), 409, "stale")


@pytest.mark.parametrize("route", ["revisions", "drafts"])
def test_based_on_must_be_the_last_revision(sqlite_client, route):
    http, cycle, run_id = sqlite_client, open_cycle(sqlite_client), settle(sqlite_client)

    def status(based_on):
        body = {"run_ids": [run_id], "stage": "initial", "based_on": based_on}
        return http.post(f"{cycle}/{route}", json=body).status_code

    assert [status(number) for number in (1, -1, "0", 0)] == [409, 422, 422, 201]
    latest = made(issue(http, cycle, run_id))["number"]
    assert [status(number) for number in (latest - 1, latest + 1, latest)] == [409, 409, 201]


def test_of_clerks_who_issue_at_once_only_one_goes_unwarned(make_client, database_url):
    clerks = [make_client(database_url) for _ in range(2)]
    run_id, cycle = settle(clerks[0]), open_cycle(clerks[0])
    with ThreadPoolExecutor(2) as threads:
        one_step = threads.map(lambda http: issue(http, cycle, run_id, based_on=0), clerks)
        assert sorted(reply.status_code for reply in one_step) == [201, 409]
        start, end = "2026-02-01T00:00:00Z", "2026-02-01T02:00:00Z"
        drafts = [draft(http, open_cycle(http, start, end), settle(http, start=start)) for http in clerks]
        assert sorted(reply.status_code for reply in threads.map(issue_draft, clerks, drafts)) == [201, 409]


def test_with_approval_only_another_key_issues_and_only_drafts(make_client):
    before = make_client()
    cycle, run_id = open_cycle(before), settle(before)
    keyless = draft(before, cycle, run_id)
    http = make_client(require_approval=True)
    body = {"run_ids": [run_id], "stage": "initial"}
    assert "has none" in refused(http.post(f"{cycle}/drafts", json=body), 403, "approval_required")
    assert "has none" in refused(issue_draft(http, keyless), 403)

    (maker_id, maker), (_, checker), (former_id, former) = (new_key(http, "operator") for _ in range(3))
    assert "make a draft" in refused(issue(http, cycle, run_id, headers=maker), 403, "approval_required")
    shown, orphan = (made(http.post(f"{cycle}/drafts", json=body, headers=key)) for key in (maker, former))
    revoke_key(http.app.state.service, former_id)
    assert "this key made the draft" in refused(issue_draft(http, shown, headers=maker), 403)
    for unowned in (keyless, orphan):
        assert "Make it again" in refused(issue_draft(http, unowned, headers=checker), 403)
    assert made(issue_draft(http, shown, headers=checker))["draft_id"] == shown["id"]
    log = http.get(f"/v1/audit-log?key_id={maker_id}", headers=maker).json()["rows"]
    assert [entry["action"] for entry in log] == ["draft.made"]
