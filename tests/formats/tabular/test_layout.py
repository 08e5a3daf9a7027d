from datetime import date, datetime, timedelta, timezone

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.case import Case
from app.domain.dispatch import Dispatch
from app.domain.network import Network
from app.engine import settle
from app.formats.export import workbook
from app.formats.tabular.layout import writer
from app.formats.tabular.layout.template import template_tables
from app.formats.tabular.networks import (
    template_csv_zip,
    template_workbook,
    write_network_csv_zip,
    write_network_workbook,
)
from tests.formats.tabular.files import NETWORK, codes, faults, network_of, xlsx, zipped

WRITERS = pytest.mark.parametrize("write", [write_network_workbook, write_network_csv_zip])
BUSES = [["id", "area"], [1, "A"], [2, "B"]]
BRANCHES = [["id", "from_bus", "to_bus", "x_pu"], ["B1", 1, 2, 0.1]]
AWKWARD = [
    "7.0",
    "007",
    "1-2",
    "2-Jan",
    "=1+1",
    "'=1",
    "#N/A",
    '"a"',
    "a,b;c",
    "period",
    "Period",
    "all",
    "notes",
    "MW",
    "_x0041_x0042_",
    "<r>a</r>",
    "1.23E+11",
    "true",
    "\ufeffa",
    "id",
    "-",
    "Total",
]


def full_case(ids, names, numbers):
    def name(index):
        return names[index % len(names)]

    def number(index):
        return numbers[index % len(numbers)]

    costs = [None, {"linear": number(0), "constant": 0}, {"points": [[0, number(1)], [1.234, 5]]}]
    network = {
        "name": name(0),
        "currency": "JPY",
        "base_mva": 1.234,
        "areas": [{"id": key, "name": name(n), "rate_per_mwh": abs(number(n))} for n, key in enumerate(ids)],
        "buses": [
            {"id": key, "area": key, "slack": n == 0, "angle_deg": number(n)} for n, key in enumerate(ids)
        ],
        "branches": [
            {
                "id": key,
                "from_bus": key,
                "to_bus": ids[0],
                "kind": "hvdc",
                "flow_mw": number(n),
                "owners": {key: 1 / 3, ids[0]: 2 / 3},
                "cost_basis": "full_cost",
                "in_service": False,
            }
            for n, key in enumerate(ids[1:])
        ],
        "generators": [
            {"id": key, "bus": key, "cost": costs[n % 3], "party": key} for n, key in enumerate(ids)
        ],
    }
    dispatch = Dispatch(
        mode="ac_opf",
        hours=(0.25, 1 / 3),
        start=datetime(2026, 3, 1, 0, 0, 0, 5, tzinfo=timezone(timedelta(hours=-3.5))),
        p_mw={key: [number(n), number(n + 1)] if n % 2 else number(n) for n, key in enumerate(ids)},
        price={ids[0]: number(2)},
        load_scale=[1.0, number(3)],
        enforce_limits=False,
    )
    return Network.model_validate(network), dispatch


def check_round_trip(write, network, dispatch):
    read = network_of(write(network, dispatch))
    assert read.network == network
    assert read.dispatch == dispatch
    assert read.warnings == ()


@WRITERS
def test_awkward_text_and_numbers_round_trip(write):
    names = ["", " padded ", "two\r\nlines", "12", None, '"quoted"', "#REF!"]
    check_round_trip(write, *full_case(AWKWARD, names, [0.1 + 0.2, -1e15, 5e-324, 1.234, -123.456, 1e-7]))


@WRITERS
@settings(derandomize=True, max_examples=20, deadline=None, database=None)
@given(
    st.lists(
        st.text(st.characters(exclude_categories=["Cs", "Cc"]), max_size=6).map(str.strip).filter(bool),
        min_size=2,
        max_size=5,
        unique=True,
    ),
    st.lists(st.none() | st.text(st.characters(exclude_categories=["Cs"], min_codepoint=1)), min_size=1),
    st.lists(st.floats(-1e15, 1e15), min_size=1),
)
def test_any_network_round_trips(write, ids, names, numbers):
    check_round_trip(write, *full_case(ids, names, numbers))


@WRITERS
@pytest.mark.parametrize("dispatch", [None, Dispatch()])
def test_a_dispatch_is_read_only_if_one_was_written(write, dispatch):
    check_round_trip(write, NETWORK, dispatch)


@WRITERS
def test_tables_that_run_on_in_further_sheets_round_trip(write, monkeypatch):
    monkeypatch.setattr(workbook, "SHEET_ROWS", 3)
    monkeypatch.setattr(writer, "SHEET_COLUMNS", 3)
    check_round_trip(write, *full_case(list("abcde"), ["n"], [1.5, 2.5, 4.0]))


@pytest.mark.parametrize("template", [template_workbook, template_csv_zip])
def test_the_template_settles_as_it_stands(template):
    read = network_of(template())
    result = settle(Case(network=read.network, dispatch=read.dispatch)).result
    assert (read.warnings, result.hours, set(result.settlement)) == ((), 24, {"North", "South"})
    assert result.total > 0


def test_the_guide_explains_every_column():
    tables = template_tables()
    guide = {(row[0], row[1]): row[4] for row in tables["guide"].rows()}
    assert all(guide.values())
    for sheet in ("areas", "buses", "branches", "generators", "loads", "owners", "cost_points", "periods"):
        assert {(sheet, column) for column in tables[sheet].columns} <= set(guide)


def test_an_untidy_workbook_reads_like_a_clean_one():
    untidy = xlsx(
        Notes=[["From the planning department"]],
        BUSES=[
            ["Buses"],
            [],
            [None, " Bus ", "AREA", "Comment"],
            [None, "1.0", "A ", "old"],
            [],
            [None, 2, " B"],
        ],
        Branches=[["ID", "From bus", "To Bus", "X (pu)"], [None, None, None, "pu"], ["B1", "1", 2.0, "0,1"]],
    )
    read = network_of(untidy)
    assert read.network == network_of(xlsx(buses=BUSES, branches=BRANCHES)).network
    assert codes(read) == {
        "sheet_ignored",
        "title_skipped",
        "columns_ignored",
        "row_ignored",
        "currency_assumed",
    }


def test_every_fault_names_its_cell():
    branches = [
        ["id", "from_bus", "to_bus", "x_pu", "rating_mw", "colour"],
        [date(2026, 1, 2), 1, 2, 0.1],
        ["B2", 1, 9, "#DIV/0!", -5],
        ["B2", 1, 2, "=1/10"],
        ["B4", 1, 2, "n/a"],
    ]
    owners = [["branch", "owner", "share"], ["B4", "A", 0.5], ["B4", "B", "40%"], ["B9", "A", 1]]
    found = {
        (f.sheet, f.cell): f.message
        for f in faults(network_of, xlsx(buses=BUSES, branches=branches, owners=owners))
    }
    expected = {
        ("branches", "F1"): "unknown column 'colour'",
        ("branches", "A2"): "turned this id into a date",
        ("branches", "C3"): "there is no bus '9'",
        ("branches", "D3"): "#DIV/0!",
        ("branches", "E3"): "greater than 0",
        ("branches", "A4"): "already used",
        ("branches", "D4"): "formula with no saved result",
        ("branches", "D5"): "'n/a' is not a number",
        ("owners", "C2"): "add up to 0.9",
        ("owners", "A4"): "there is no branch 'B9'",
    }
    assert found.keys() == expected.keys()
    assert all(text in found[place] for place, text in expected.items())


def test_a_fault_in_a_zip_names_its_file_and_line():
    files = {"grid/buses.csv": "id\n1\n2\n", "grid/branches.csv": "Lines\n\nid;from_bus;to_bus\nB1;1;3\n"}
    (fault,) = faults(network_of, zipped(files))
    assert (fault.sheet, fault.line) == ("grid/branches.csv", 4)


def test_a_misspelt_sheet_of_data_is_not_dropped():
    (fault,) = faults(network_of, xlsx(buses=BUSES, branches=BRANCHES, laods=[["id", "bus"], ["L", 1]]))
    assert fault.sheet == "laods"


def test_a_row_of_totals_does_not_become_a_load():
    loads = [["id", "bus", "p_mw"], ["a", 1, 5], ["b", 1, 6], ["Total", 2, 11]]
    (fault,) = faults(network_of, xlsx(buses=BUSES, branches=BRANCHES, loads=loads))
    assert (fault.cell, "totals" in fault.message) == ("A4", True)


def test_only_its_own_column_settles_a_doubtful_number_in_a_workbook():
    def with_costs(*costs):
        rows = [[f"B{n}", 1, 2, "0.05", cost] for n, cost in enumerate(costs)]
        return xlsx(buses=BUSES, branches=[[*BRANCHES[0], "annual_cost"], *rows])

    (fault,) = faults(network_of, with_costs("4.500", 700))
    assert (fault.cell, "ambiguous" in fault.message) == ("E2", True)
    assert network_of(with_costs("4.500", "7,5")).network.branches[0].annual_cost == 4500
    assert network_of(with_costs("4.500", "7.5")).network.branches[0].annual_cost == 4.5


def test_a_blank_area_is_not_filled_in_silently():
    assert "default_assumed" in codes(network_of(xlsx(buses=[*BUSES, [3]], branches=BRANCHES)))


def test_options_give_the_currency_but_do_not_overrule_the_file():
    assert network_of(xlsx(buses=BUSES, branches=BRANCHES), currency="GBP").network.currency == "GBP"
    assert "the file is in EUR" in faults(network_of, template_workbook(), currency="GBP")[0].message


def test_timestamped_flows_become_a_metered_dispatch():
    flows = [["timestamp", "B1"], ["2026-07-01 00:00", 5], ["2026-07-01 00:30", -6]]
    zone = [["setting", "value"], ["Time zone", "Europe/Lisbon"]]
    dispatch = network_of(xlsx(settings=zone, buses=BUSES, branches=BRANCHES, flow_mw=flows)).dispatch
    assert (dispatch.mode, dispatch.hours, list(dispatch.flow_mw["B1"])) == ("metered", (0.5, 0.5), [5, -6])
    assert dispatch.start.isoformat() == "2026-07-01T00:00:00+01:00"


@pytest.mark.parametrize(
    ("rows", "problem"),
    [
        ([[0, 5]], "no value for period 1"),
        ([[0, 5], [1, None]], "blank"),
        ([[0, 5], [0, 6], [1, 7]], "already has a row"),
        ([[0, 5], [2, 6]], "there is no period 2"),
        ([["all", 5], [1, 6]], "values for single ones"),
    ],
)
def test_numbered_series_must_cover_each_period_once(rows, problem):
    periods = [["period", "hours"], [0, 1], [1, 1]]
    data = xlsx(buses=BUSES, branches=BRANCHES, periods=periods, flow_mw=[["period", "B1"], *rows])
    assert problem in faults(network_of, data)[0].message
