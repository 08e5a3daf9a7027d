"""Times as operators write them. The layouts are theirs; the figures count the periods from 1."""

from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import pytest

from app.formats.tabular.sources import csv_file
from tests.formats.tabular.files import codes, faults, series_of, xlsx

BERLIN, CHICAGO, LONDON = "Europe/Berlin", "America/Chicago", "Europe/London"


@pytest.fixture(autouse=True, params=["python", "arrow"])
def either_csv_reader(request, monkeypatch):
    if request.param == "arrow":
        monkeypatch.setattr(csv_file, "_ARROW_FROM_CHARACTERS", 0)


def table(header, *times, mark=","):
    return "".join([f"{header}{mark}L7\n", *(f"{cells}{mark}{n}\n" for n, cells in enumerate(times, 1))])


def read(data, zone=BERLIN, **options):
    return series_of(data, quantity="p_mw", time_zone=zone, **options)


def check(found, start, minutes, count):
    dispatch = found.dispatch
    assert dispatch.start == datetime.fromisoformat(start)
    assert (dispatch.hours, list(dispatch.p_mw["L7"])) == ((minutes / 60,) * count, list(range(1, count + 1)))


# The last two hours of January in Berlin.
LAST_HOURS = {
    "hour ending": table("Hour Ending", "2026-01-31 23:00", "2026-01-31 24:00"),
    "HE": table("HE", "2026-01-31 23:00", "2026-02-01 00:00"),
    "interval ending": table("Interval Ending", "1/31/2026 11:00 PM", "2/1/2026 12:00 AM"),
    "end in UTC": table("interval_end_utc", "2026-01-31 22:00", "2026-01-31 23:00"),
    "end in words": table("UTC Time at End of Hour", "2026-01-31 22:00", "2026-01-31 23:00"),
    "end under an unknown heading": table("Messung (period end)", "2026-01-31 23:00", "2026-02-01"),
    "24:00": table("timestamp", "2026-01-31 23:00", "2026-01-31 24:00"),
    "midnight last": table("timestamp", "2026-01-31 23:00", "2026-01-31 00:00"),
    "date, midnight last": table("Datum,Uhrzeit", "31.01.2026,23:00", "31.01.2026,00:00"),
    "date, hour ending": table("OperDay,HourEnding", "01/31/2026,23:00", "01/31/2026,24:00"),
    "date, hour number": table("Date,Hr_End", "2026-01-31,23", "2026-01-31,24"),
    "date, hour up to 24": table("Date,Hour", "2026-01-31,23", "2026-01-31,24"),
    "date, hour beginning": table("Date,Hour Beginning", "2026-01-31,22", "2026-01-31,23"),
    "date, hhmm": table("Date,Time", "20260131,2300", "20260131,2400"),
    "year to hour": table("Year,Month,Day,Hour Ending", "2026,1,31,23", "2026,1,31,24"),
    "year to minute": table("Year,Month,Day,Hour,Minute", "2026,1,31,22,0", "2026,1,31,23,0"),
    "range": table(
        "MTU (CET/CEST)", "31.01.2026 22:00 - 31.01.2026 23:00", "31.01.2026 23:00 - 01.02.2026 00:00"
    ),
    "range with its zone": table(
        "MTU", "31.01.2026 21:00 - 31.01.2026 22:00 (UTC)", "31.01.2026 22:00 - 31.01.2026 23:00 (UTC)"
    ),
    "range of clocks": table("Zeitraum", "31.01.2026 22:00 - 23:00", "31.01.2026 23:00 - 00:00"),
    "tight range": table("Zeitraum", "2026-01-31 22:00-23:00", "2026-01-31 23:00-24:00"),
    "ISO interval": table(
        "interval", "2026-01-31T21:00Z/2026-01-31T22:00Z", "2026-01-31T22:00Z/2026-01-31T23:00Z"
    ),
    "date, range": table("Datum,Uhrzeit", "31.01.2026,22:00-23:00", "31.01.2026,23:00-00:00"),
    "date, range of hours": table("Date,Hours", "31-01-2026,22 - 23", "31-01-2026,23 - 00"),
    "von, bis": table(
        "Datum von;Datum bis",
        "31.01.2026 22:00;31.01.2026 23:00",
        "31.01.2026 23:00;01.02.2026 00:00",
        mark=";",
    ),
    "Anfang, Ende": table("Datum;Anfang;Ende", "31.01.2026;22:00;23:00", "31.01.2026;23:00;00:00", mark=";"),
    "zone columns": table(
        "Datum;von;Zeitzone von;bis;Zeitzone bis",
        "2026-01-31;21:00;UTC;22:00;UTC",
        "2026-01-31;22:00;UTC;23:00;UTC",
        mark=";",
    ),
    "two dates, two times": table(
        "Start date,Start time,End date,End time",
        "2026-01-31,22:00,2026-01-31,23:00",
        "2026-01-31,23:00,2026-02-01,00:00",
    ),
    "last second": table(
        "start,end", "2026-01-31 22:00,2026-01-31 22:59:59", "2026-01-31 23:00,2026-01-31 23:59:59"
    ),
    "last minute": table(
        "start,end", "2026-01-31 22:00,2026-01-31 22:59", "2026-01-31 23:00,2026-01-31 23:59"
    ),
    "UTC beside local": table(
        "datetime_beginning_utc,datetime_beginning_ept",
        "1/31/2026 9:00:00 PM,1/31/2026 4:00:00 PM",
        "1/31/2026 10:00:00 PM,1/31/2026 5:00:00 PM",
    ),
    "local ends beside UTC ends": table(
        "Interval,GMTIntervalEnd", "2026-01-31 16:00,2026-01-31 22:00", "2026-01-31 17:00,2026-01-31 23:00"
    ),
    "zone in a column": table("Time Stamp,Time Zone", "01/31/2026 16:00,EST", "01/31/2026 17:00,EST"),
    "offset in the heading": table("Time (UTC+10)", "2026-02-01 07:00", "2026-02-01 08:00"),
    "zone in the title": "All times in UTC\n" + table("timestamp", "2026-01-31 21:00", "2026-01-31 22:00"),
    "Australia": table("SETTLEMENTDATE", "2026/01/31 23:00:00", "2026/02/01 00:00:00"),
    "German month": table("Zeit", "31. Januar 2026 22:00 Uhr", "31. Januar 2026 23:00 Uhr"),
    "pandas": table("", "2026-01-31 22:00:00+01:00", "2026-01-31 23:00:00+01:00"),
    "title of time words": "Period,January\nVersion,3\n"
    + table("timestamp", "2026-01-31 22:00", "2026-01-31 23:00"),
    "header again": "timestamp,L7\n2026-01-31 22:00,1\n\nSecond export\ntimestamp,L7\n2026-01-31 23:00,2\n",
    "types of record": "C,report\nI,A,B,1,INTERVAL_DATETIME,L7\nD,A,B,1,2026/01/31 23:00:00,1\n"
    "D,A,B,1,2026/02/01 00:00:00,2\nC,END OF REPORT,5\n",
    "time cells": xlsx(
        a=[
            ["Date", "Time", "L7"],
            [date(2026, 1, 31), time(22, 59, 59, 997000), 1],
            [date(2026, 1, 31), timedelta(days=1), 2],
        ]
    ),
    "fractions of a day": table("Date,Time", "46053,0.916666667", "46053,0.958333333"),
    "times on day zero": table(
        "Date,Time", "2026-01-31 00:00:00,1899-12-30 22:00:00", "2026-01-31 00:00:00,1899-12-30 23:00:00"
    ),
}


@pytest.mark.parametrize("layout", LAST_HOURS)
def test_every_layout_gives_the_same_two_hours(layout):
    check(read(LAST_HOURS[layout]), "2026-01-31T22:00+01:00", 60, 2)


def numbered(header, day, numbers):
    return table(header, *(f"{day},{number}" for number in numbers))


SPRING, AUTUMN = "2026-03-08", "2026-11-01"
CLOCK_DAYS = {
    "skips 3": numbered("Date,HE", SPRING, [1, 2, *range(4, 25)]),
    "skips 2": numbered("Date,HE", SPRING, [1, *range(3, 25)]),
    "1 to 23": numbered("Date,HE", SPRING, range(1, 24)),
    "periods, skips 3": numbered("Date,Period", SPRING, [1, 2, *range(4, 25)]),
    "clocks, skips 3": numbered("Date,Hour Ending", SPRING, [f"{h:02}:00" for h in (1, 2, *range(4, 25))]),
    "stamps, skips 3": table("Hour Ending", *(f"{SPRING} {h:02}:00" for h in (1, 2, *range(4, 25)))),
    "stamps, skips 2": table("Hour Ending", *(f"{SPRING} {h:02}:00" for h in (1, *range(3, 25)))),
    "from 0": numbered("Date,Hour", SPRING, [0, 1, *range(3, 24)]),
    "1 to 25": numbered("Date,HE", AUTUMN, range(1, 26)),
    "periods, 1 to 25": numbered("Date,Period", AUTUMN, range(1, 26)),
    "2 twice": numbered("Date,HE", AUTUMN, [1, 2, *range(2, 25)]),
    "02X": numbered("Date,Hr_End", AUTUMN, [1, 2, "02X", *range(3, 25)]),
    "25 in its place": numbered("OPR_DT,OPR_HR", AUTUMN, [1, 2, 25, *range(3, 25)]),
    "flag": numbered(
        "Date,HourEnding,DSTFlag",
        AUTUMN,
        ["1:00,N", "2:00,N", "2:00,Y", *(f"{h}:00,N" for h in range(3, 25))],
    ),
    "summer flag": numbered(
        "Date,HE,is_dst", AUTUMN, ["1,true", "2,true", *(f"{h},false" for h in range(2, 25))]
    ),
    "DST after the stamp": table(
        "Hour Ending",
        *(f"{AUTUMN} {h}" for h in ("1:00", "2:00", "2:00 DST", *(f"{h}:00" for h in range(3, 25)))),
    ),
    "midnight last": table("Date,Time", *(f"{AUTUMN},{h}:00" for h in (1, 2, *range(2, 24), 0))),
}


@pytest.mark.parametrize("layout", CLOCK_DAYS)
def test_days_of_23_and_25_hours(layout):
    data = CLOCK_DAYS[layout]
    start, count = (f"{SPRING}T00:00-06:00", 23) if SPRING in data else (f"{AUTUMN}T00:00-05:00", 25)
    check(read(data, CHICAGO), start, 60, count)


def test_a_flag_tells_the_repeated_hour_in_any_order():
    rows = [f"{AUTUMN},2,Y,3", f"{AUTUMN},3,N,4", f"{AUTUMN},1,N,1", f"{AUTUMN},2,N,2"]
    check(read("\n".join(["Date,HE,Repeated Hour Flag,L7", *rows]), CHICAGO), f"{AUTUMN}T00:00-05:00", 60, 4)


@pytest.mark.parametrize(
    ("day", "count", "offset"),
    [("2026-03-29", 46, "Z"), ("2026-10-25", 50, "+01:00"), ("2026-06-01", 48, "+01:00")],
)
def test_settlement_periods(day, count, offset):
    data = numbered("SETTLEMENT_DATE,SETTLEMENT_PERIOD", day, range(1, count + 1))
    check(read(data, LONDON), f"{day}T00:00{offset}", 30, count)


def test_hours_with_their_intervals():
    slots = [
        f"{hour},{part},{flag}"
        for hour, flag in ((1, "N"), (2, "N"), (2, "Y"), (3, "N"))
        for part in (1, 2, 3, 4)
    ]
    data = numbered("DeliveryDate,DeliveryHour,DeliveryInterval,DSTFlag", AUTUMN, slots)
    check(read(data, CHICAGO), f"{AUTUMN}T00:00-05:00", 15, 16)


@pytest.mark.parametrize("empty", ["", "N/A", "-", "0"])
@pytest.mark.parametrize(
    ("header", "times"),
    [
        ("timestamp", ["2026-03-29 01:00", "2026-03-29 02:00", "2026-03-29 03:00"]),
        ("Hour Ending", ["2026-03-29 02:00", "2026-03-29 03:00", "2026-03-29 04:00"]),
        ("Date,HE", ["2026-03-29,2", "2026-03-29,3", "2026-03-29,4"]),
        ("Date,Hours", ["2026-03-29,01 - 02", "2026-03-29,02 - 03", "2026-03-29,03 - 04"]),
    ],
)
def test_an_empty_row_for_the_skipped_hour(header, times, empty):
    rows = (f"{stamp},{value}\n" for stamp, value in zip(times, (1, empty, 2), strict=True))
    check(read(f"{header},L7\n" + "".join(rows)), "2026-03-29T01:00+01:00", 60, 2)


@pytest.mark.parametrize(
    "times",
    [
        ["01:00 - 02:00", "02:00 - 03:00", "02:00 - 03:00", "03:00 - 04:00"],
        ["01:00 - 02:00", "02:00 - 02:00", "02:00 - 03:00", "03:00 - 04:00"],
        ["01:00 - 2A:00", "2A:00 - 2B:00", "2B:00 - 03:00", "03:00 - 04:00"],
        ["01:00 - 02:00 (CEST)", "02:00 (CEST) - 02:00 (CET)", "02:00 (CET) - 03:00", "03:00 - 04:00"],
    ],
)
@pytest.mark.parametrize("dated", [True, False])
def test_ranges_over_the_repeated_hour(times, dated):
    cells = [
        f"25.10.2026 {t.replace(' - ', ' - 25.10.2026 ')}" if dated else f"25.10.2026,{t}" for t in times
    ]
    check(read(table("MTU" if dated else "Datum,Uhrzeit", *cells)), "2026-10-25T01:00+02:00", 60, 4)


@pytest.mark.parametrize(
    ("headings", "minutes"),
    [
        ([f"HE{h}" for h in range(1, 25)], 60),
        ([f"H{h:02}" for h in range(1, 25)], 60),
        (range(1, 25), 60),
        (range(24), 60),
        (range(1, 49), 30),
        ([f"{h:02}:00" for h in range(24)], 60),
        ([f"{h:02}:00" for h in range(1, 25)], 60),
        ([f"{h:02}:00-{h + 1:02}:00" for h in range(24)], 60),
        ([f"{m // 60 % 24:02}:{m % 60:02}" for m in range(15, 1441, 15)], 15),
    ],
)
def test_hours_across_the_columns(headings, minutes):
    count = len(headings)
    rows = [
        [f"2026-01-1{5 + day}", "L7", *range(day * count + 1, (day + 1) * count + 1), 0] for day in (0, 1)
    ]
    data = "\n".join(",".join(map(str, row)) for row in [["Date", "Meter", *headings, "Total"], *rows])
    check(read(data), "2026-01-15T00:00+01:00", minutes, 2 * count)


def test_hours_across_over_a_change_of_the_clocks_for_one_element():
    rows = [
        ["Date", *(f"HE{h}" for h in range(1, 26))],
        ["2026-10-24", *range(1, 25)],
        ["2026-10-25", *range(25, 50)],
    ]
    check(read(xlsx(a=rows), element="L7"), "2026-10-24T00:00+02:00", 60, 49)


@pytest.mark.parametrize(
    ("spans", "options", "hours"),
    [
        (["2026-01-01,2026-01-31"], {}, (744,)),
        (["2026-01-01,2026-02-01"], {}, (744,)),
        (["2026-03-29,2026-03-29"], {}, (23,)),
        (["2026-01-03,2026-01-05", "2026-01-06,2026-01-09"], {}, (72, 96)),
        (["2026-01-03,2026-01-05", "2026-01-05,2026-01-09"], {}, (48, 96)),
        (["2026-01-03,2026-01-05"], {"end_dates": "inclusive"}, (72,)),
        (["2026-01-01 00:00,2026-01-31 00:00"], {}, (720,)),
    ],
)
def test_end_dates(spans, options, hours):
    assert read(table("from,to", *spans), **options).dispatch.hours == hours


def test_dates_that_a_spreadsheet_half_converted_are_put_right():
    days = [date(2026, 1, 1) + timedelta(n) for n in range(45)]
    cells = [date(2026, day.day, day.month) if day.day <= 12 else f"{day:%d/%m/%Y}" for day in days]
    found = read(xlsx(a=[["date", "L7"], *([cell, n] for n, cell in enumerate(cells, 1))]))
    check(found, "2026-01-01T00:00+01:00", 1440, 45)
    assert "dates_repaired" in codes(found)
    sound = [day if day.day <= 12 else f"{day:%d/%m/%Y}" for day in days]
    assert codes(read(xlsx(a=[["date", "L7"], *([cell, 1] for cell in sound)]))) == set()


def test_stamps_that_look_like_ends_are_warned_of_until_the_option_says():
    stamps = [datetime(2026, 1, 15, tzinfo=ZoneInfo(BERLIN)) + timedelta(hours=h) for h in range(25)]
    assert codes(read(table("time", *stamps[1:]))) == {"stamps_look_like_ends"}
    assert codes(read(table("time", *stamps[1:]), stamp_marks="start")) == set()
    assert codes(read(table("time", *stamps[:-1]))) == set()


def test_a_zone_in_the_heading_outranks_the_option_and_says_so():
    found = read(table("Time (UTC)", "2026-01-15 00:00", "2026-01-15 01:00"))
    assert (found.dispatch.start, codes(found)) == (
        datetime(2026, 1, 15, tzinfo=UTC),
        {"time_zone_overruled"},
    )
    summer = table("Time (EST)", "2026-07-15 00:00", "2026-07-15 01:00")
    assert read(summer, None).dispatch.start == datetime(2026, 7, 15, 5, tzinfo=UTC)
    assert read(summer, "America/New_York").dispatch.start == datetime(2026, 7, 15, 4, tzinfo=UTC)


@pytest.mark.parametrize(
    ("data", "options", "cure"),
    [
        (numbered("Settlement Date,Settlement Period", "2026-01-15", [1, 2]), {}, "period_minutes"),
        (numbered("Date,Hour", "2026-01-15", [1, 2]), {}, "stamp_marks"),
        (numbered("Date,HE", "2026-01-15", [0, 1]), {}, "disagree"),
        (numbered("Date,HE", AUTUMN, range(1, 26)), {"zone": None}, "time_zone"),
        (LAST_HOURS["hour ending"], {"stamp_marks": "start"}, "stamp_marks is start"),
        (table("from,to", "2026-01-03,2026-01-05"), {}, "end_dates"),
        (table("Date,HE", "2026-03-29,2", "2026-03-29,3", "2026-03-29,24"), {}, "twice|gap"),
        ("when,L7\nnoon,1\n", {}, "columns"),
        ("Zeit,L7\n2026-01-15 00:00,1\n\ntimestamp,L7,G1\n2026-01-15 01:00,1,1\n", {}, "not a date|no value"),
    ],
)
def test_a_refusal_names_what_mends_it(data, options, cure):
    said = " ".join(f"{fault.message} {fault.cure}" for fault in faults(read, data, **options))
    assert any(word in said for word in cure.split("|"))


@pytest.mark.parametrize(
    ("head", "zone", "start"),
    [
        ("Time (CET)", "Europe/Paris", "2026-06-30T22:00Z"),
        ("Time (CET)", LONDON, "2026-06-30T22:00Z"),
        ("Time (EET)", BERLIN, "2026-06-30T21:00Z"),
        ("Time (BST)", "Africa/Lagos", "2026-06-30T23:00Z"),
        ("Time (BST)", BERLIN, "2026-06-30T23:00Z"),
        ("Time (Central Time)", "America/New_York", "2026-07-01T05:00Z"),
        ("Time (Eastern Standard Time)", None, "2026-07-01T05:00Z"),
        ("NEM time", "Australia/Sydney", "2026-06-30T14:00Z"),
        ("Time zone,UTC\nTime", BERLIN, "2026-07-01T00:00Z"),
        ("Timestamps mark the end of the interval\nTime", "UTC", "2026-06-30T23:00Z"),
        ("Report to the hour ending 2026-07-01\nTime", "UTC", "2026-07-01T00:00Z"),
    ],
)
def test_what_a_heading_or_a_title_says_of_the_times(head, zone, start):
    check(read(table(head, "2026-07-01 00:00", "2026-07-01 01:00"), zone), start, 60, 2)


def test_a_zone_in_the_row_of_units():
    check(read("Time,L7\n[UTC],[MW]\n2026-07-01 00:00,1\n2026-07-01 01:00,2"), "2026-07-01T00:00Z", 60, 2)


@pytest.mark.parametrize(
    ("data", "options", "first_day", "hours"),
    [
        (table("Week ending", "2026-01-11", "2026-01-18"), {}, "2026-01-05", (168, 168)),
        (table("End date", "2026-02-28", "2026-03-31"), {}, "2026-02-01", (672, 743)),
        (table("End date", "2026-01-11", "2026-01-12"), {}, "2026-01-10", (24, 24)),
        (table("End date", "2026-01-11", "2026-01-12"), {"end_dates": "inclusive"}, "2026-01-11", (24, 24)),
        (table("Month", "2026-02", "2026-03"), {}, "2026-02-01", (672, 743)),
        (table("timestamp", "Feb 2026", "Mar 2026"), {}, "2026-02-01", (672, 743)),
    ],
)
def test_weeks_and_months_without_a_start(data, options, first_day, hours):
    dispatch = read(data, **options).dispatch
    assert (dispatch.start.isoformat(), dispatch.hours) == (f"{first_day}T00:00:00+01:00", hours)


def test_times_of_day_with_a_point():
    check(
        read(table("Datum;Uhrzeit", "15.01.2026;00.00", "15.01.2026;00.15", mark=";")),
        "2026-01-14T23:00Z",
        15,
        2,
    )


def test_caiso_s_hour_25_is_the_repeated_one_wherever_it_stands():
    found = read(table("OPR_DT,OPR_HR", *(f"2026-11-01,{n}" for n in range(1, 26))), "America/Los_Angeles")
    assert list(found.dispatch.p_mw["L7"]) == [1, 2, 25, *range(3, 25)]


def test_an_hour_s_energy_among_quarter_hours_is_not_taken_for_gaps():
    quarters = "".join(f"2026-10-01 {n // 4:02}:{n % 4 * 15:02},G1,1\n" for n in range(9))
    data = f"timestamp,id,MWh\n{quarters}" + "".join(f"2026-10-01 0{n}:00,L7,4\n" for n in range(3))
    assert "a reading every 60 minutes" in faults(read, data, gaps="interpolate")[0].message
    assert list(read(data, gaps="interpolate", period_minutes=15).dispatch.p_mw["L7"]) == [16] * 9


def test_a_column_hours_is_a_length_also_below_one():
    check(
        read(table("start,hours", "2026-01-15 00:00,0.25", "2026-01-15 00:15,0.25")),
        "2026-01-14T23:00Z",
        15,
        2,
    )
