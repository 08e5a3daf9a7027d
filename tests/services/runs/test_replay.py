import json
from contextlib import closing
from dataclasses import replace

import numpy as np
import orjson
import pytest

from app.db.database import Database
from app.db.models import PointRow, RunDocumentRow
from app.db.packing import pack, unpack
from app.services.runs.points import pack_point, unpack_point
from tests.engine.networks import line, network, unit
from tests.engine.round_grids import round_request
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


TIED = network(
    [line("1-2"), line("2-3", rating_mw=100)],
    [unit("A", 1, 10, p_max_mw=200), unit("B", 2, 10, p_max_mw=200), unit("C", 3, 50)],
    {3: 100},
)


def alter_period(database_url, run_id, **figures):
    with closing(Database(database_url)) as database, database.write() as session:
        row = session.get(PointRow, (run_id, 0))
        changes = {
            name: np.array(value, float) if isinstance(value, list) else value
            for name, value in figures.items()
        }
        row.arrays = pack_point(replace(unpack_point(row.arrays), **changes))


def test_money_is_worked_out_from_whichever_optimum_is_stored(sqlite_client, sqlite_url):
    run_id = made(sqlite_client.post("/v1/runs", json={"network": TIED}))["id"]
    # Another solver's answer: A alone, and the lowest valid price. It costs 200 at the rate, and has no rent.
    alter_period(sqlite_url, run_id, injection_mw=[100, 0, 0, -100], flow_mw=[100, 100], price=[10, 10, 10])
    report = replay(sqlite_client, run_id)
    assert report["period_faults"] == []
    assert {(d["stored"], d["replayed"]) for d in report["differences"] if d["figure"] == ["total"]} == {
        ("4150.00", "200.00")
    }
    energy = {
        (d["figure"][3], round(d["stored_mwh"], 9), d["replayed_mwh"]) for d in report["energy_differences"]
    }
    assert energy == {("A", 50, 100), ("B", 50, 0)}


@pytest.mark.parametrize(
    ("dispatch", "figures", "said"),
    [
        ({}, {"flow_mw": [51, 100]}, "flow of '1-2' is 51, where 50 is due"),
        (
            {},
            {"injection_mw": [50, 40, 10, -100], "flow_mw": [50, 90], "cost_per_hour": 1400},
            "the cheapest 1000",
        ),
        ({}, {"injection_mw": [50, 40, 0, -90], "flow_mw": [50, 90]}, "MW of 'L3' is -90, where -100 is due"),
        (
            {"load_scale": 1.2},
            {"injection_mw": [60, 60, 0, -120], "flow_mw": [60, 120]},
            "20 MW over its rating",
        ),
        ({}, {"price": [10, 10, 51]}, "price of '3' is 51, where 50 is due"),
        ({}, {"price": [11, 10, 30]}, "price of '1' is 11, where 10 is due"),
        ({}, {"cost_per_hour": 999}, "stored cost is 999"),
        ({}, {"flow_mw": [50]}, "has 1 values, where 2 are due"),
        (
            {"mode": "dc_power_flow", "p_mw": {"A": 60, "B": 40}},
            {"flow_mw": [61, 100]},
            "'1-2' is 61, where 60",
        ),
        (
            {"mode": "metered", "p_mw": {"A": 60, "B": 40, "C": 0}, "flow_mw": {"1-2": 60, "2-3": 100}},
            {"flow_mw": [60, 99]},
            "'2-3' is 99, where 100",
        ),
    ],
)
def test_a_period_that_was_tampered_with_is_reported(sqlite_client, sqlite_url, dispatch, figures, said):
    request = {"network": TIED, "dispatch": dispatch, "method": {"name": "average_participation"}}
    run_id = made(sqlite_client.post("/v1/runs", json=request))["id"]
    assert replay(sqlite_client, run_id)["identical"]
    alter_period(sqlite_url, run_id, **figures)
    report = replay(sqlite_client, run_id)
    assert (report["identical"], report["differences"]) == (False, [])
    assert any(said in fault["message"] for fault in report["period_faults"]), report["period_faults"]


def test_a_period_that_is_gone_is_reported(sqlite_client, sqlite_url):
    run_id = settle(sqlite_client)
    sql(sqlite_url, "DELETE FROM operating_points WHERE period = 0")
    assert replay(sqlite_client, run_id)["period_faults"] == [
        {"period": 0, "message": "it is not stored, or cannot be read"}
    ]


def test_runs_with_every_kind_of_limit_replay_as_identical(sqlite_client):
    replayed = 0
    for seed in range(24):
        request = round_request(seed, quadratic=seed % 2)
        request["dispatch"] |= {
            "hours": [1, 1],
            "branch_in_service": {"b1": [1, 0]},
            "cost_per_mwh": {"G0": [5, 40]},
        }
        request["transactions"] = [{"id": "T", "injections": {"n0": [10, 0]}, "withdrawals": {"n4": [10, 0]}}]
        if seed % 3 == 0:
            request["method"] = {"name": "wheeling_tariff"}
            for branch in request["network"]["branches"]:
                branch |= {"annual_cost": 876_000, "length_km": 10}
        if (reply := sqlite_client.post("/v1/runs", content=orjson.dumps(request))).is_success:
            report, replayed = replay(sqlite_client, reply.json()["id"]), replayed + 1
            assert (report["period_faults"], report["identical"]) == ([], True), seed
    assert replayed > 12


def test_a_period_that_has_no_solution_any_more_is_reported(sqlite_client, sqlite_url):
    run_id = made(sqlite_client.post("/v1/runs", json={"network": TIED}))["id"]
    alter(sqlite_url, run_id, "request", lambda request: request["dispatch"].update(load_scale=20.0))
    [fault] = replay(sqlite_client, run_id)["period_faults"]
    assert fault["message"].startswith(
        "it has no right answer: the network with load(s) 'L3' is 600 MW short"
    )
