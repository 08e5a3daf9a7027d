"""The series, lists of outages, interfaces and options of a grid that changes, as tables give them."""

import io
from datetime import datetime

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from app.domain.dispatch import Dispatch
from app.domain.errors import InputError
from app.domain.network import Network
from app.formats.additions import SeriesUploadOptions, series_addition, with_attributes
from app.formats.detect import read_network
from app.formats.export.network_file import write_network
from app.formats.imported import Imported, ReadLimits, ReadOptions
from app.series.outages import Outage
from tests.formats.tabular.files import xlsx

NETWORK = Network.model_validate(
    {
        "currency": "EUR",
        "buses": [{"id": "N"}, {"id": "S"}, {"id": "W"}],
        "branches": [
            {"id": "B1", "name": "Coast", "from_bus": "N", "to_bus": "S", "x_pu": 0.1},
            {"id": "7", "from_bus": "N", "to_bus": "W", "x_pu": 0.1},
            {"id": "DC", "from_bus": "S", "to_bus": "W", "kind": "hvdc"},
        ],
        "generators": [{"id": "G1", "bus": "N"}, {"id": "7", "bus": "S"}],
    }
)
BASE = Imported("json", NETWORK)
T0, T1, T2, T3 = (f"2026-01-15T0{hour}:00Z" for hour in range(4))
AS_DATE_CELLS = tuple(map(datetime.fromisoformat, ("2026-01-13 08:00", "2026-02-01")))
BERLIN = {"time_zone": "Europe/Berlin"}


def upload(data, **options):
    content = data.encode() if isinstance(data, str) else data
    return series_addition(BASE, content, SeriesUploadOptions(**options), ReadLimits())


def values(data, quantity, element, /, **options):
    return list(getattr(upload(data, **options).imported.dispatch, quantity)[element])


def refusal(data, **options):
    with pytest.raises(InputError) as caught:
        upload(data, **options)
    return str(caught.value)


def parquet(**columns):
    file = io.BytesIO()
    pq.write_table(pa.table(columns), file)
    return file.getvalue()


def outage(start, end=None, element="B1", kind="branch"):
    return Outage(kind=kind, id=element, start=start, end=end)


@pytest.mark.parametrize(
    "data",
    [
        *(
            f"timestamp;B1\n{T0};{on}\n{T1};{off}\n"
            for on, off in (("1", "0"), ("TRUE", "false"), ("On", "off"), ("yes", "no"), ("1,000", "0e+00"))
        ),
        f"timestamp,branch,status\n{T0},Coast,on\n{T1},Coast,off\n",
        f"id,start,end,status\nB1,{T0},{T1},on\nB1,{T1},{T2},off\n",
        "date,id,HE1,HE2\n2026-01-15,B1,on,off\n",
        xlsx(x=[["time", "B1"], [T0, True], [T1, False]]),
        parquet(timestamp=[T0, T1], B1=[True, False]),
    ],
)
def test_switches(data):
    assert values(data, "branch_in_service", "B1", quantity="branch_in_service") == [1, 0]


def test_switches_and_figures_in_one_column():
    rows = ("G1,generator_in_service,off", "G1,cost_per_mwh,31.5", "G1,p_min_mw,2", "B1,shift_deg,-3")
    text = "timestamp,id,quantity,value\n" + "".join(f"{T0},{row}\n" for row in rows)
    assert values(text, "generator_in_service", "G1", period_minutes=60) == [0]
    assert values(text, "cost_per_mwh", "G1", period_minutes=60) == [31.5]
    assert "'off' is not a number" in refusal(text.replace("31.5", "off"), period_minutes=60)


def test_a_switch_is_never_a_fraction():
    text = f"timestamp,G1\n{T0},1\n{T1},\n{T2},\n{T3},0\n"
    options = {"quantity": "generator_in_service", "gaps": "interpolate"}
    assert values(text, "generator_in_service", "G1", **options) == [1, 1, 1, 0]
    assert "line 2, column 'G1': '0.5' is neither" in refusal(text.replace("Z,1", "Z,0.5"), **options)


@pytest.mark.parametrize(
    ("quantity", "element", "unit", "expected"),
    [
        ("rating_mw", "B1", "kW", 0.005),
        ("rating_mw", "B1", "MVA", 5),
        ("rating_mw", "B1", "MWh", "cannot be given in"),
        ("p_min_mw", "G1", "kWh", "cannot be given in"),
        ("cost_per_mwh", "G1", "ct/kWh", 50),
        ("cost_per_mwh", "G1", "GBP/MWh", "currency is EUR"),
        ("shift_deg", "B1", "degrees", 5),
        ("shift_deg", "B1", "MW", "cannot be given in"),
    ],
)
def test_units(quantity, element, unit, expected):
    text, options = f"timestamp,{element} [{unit}]\n{T0},5\n", {"quantity": quantity, "period_minutes": 15}
    if isinstance(expected, str):
        assert expected in refusal(text, **options)
    else:
        (series,) = upload(text, **options).report.series
        assert (series.highest, series.mwh) == (expected, None)


@pytest.mark.parametrize(
    ("data", "options"),
    [
        ("element,from,until\nB1,2026-01-13T08:00+01:00,2026-02-01T00:00+01:00\n", {}),
        ("Line;Start;End;Reason;Status\nCoast;13.01.2026 08:00;31.01.2026 24:00;Storm;Out\n", BERLIN),
        ("Outages\n\nid,from,to\nB1,13/01/2026 08:00,01/02/2026 00:00\n", BERLIN),
        ("id,branch,from,until\n901,B1,1/13/2026 8:00 AM,1/31/2026\n", BERLIN | {"end_dates": "inclusive"}),
        ("asset,Start date,Start time,End date,End time\nB1,2026-01-13,08:00,2026-02-01,00:00\n", BERLIN),
        ("Equipment,Outage start (UTC),Outage end (UTC)\nB1,2026-01-13 07:00,2026-01-31 23:00\n", {}),
        ("name,period\nCoast,13.01.2026 08:00 - 01.02.2026 00:00 (CET)\n", {}),
        ("from,to,start,end\nS,N,2026-01-13 08:00,2026-02-01 00:00\n", BERLIN),
        ("from,until\n2026-01-13 08:00,2026-02-01 00:00\n", BERLIN | {"element": "B1"}),
        ("element,type,from,until\n" + "B1,planned,2026-01-13 08:00,2026-02-01 00:00\n" * 2, BERLIN),
        (
            "a,b,c\nB1,2026-01-13 08:00,2026-02-01 00:00\n",
            BERLIN | {"columns": {"a": "id", "b": "start", "c": "end"}},
        ),
        (xlsx(outages=[["element", "from", "until"], ["B1", *AS_DATE_CELLS]]), BERLIN),
        (parquet(element=["B1"], start=["2026-01-13 08:00"], end=["2026-02-01 00:00"]), BERLIN),
    ],
)
def test_a_list_of_outages(data, options):
    assert upload(data, **options).imported.outages == (outage("2026-01-13T07:00Z", "2026-01-31T23:00Z"),)


@pytest.mark.parametrize("end", ["", "open", "n/a", "9999-12-31 00:00", "31.12.9999"])
def test_an_outage_without_an_end(end):
    added = upload(f"element,from,until\nG1,{T0},{end}\nB1,{T0},{T1}\n")
    assert added.imported.outages == (outage(T0, None, "G1", "generator"), outage(T0, T1))


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (f"element,kind,from,until\n7,Unit,{T0},\n", {}),
        (f"generator,from,until\n7,{T0},\n", {}),
        (f"element,from,until\n7,{T0},\n", {"quantity": "generator_in_service"}),
    ],
)
def test_an_id_of_two_kinds(text, options):
    assert upload(text, **options).imported.outages == (outage(T0, None, "7", "generator"),)


def test_branches_and_generators_in_columns_of_their_own():
    added = upload(f"branch,generator,from,until\n7,,{T0},\n,7,{T1},\n")
    assert added.imported.outages == (outage(T0, None, "7"), outage(T1, None, "7", "generator"))


def test_a_day_that_is_first_and_last_shows_that_end_dates_are_inclusive():
    added = upload("element,from,until\nB1,2026-03-29,2026-03-29\n", **BERLIN)
    assert added.imported.outages == (outage("2026-03-28T23:00Z", "2026-03-29T22:00Z"),)


def test_an_hour_that_comes_twice_gives_the_longer_outage():
    added = upload("element,from,until\nB1,2026-10-25 02:15,2026-10-25 02:45\n", **BERLIN)
    assert added.imported.outages == (outage("2026-10-25T00:15Z", "2026-10-25T01:45Z"),)
    assert "clock_change_assumed" in {notice.code for notice in added.report.warnings}


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        (f"element,from,until\n7,{T0},{T1}\n", {}, "both a branch and a generator. Add a column kind"),
        (f"element,from,until\nb1,{T0},{T1}\n", {}, "no branch or generator 'b1'; is 'B1' meant?"),
        (f"element,from,until\nB1,{T1},{T0}\n", {}, "line 2, column 'until': this outage ends before"),
        (f"element,from,until\nB1,,{T0}\n", {}, "column 'from': the cell is blank"),
        (f"element,from,until\n,{T0},{T1}\n", {}, "column 'element': the cell is blank"),
        (f"element,from,until\nB1,{T0},#N/A\n", {}, "spreadsheet error"),
        ("element,from,until\nB1,2026-01-13,2026-01-14\n", {}, "Set end_dates"),
        ("element,from,until\nB1,01/02/2026 08:00,\n", {}, "set day_first"),
        ("element,from,until\nB1,2026-03-29 02:30,\n", BERLIN, "does not exist"),
        (f"element,from\nB1,{T0}\n", {"quantity": "outages"}, "needs the columns from and until"),
        (f"unit,from,until,available\nG1,{T0},{T1},50\n", {"quantity": "outages"}, "whole element out"),
        (f"id,start,end,kWh\nG1,{T0},{T1},50\n", {"other_columns": "ignore"}, "set quantity"),
        (f"id,start,end,kWh\nG1,{T0},{T1},\n", {}, "set quantity"),
        (
            xlsx(x=[["id", "from", "until"], ["B1", AS_DATE_CELLS[1], "13/01/2026 08:00"]]),
            {},
            "may have swapped the day and the month",
        ),
        (f"id,planned start,actual start,end\nB1,{T0},{T1},{T2}\n", {}, "roles start and end"),
        (f"branch,generator,from,until\nB1,G1,{T0},{T1}\n", {}, "name different elements"),
        (f"branch,generator,from,until\n7,7,{T0},{T1}\n", {}, "name different elements"),
        (f"branch,generator,from,until\nB1,,{T0},{T1}\n,G9,{T0},{T1}\n", {}, "no generator 'G9'"),
    ],
)
def test_faults_in_a_list_of_outages(text, options, words):
    assert words in refusal(text, **options)


def test_a_workbook_of_series_and_outages():
    sheets = {
        "rating_mw": [["time", "B1"], [T0, 90], [T1, 80]],
        "Outages": [["id", "from", "to"], ["B1", T1, ""]],
    }
    imported = upload(xlsx(**sheets)).imported
    assert (list(imported.dispatch.rating_mw["B1"]), imported.outages) == ([90, 80], (outage(T1),))


def attributes(base, text):
    return with_attributes(base, text.encode(), ReadOptions(), ReadLimits())


def test_attributes_add_interfaces_and_keep_them():
    text = "interface,branch,weight,max_mw\nCut,Coast,,300\nCut,DC,-1,\n"
    changed = attributes(attributes(BASE, text), "interface,min (kW)\nCut,-5000\n")
    text = "branch,Emergency rating (MVA),hurdle (ct/kWh),loss_share,fixed_loss_mw\nDC,120,0.2,2.5%,1\n"
    network = attributes(changed, text).network
    assert network.model_dump(exclude_none=True)["interfaces"] == (
        {"id": "Cut", "branches": {"B1": 1, "DC": -1}, "min_mw": -5, "max_mw": 300},
    )
    link = network.branches[2]
    assert (link.emergency_rating_mw, link.hurdle_per_mwh, link.loss_share) == (120, 2, 0.025)
    with pytest.raises(InputError, match=r"line 3, column 'branch'.*no branch 'B9'"):
        attributes(BASE, "interface,branch\nCut,B1\nCut,B9\n")


@pytest.mark.parametrize("form", ["json", "xlsx", "zip"])
@pytest.mark.parametrize("contingencies", ["n-1", ("B1", "7"), ()])
def test_a_changing_grid_reads_back(form, contingencies):
    text = """{"interfaces": [{"id": "Cut", "name": "A, b", "branches": {"B1": 1, "7": -0.5}, "min_mw": -9}],
        "branches": [{"id": "DC", "emergency_rating_mw": 5, "hurdle_per_mwh": 2, "loss_share": 0.03,
        "fixed_loss_mw": 1}]}"""
    dispatch = Dispatch(
        start=T0,
        hours=(1, 2),
        branch_in_service={"B1": [1, 0], "7": 0.0},
        generator_in_service={"7": [0, 1]},
        rating_mw={"B1": [5, 6]},
        p_min_mw={"G1": 3.0},
        cost_per_mwh={"G1": [-1, 2]},
        shift_deg={"7": [1.5, 0]},
        relax_minimums=True,
        value_of_lost_load=9000,
        contingencies=contingencies,
        enforce_reactive_limits=True,
    )
    network = attributes(BASE, text).network
    outages = (outage(T0, "2026-01-16T00:00+01:00", "7"), outage(T1, None, "7", "generator"))
    back = read_network(write_network(Imported("json", network, dispatch, outages=outages), form))
    assert (back.network, back.dispatch, back.outages, back.warnings) == (network, dispatch, outages, ())


def test_a_networks_workbook_has_outages_in_local_time_and_may_have_notes():
    sheets = {
        "settings": [["setting", "value"], ["time_zone", "Europe/Berlin"], ["contingencies", "N-1"]],
        "buses": [["id"], ["N"], ["S"]],
        "branches": [["id", "from_bus", "to_bus"], ["B1", "N", "S"]],
        "outages": [["Equipment", "Outage start", "Outage end"], ["B1", *AS_DATE_CELLS]],
        "interfaces": [["Ask the planners"], ["about these"]],
    }
    imported = read_network(xlsx(**sheets))
    assert imported.outages == (outage("2026-01-13T07:00Z", "2026-01-31T23:00Z"),)
    assert imported.dispatch.contingencies == "n-1"
    assert "sheet_ignored" in {notice.code for notice in imported.warnings}
