"""Cells and columns that have a zone of their own, beside other columns of time and the option `time_zone`."""

from datetime import UTC, datetime, timedelta

import pandas as pd
import pytest

from app.formats.imported import ReadLimits
from app.formats.tabular.series.reader import SeriesOptions, read_series_file
from tests.formats.tabular.files import NETWORK, codes, series_of

BERLIN = "Europe/Berlin"
WINTER = pd.date_range("2026-01-01", periods=48, freq="h", tz=BERLIN)
SPRING = pd.date_range("2026-03-28", periods=71, freq="h", tz=BERLIN)
AUTUMN = pd.date_range("2026-10-24", periods=73, freq="h", tz=BERLIN)
PARTS = {
    "hour": lambda t: {"date": t.normalize(), "hour": t.hour},
    "time": lambda t: {"date": t.normalize(), "time": t.time},
    "period": lambda t: {"date": t.normalize(), "period": (t - t.normalize()) // pd.Timedelta("1h") + 1},
    "end time": lambda t: {"start": t, "end": (t + pd.Timedelta("1h")).time},
    "end date": lambda t: {
        "start date": t.normalize(),
        "start time": t.time,
        "end date": (t + pd.Timedelta("1h")).normalize(),
        "end time": (t + pd.Timedelta("1h")).time,
    },
}


def frame(columns):
    table = pd.DataFrame(columns)
    return table.assign(G1=range(1, len(table) + 1))


def read(data, **options):
    return series_of(data, quantity="p_mw", **options)


def assert_hours(found, times, warnings=()):
    dispatch = found.dispatch
    assert (dispatch.start, set(dispatch.hours), codes(found)) == (times[0], {1}, set(warnings))
    assert list(dispatch.p_mw["G1"]) == list(range(1, len(times) + 1))


@pytest.mark.parametrize("parts", PARTS)
@pytest.mark.parametrize("times", [WINTER, SPRING, AUTUMN], ids=["winter", "spring", "autumn"])
@pytest.mark.parametrize("zone", [None, BERLIN, "UTC"])
def test_times_of_day_follow_the_zone_of_their_dates(parts, times, zone):
    found = read(frame(PARTS[parts](times)).to_parquet(), time_zone=zone)
    assert_hours(found, times, ["time_zone_overruled"] * (zone == "UTC"))


@pytest.mark.parametrize("parts", ["hour", "time", "period", "end date"])
@pytest.mark.parametrize(
    ("times", "zone"), [(WINTER, None), (WINTER, "UTC"), (SPRING, BERLIN), (AUTUMN, BERLIN)], ids=range(4)
)
def test_the_offset_of_a_written_date_outranks_a_zone_that_does_not_fit(parts, times, zone):
    found = read(frame(PARTS[parts](times)).to_csv(index=False), time_zone=zone)
    assert_hours(found, times, ["time_zone_overruled"] * (zone == "UTC"))


def test_a_zone_of_the_dates_outranks_a_heading_and_says_so():
    found = read(frame({"date": WINTER.normalize(), "time (UTC)": WINTER.time}).to_parquet())
    assert_hours(found, WINTER, ["time_zone_overruled"])


def test_an_offset_in_a_cell_outranks_a_column_of_zones():
    table = frame({"timestamp": WINTER.tz_convert("UTC"), "time zone": "CET"})
    assert_hours(read(table.to_parquet()), WINTER)
    assert_hours(read(table.to_csv(index=False)), WINTER)


@pytest.mark.parametrize("parts", ["hour", "time"])
@pytest.mark.parametrize("zone", [None, BERLIN])
def test_a_column_of_zones_holds_for_the_times_beside_a_date(parts, zone):
    table = frame(PARTS[parts](SPRING) | {"time zone": SPRING.strftime("%Z")})
    assert_hours(read(table.to_csv(index=False), time_zone=zone), SPRING)


def test_numbered_hours_keep_the_option_that_a_column_of_zones_stands_for():
    table = frame({"date": SPRING.date, "hour": SPRING.hour, "time zone": "CET"})
    assert_hours(read(table.to_csv(index=False), time_zone=BERLIN), SPRING)


def test_a_column_of_zones_outranks_the_option_for_numbered_hours():
    table = frame({"date": WINTER.date, "hour": WINTER.hour, "time zone": "CET"})
    assert_hours(read(table.to_csv(index=False), time_zone="UTC"), WINTER, ["time_zone_overruled"])


@pytest.mark.parametrize(
    "columns",
    [lambda days: {"date": days}, lambda days: {"start": days, "end": days}, lambda days: {"end": days}],
    ids=range(3),
)
def test_a_last_day_on_which_the_clocks_change_has_its_own_hours(columns):
    days = pd.date_range("2026-03-27", periods=3, tz=BERLIN)
    dispatch = read(frame(columns(days)).to_parquet(), end_dates="inclusive").dispatch
    assert (dispatch.start, tuple(dispatch.hours)) == (days[0], (24, 24, 23))


def test_the_previous_day_goes_by_the_clocks_of_the_column():
    table = pd.DataFrame({"timestamp": SPRING, "G1": SPRING.hour * 1.0})
    table.loc[36, "G1"] = None  # 13:00 on the day of the change
    found = read(table.to_parquet(), gaps="previous_day")
    assert (found.dispatch.p_mw["G1"][36], codes(found)) == (13, {"values_estimated"})
    text = table.to_csv(index=False)
    assert read(text, gaps="previous_day", time_zone=BERLIN).dispatch.p_mw["G1"][36] == 13
    assert "time_zone_assumed" in codes(read(text, gaps="previous_day"))


@pytest.mark.parametrize("zone", [None, BERLIN, "UTC"])
def test_an_outage_follows_the_zone_of_its_dates(zone):
    day = pd.Timestamp("2026-03-29", tz=BERLIN)
    row = {"branch": "1-2", "start date": day, "start time": "01:00", "end date": day, "end time": "13:00"}
    options = SeriesOptions(quantity="outages", time_zone=zone)
    file = read_series_file(pd.DataFrame([row]).to_parquet(), NETWORK, options, ReadLimits())
    (outage,) = file.outages.outages
    start = datetime(2026, 3, 29, tzinfo=UTC)
    assert (outage.start, outage.end) == (start, start + timedelta(hours=11))
    assert ("time_zone_overruled" in codes(file)) == (zone == "UTC")
