import json
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import quote

import pytest
from sqlalchemy.exc import DBAPIError

from app.services.billing import disputing
from app.services.billing.disputes import open_disputes
from tests.services.billing.support import billed, issue, made, new_key, settle, statement_path, with_parties
from tests.services.support import sql


def dispute(http, cycle, party="Metro", number=1, headers=None, **body):
    path = f"{cycle}/revisions/{number}/disputes/{quote(party, safe='')}"
    return http.post(path, json={"reason": "Too much energy"} | body, headers=headers)


def answer(http, disputed, headers=None, **body):
    return http.post(f"{disputed['url']}/answers", json={"text": "We looked"} | body, headers=headers)


def listed(http, headers=None, **query):
    return [row["id"] for row in http.get("/v1/disputes", params=query, headers=headers).json()["rows"]]


def test_a_party_disputes_and_the_operator_links_the_revision_that_settles_it(client, database_url):
    cycle, _ = billed(client)
    cycle_id = cycle.split("/")[-1]
    metro_id, metro = new_key(client, "party", "Metro")
    client.headers.update(new_key(client, "operator")[1])

    def still_open():
        with client.app.state.service.db.read() as session:
            return open_disputes(session, cycle_id)

    reply = dispute(client, cycle, headers=metro, amount="60")
    opened = made(reply)
    assert (opened["status"], opened["amount"], opened["opened_by_role"]) == ("open", "60.00", "party")
    assert client.get(reply.headers["location"], headers=metro).json() == opened
    assert client.get(opened["statement_url"], headers=metro).json()["total"] == "300.00"
    assert made(answer(client, opened))["status"] == "open"
    assert still_open() == [opened["id"]]
    assert made(answer(client, opened, outcome="partly_upheld"))["status"] == "upheld"
    assert still_open() == []

    # Metro pays half of 1 + 2 on each MWh: 80 MW for two hours is 240, where 100 MW was 300.
    made(issue(client, cycle, settle(client, p_mw={"L3": 80}), stage="final"))
    assert made(answer(client, opened, revision=2))["answers"][-1]["answered_by"] == "operator"
    made(answer(client, opened, text="The credit note is in the post"))
    seen = client.get(opened["url"], headers=metro).json()
    assert (seen["status"], seen["warnings"]) == ("settled", [])
    assert (seen["settled_by"]["revision"], seen["settled_by"]["adjustment"]) == (2, "-60.00")
    assert client.get(seen["settled_by"]["statement_url"], headers=metro).json()["total"] == "240.00"
    assert [(a["number"], a["outcome"], a["revision"], a["answered_by"]) for a in seen["answers"]] == [
        (1, None, None, None),
        (2, "partly_upheld", None, None),
        (3, "upheld", 2, None),
        (4, None, None, None),
    ]
    log = client.get("/v1/audit-log", params={"resource_id": opened["id"]}).json()["rows"][::-1]
    assert [entry["action"] for entry in log] == ["dispute.opened"] + ["dispute.answered"] * 4
    assert log[0]["key_id"] == metro_id

    overruled = made(answer(client, opened, outcome="rejected"))
    assert (overruled["status"], overruled["settled_by"]) == ("rejected", None)
    for table, column in (("disputes", "reason"), ("dispute_answers", "text")):
        for statement in (f"DELETE FROM {table}", f"UPDATE {table} SET {column} = ''"):
            with pytest.raises(DBAPIError, match="kept for good"):
                sql(database_url, statement)


def test_only_a_later_revision_of_the_same_cycle_settles_a_dispute(sqlite_client):
    http = sqlite_client
    (cycle, run_id), (other, other_run) = billed(http), billed(http)
    for _ in range(3):
        made(issue(http, other, other_run))
    made(issue(http, cycle, run_id))
    opened = made(dispute(http, cycle, number=2))
    for number, words in ((1, "only a later one"), (2, "only a later one"), (4, "has no revision 4")):
        (fault,) = answer(http, opened, revision=number).json()["errors"]
        assert words in fault["message"]
        assert fault["pointer"] == "/revision"
    made(issue(http, cycle, run_id))
    assert answer(http, opened, revision=3, outcome="rejected").status_code == 422
    assert http.get(opened["url"]).json()["answers"] == []
    assert [notice["code"] for notice in made(answer(http, opened, revision=3))["warnings"]] == [
        "total_unchanged"
    ]
    assert answer(http, {"url": "/v1/disputes/nothing"}).status_code == 404


def test_a_party_learns_nothing_of_another_s_disputes(client):
    cycle, _ = billed(client)
    theirs, own = made(dispute(client, cycle)), made(dispute(client, cycle, "Town"))
    town, auditor = new_key(client, "party", "Town")[1], new_key(client, "auditor")[1]
    client.headers.update(town)
    assert listed(client) == listed(client, party="Town", limit=1) == [own["id"]]
    assert client.get("/v1/disputes?limit=1").json()["next"] is None
    refused = [
        client.get("/v1/runs"),
        client.get(theirs["url"]),
        client.get("/v1/disputes/nothing"),
        client.get("/v1/disputes?party=Metro"),
        *(dispute(client, cycle, name) for name in ("Metro", "Nobody", "Town/", "Town/../Metro", "Town\n")),
        *(
            client.post(f"{statement_path(cycle, 1, name)}/disputes", json={"reason": "x"})
            for name in ("Metro", "Town/disputes", "Town/disputes/Metro")
        ),
        answer(client, own, outcome="upheld"),
    ]
    assert {(reply.status_code, reply.text) for reply in refused} == {(403, refused[0].text)}
    assert listed(client, auditor) == [own["id"], theirs["id"]]
    assert dispute(client, cycle, headers=auditor).status_code == 403


def test_names_with_slashes_reach_their_own_statement_by_both_routes(sqlite_client):
    names = {"G1": "A", "L2": "A/disputes", "L3": "statements/A ü?"}
    cycle, _ = billed(sqlite_client, with_parties(**names))
    for name in names.values():
        key = new_key(sqlite_client, "party", name)[1]
        beside = sqlite_client.post(
            f"{statement_path(cycle, 1, name)}/disputes", json={"reason": "x"}, headers=key
        )
        assert (
            made(beside)["party"] == made(dispute(sqlite_client, cycle, name, headers=key))["party"] == name
        )


def test_lists_are_filtered_and_paged(client):
    (first, _), (second, _) = billed(client), billed(client)
    a, b, c = (made(dispute(client, *where)) for where in ((first,), (first, "North"), (second,)))
    made(answer(client, a, outcome="withdrawn"))
    assert listed(client, party="Metro") == [c["id"], a["id"]]
    assert listed(client, cycle_id=a["cycle_id"], status="open") == [b["id"]]
    assert listed(client, status="withdrawn") == [a["id"]]
    assert listed(client, cursor=client.get("/v1/disputes?limit=2").json()["next"]) == [a["id"]]


def test_faulty_disputes_are_refused_and_a_retry_makes_nothing_more(sqlite_client):
    http, (cycle, _) = sqlite_client, billed(sqlite_client)
    amounts = ("0.001", "NaN", "1e30", "1e-9999999", "1.00000000000000000000000000000001", True)
    faulty = [{"reason": " "}, {"reason": "a\0"}, {"reason": "x" * 2001}, *({"amount": a} for a in amounts)]
    assert [dispute(http, cycle, **body).status_code for body in faulty] == [422] * len(faulty)
    assert dispute(http, cycle, reason="x" * 40_000).status_code == 413
    assert [dispute(http, *where).status_code for where in ((cycle, "Nobody"), (cycle, "Metro", 2))] == [
        404
    ] * 2
    assert listed(http) == []

    longest = json.dumps({"reason": "😀" * 2000, "amount": 12.1})
    path, once = f"{cycle}/revisions/1/disputes/Metro", {"Idempotency-Key": "k"}
    opened, again = (made(http.post(path, content=longest, headers=once)) for _ in range(2))
    assert (opened, opened["amount"]) == (again, "12.10")
    assert dispute(http, cycle, headers=once).json()["code"] == "idempotency_key_reused"
    assert [len(made(answer(http, opened, {"Idempotency-Key": "a"}))["answers"]) for _ in range(2)] == [1, 1]


def test_a_party_has_only_so_many_open_disputes_even_if_sent_at_once(client, monkeypatch):
    monkeypatch.setattr(disputing, "MOST_OPEN_DISPUTES", 3)
    cycle, _ = billed(client)
    metro, town = (new_key(client, "party", name)[1] for name in ("Metro", "Town"))
    client.headers.update(new_key(client, "operator")[1])
    with ThreadPoolExecutor(8) as pool:
        replies = list(pool.map(lambda _: dispute(client, cycle, headers=metro), range(8)))
        assert sorted(reply.status_code for reply in replies) == [201] * 3 + [409] * 5
        opened = next(reply.json() for reply in replies if reply.is_success)
        list(pool.map(lambda _: made(answer(client, opened, outcome="rejected")), range(6)))
    assert [a["number"] for a in client.get(opened["url"]).json()["answers"]] == [1, 2, 3, 4, 5, 6]
    made(dispute(client, cycle, headers=metro))
    made(dispute(client, cycle, "Town", headers=town))
    made(dispute(client, cycle))


def test_the_commands_list_show_and_answer(sqlite_client, gridtoll):
    cycle, _ = billed(sqlite_client)
    dispute_id = made(dispute(sqlite_client, cycle, reason="Too\x1b[2J much {0}", amount="60"))["id"]
    row = gridtoll("disputes", "list", "--status", "open").stdout.splitlines()[1]
    assert row.startswith(dispute_id)
    assert row.endswith("Metro  60.00 EUR  Too\\x1b[2J much {0}")
    early = gridtoll("disputes", "answer", dispute_id, "--text", "Mended", "--revision", 2)
    assert (early.returncode, "has no revision 2" in early.stderr) == (1, True)
    made(issue(sqlite_client, cycle, settle(sqlite_client, p_mw={"L3": 80})))
    assert gridtoll("disputes", "answer", dispute_id, "--text", "Mended", "--revision", 2).returncode == 0
    shown = gridtoll("disputes", "show", dispute_id).stdout
    assert "Settled by revision 2, which changed the total by -60.00 EUR" in shown
    assert "upheld by command line" in shown
    assert (
        json.loads(gridtoll("disputes", "list", "--json").stdout)
        == sqlite_client.get("/v1/disputes").json()["rows"]
    )


def test_links_carry_a_proxy_s_sub_path_once(make_client):
    cycle, _ = billed(make_client())
    reply = dispute(make_client(root_path="/toll"), cycle)
    assert reply.headers["location"] == made(reply)["url"] == f"/toll/v1/disputes/{reply.json()['id']}"
    assert reply.json()["statement_url"] == "/toll" + statement_path(cycle, 1, "Metro")
