"""Attributes and series in, workbooks and tables out."""

import csv
import io
from decimal import Decimal

import openpyxl
import pyarrow.parquet
import pytest

from app.studies.registry import STUDIES

NETWORK = {
    "currency": "EUR",
    "buses": [{"id": 1, "area": "=North", "base_kv": 400}, {"id": 2, "area": "South", "base_kv": 400}],
    "branches": [{"id": "@link", "from_bus": 1, "to_bus": 2, "x_pu": 0.1, "length_km": 10}],
    "generators": [{"id": "=1+1", "bus": 1, "p_max_mw": 500, "cost": {"linear": 20}}],
    "loads": [{"id": "L2", "bus": 2, "p_mw": 100}],
}
FULL_COST = {"name": "average_participation", "cost_basis": "full_cost"}
LOADS = "time;L2\n29.03.2026 01:00;10,5\n29.03.2026 03:00;20\n"


def post(client, path, **more):
    reply = client.post(f"/v1/{path}", **more)
    assert reply.status_code == 201, reply.text
    return reply.json()


def settle(client, network, **request):
    return post(client, "runs", json={"network_id": network["id"], **request})


def sheets(reply):
    assert reply.status_code == 200, reply.text
    book = openpyxl.load_workbook(io.BytesIO(reply.content))
    assert not [cell for sheet in book for row in sheet.rows for cell in row if cell.data_type == "f"]
    return {sheet.title: list(sheet.values) for sheet in book}


@pytest.fixture
def network(sqlite_client):
    return post(sqlite_client, "networks", json=NETWORK)


@pytest.mark.parametrize(
    "upload",
    [
        {"content": "branch,annual_cost\n@link,87600\n"},
        {"files": {"file": ("costs.csv", "base_kv;annual_cost_per_km\n400;8760\n")}},
        {"json": {"branches": [{"id": "@link", "annual_cost": 87600}]}},
    ],
)
def test_attributes_give_a_new_network_and_leave_the_old(sqlite_client, network, upload):
    costed = post(sqlite_client, f"networks/{network['id']}/attributes", **upload)
    assert settle(sqlite_client, costed, method=FULL_COST)["result"]["total"] == "10.00"
    refused = sqlite_client.post("/v1/runs", json={"network_id": network["id"], "method": FULL_COST})
    assert "'@link' has no annual_cost" in refused.text


def test_series_become_the_dispatch_and_ownership_records_come_along(client):
    network = post(client, "networks", json=NETWORK)
    sale = {"valid_from": "2026-03-29T03:00:00+02:00", "branch_owners": {"@link": {"Fund": 1}}}
    post(client, f"networks/{network['id']}/ownerships", json=sale)
    loaded = post(
        client, f"networks/{network['id']}/series?quantity=p_mw&time_zone=Europe/Berlin", content=LOADS
    )
    assert {"mode_assumed", "ownerships_copied"} <= {warning["code"] for warning in loaded["warnings"]}
    result = settle(client, loaded)["result"]
    assert result["hours"] == 2
    assert result["settlement"]["=North"] == {"South": "5.25", "=North": "5.25", "Fund": "20.00"}


def test_several_files_add_up_to_a_metered_dispatch(sqlite_client, network):
    files = {
        "p_mw": "timestamp,id,value\n2026-01-01T00:00Z,=1+1,30\n2026-01-01T00:00Z,L2,30\n",
        "flow_mw": "timestamp,@link\n2026-01-01T00:00Z,30\n",
        "price": "timestamp,1,2\n2026-01-01T00:00Z,10,14\n",
    }
    for quantity, text in files.items():
        path = f"networks/{network['id']}/series?quantity={quantity}&period_minutes=30"
        network = post(sqlite_client, path, content=text)
    run = settle(sqlite_client, network)
    assert (run["mode"], run["result"]["total"]) == ("metered", "75.00")

    other_periods = f"networks/{network['id']}/series?quantity=p_mw&time_zone=Europe/Berlin"
    assert "replace_dispatch" in sqlite_client.post(f"/v1/{other_periods}", content=LOADS).text
    replaced = post(sqlite_client, f"{other_periods}&replace_dispatch=true", content=LOADS)
    assert settle(sqlite_client, replaced)["result"]["total"] == "30.50"


def test_faulty_series_name_their_line_and_store_nothing(sqlite_client, network):
    text = "timestamp,L2\n2026-01-01T00:00Z,30\n2026-01-01T01:00Z,lots\n"
    reply = sqlite_client.post(f"/v1/networks/{network['id']}/series?quantity=p_mw", content=text)
    assert (reply.status_code, reply.json()["errors"][0]["line"]) == (422, 3)
    assert len(sqlite_client.get("/v1/networks").json()["rows"]) == 1


@pytest.mark.parametrize("form", ["xlsx", "zip", "json"])
def test_downloaded_network_uploads_as_the_same(sqlite_client, network, form):
    loaded = post(
        sqlite_client, f"networks/{network['id']}/series?quantity=p_mw&time_zone=Europe/Berlin", content=LOADS
    )
    file = sqlite_client.get(f"/v1/networks/{loaded['id']}/file?format={form}").content
    first, second = (
        sqlite_client.get(f"/v1/networks/{n['id']}").json()
        for n in (loaded, post(sqlite_client, "networks", content=file))
    )
    assert (second["network"], second["dispatch"]) == (first["network"], first["dispatch"])


@pytest.mark.parametrize("form", ["xlsx", "zip"])
def test_template_settles_as_it_stands(sqlite_client, form):
    file = sqlite_client.get(f"/v1/templates/network?format={form}").content
    assert (
        Decimal(settle(sqlite_client, post(sqlite_client, "networks", content=file))["result"]["total"]) > 0
    )


def test_run_as_a_workbook(sqlite_client, network):
    run = settle(sqlite_client, network, dispatch={"hours": [1, 2]})
    book = sheets(sqlite_client.get(f"/v1/runs/{run['id']}/workbook?period=1"))
    assert book["matrix"] == [("paying area", "to South", "to =North"), ("South", 0, 0), ("=North", 150, 150)]
    assert book["charges"][1][:7] == ("=1+1", "generator", "=North", "=1+1", 300, 300, 0)
    assert book["usage"][1:] == [(1, "=1+1", "@link", 100, 200)]
    assert {("total", 300), ("id", run["id"]), ("method.name", "nodal_tracing")} <= set(book["summary"])


def test_table_too_long_for_the_workbook_is_named_and_not_cut(monkeypatch):
    from app.case import Case
    from app.engine import settle
    from app.formats.export import results

    monkeypatch.setattr(results, "MOST_WORKBOOK_ROWS", 1)
    book = results.run_sheets(settle(Case.model_validate({"network": NETWORK})), {})
    assert "buses" not in book
    assert [message.split()[0] for _, message in book["warnings"].rows()] == ["buses"]


def test_result_tables_as_pages_csv_and_parquet(sqlite_client, network):
    tables = f"/v1/runs/{settle(sqlite_client, network)['id']}/tables"
    page = sqlite_client.get(f"{tables}/charges_by_owner", params={"participant": "=1+1"}).json()
    assert [(row["owner"], row["amount"]) for row in page["rows"]] == [
        ("South", "50.00"),
        ("=North", "50.00"),
    ]
    rows = list(csv.reader(io.StringIO(sqlite_client.get(f"{tables}/net_positions?format=csv").text)))
    assert rows[2] == ["'=North", "0.00", "50.00", "-50.00"]
    columns = pyarrow.parquet.read_table(
        io.BytesIO(sqlite_client.get(f"{tables}/settlement?format=parquet").content)
    )
    assert sum(columns["amount"].to_pylist()) == Decimal("100.00")
    assert sqlite_client.get(f"{tables}/charges?period=0").status_code == 422


@pytest.mark.parametrize("kind", STUDIES)
def test_every_list_of_a_study_is_a_sheet_and_a_table(sqlite_client, kind):
    study = post(sqlite_client, f"studies/{kind}", json=dict(STUDIES[kind].example))
    book = sheets(sqlite_client.get(f"/v1/studies/{study['id']}/workbook"))
    lists = {name: rows for name, rows in study["result"].items() if isinstance(rows, list)}
    assert {name: len(book[name]) - 1 for name in lists} == {name: len(rows) for name, rows in lists.items()}
    name = max(lists, key=lambda name: len(lists[name]))
    page = sqlite_client.get(f"/v1/studies/{study['id']}/tables/{name}").json()
    assert [row.keys() for row in page["rows"]] == [row.keys() for row in lists[name]]
