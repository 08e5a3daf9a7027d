import json
from contextlib import closing

import orjson

from app.db.database import Database
from app.db.models import RunDocumentRow
from app.db.packing import pack, unpack
from tests.services.billing.support import NETWORK, START, made, settle
from tests.services.support import QUEUED, ended, sql, uneven_run


def alter(database_url, run_id, name, change):
    with closing(Database(database_url)) as database, database.write() as session:
        row = session.get(RunDocumentRow, (run_id, name))
        document = orjson.loads(unpack(row.document))
        change(document)
        row.document = pack(orjson.dumps(document))


def replay(client, run_id):
    return client.post(f"/v1/runs/{run_id}/replay").json()


def test_a_cent_that_was_tampered_with_is_reported(client, database_url):
    run_id = settle(client)
    assert replay(client, run_id)["identical"]
    sql(database_url, "UPDATE charges SET amount_minor = amount_minor + 1 WHERE party = 'Town'")
    alter(database_url, run_id, "result", lambda result: result["settlement"]["South"].update(North="199.98"))
    report = replay(client, run_id)
    assert (report["identical"], report["difference_count"]) == (False, 2)
    assert [list(difference.values()) for difference in report["differences"]] == [
        ["result", ["settlement", "South", "North"], "199.98", "200.00", "0.02"],
        ["ledger", ["charges", "Town", "load", "L2", "North", "amount"], "40.01", "40.00", "-0.01"],
    ]


def test_an_input_that_was_tampered_with_is_reported(sqlite_client, sqlite_url):
    run_id = settle(sqlite_client)
    assert replay(sqlite_client, run_id)["identical"]
    alter(sqlite_url, run_id, "request", lambda request: request["dispatch"].update(load_scale=2.0))
    totals = [d for d in replay(sqlite_client, run_id)["differences"] if d["figure"] == ["total"]]
    assert [d["replayed"] for d in totals] == ["1360.00", "1360.00"]
    sql(sqlite_url, "UPDATE run_documents SET document = substr(document, 1, 40) WHERE name = 'result'")
    assert "is damaged" in replay(sqlite_client, run_id)["detail"]


def test_a_later_ownership_record_does_not_reach_a_replay(sqlite_client):
    network_id = made(sqlite_client.post("/v1/networks", json=NETWORK))["id"]

    def sell(owner):
        change = {"valid_from": START, "branch_owners": {"tie": {owner: 1}}}
        return made(sqlite_client.post(f"/v1/networks/{network_id}/ownerships", json=change))["id"]

    first, run_id, _ = sell("First"), settle(sqlite_client, network_id), sell("Second")
    report = replay(sqlite_client, run_id)
    assert (report["identical"], report["ownership_ids"]) == (True, [first])


def test_a_queued_run_of_several_chunks_replays_to_the_cent(sqlite_client):
    run = ended(sqlite_client, sqlite_client.post("/v1/runs", json=uneven_run(200), headers=QUEUED))
    assert replay(sqlite_client, run["id"])["differences"] == []


def test_the_command_tells_a_difference_by_its_exit_code(sqlite_client, sqlite_url, gridtoll):
    sound, altered = settle(sqlite_client), settle(sqlite_client)
    sql(sqlite_url, f"UPDATE runs SET total_minor = 68001 WHERE id = '{altered}'")
    done = gridtoll("replay", sound, "--json")
    assert (done.returncode, json.loads(done.stdout)["identical"]) == (0, True)
    done = gridtoll("replay", altered, sound)
    assert done.returncode == 3
    assert "ledger: total: stored 680.01, replayed 680.00 (-0.01)" in done.stdout
