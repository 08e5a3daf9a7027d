"""No money from nowhere: assumptions, revenue requirements, templates, and faults told once."""

import io

import openpyxl
import pytest

from tests.services.billing.support import issue, made, open_cycle
from tests.services.networks.support import NETWORK, added, codes, readings, refusal, run, stored, upload

CHAIN = {
    "currency": "EUR",
    "buses": [{"id": 1, "area": "A"}, {"id": 2, "area": "A"}, {"id": 3, "area": "B"}, {"id": 4, "area": "B"}],
    "branches": [
        {"id": f"B{n}", "from_bus": n, "to_bus": n + 1, "x_pu": 0.1, "length_km": km, "rating_mw": 100}
        for n, km in ((1, 10), (2, 20), (3, 30))
    ],
    "generators": [{"id": "G", "bus": 1, "cost": {"linear": 10}}],
    "loads": [{"id": "L", "bus": 4, "p_mw": 100}],
}
YEAR = {"hours": [8760]}


@pytest.fixture
def http(sqlite_client):
    return sqlite_client


@pytest.mark.parametrize(
    ("method", "branch", "expected"),
    [
        ({}, {}, {"default_rate", "costs_not_used"}),
        ({"rate_per_mwh": 1}, {}, {"costs_not_used"}),
        ({}, {"rate_per_mwh": 3, "annual_cost": None}, set()),
        ({"name": "average_participation", "cost_basis": "full_cost"}, {}, set()),
        ({"name": "with_and_without_transit", "min_kv": 500}, {"base_kv": 400}, {"costs_not_used"}),
        ({"name": "postage_stamp"}, {}, set()),
    ],
)
def test_a_rate_that_nobody_chose_and_costs_that_are_not_read(http, method, branch, expected):
    found = run(http, stored(http, NETWORK | {"branches": [NETWORK["branches"][0] | branch]}), method=method)
    assert codes(found, "assumptions") == expected | {"simulated_volumes", "planning_volumes"}
    assert found["warnings"] == []


def test_assumptions_reach_queued_runs_revisions_and_reports(http):
    found = run(http, added(http, stored(http), readings(City=[1] * 200, Town=[1] * 200)))
    revision = made(issue(http, open_cycle(http, found["start"], found["end"]), found["id"]))
    assert codes(found, "assumptions") == {"default_rate", "costs_not_used", "simulated_volumes"}
    assert (revision["assumptions"], revision["warnings"]) == (found["assumptions"], [])
    report = http.get(f"/v1/runs/{found['id']}/report").text
    assert report.index("Total charged") < report.index("placeholder rate") < report.index("Who pays whom")
    assert "Unrecovered" not in report


def test_a_comparison_shows_no_share_of_a_cost_that_was_not_used(http):
    methods = [{"name": "nodal_tracing"}, {"name": "postage_stamp"}]
    study = made(
        http.post("/v1/studies/comparison", json={"network": NETWORK, "options": {"methods": methods}})
    )
    assert [row["recovered_share"] for row in study["result"]["methods"]] == [None, 1]
    assert "default_rate" in codes(study, "assumptions")
    assert "placeholder rate" in http.get(f"/v1/studies/{study['id']}/report").text


@pytest.mark.parametrize(
    "method",
    [
        {"name": "postage_stamp"},
        {"name": "average_participation", "cost_basis": "full_cost"},
        {"name": "mw_mile"},
    ],
)
def test_each_owner_earns_exactly_its_revenue_requirement(http, method):
    data = "owner,Revenue requirement (k€)\nA,2\nB,20\n"
    network = added(http, stored(http, CHAIN), data, "attributes", spread_by="length_km")
    # A owns 10 km and half of the tie's 20, at 100 a km; B has the other half and 30 km, at 500.
    branches = http.get(f"/v1/networks/{network['id']}").json()["network"]["branches"]
    assert [branch["annual_cost"] for branch in branches] == [1000, 6000, 15_000]
    network = made(http.post("/v1/networks", content=http.get(f"/v1/networks/{network['id']}/file").content))
    assert run(http, network, dispatch=YEAR, method=method)["result"]["settlement"]["A"] == {
        "A": "2000.00",
        "B": "20000.00",
    }


def test_one_revenue_requirement_for_the_network_and_its_refusals(http):
    network = stored(http, CHAIN)
    whole = added(
        http,
        network,
        '{"revenue_requirements": [{"revenue_requirement": 900, "spread_by": "equal"}]}',
        "attributes",
    )
    assert run(http, whole, dispatch=YEAR, method={"name": "postage_stamp"})["result"]["settlement"]["A"] == {
        "A": "450.00",
        "B": "450.00",
    }
    for data, problem in (
        ("owner,revenue_requirement\nA,1\nB,1\n", "spread_by"),
        ("owner,revenue_requirement,key\nA,1,equal\n", "'B' share branches"),
        ("owner,revenue_requirement,key\nC,1,equal\n", "'C' has no branch"),
        ("owner,revenue_requirement,key\nA,1,equal\n,1,equal\n", "or one for the network"),
        ("revenue_requirement,key\n1,annual_cost\n", "3 branch(es) need"),
    ):
        assert problem in refusal(upload(http, network, data, "attributes"))


def test_templates_have_the_networks_ids_and_upload_once_filled(http):
    network = stored(http, CHAIN)
    path = f"/v1/networks/{network['id']}/templates"

    def filled(route, sheet, cells, **query):
        book = openpyxl.load_workbook(io.BytesIO(http.get(f"{path}/{route}", params=query).content))
        for place, value in cells.items():
            book[sheet][place] = value
        book.save(file := io.BytesIO())
        return file.getvalue()

    costs = filled("attributes", "branches", {"G2": 8760, "G3": 8760, "G4": 8760})
    network = added(http, network, costs, "attributes")
    span = {
        "start": "2026-03-29T00:00Z",
        "end": "2026-03-29T02:00Z",
        "time_zone": "Europe/Berlin",
        "elements": "loads",
    }
    network = added(http, network, filled("series", "p_mw", {"B2": 5, "B3": 6}, **span))
    assert run(http, network, method={"name": "postage_stamp"})["total"] == "6.00"
    lines = http.get(f"{path}/series", params=span | {"format": "csv"}).content.decode("utf-8-sig").split()
    assert lines == ["timestamp,L", "2026-03-29T01:00+01:00,", "2026-03-29T03:00+02:00,"]


def test_faults_of_one_kind_are_told_once_with_their_count_and_cure(http):
    reply = http.post("/v1/runs", json={"network": CHAIN, "method": {"name": "postage_stamp"}})
    (error,) = reply.json()["errors"]
    assert (error["count"], error["elements"], error["pointer"]) == (
        3,
        ["B1", "B2", "B3"],
        "/network/branches/0/annual_cost",
    )
    assert "revenue requirement" in error["message"]
    (error,) = upload(http, stored(http), readings(City=["x"] * 900, Town=["y"] * 900)).json()["errors"][:1]
    assert (error["count"], error["line"]) == (900, 2)
