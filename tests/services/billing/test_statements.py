import csv
import io
import re
from decimal import Decimal
from html import unescape

import openpyxl
import pytest

from tests.services.billing.support import (
    billed,
    issue,
    made,
    settle,
    statement_path,
    statements,
    with_parties,
)

ODD_NAMES = [
    "a/b/../c",
    "..",
    '=1+1 "x"; <script>alert(1)</script>',
    "Łódź 電力 %2F?#&+\\",
    "long " * 39 + "name",
]


def figure(amount, previous, adjustment):
    return {"amount": amount, "previous": previous, "adjustment": adjustment}


def test_a_statement_leads_down_to_periods_and_branches(client):
    cycle, _ = billed(client)
    run_id = settle(client, p_mw={"L3": [100, 110]})
    made(issue(client, cycle, run_id, stage="final"))
    issued = statements(client, cycle, 2)
    assert sum(Decimal(s["total"]) for s in issued.values()) == 0
    metro = issued["Metro"]
    assert (metro["total"], metro["previous_total"], metro["amount_due"]) == ("315.00", "300.00", "15.00")
    assert metro["components"] == {"locational": figure("315.00", "300.00", "15.00")}
    assert [(e["revision"], e["amount_due"]) for e in metro["earlier"]] == [(1, "300.00")]
    (line,) = metro["charges"]
    assert (line["participant"], line["energy_mwh"], line["previous_energy_mwh"]) == ("L3", 210, 200)
    assert line["by_owner"]["South"] == figure("105.00", "100.00", "5.00")

    (run,) = metro["runs"]
    assert (run["run_id"], run["charged"], run["holdings_url"]) == (run_id, "315.00", None)
    (charge,) = client.get(run["charges_url"]).json()["rows"]
    usage = client.get(charge["usage_url"]).json()["rows"]
    amounts = {(row["period"], row["branch"]): row["amount"] for row in usage}
    assert amounts == pytest.approx({(0, "inland"): 50, (0, "tie"): 100, (1, "inland"): 55, (1, "tie"): 110})

    south = issued["South"]
    assert (south["amount_due"], south["collected"]) == ("-10.00", figure("315.00", "300.00", "15.00"))
    assert south["transfers"] == [{"from": "South", "to": "North", "amount": "5.00"}]
    holdings = client.get(south["runs"][0]["holdings_url"]).json()["rows"]
    assert [row["share"] * row["branch_amount"] for row in holdings] == pytest.approx([100, 110])


def test_one_name_can_be_both_party_and_owner(sqlite_client):
    cycle, _ = billed(sqlite_client, with_parties(L2="South", L3="South"))
    south = statements(sqlite_client, cycle, 1)["South"]
    assert [line["participant"] for line in south["charges"]] == ["L2", "L3"]
    assert (south["charged"]["amount"], south["earned"]["amount"], south["total"]) == (
        "340.00",
        "200.00",
        "140.00",
    )


def test_who_vanishes_from_a_revision_is_paid_back_once(client):
    network = with_parties(L3="Gone")
    network["branches"] = [network["branches"][0], network["branches"][1] | {"owners": {"Sold": 1}}]
    cycle, _ = billed(client, network)
    run_id = settle(client)
    second, _ = (made(issue(client, cycle, run_id, stage="resettlement")) for _ in range(2))
    assert second["adjustment"]["South"] == {"Sold": "-200.00", "North": "100.00", "South": "100.00"}
    assert "Sold" not in second["settlement"]["South"]
    for number, due in ((2, ["-300.00", "400.00", "300.00"]), (3, ["0.00"] * 3)):
        issued = statements(client, cycle, number)
        assert [issued[name]["amount_due"] for name in ("Gone", "Sold", "Metro")] == due
        assert sum(Decimal(s["amount_due"]) for s in issued.values()) == 0
    assert [earlier["amount_due"] for earlier in issued["Gone"]["earlier"]] == ["300.00", "-300.00"]


def test_lists_are_paged(client):
    cycle, run_id = billed(client)
    made(issue(client, cycle, run_id))

    def walked(path, **query):
        page = client.get(path, params=query).json()
        return page["rows"] + (walked(path, **query | {"cursor": page["next"]}) if page["next"] else [])

    assert walked("/v1/statements", limit=3) == walked("/v1/statements")
    assert len(walked("/v1/statements", limit=3)) == 10
    assert [row["revision"] for row in walked("/v1/statements", limit=1, party="Metro")] == [2, 1]
    assert [row["amount"] for row in walked(f"/v1/runs/{run_id}/charges", limit=2)] == [
        "340.00",
        "40.00",
        "300.00",
    ]
    assert client.get("/v1/statements?cursor=x").status_code == 422
    assert client.get(statement_path(cycle, 1, "Nobody")).status_code == 404


def test_any_name_stays_text_in_every_form(serve):
    # A real server, because the client for tests in process decodes a path twice.
    http = serve().http
    for name in ODD_NAMES:
        check_forms(http, name)


def check_forms(http, name):
    cycle, _ = billed(http, with_parties(L3=name))
    (listed,) = http.get("/v1/statements", params={"party": name}).json()["rows"]
    assert statements(http, cycle, 1)[name]["amount_due"] == "300.00"
    replies = {form: http.get(f"{listed['url']}?format={form}") for form in ("csv", "xlsx", "html")}
    for form, reply in replies.items():
        expected = rf"\w+; filename=\"[\w-]+\.{form}\"; filename\*=UTF-8''[\w%-]+\.{form}"
        assert re.fullmatch(expected, reply.headers["content-disposition"], re.ASCII)

    rows = list(csv.DictReader(io.StringIO(replies["csv"].text)))
    assert {row["party"] for row in rows} == {"'" + name if name[0] == "=" else name}
    assert (rows[0]["section"], rows[0]["amount_due"]) == ("statement", "300.00")
    assert [(r["owner"], r["amount"]) for r in rows if r["section"] == "owners"] == [
        ("North", "200.00"),
        ("South", "100.00"),
    ]

    book = openpyxl.load_workbook(io.BytesIO(replies["xlsx"].content))
    cells = {item.value: value for item, value in book["statement"].rows}
    assert (cells["party"].value, cells["party"].data_type, cells["amount_due"].value) == (name, "s", 300)
    assert [cell.value for cell in book["charges"][2]][:4] == ["L3", "load", "South", 200]

    page = replies["html"].text
    assert unescape(re.search("<h1><bdi>(.*)</bdi>", page)[1]) == name
    assert "300.00 EUR" in page
    assert not re.search(r"<script|<link|<img|https?://", page)
