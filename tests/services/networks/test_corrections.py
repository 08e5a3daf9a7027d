"""A correction covers the periods that its writer meant, or says why that is in doubt."""

import pytest

from tests.services.networks.support import added, codes, readings, refusal, series_of, stored, upload

BERLIN = {"time_zone": "Europe/Berlin"}


@pytest.fixture
def http(sqlite_client):
    return sqlite_client


def hours_of(header, *days, first=0):
    rows = (f"{day};{hour % 24:02}:00;100" for day in days for hour in range(first, first + 24))
    return "\n".join([header, *rows])


def test_an_hourly_meter_is_corrected_by_the_hour_beside_quarter_hours(http):
    network = added(http, stored(http), readings(City=[10, 20]))
    network = added(http, network, readings(minutes=15, Town=[1] * 8), split_periods=True)
    for heading, value in (("City", 25), ("City (MWh)", 31)):
        network = added(http, network, f"timestamp,{heading}\n2026-01-15T01:00Z,{value}", correct=True)
        assert series_of(http, network)["p_mw"]["City"] == [10] * 4 + [value] * 4
    network = added(http, network, "timestamp,Town (MWh)\n2026-01-15T01:00Z,2", correct=True)
    assert series_of(http, network)["p_mw"]["Town"] == [1, 1, 1, 1, 8, 1, 1, 1]
    both = "timestamp,City,Town\n2026-01-15T01:00Z,5,5"
    assert "does not line up" in refusal(upload(http, network, both, correct=True))


def test_a_day_s_total_is_not_put_in_its_first_hour(http):
    network = added(http, stored(http), readings(City=[100] * 24))
    total = "Date,City (MWh)\n2026-01-15,2640"
    assert "this is a whole day" in refusal(upload(http, network, total, correct=True))
    network = added(http, network, total, correct=True, period_minutes=1440, split_periods=True)
    assert series_of(http, network)["p_mw"]["City"] == [110] * 24


def test_a_time_that_comes_twice_is_not_guessed(http):
    network = added(http, stored(http), readings("2026-10-24T22:00Z", City=[1] * 6))
    once = "timestamp,City\n2026-10-25 02:00,50\n2026-10-25 03:00,51"
    assert "comes twice" in refusal(upload(http, network, once, correct=True, **BERLIN))
    twice = "timestamp,City\n2026-10-25 02:00,50\n2026-10-25 02:00,51"
    network = added(http, network, twice, correct=True, **BERLIN)
    assert series_of(http, network)["p_mw"]["City"] == [1, 1, 50, 51, 1, 1]


@pytest.mark.parametrize(
    ("month", "options", "fix", "cure"),
    [
        (
            hours_of("Datum;Zeit;City", "20.01.2026"),
            {"unit": "kWh"},
            "Datum;Zeit;City\n20.01.2026;14:00;5",
            "set unit",
        ),
        (
            hours_of("Datum;Zeit;City", "20.01.2026", first=1),
            {},
            "Datum;Zeit;City\n20.01.2026;14:00;5",
            "stamp_marks",
        ),
        (
            hours_of("Datum;bis;City", "19.01.2026", "20.01.2026", first=1),
            {},
            "Datum;bis;City\n20.01.2026;00:00;5",
            "24:00",
        ),
    ],
    ids=["unit", "ends", "midnight"],
)
def test_a_correction_that_is_read_otherwise_than_its_month_says_so(http, month, options, fix, cure):
    network = added(http, stored(http), month, **BERLIN, **options)
    warnings = added(http, network, fix, correct=True, **BERLIN)["warnings"]
    (told,) = (warning["message"] for warning in warnings if warning["code"] == "read_differently")
    assert cure in told
    assert all(w["message"].startswith("Earlier upload: ") for w in warnings if w["code"] in codes(network))


def test_a_correction_that_states_how_it_is_written_is_not_doubted(http):
    network = added(http, stored(http), hours_of("Datum;bis;City (kWh)", "20.01.2026", first=1), **BERLIN)
    fix = "Datum;von;City (MW)\n20.01.2026;14:00;5"
    assert "read_differently" not in codes(added(http, network, fix, correct=True, **BERLIN))


@pytest.mark.parametrize("order", [1, -1])
def test_midnight_and_an_evening_hour_are_two_starts(http, order):
    network = added(http, stored(http), readings(City=[1] * 24))
    rows = ["2026-01-15T00:00Z,5", "2026-01-15T20:00Z,7"][::order]
    network = added(http, network, "\n".join(["timestamp,City", *rows]), correct=True)
    assert series_of(http, network)["p_mw"]["City"] == [5, *[1] * 19, 7, 1, 1, 1]
