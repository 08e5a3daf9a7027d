"""A party and an owner check their bills with their own keys. The figures follow by hand from the feeder."""

import csv
import html
import json
import re
import shutil
from decimal import Decimal
from urllib.parse import quote

import pytest

from app.services.billing.breakdowns import read_breakdown
from app.services.runs.reading import StoredRun
from tests.services.billing.support import (
    NETWORK,
    START,
    billed,
    issue,
    made,
    new_key,
    open_cycle,
    settle,
    statement_path,
    with_parties,
)
from tests.services.operations.chain_support import RELEASE


def at(hour):
    return f"2026-01-01T{hour:02}:00:00Z"


class Reader:
    """It follows links with one party's key, and keeps all that it was `shown`."""

    def __init__(self, http, party):
        self._http, self._party, self._key = http, party, new_key(http, "party", party)[1]
        self.shown = ""

    def get(self, url, status=200):
        reply = self._http.get(url, headers=self._key)
        assert reply.status_code == status, reply.text
        self.shown += reply.text
        return reply

    def rows(self, url, columns):
        return picked(self.get(url).json()["rows"], columns)

    def breakdown(self, cycle, number=1):
        self.statement = self.get(statement_path(cycle, number, self._party)).json()
        self.page = self.get(self.statement["breakdown_url"] + "?format=html")
        return self.get(self.statement["breakdown_url"]).json()


def picked(rows, columns):
    def cell(value):
        return round(value, 6) if isinstance(value, float) else value

    return [tuple(cell(row[column]) for column in columns.split()) for row in rows]


def exact(amount):
    return {"worked_out": amount, "rounding": "0.00", "unexplained": "0.00", "billed": amount}


def test_a_party_and_two_owners_work_their_bills_out(client):
    """Two runs: L3 takes 100 MW for two hours, and then 60 MW for one. Link has a quarter of `tie`."""
    client.headers.update(new_key(client, "operator")[1])
    inland, tie = NETWORK["branches"]
    network = NETWORK | {"branches": [inland, tie | {"owners": {"Link": 0.25, "South": 0.75}}]}
    runs = [settle(client, network), settle(client, network, at(2), [1], p_mw={"L3": [60]})]
    cycle, line = open_cycle(client, end=at(3)), {"from": "Metro", "to": "North", "reason": "Meter test"}
    made(issue(client, cycle, *runs, manual_lines=[line | {"amount": "12.50"}]))

    metro = Reader(client, "Metro")
    shown = metro.breakdown(cycle)
    assert (shown["charged"], shown["manual"], shown["total"]) == (exact("390.00"), "12.50", "402.50")
    assert picked(shown["charges"], "branch rate cost chargeable flow_mwh own_mwh share amount") == [
        ("tie", 2, 520, 260, 260, 260, 1, "260.00"),
        ("inland", 1, 380, 190, 380, 260, round(260 / 380, 6), "130.00"),
    ]
    assert picked(shown["by_time"], "start energy_mwh charged") == [
        (at(0), 100, 150),
        (at(1), 100, 150),
        (at(2), 60, 90),
    ]
    first, second = shown["runs"]
    assert (first["charged"], second["charged"]) == (exact("300.00"), exact("90.00"))
    assert (first["method"]["load_share"], first["earnings_url"], shown["warnings"]) == (0.5, None, [])
    assert metro.rows(second["quantities_url"], "participant mw energy_mwh") == [("L3", 60, 60)]
    workings = metro.rows(second["charges_url"], "branch rate quantity side_part used total_used amount")
    assert sorted(workings) == [
        ("inland", 1, 100, 0.5, 60, 100, 30),
        ("tie", 2, 60, 0.5, 60, 60, 60),
    ]
    sheet = csv.DictReader(metro.get(first["charges_url"] + "?format=csv").text.splitlines())
    assert sum(float(row["amount"]) for row in sheet) == pytest.approx(300)
    assert all(text in metro.page.text for text in ("402.50", "Meter test", "68.4211", "380.000"))
    assert not re.search("Town|Acme|L2|G1", metro.shown)

    for name, share, amount in (("Link", 0.25, "130.00"), ("South", 0.75, "390.00")):
        owner = Reader(client, name)
        shown = owner.breakdown(cycle)
        assert (shown["earned"], shown["total"], shown["charges"]) == (exact(amount), f"-{amount}", [])
        assert picked(shown["earnings"], "branch rate flow_mwh amount") == [("tie", 2, 260, amount)]
        for url in (shown["runs"][1]["earnings_url"], owner.statement["runs"][1]["holdings_url"]):
            assert owner.rows(url, "owner branch share amount") == [(name, "tie", share, share * 120)]
        assert not re.search("Town|Metro|Acme|L2|L3|G1|inland", owner.shown)
        owner.get(f"/v1/runs/{runs[0]}/holdings", 403)
        owner.get(f"/v1/runs/{runs[0]}/holdings?owner={name}&owner=North", 403)


def test_a_former_and_a_new_supplier_or_owner_each_see_their_own_time(sqlite_client):
    http = sqlite_client
    network_id = made(http.post("/v1/networks", json=NETWORK))["id"]
    change = {"participant_parties": {"L2": "Volt"}, "branch_owners": {"tie": {"Link": 1}}}
    made(http.post(f"/v1/networks/{network_id}/ownerships", json={"valid_from": at(1), **change}))
    cycle, run_id = open_cycle(http), settle(http, network_id, p_mw={"L2": [42, 74]})
    made(issue(http, cycle, run_id))

    for party, other, period, mw in (("Town", "Volt", 0, 42), ("Volt", "Town", 1, 74)):
        reader = Reader(http, party)
        shown = reader.breakdown(cycle)
        (run,) = shown["runs"]
        assert shown["charged"] == exact(f"{mw / 2:.2f}")
        assert picked(shown["by_time"], "start energy_mwh") == [(at(period), mw)]
        assert picked(shown["charges"], "branch flow_mwh own_mwh") == [("inland", 100 + mw, mw)]
        (charge,) = reader.get(reader.statement["runs"][0]["charges_url"]).json()["rows"]
        for url in (run["quantities_url"] + "?", run["charges_url"] + "?", charge["usage_url"] + "&"):
            assert reader.rows(url, "period mw") == [(period, mw)]
            assert reader.rows(f"{url}period={1 - period}", "period") == []
        usage = f"/v1/runs/{run_id}/tables/usage?participant=L2"
        for url in (usage, f"{usage}&party={other}", run["quantities_url"].replace(party, other)):
            reader.get(url, 403)
        refusals = [reader.get(f"{run['charges_url']}?participant={name}", 422) for name in ("L3", "L9")]
        assert refusals[0].json()["detail"] == refusals[1].json()["detail"].replace("L9", "L3")
        assert other not in reader.shown

    for name, period, amount in (("South", 0, 100), ("Link", 1, 200)):
        owner = Reader(http, name)
        (run,) = owner.breakdown(cycle)["runs"]
        assert owner.rows(run["earnings_url"], "period branch amount") == [(period, "tie", amount)]


def test_a_party_that_drops_out_and_a_void_leave_only_what_is_paid_back(sqlite_client):
    http, (cycle, _) = sqlite_client, billed(sqlite_client)
    later = settle(http, with_parties(L2="Volt"))
    made(issue(http, cycle, later, stage="final"))
    made(issue(http, cycle, stage="void", note="Wrong cycle"))
    town = Reader(http, "Town")
    for reader, number, back in ((town, 2, "40.00"), (Reader(http, "Metro"), 3, "300.00")):
        shown = reader.breakdown(cycle, number)
        assert (shown["charged"], shown["amount_due"]) == (exact("0.00"), f"-{back}")
        assert shown["runs"] == shown["charges"] == shown["by_time"] == shown["warnings"] == []
        assert re.search(f"Now due to you.*>{back}<", reader.page.text)
    assert town.breakdown(cycle, 1)["charged"] == exact("40.00")
    town.get(f"/v1/runs/{later}/breakdowns/quantities/Town", 403)


def test_a_cost_apart_from_branches_is_rounded_by_run_and_an_idle_unit_adds_no_mwh(sqlite_client):
    """The branches cost 1 an hour, of which Town pays 40/140: 0.14 to each owner. Generators pay nothing."""
    http, method = sqlite_client, {"name": "postage_stamp", "users": "participants", "load_share": 1}
    network = with_parties(G1="Town")
    network["branches"] = [branch | {"annual_cost": 4380} for branch in network["branches"]]
    cycle = open_cycle(http, end=at(4))
    made(issue(http, cycle, *(settle(http, network, at(hour), [1], method) for hour in range(4))))
    shown = Reader(http, "Town").breakdown(cycle)
    assert shown["charged"] == {
        "worked_out": "1.14",
        "rounding": "-0.02",
        "unexplained": "0.00",
        "billed": "1.12",
    }
    assert picked(shown["charges"], "participant branch cost used share amount") == [
        ("L2", None, 4, 160, round(40 / 140, 6), "1.14")
    ]
    assert picked(shown["by_time"], "energy_mwh charged") == [(40, round(40 / 140, 6))] * 4


def test_an_owner_sees_a_branch_that_earned_nothing(sqlite_client):
    http, method = sqlite_client, {"name": "average_participation", "cost_basis": "full_cost"}
    network = NETWORK | {
        "branches": [each | {"annual_cost": 87_600, "owners": {"Link": 1}} for each in NETWORK["branches"]]
    }
    cycle = open_cycle(http)
    made(issue(http, cycle, settle(http, network, method=method, p_mw={"L3": [0, 0]})))
    earnings = Reader(http, "Link").breakdown(cycle)["earnings"]
    assert picked(earnings, "branch rate cost share amount") == [
        ("inland", 87_600, 20, 1, "20.00"),
        ("tie", 87_600, 20, 0, "0.00"),
    ]


def test_an_area_sees_no_other_areas_entries_in_the_options(sqlite_client):
    http, prices = sqlite_client, {"North": 41.25, "South": 57.75}
    method = {"name": "transit_fund", "annual_fund": 8760, "loss_price_per_mwh": prices}
    network = NETWORK | {"branches": [branch | {"r_pu": 0.01} for branch in NETWORK["branches"]]}
    cycle = open_cycle(http)
    made(issue(http, cycle, settle(http, network, method=method)))
    north = Reader(http, "North")
    (run,) = north.breakdown(cycle)["runs"]
    assert (run["method"]["annual_fund"], run["method"]["loss_price_per_mwh"]) == (8760, {"North": 41.25})
    assert run["options_withheld"] == ["loss_price_per_mwh"]
    assert '{"North": 41.25}' in html.unescape(north.page.text)
    assert "57.75" not in north.shown


def test_names_stay_text_and_their_links_work(sqlite_client):
    http, names = sqlite_client, {"G1": "..", "L2": '<i>"Å/ø"</i> 100% ?a=#b', "L3": "=1+1/disputes"}
    network = with_parties(**names)
    network["branches"] = [NETWORK["branches"][0] | {"id": "<i>inland"}, NETWORK["branches"][1]]
    cycle, line = open_cycle(http, name="<i>January"), {"amount": "1.00", "reason": "<i>Test"}
    lines = [line | {"from": names["L2"], "to": names["L3"]}]
    made(issue(http, cycle, settle(http, network), manual_lines=lines))
    for party, amount in zip(names.values(), (340, 40, 300), strict=True):
        reader = Reader(http, party)
        (listed,) = reader.get("/v1/statements").json()["rows"]
        url = reader.get(listed["url"]).json()["breakdown_url"]
        (run,), page = reader.get(url).json()["runs"], reader.get(f"{url}?format=html")
        assert sum(cell for (cell,) in reader.rows(run["charges_url"], "amount")) == pytest.approx(amount)
        assert "<i>" not in page.text
        assert all(text in html.unescape(page.text) for text in (party, "<i>inland", "<i>January"))
        assert page.headers["content-security-policy"].startswith("default-src 'none'")
        reader.get(f"{cycle}/revisions/1/breakdowns/{quote(party + '/x', safe='')}", 403)


def test_a_long_statement_goes_by_day_and_says_if_it_was_not_added_up(sqlite_client, monkeypatch):
    http, service = sqlite_client, sqlite_client.app.state.service
    cycle = open_cycle(http, end="2026-01-03T00:00:00Z")
    made(issue(http, cycle, settle(http, hours=[0.25] * 96 + [4] * 6)))
    town = Reader(http, "Town")
    assert picked(town.breakdown(cycle)["by_time"], "start hours energy_mwh charged") == [
        (START, 24, 960, 480),
        ("2026-01-02T00:00:00Z", 24, 960, 480),
    ]
    url = town.statement["breakdown_url"]
    assert "were not added up" in town.get(f"{url}?sums=false&format=html").text
    unasked = town.get(f"{url}?sums=false").json()
    assert (unasked["charged"], unasked["total"]) == (None, "960.00")
    assert picked(unasked["warnings"], "code") == [("not_summed",)]

    monkeypatch.setattr("app.services.billing.breakdowns._PART_OF_THE_LIMIT", 0)
    too_long = read_breakdown(service, cycle.split("/")[-1], 1, "Town")
    assert too_long.model_dump(mode="json") == unasked


def test_a_bill_that_does_not_follow_from_its_periods_is_called_unexplained(sqlite_client, monkeypatch):
    http, service = sqlite_client, sqlite_client.app.state.service
    cycle, _ = billed(http)
    other, point = StoredRun(service, settle(http, p_mw={"L2": [30, 30]})), StoredRun.point
    monkeypatch.setattr(StoredRun, "point", lambda _, period: point(other, period))
    shown = read_breakdown(service, cycle.split("/")[-1], 1, "Town")
    assert (shown.charged.worked_out, shown.charged.unexplained) == (30, 10)
    assert [notice.code for notice in shown.warnings] == ["unexplained_amount"]


def test_the_statements_of_release_0_1_0_are_worked_out(sqlite_url, make_client):
    shutil.copyfile(RELEASE, sqlite_url.removeprefix("sqlite:///"))
    http = make_client()
    answers = dict(map(json.loads, RELEASE.with_name("answers.jsonl").read_text().splitlines()))
    issued = [then for path, then in answers.items() if "/statements/" in path]
    assert len(issued) == 13
    for then in issued:
        shown = Reader(http, then["party"]).breakdown(f"/v1/cycles/{then['cycle_id']}", then["revision"])
        for total, lines in (("charged", "charges"), ("earned", "earnings")):
            worked_out = sum(Decimal(line["amount"]) for line in shown[lines])
            assert abs(worked_out - Decimal(then[total]["amount"])) <= Decimal("0.02")
        assert shown["warnings"] == []
