"""Outages and the other series of a grid that changes, from the upload to the bill."""

import json

import pytest

from app.cli import main
from tests.services.billing.support import made
from tests.services.networks.support import added, codes, readings, refusal, run, stored, upload
from tests.services.support import ended

# Hydro at 10 reaches the city over two lines of 60 MW, and Gas at 50 makes up the rest.
NETWORK = {
    "buses": [{"id": "N", "area": "North"}, {"id": "S", "area": "South"}],
    "branches": [
        {"id": name, "from_bus": "N", "to_bus": "S", "x_pu": 0.1, "rating_mw": 60, "rate_per_mwh": 1}
        for name in ("B1", "B2")
    ],
    "generators": [
        {"id": "Hydro", "bus": "N", "p_max_mw": 500, "cost": {"linear": 10}},
        {"id": "Gas", "bus": "S", "p_max_mw": 70, "cost": {"linear": 50}},
        {"id": "Wind", "bus": "S", "p_max_mw": 30, "cost": {"linear": 0}, "in_service": False},
    ],
    "loads": [{"id": "City", "bus": "S", "p_mw": 100}],
}
USUAL, ONE_LINE = 100 * 10, 60 * 10 + 40 * 50
FOUR_HOURS = readings(City=[100] * 4)


def at(clock):
    return f"2026-01-15T{clock}Z" if clock else ""


def listed(*rows):
    lines = (
        ",".join([element, at(start), at(end), "".join(status)]) for element, start, end, *status in rows
    )
    return "\n".join(["element,from,until,status", *lines])


def with_list(http, network, *rows, **options):
    return added(http, network, listed(*rows), quantity="outages", **options)


def cost(answer):
    return float(answer["result"]["dispatch_cost"])


@pytest.fixture
def http(sqlite_client):
    return sqlite_client


@pytest.fixture
def loaded(http):
    return added(http, stored(http, NETWORK), FOUR_HOURS)


def test_a_list_holds_for_periods_that_come_later(client):
    network = with_list(client, stored(client, NETWORK), ("B1", "01:00", "02:00"), ("B2", "05:00", ""))
    assert "stored_series_unused" in codes(run(client, network))
    network = added(client, network, FOUR_HOURS)
    network = added(client, network, readings(at("04:00"), City=[100] * 4))
    network = added(client, network, "branch,length_km\nB1,5", "attributes")
    queued = client.post("/v1/runs", json={"network_id": network["id"]}, headers={"Prefer": "respond-async"})
    whole = ended(client, queued)
    assert cost(whole) == 4 * USUAL + 4 * ONE_LINE
    assert not codes(whole) & {"series_missing", "stored_series_unused", "outage_inside_period"}
    assert cost(run(client, network, window={"start": at("02:00"), "end": at("05:00")})) == 3 * USUAL
    again = made(client.post("/v1/runs", content=client.get(f"/v1/runs/{whole['id']}/request").content))
    assert again["result"] == whole["result"]
    assert cost(run(client, network, dispatch={"start": at("09:00")})) == ONE_LINE


def test_overlapping_rows_and_parts_of_periods(http, loaded):
    joined = with_list(
        http, loaded, ("B1", "00:00", "00:40"), ("B1", "00:20", "01:30"), ("B1", "01:30", "02:00")
    )
    found = run(http, joined)
    assert (cost(found), "outage_inside_period" in codes(found)) == (2 * USUAL + 2 * ONE_LINE, False)
    found = run(http, with_list(http, loaded, ("B1", "00:50", "01:05")))
    assert (cost(found), "outage_inside_period" in codes(found)) == (2 * USUAL + 2 * ONE_LINE, True)


def test_metered_output_keeps_a_unit_in_for_a_part_of_a_period(http, loaded):
    network = with_list(http, added(http, loaded, readings(Gas=[20, 10, 0, 20])), ("Gas", "01:30", "03:00"))
    found = run(http, network)
    assert (cost(found), "outage_inside_period" in codes(found)) == (4 * USUAL + 50 * 40, True)


def test_later_lists(http, loaded):
    first = with_list(http, loaded, ("B1", "00:00", "02:00"), ("B1", "03:00", "04:00"))
    for row, options, code, hours_out in (
        (("B1", "00:00", "02:00"), {}, "nothing_corrected", 3),
        (("B1", "00:00", "01:00"), {}, "outages_overlap", 3),
        (("B1", "00:00", "01:00"), {"correct": True}, "outages_dropped", 2),
        (("B1", "02:00", "03:00"), {"correct": True}, "outages_apart", 4),
        (("B1", "00:00", "02:00", "Cancelled"), {}, "outages_overlap", 3),
        (("B1", "00:00", "02:00", "Cancelled"), {"correct": True}, "outages_dropped", 1),
        (("B2", "09:00", ""), {"replace_outages": True}, "outages_outside_series", 0),
    ):
        later = with_list(http, first, row, **options)
        assert code in codes(later), row
        assert cost(run(http, later)) == hours_out * ONE_LINE + (4 - hours_out) * USUAL, row
    assert "replace_outages" in refusal(
        upload(http, first, listed(), quantity="outages", replace_dispatch=True)
    )
    assert cost(run(http, with_list(http, first, replace_outages=True))) == 4 * USUAL
    assert cost(run(http, added(http, first, FOUR_HOURS, replace_dispatch=True))) == USUAL + 3 * ONE_LINE


def test_an_outage_lies_over_a_commitment_and_switches_nothing_on(http, loaded):
    idle = with_list(http, loaded, ("Wind", "01:00", "02:00"))
    assert ("series_out_of_service" in codes(idle), cost(run(http, idle))) == (True, 4 * USUAL)
    committed = added(http, idle, readings(Wind=["on", "on", "on", "off"]), quantity="generator_in_service")
    assert "series_out_of_service" not in codes(committed)
    assert cost(run(http, committed)) == 2 * USUAL + 2 * 70 * 10


def test_a_request_gives_outages_too(http, loaded):
    outage = {"kind": "branch", "id": "B1", "start": at("03:00")}
    assert cost(run(http, loaded, outages=[outage])) == 3 * USUAL + ONE_LINE
    request = {"network": NETWORK, "outages": [outage]}
    assert "start" in refusal(http.post("/v1/runs", json=request))
    request["outages"] = [outage | {"kind": "generator"}]
    assert "no generator 'B1'" in refusal(http.post("/v1/runs", json=request))


def test_outages_are_shown_exported_and_deleted_with_their_network(http, loaded):
    network = with_list(http, loaded, ("B1", "03:00", ""))
    shown = http.get(f"/v1/networks/{network['id']}").json()["outages"]
    assert shown == [{"kind": "branch", "id": "B1", "start": "2026-01-15T03:00:00Z", "end": None}]
    file = http.get(f"/v1/networks/{network['id']}/file", params={"start": at("02:00")}).content
    assert http.delete(f"/v1/networks/{network['id']}").status_code == 204
    assert cost(run(http, made(http.post("/v1/networks", content=file)))) == USUAL + ONE_LINE


def test_ratings_bids_and_minimums_are_corrected_and_left_out_by_another_mode(http, loaded):
    network = added(http, loaded, readings(B1=[60, 40, 60, 60]), quantity="rating_mw")
    network = added(http, network, readings(Gas=[50, 50, 5, 50]), quantity="cost_per_mwh")
    network = added(http, network, readings(Gas=[0, 0, 0, 10]), quantity="p_min_mw")
    by_hour = [USUAL, 80 * 10 + 20 * 50, 70 * 5 + 30 * 10, 90 * 10 + 10 * 50]
    assert cost(run(http, network)) == sum(by_hour)
    network = added(
        http, network, readings(at("01:00"), B1=[60]), quantity="rating_mw", correct=True, relax_minimums=True
    )
    assert network["source"]["changes"]["series"][0]["change_mwh"] is None
    assert cost(run(http, network)) == 3 * USUAL + by_hour[2]
    overlay = {"keep_stored": True, "mode": "dc_power_flow", "p_mw": {"Hydro": 100, "Gas": 0}}
    found = run(http, network, dispatch=overlay, method={"name": "average_participation"})
    unused = " ".join(w["message"] for w in found["warnings"] if w["code"] == "stored_series_unused")
    assert [name in unused for name in ("cost_per_mwh", "p_min_mw", "relax_minimums")] == [True] * 3


def test_a_study_follows_the_outages(http, loaded):
    network = with_list(http, loaded, ("B1", "03:00", ""))
    study = ended(http, http.post("/v1/studies/congestion", json={"network_id": network["id"]}))
    costs = {cost(http.get(f"/v1/runs/{name}").json()) for name in study["runs"].values()}
    assert {4 * USUAL, 3 * USUAL + ONE_LINE} <= costs


def test_the_command_line(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    local = "line;from;until\nB1;15.01.2026 02:00;15.01.2026 04:00\nB2;15.01.2026 03:00;"
    for name, text in {"grid.json": json.dumps(NETWORK), "loads.csv": FOUR_HOURS, "out.csv": local}.items():
        (tmp_path / name).write_text(text)
    files = "run grid.json --series loads.csv --quantity p_mw --outages out.csv --time-zone Europe/Berlin"
    main([*files.split(), "--value-of-lost-load", "1000"])
    assert "Unserved: 30.000 MWh" in capsys.readouterr().out
    main(["run", "grid.json", "--contingencies", "B1, B2", "--json"])
    assert cost(json.loads(capsys.readouterr().out)) == ONE_LINE


@pytest.mark.parametrize("status", ["Approved", "In progress", "COMPLETED", "Unplanned", "Approved by TSO"])
def test_a_status_that_takes_place_is_applied(http, loaded, status):
    network = with_list(http, loaded, ("B1", "01:00", "02:00", status))
    assert cost(run(http, network)) == 3 * USUAL + ONE_LINE


@pytest.mark.parametrize("status", ["Not approved", "Unapproved", "Postponed", "Draft", "Canceled by owner"])
def test_a_status_that_does_not_take_place_is_left_out_and_said(http, loaded, status):
    network = with_list(http, loaded, ("B1", "01:00", "02:00", status), ("B2", "03:00", "04:00"))
    assert "outages_cancelled" in codes(network)
    assert cost(run(http, network)) == 3 * USUAL + ONE_LINE


@pytest.mark.parametrize("status", ["banana", "Inactive", "Not cancelled", "Cancellation rejected", "?"])
def test_a_status_in_doubt_is_refused(http, loaded, status):
    rows = listed(("B1", "01:00", "02:00", status))
    text = upload(http, loaded, rows, quantity="outages").text
    assert f"'{status}' does not say whether" in text
    assert "approved or cancelled" in text
    network = added(http, loaded, rows, quantity="outages", columns=json.dumps({"status": "ignore"}))
    assert cost(run(http, network)) == 3 * USUAL + ONE_LINE


@pytest.mark.parametrize("times", ["from,until", "from,to", "start,end"])
def test_a_branch_is_named_by_its_buses_beside_any_headings_of_times(http, times):
    network = stored(http, NETWORK | {"branches": NETWORK["branches"][:1]})
    rows = f"from_bus,to_bus,{times}\nN,S,{at('01:00')},{at('02:00')}"
    network = added(http, network, rows, quantity="outages")
    assert http.get(f"/v1/networks/{network['id']}").json()["outages"] == [
        {"kind": "branch", "id": "B1", "start": "2026-01-15T01:00:00Z", "end": "2026-01-15T02:00:00Z"}
    ]


@pytest.mark.parametrize("rating_mw", [0, -5])
def test_a_rating_of_nothing_is_refused_at_the_upload(http, loaded, rating_mw):
    text = upload(http, loaded, readings(B1=[60, rating_mw, 60, 60]), quantity="rating_mw").text
    assert "rating_mw of 'B1' is not above 0" in text
    assert "01:00" in text
    assert "branch_in_service" in text
