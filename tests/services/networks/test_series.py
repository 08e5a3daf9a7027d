"""Series that are added to, corrected and settled in parts."""

import csv
import io
import random

import pandas as pd
import pytest
from sqlalchemy import event, text
from sqlalchemy.exc import IntegrityError

from app.engine import solve_chunk
from app.services.runs.reading import load_plan
from tests.services.billing.support import issue, made, open_cycle, statement_path, statements
from tests.services.networks.support import (
    NETWORK,
    added,
    codes,
    readings,
    refusal,
    run,
    series_of,
    stored,
    upload,
)

JANUARY = {"start": "2026-01-01T00:00:00+01:00", "end": "2026-02-01T00:00:00+01:00"}
LOADS_PAY = {"name": "average_participation", "load_share": 1, "rate_per_mwh": 2.5}


@pytest.fixture
def http(sqlite_client):
    return sqlite_client


@pytest.fixture
def day(http):
    return added(http, stored(http), readings(City=[10, 20, 30, 40], Town=[1, 2, 3, 4]))


def test_one_corrected_reading_moves_a_billed_month_by_exactly_its_worth(client):
    city = [100 + n % 24 for n in range(744 + 672)]
    network = added(client, stored(client), readings(JANUARY["start"], City=city[:744], Town=[5] * 744))
    network = added(client, network, readings(JANUARY["end"], City=city[744:], Town=[5] * 672))
    cycle, first = open_cycle(client, **JANUARY), run(client, network, window=JANUARY, method=LOADS_PAY)
    assert float(made(issue(client, cycle, first["id"]))["total"]) == 2.5 * sum(city[:744])

    mended = added(
        client, network, "timestamp,City\n2026-01-20 14:00,138\n", correct=True, time_zone="Europe/Berlin"
    )
    change = {
        "quantity": "p_mw",
        "id": "City",
        "start": "2026-01-20T14:00:00+01:00",
        "before": 114,
        "after": 138,
    }
    assert mended["source"]["changes"]["values"] == [change]
    assert (mended["made_by"], mended["parent_id"]) == ("correction", network["id"])
    second = run(client, mended, window=JANUARY, method=LOADS_PAY)
    revision = made(issue(client, cycle, second["id"], stage="resettlement"))
    assert {c["party"]: c["amount_due"] for c in revision["changes"]} == {
        "City": "60.00",
        "North": "-30.00",
        "South": "-30.00",
    }
    assert revision["warnings"] == []
    assert all(client.post(f"/v1/runs/{r['id']}/replay").json()["identical"] for r in (first, second))

    for change in (
        "DELETE FROM series_blocks",
        "UPDATE series_blocks SET stretch = 9",
        "DELETE FROM series_layers",
    ):
        with pytest.raises(IntegrityError), client.app.state.service.db.write() as session:
            session.execute(text(change))


@pytest.mark.parametrize(
    ("data", "options", "city", "town"),
    [
        ("timestamp,City\n2026-01-15T00:00Z,11\n2026-01-15T03:00Z,44\n", {}, [11, 20, 30, 44], [1, 2, 3, 4]),
        (readings(City=[None, 22], Town=[9, None]), {}, [10, 22, 30, 40], [9, 2, 3, 4]),
        (
            "time,id,value\n2026-01-15T01:00Z,City,0\n2026-01-15T02:00Z,Town,0\n",
            {},
            [10, 0, 30, 40],
            [1, 2, 0, 4],
        ),
        ("Hour Ending,City\n2026-01-15T04:00Z,44\n", {}, [10, 20, 30, 44], [1, 2, 3, 4]),
        ("Date,Period,City [kWh]\n2026-01-15,2,500\n", {}, [10, 0.5, 30, 40], [1, 2, 3, 4]),
        (
            readings("2026-01-15T03:00Z", City=[41, 50], Town=[4, 5]),
            {},
            [10, 20, 30, 41, 50],
            [1, 2, 3, 4, 5],
        ),
    ],
)
def test_a_correction_overwrites_just_its_values(http, day, data, options, city, town):
    mended = added(http, day, data, correct=True, **options)
    assert series_of(http, mended)["p_mw"] == {"City": city, "Town": town}
    assert series_of(http, day)["p_mw"]["City"] == [10, 20, 30, 40]


@pytest.mark.parametrize(
    ("data", "options", "problem"),
    [
        (readings(City=[1, 2]), {}, "Set correct"),
        ("timestamp,City\n2026-01-15T00:30Z,1\n", {"correct": True}, "inside the stored period"),
        ("timestamp,City\n2025-01-15T00:00Z,1\n", {"correct": True}, "no stored period"),
        ("timestamp,City\n2026-01-15T00:00Z,n/a\n", {"correct": True}, "not a number"),
        (readings(minutes=15, City=[1, 2, 3, 4]), {"correct": True}, "split_periods"),
        (readings(City=[1, 2]), {"correct": True, "replace_dispatch": True}, "only one"),
    ],
)
def test_what_could_be_a_slip_is_refused(http, day, data, options, problem):
    assert problem in refusal(upload(http, day, data, **options))


def test_hourly_readings_do_not_correct_one_quarter_of_each_hour(http):
    quarters = added(http, stored(http), readings(minutes=15, City=[1] * 12))
    assert "period_minutes" in refusal(upload(http, quarters, readings(City=[2, 3, 4]), correct=True))
    mended = added(
        http, quarters, readings(City=[2, 3, 4]), correct=True, period_minutes=60, split_periods=True
    )
    assert series_of(http, mended)["p_mw"]["City"] == [2] * 4 + [3] * 4 + [4] * 4


def test_any_order_of_uploads_and_corrections_gives_the_last_values(http):
    """Against a plain dictionary, over several stored stretches."""
    chance, hours = random.Random(5), 2000
    expected, network = {"City": [None] * hours, "Town": [None] * hours}, stored(http)

    def send(name, first, values, **options):
        expected[name][first : first + len(values)] = values
        start = "2026-01-01T00:00Z"
        lines = readings(start, **{name: [None] * first + values}).splitlines()
        return added(http, network, "\n".join([lines[0], *lines[1 + first :]]), **options)

    pieces = [
        (name, first, stop) for name in expected for first, stop in ((0, 700), (700, 1400), (1400, hours))
    ]
    for name, first, stop in chance.sample(pieces, len(pieces)):
        network = send(name, first, [chance.randrange(1, 99) for _ in range(first, stop)])
    for _ in range(8):
        values = [chance.randrange(1, 99) for _ in range(chance.choice([1, 5, 800]))]
        network = send(
            chance.choice(list(expected)), chance.randrange(hours - len(values)), values, correct=True
        )
    assert series_of(http, network)["p_mw"] == expected
    window = {"start": "2026-01-28T00:00Z", "end": "2026-02-07T00:00Z"}
    assert float(run(http, network, window=window)["total"]) == sum(expected["City"][27 * 24 : 37 * 24])


def test_a_correction_stores_one_block_and_a_chunk_reads_only_its_stretch(http):
    year = added(http, stored(http), readings("2026-01-01T00:00Z", City=range(8760), Town=[1] * 8760))
    service = http.app.state.service

    def count(query):
        with service.db.read() as session:
            return session.scalar(text(query))

    before = count("SELECT count(*) FROM series_blocks")
    mended = added(
        http, year, readings("2026-01-01T00:00Z", City=[*range(8759), 1], Town=[1] * 8760), correct=True
    )
    added(http, mended, "branch,length_km\nB1,5\n", "attributes")
    assert (before, count("SELECT count(*) FROM series_blocks")) == (28, 29)

    queued = http.post("/v1/runs", json={"network_id": mended["id"]}).json()
    assert count("SELECT max(length(document)) FROM run_documents WHERE name = 'request'") < 1000
    read = []

    @event.listens_for(service.db.engine, "before_cursor_execute")
    def note(_, __, statement, parameters, *___):
        read.extend(
            parameters[1:]
            if "FROM series_blocks" in statement and "series_blocks.series," in statement
            else ()
        )

    plan = load_plan(service, queued["id"])
    totals, periods = solve_chunk(plan, 2, lambda *_: None), plan.chunks[2]
    assert (read, totals.ledger.energy_mwh[1]) == (sorted({n // 672 for n in periods}), sum(periods))


def test_a_window_settles_a_part_and_can_be_posted_again(http, day):
    deal = {"id": "T", "injections": {"N": [1, 2, 3, 4]}, "withdrawals": {"S": [1, 2, 3, 4]}}
    part = run(
        http, day, window={"start": "2026-01-15T02:00+01:00", "end": "2026-01-15T03:00Z"}, transactions=[deal]
    )
    assert (part["start"], part["end"], part["total"]) == (
        "2026-01-15T01:00:00Z",
        "2026-01-15T03:00:00Z",
        "55.00",
    )
    again = made(http.post("/v1/runs", content=http.get(f"/v1/runs/{part['id']}/request").content))
    assert again["result"] == part["result"]
    for window, problem in (
        ({"start": "2026-01-15T00:30Z"}, "inside the period"),
        ({"end": "2026-01-16T00:00Z"}, "outside the series"),
        ({"start": "2026-01-15T04:00Z"}, "none of the periods"),
    ):
        assert problem in refusal(http.post("/v1/runs", json={"network_id": day["id"], "window": window}))
    study = made(
        http.post(
            "/v1/studies/congestion", json={"network_id": day["id"], "window": {"end": "2026-01-15T01:00Z"}}
        )
    )
    assert study["result"]["hours"] == 1


def test_series_of_different_spans_settle_only_where_they_are_whole(http, day):
    longer = added(http, day, readings("2026-01-15T04:00Z", City=[50, 60]))
    assert "series_incomplete" in codes(longer)
    assert series_of(http, longer)["p_mw"]["Town"] == [1, 2, 3, 4, None, None]
    assert "'Town' has no value in 2 of 6" in refusal(
        http.post("/v1/runs", json={"network_id": longer["id"]})
    )
    assert "window" in refusal(http.get(f"/v1/networks/{longer['id']}/file"))
    assert (
        http.get(f"/v1/networks/{longer['id']}/file", params={"end": "2026-01-15T04:00Z"}).status_code == 200
    )
    assert run(http, longer, window={"end": "2026-01-15T04:00Z"})["warnings"] == []
    assert codes(run(http, longer, window={"start": "2026-01-15T04:00Z"})) == {"series_missing"}
    resumed = added(http, longer, readings("2026-01-15T06:00Z", City=[1, 1], Town=[1, 1]))
    hole = {"start": "2026-01-15T04:00Z", "end": "2026-01-15T06:00Z"}
    assert "gaps" in refusal(http.post("/v1/runs", json={"network_id": resumed["id"], "window": hole}))
    filled = run(http, resumed, window=hole, gaps="interpolate", method=LOADS_PAY)
    assert {c["participant"]: c["estimated_mwh"] for c in filled["result"]["charges"]} == {
        "City": None,
        "Town": 5,
    }


def test_a_runs_own_dispatch_replaces_the_stored_one_unless_it_is_kept(http, day):
    own = run(http, day, dispatch={"enforce_limits": False})
    assert (own["total"], own["periods"], codes(own)) == ("100.00", 1, {"stored_series_unused"})
    kept = run(http, day, dispatch={"keep_stored": True, "load_scale": 2, "p_mw": {"Town": 0}})
    assert (kept["total"], kept["periods"], kept["warnings"]) == ("200.00", 4, [])
    moved = run(http, day, dispatch={"keep_stored": True, "start": "2027-01-01T00:00Z"})
    assert (moved["total"], codes(moved)) == ("100.00", {"stored_times_replaced"})
    assert http.post(f"/v1/runs/{moved['id']}/replay").json()["identical"]


def test_a_mode_laid_over_leaves_out_what_it_does_not_read(http, day):
    priced = added(http, day, readings(N=[1] * 4, S=[2] * 4), quantity="price")
    found = run(http, priced, dispatch={"keep_stored": True, "mode": "dc_opf"})
    assert (found["total"], codes(found)) == ("100.00", {"stored_series_unused"})


def test_a_load_left_out_is_warned_of_at_every_step(http, day):
    replaced = added(http, day, readings(Town=[1, 2, 3, 4]), replace_dispatch=True)
    found = run(http, replaced)
    revision = made(issue(http, open_cycle(http, found["start"], found["end"]), found["id"]))
    assert "series_dropped" in codes(replaced)
    assert found["total"] == "400.00"
    for answer in (found, revision):
        assert any(w["code"] == "series_missing" and "'City'" in w["message"] for w in answer["warnings"])


@pytest.mark.parametrize(("gaps", "estimates"), [("interpolate", [125, 126]), ("previous_day", [101, 102])])
def test_estimates_stay_marked_down_to_the_statement(client, gaps, estimates):
    city = [100 + hour for hour in range(28)]
    lines = readings(City=[*city[:25], None, *city[26:]], Town=[1] * 28).splitlines()
    data, network = "\n".join(line for line in lines if "16T02" not in line), stored(client)
    assert "gaps" in refusal(upload(client, network, data))
    network = added(client, network, data, gaps=gaps)
    assert series_of(client, network)["p_mw"]["City"][25:27] == estimates

    for form in ("xlsx", "json"):
        file = client.get(f"/v1/networks/{network['id']}/file?format={form}").content
        assert series_of(client, made(client.post("/v1/networks", content=file))) == series_of(
            client, network
        )
    found = run(client, network, method=LOADS_PAY)
    cycle = open_cycle(client, found["start"], found["end"])
    assert "estimated_values" in codes(found, "assumptions") & codes(
        made(issue(client, cycle, found["id"])), "assumptions"
    )
    issued, path = statements(client, cycle, 1), statement_path(cycle, 1, "City")
    assert issued["City"]["charges"][0]["estimated_mwh"] == sum(estimates)
    assert "City" not in issued["North"]["assumptions"][0]["message"]
    assert "of which estimated" in client.get(f"{path}?format=html").text
    rows = csv.DictReader(io.StringIO(client.get(f"{path}?format=csv").text))
    assert [float(row["estimated_mwh"]) for row in rows if row["section"] == "estimates"] == [sum(estimates)]

    read = added(
        client, network, readings("2026-01-16T01:00Z", City=[estimates[0], 7], Town=[1, 1]), correct=True
    )
    assert (series_of(client, read)["estimates"], read["source"]["changes"]["values_changed"]) == ([], 3)


def test_previous_day_goes_by_the_clock_and_an_edge_cannot_be_interpolated(http):
    data = readings("2026-03-28T00:00+01:00", City=[*range(30), None, 1])
    network = added(http, stored(http), data, gaps="previous_day", time_zone="Europe/Berlin")
    assert series_of(http, network)["p_mw"]["City"][30] == 7
    assert "before the gap" in refusal(
        upload(http, stored(http), readings(City=[None, 1, 2]), gaps="interpolate")
    )


def test_a_series_for_a_unit_out_of_service(http):
    network, wind = stored(http), readings(Wind=[50, 50])
    ignored = added(http, network, wind, quantity="p_max_mw")
    found = run(http, ignored)
    assert ("series_out_of_service" in codes(ignored) & codes(found), found["total"]) == (True, "200.00")
    assert (
        run(http, added(http, network, wind, quantity="p_max_mw", put_in_service=True))["total"] == "100.00"
    )


def test_a_dry_run_tells_how_the_file_was_read_and_stores_nothing(http):
    network = stored(http)
    data = "Interval Ending,City [kWh],Status\n2026-01-15 00:15,500,ok\n2026-01-15 00:30,1500,ok\n"
    reply = upload(http, network, data, dry_run=True, other_columns="ignore", time_zone="Europe/Berlin")
    report = reply.json()
    assert (reply.status_code, report["unit"], report["periods"]) == (200, "kWh", 2)
    assert [column["role"] for column in report["columns"]] == ["end", "value", "ignored"]
    assert (report["first_period"]["start"], report["last_period"]["end"]) == (
        "2026-01-15T00:00:00+01:00",
        "2026-01-15T00:30:00+01:00",
    )
    assert [(s["id"], s["mwh"], s["highest"]) for s in report["series"]] == [("City", 2, 6)]
    costs = upload(http, network, "branch,Length (miles)\nB1,1\n", "attributes", dry_run=True).json()
    assert [(c["role"], c["unit"]) for c in costs["columns"]] == [("id", None), ("length_km", "miles")]
    assert len(http.get("/v1/networks").json()["rows"]) == 1


def test_series_that_came_with_the_network_can_be_corrected(http):
    dispatch = {"start": "2026-01-15T00:00:00Z", "hours": [1, 1], "p_mw": {"City": [10, 20], "Town": 3}}
    network = stored(http, {"network": NETWORK, "dispatch": dispatch})
    mended = added(http, network, "timestamp,Town\n2026-01-15T01:00Z,4\n", correct=True)
    assert series_of(http, mended)["p_mw"] == {"City": [10, 20], "Town": [3, 4]}
    assert run(http, mended)["result"]["dispatch_cost"] == "370.00"


def test_a_lost_block_is_never_settled_as_an_older_value(http, day):
    mended = added(http, day, "timestamp,City\n2026-01-15T00:00Z,11\n", correct=True)
    with http.app.state.service.db.write() as session:
        own = "SELECT id FROM series_layers WHERE network_id = :id"
        session.execute(text(f"DELETE FROM series_blocks WHERE layer_id IN ({own})"), {"id": mended["id"]})
    reply = http.post("/v1/runs", json={"network_id": mended["id"]})
    assert (reply.status_code, "damaged" in reply.text) == (409, True)


def test_a_parquet_columns_zone_is_stored_with_its_series(http):
    times = pd.date_range("2026-03-28", periods=47, freq="h", tz="Europe/Berlin")
    network = added(http, stored(http), pd.DataFrame({"City": times.hour}, times).to_parquet())
    mended = added(http, network, "timestamp,City\n2026-03-29T11:00Z,99\n", correct=True)
    (change,) = mended["source"]["changes"]["values"]
    assert (change["start"], change["before"]) == ("2026-03-29T13:00:00+02:00", 13)
