import io
from datetime import UTC, date, datetime, time, timedelta
from typing import get_args
from zoneinfo import ZoneInfo

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from app.domain.dispatch import Dispatch
from app.domain.parsing import parse
from app.domain.table import Table
from app.formats.export.csv_file import write_csv
from app.formats.tabular.layout.schema import QUANTITIES
from app.formats.tabular.series.reader import Quantity, SeriesOptions, merge_series
from app.formats.tabular.sources import csv_file
from tests.formats.tabular.files import codes, faults, series_of, xlsx

T0, T1 = "2026-01-31T00:00Z", "2026-01-31T01:00Z"
START = datetime(2026, 1, 31, tzinfo=UTC)
STAMPS = [START, START + timedelta(hours=1)]
EXPECTED = Dispatch(start=START, hours=(1, 1), p_mw={"G1": [1234.5, -2], "Zürich": [0.25, 4]})
WIDE = f"timestamp,G1,Zürich\n{T0},1234.5,0.25\n{T1},-2,4\n"
BERLIN = {"quantity": "p_mw", "time_zone": "Europe/Berlin"}


@pytest.fixture(autouse=True, params=["python", "arrow"])
def either_csv_reader(request, monkeypatch):
    if request.param == "arrow":
        monkeypatch.setattr(csv_file, "_ARROW_FROM_CHARACTERS", 0)


def parquet(**columns):
    file = io.BytesIO()
    pq.write_table(pa.table(columns), file, row_group_size=3)
    return file.getvalue()


def wide(*stamps):
    return "timestamp;G1\n" + "".join(f"{stamp};{n}\n" for n, stamp in enumerate(stamps))


SAME = {
    "wide": WIDE,
    "long": f"timestamp,id,value\n{T1},G1,-2\n{T0},Zürich,0.25\n{T0},G1,1234.5\n{T1},Zürich,4\n",
    "named quantity": f"p_mw,generator,time\n1234.5,G1,{T0}\n-2,G1,{T1}\n.25,Zürich,{T0}\n4,Zürich,{T1}\n",
    "byte-order mark": WIDE.encode("utf-8-sig"),
    "utf-16 with tabs": WIDE.replace(",", "\t").encode("utf-16"),
    "code page": WIDE.encode("cp1252"),
    "separate accents": WIDE.replace("ü", "u\u0308"),
    "capitals": WIDE.upper(),
    "units": WIDE.replace("\n", "\n,-,-\n", 1),
    "old line ends": WIDE.replace("\n", "\r"),
    "decimal commas": WIDE.replace(",", ";").replace(".", ","),
    "declared separator": "sep=|\n" + WIDE.replace(",", "|"),
    "untidy": f"Outputs, by hour\n\n Time Stamp ; G1 ;Zürich;\n;MW;MW;\n"
    f'{T0};1.234,5;0,25;\n;;;\n\n{T1};(2);"4";\nTotal;1;2;\n',
    "index": f",timestamp,G1,Zürich\n0,{T0},1 234.5,2.5e-1\n1,{T1},\u22122,+4\n",
    "date and time": "date,time,G1,Zürich\n31.01.2026,00:00,1234.5,0.25\n31.01.2026,01:00,-2,4\n",
    "workbook": xlsx(
        a=[
            ["Zeit", "G1", "Zürich"],
            [date(2026, 1, 31), 1234.5, 0.25],
            [datetime.combine(date(2026, 1, 31), time(0, 59, 59, 995000)), -2, "4"],
        ]
    ),
    "wide parquet": parquet(
        G1=[1234.5, -2], Zürich=[0.25, 4], __index_level_0__=pa.array(STAMPS, pa.timestamp("ns", "UTC"))
    ),
    "long parquet": parquet(
        timestamp=STAMPS * 2, id=["G1", "G1", "Zürich", "Zürich"], value=[1234.5, -2, 0.25, 4]
    ),
}


@pytest.mark.parametrize("form", SAME)
def test_every_form_gives_the_same_dispatch(form):
    assert series_of(SAME[form], quantity="p_mw").dispatch == EXPECTED


def test_a_clean_file_has_no_warnings_and_sets_no_mode():
    read = series_of(WIDE, quantity="p_mw")
    assert (read.warnings, read.dispatch.model_fields_set) == ((), {"start", "hours", "p_mw"})
    assert parse(Dispatch, read.dispatch.model_dump(mode="json")) == EXPECTED


def test_every_series_of_a_dispatch_can_be_read():
    series = {name for name, field in Dispatch.model_fields.items() if "Sequence" in str(field.annotation)}
    assert series == set(QUANTITIES) == set(get_args(Quantity))


@pytest.mark.parametrize(
    "data",
    [
        f"timestamp,id,quantity,value\n{T0},7.0,price,30\n{T0},1-2,Flow MW,5\n{T0},,load_scale,0.9\n",
        f"timestamp,id,price,flow_mw,load_scale\n{T0},7,30,,\n{T0},1-2,,5,\n{T0},,,,0.9\n",
        xlsx(
            price=[["time", 7], [T0, 30]],
            flow_mw=[["time", "1-2"], [T0, 5]],
            x=[["time", "load_scale"], [T0, 0.9]],
            about=[["Metered"]],
        ),
    ],
)
def test_several_quantities_in_one_file(data):
    expected = Dispatch(start=START, hours=(0.25,), price={"7": [30]}, flow_mw={"1-2": [5]}, load_scale=[0.9])
    assert series_of(data, period_minutes=15).dispatch == expected


def test_sheets_may_follow_one_another_in_time():
    data = xlsx(a=[["time", "G1"], [T0, 1]], b=[["time", "G1"], [T1, 2]])
    assert list(series_of(data, quantity="p_mw").dispatch.p_mw["G1"]) == [1, 2]


def test_the_products_own_csv_is_read_back():
    table = Table.of(
        {"timestamp": "text", "id": "text", "p_mw": "number"}, [(T0, "=L", -1.234), (T1, "=L", 2.0)]
    )
    assert list(series_of(b"".join(write_csv(table))).dispatch.p_mw["=L"]) == [-1.234, 2]


@pytest.mark.parametrize(
    "stamp",
    [
        "2026-01-31 13:00",
        "2026/1/31 13:00:00",
        "31/01/2026 13:00",
        "1/31/2026 1:00 PM",
        "31.01.26 13:00",
        "31 Jan 2026 13:00",
        "January 31, 2026 1 pm",
        "20260131T130000Z",
        "2026-01-31T08:00-05:00",
        "2026-01-31 18:30 UTC+5:30",
        "46053.54167",
    ],
)
def test_spellings_of_a_time(stamp):
    assert series_of(wide(stamp), quantity="p_mw", period_minutes=60).dispatch.start == START.replace(hour=13)


def test_day_or_month_first_is_never_guessed():
    data = wide("01/02/2026 00:00", "01/02/2026 01:00")
    assert "ambiguous" in faults(series_of, data, quantity="p_mw")[0].message
    assert series_of(data, quantity="p_mw", day_first=True).dispatch.start.month == 2
    assert series_of(data, quantity="p_mw", day_first=False).dispatch.start.month == 1
    shown = series_of(wide("12/02/2026 23:00", "13/02/2026 00:00"), quantity="p_mw")
    assert (shown.dispatch.start.month, codes(shown)) == (2, {"time_zone_assumed"})


@pytest.mark.parametrize(
    ("day", "minutes", "count"),
    [((3, 29), 60, 23), ((10, 25), 60, 25), ((3, 29), 15, 92), ((10, 25), 15, 100)],
)
@pytest.mark.parametrize("marks", ["start", "end", "end before the change"])
@pytest.mark.parametrize("order", [1, -1])
def test_a_day_on_which_the_clocks_change(day, minutes, count, marks, order):
    zone, step = ZoneInfo("Europe/Berlin"), timedelta(minutes=minutes)
    midnight = datetime(2026, *day, tzinfo=zone).astimezone(UTC)
    walls = [
        (midnight + step * (n + (marks == "end"))).astimezone(zone).replace(tzinfo=None) for n in range(count)
    ]
    walls = [wall + step for wall in walls] if marks == "end before the change" else walls
    rows = [f"{wall},{element},{n}\n" for n, wall in enumerate(walls) for element in ("G1", "L7")]
    read = series_of(
        "timestamp,id,value\n" + "".join(rows[::order]), stamp_marks=marks.split()[0], **BERLIN
    ).dispatch
    assert (read.start, read.hours) == (midnight, (minutes / 60,) * count)
    assert list(read.p_mw["G1"]) == list(read.p_mw["L7"]) == list(range(count))


@pytest.mark.parametrize(
    ("data", "options", "hours"),
    [
        (wide("2026-03-28", "2026-03-29", "2026-03-30"), {}, (24, 23, 24)),
        (wide("2026-03-29", "2026-03-30"), {"stamp_marks": "end"}, (24, 23)),
        (wide("2026-01-01", "2026-02-01", "2026-03-01"), {}, (744, 672, 743)),
        (wide("2026-01-31 23:00", "2026-01-31 24:00"), {"stamp_marks": "end"}, (1, 1)),
        (f"start,end,G1\n{T0},{T1},1\n{T1},2026-01-31T01:15Z,2\n", {}, (1, 0.25)),
        (f"timestamp,hours,G1\n{T0},1,1\n{T1},6,2\n", {}, (1, 6)),
    ],
)
def test_periods_of_unequal_length(data, options, hours):
    assert series_of(data, **BERLIN, **options).dispatch.hours == hours


@pytest.mark.parametrize(
    ("data", "options", "line", "problem"),
    [
        (
            wide(T0, T1, "2026-01-31T03:00Z"),
            {},
            4,
            "a gap: 2026-01-31 03:00+00:00 follows 2026-01-31 01:00+00:00",
        ),
        (wide(T0, T1), {"period_minutes": 30}, 3, "a gap"),
        (wide("2026-01-01", "2026-01-02", "2026-01-04"), {}, 4, "a gap"),
        (wide(T0, T1, T1), {}, 4, "given twice"),
        (wide(T0), {}, 2, "set period_minutes"),
        (wide(T0, "2026-01-31 01:00"), {}, 3, "some have none"),
        (wide(T0, "2026-02-30 00:00Z"), {}, 3, "not a date"),
        (wide("2026-03-29 00:00", "2026-03-29 01:00", "2026-03-29 03:00"), {}, 4, "set time_zone"),
        (wide("2026-03-29 01:00", "2026-03-29 02:00"), BERLIN, 3, "does not exist"),
        (wide("2026-10-25 01:00", "2026-10-25 02:00", "2026-10-25 03:00"), BERLIN, 4, "a gap"),
        (
            wide(*(f"2026-10-25 {t}" for t in ("02:00", "02:00", "02:30", "02:30", "01:30"))),
            BERLIN,
            5,
            "comes twice",
        ),
        (wide("2026-10-25 02:00", "2026-10-25 02:30"), BERLIN, 2, "comes twice"),
        (f"timestamp,G1\n{T0},1\n\n{T1},\n", {}, 4, "blank"),
        (f"timestamp,G1\n{T0},1\n{T1},NaN\n", {}, 3, "not a number"),
        (f"timestamp,G1\n{T0},1\n{T1},1e99\n", {}, 3, "at most"),
        (f"timestamp,G1\n{T0},1\n{T1},#N/A\n", {}, 3, "spreadsheet error"),
        (f"timestamp,G1\n{T0},1\n{T1},1,5\n", {}, 3, "separator inside a value"),
        (f"timestamp,G1\n,km\n{T0},1\n{T1},1\n", {}, 1, "p_mw cannot be given in 'km'"),
        (f"timestamp,G1,G9\n{T0},1,1\n{T1},1,1\n", {}, 1, "there is no generator or load 'G9'"),
        (f"timestamp,G1,G1\n{T0},1,1\n{T1},1,1\n", {}, 2, "given twice"),
        (f"timestamp,id,value\n{T0},G1,1\n{T1},G1,1\n{T1},L7,1\n", {}, 4, "no value for 2026-01-31 00:00"),
        (f"timestamp,id,value\n{T0},G1,1\n{T1},G9,1\n", {}, 3, "there is no generator or load 'G9'"),
        (f"timestamp,id,price\n{T0},1,1\n{T1},1,1\n", {}, 1, "the table holds 'price'"),
        (WIDE, {"quantity": None}, 1, "set quantity"),
    ],
)
def test_faults_name_their_line(data, options, line, problem):
    fault = faults(series_of, data, **{"quantity": "p_mw"} | options)[0]
    assert problem in fault.message
    assert fault.line == line


def test_faults_in_a_workbook_and_in_parquet():
    (fault,) = faults(series_of, xlsx(p_mw=[["time", "G1"], [T0, 1], [T1, "#REF!"]]))
    assert (fault.sheet, fault.cell) == ("p_mw", "B3")
    (fault,) = faults(series_of, parquet(timestamp=STAMPS, G1=[1.0, None]), quantity="p_mw")
    assert fault.message == "row 2, column 'G1': the cell is blank"


@pytest.mark.parametrize(
    ("separator", "cells", "decimal", "expected"),
    [
        (";", ["1.234", "2"], None, None),
        (";", ["1,234", "2"], None, None),
        (",", ['"1,234"', "2"], None, None),
        (",", ["1.234", '"2,5"'], None, None),
        (";", ["1.234", "2,5", "0.5"], None, None),
        (",", ["1.234", "2"], None, 1.234),
        (";", ["1.234", "2"], "comma", 1234),
        (";", ["1.234", "2"], "point", 1.234),
        (";", ["1.234", "2,5"], None, 1234),
        (";", ["1,234", "2,5"], None, 1.234),
        (";", ["1.234", "0.125"], None, 1.234),
        (",", ['"1,234"', "2.5"], None, 1234),
    ],
)
def test_a_mark_before_three_digits_is_never_guessed(separator, cells, decimal, expected):
    rows = [f"2026-01-31T0{n}:00Z{separator}{cell}\n" for n, cell in enumerate(cells)]
    data = f"timestamp{separator}G1\n" + "".join(rows)
    if expected is None:
        (fault,) = faults(series_of, data, quantity="p_mw")
        assert (fault.line, "ambiguous" in fault.message) == (2, True)
    else:
        assert series_of(data, quantity="p_mw", decimal=decimal).dispatch.p_mw["G1"][0] == expected


@pytest.mark.parametrize("zone", ["Mars/Olympus", "../zone.tab", "", "Europe"])
def test_an_unknown_time_zone_is_refused(zone):
    assert faults(parse, SeriesOptions, {"time_zone": zone})[0].pointer == "/time_zone"


def test_uploads_on_the_same_periods_merge():
    outputs = series_of(WIDE, quantity="p_mw")
    loads = series_of(f"time,L7\n2026-01-31T01:00+01:00,5\n{T1},6\n", quantity="p_mw")
    merged = merge_series([outputs, loads.dispatch])
    assert {element: list(mw) for element, mw in merged.p_mw.items()} == {
        "G1": [1234.5, -2],
        "Zürich": [0.25, 4],
        "L7": [5, 6],
    }
    assert "'G1', 'Zürich' again" in faults(merge_series, [outputs, outputs])[0].message
    later = series_of(f"time,L7\n{T1},6\n", quantity="p_mw", period_minutes=60)
    assert "but series 1 has 2 periods" in faults(merge_series, [outputs, later])[0].message
