"""Units, and the keys by which a table names its elements."""

import io

import openpyxl
import pytest

from app.domain.network import Network
from app.formats.tabular.attributes.applying import AttributeOptions, add_attributes
from tests.formats.tabular.files import LIMITS, as_bytes, codes, faults, network_of, series_of, xlsx

GRID = Network.model_validate(
    {
        "currency": "EUR",
        "areas": [{"id": "N", "name": "North"}, {"id": "S"}],
        "buses": [
            {"id": "a", "area": "N"},
            {"id": "b", "area": "S", "name": "Bay"},
            {"id": "c", "area": "S"},
        ],
        "branches": [
            {"id": "B1", "name": "B2", "from_bus": "a", "to_bus": "b"},
            {"id": "B2", "name": "A1", "from_bus": "b", "to_bus": "c"},
            {"id": "B3", "from_bus": "c", "to_bus": "b"},
        ],
        "generators": [
            {"id": "G1", "name": "West hill", "bus": "a"},
            {"id": "G2", "name": "Twin", "bus": "a"},
            {"id": "G3 (kW)", "name": "Twin", "bus": "a"},
        ],
        "loads": [
            {"id": "City", "bus": "b", "p_mw": 30},
            {"id": "Port", "bus": "c", "p_mw": 10},
            {"id": "Shut", "bus": "c", "p_mw": 99, "in_service": False},
        ],
    }
)
T0, T1 = "2026-01-15T00:00Z", "2026-01-15T00:15Z"


def quarters(header, cells="8", title=""):
    return f"{title}{header}\n{T0},{cells}\n{T1},{cells}\n"


def first_values(data, quantity="p_mw", **options):
    series = getattr(series_of(data, GRID, quantity=quantity, **options).dispatch, quantity)
    return series[0] if quantity == "load_scale" else {name: values[0] for name, values in series.items()}


def attributes(data, **options):
    return add_attributes(GRID, as_bytes(data), AttributeOptions(**options), LIMITS)


def said(read, *arguments, **options):
    return " ".join(f"{fault.message} {fault.cure}" for fault in faults(read, *arguments, **options))


@pytest.mark.parametrize(
    ("data", "options", "mw"),
    [
        (quarters("time,City (MW)"), {}, 8),
        (quarters("time,City [MWh]"), {}, 32),
        (quarters("time,City_kWh"), {}, 0.032),
        (quarters("time,City in kW"), {}, 0.008),
        (quarters("time,City [GWh] Berechnete Auflösungen"), {}, 32_000),
        (quarters("time,City (MWh/h)"), {}, 8),
        (quarters("time,City"), {"unit": "kWh"}, 0.032),
        (quarters("time,City\n,kW"), {}, 0.008),
        (quarters("Meter,City\nZeitstempel,kWh"), {}, 0.032),
        (quarters("time,City", title="Lastgang Januar 2026 kWh\n"), {}, 0.032),
        (quarters("time,City", title="Unit:,MWh\n"), {}, 32),
        (quarters("time,City", title="Readings of the 500 kW site\n"), {}, 8),
        (quarters("time,City (MW)", title="Energy in kWh\n"), {}, 8),
        (quarters("time,id,MW", "City,8"), {}, 8),
        (quarters("time,meter,Energy (kWh)", "City,8"), {}, 0.032),
        (quarters("time,id,value,unit", "City,8,kWh"), {}, 0.032),
        (quarters("time,id,p_mw", "City,8"), {"unit": "kW"}, 0.008),
        (quarters("time,Energiemenge in kWh"), {"element": "City"}, 0.032),
        (quarters("time,Verbrauch (kWh/15min)"), {"columns": {"Verbrauch (kWh/15min)": "City"}}, 0.032),
        (quarters("time,Stadt"), {"columns": {"Stadt": "City [MWh]"}}, 32),
    ],
)
def test_a_unit_is_converted_wherever_it_is_stated(data, options, mw):
    assert first_values(data, **options) == {"City": pytest.approx(mw, rel=1e-15)}


def test_units_of_other_quantities():
    assert first_values(quarters("time,Load scale (%)", "95"), "load_scale") == 0.95
    assert first_values(quarters("time,Load scale (%)", "95%"), "load_scale") == 0.95
    assert first_values(xlsx(a=[["time", "Load scale (%)"], [T0, 0.95], [T1, 1.05]]), "load_scale") == 0.95
    assert first_values(quarters("time,a (ct/kWh)"), "price") == {"a": 80}
    assert first_values(quarters("time,City (kvarh)"), "q_mvar") == {"City": 0.032}
    assert first_values(quarters("time,G3 (kW)")) == {"G3 (kW)": 8}


@pytest.mark.parametrize(
    ("data", "options", "problem"),
    [
        (quarters("time,City (MW)"), {"unit": "kWh"}, "both as 'MW' and as 'kWh'"),
        (quarters("time,City", title="MW and kWh\n"), {}, "both as"),
        (quarters("time,id,p_mw", "City,8", "Values in kW\n"), {}, "both as"),
        (quarters("time,City (Mvar)"), {}, "cannot be given in 'Mvar'"),
        (quarters("time,City (%)"), {}, "cannot be given in '%'"),
        (quarters("time,a (£/MWh)"), {"quantity": "price"}, "currency is EUR"),
        (quarters("time,a", title="Prices in USD/MWh\n"), {"quantity": "price"}, "currency is EUR"),
        (quarters("time,a,Currency", "8,SEK"), {"quantity": "price"}, "currency is EUR"),
        (quarters("time,a"), {"quantity": "price", "unit": "kWh"}, "nothing in the file"),
    ],
)
def test_a_unit_is_never_dropped(data, options, problem):
    assert problem in said(first_values, data, **options)


@pytest.mark.parametrize(
    ("data", "options", "field", "value"),
    [
        ("branch,Annual cost (EUR)\nB1,5\n", {}, "annual_cost", 5),
        ("branch,Annual cost (k€)\nB1,5\n", {}, "annual_cost", 5000),
        ("branch,Annual cost (TEUR)\nB1,5\n", {}, "annual_cost", 5000),
        ("branch,Annual cost (EUR '000)\nB1,5\n", {}, "annual_cost", 5000),
        ("branch,Annual cost (€m)\nB1,5\n", {}, "annual_cost", 5e6),
        ("branch,Annual cost in thousands\nB1,5\n", {}, "annual_cost", 5000),
        ("branch,Cost (Mio. EUR/a)\nB1,5\n", {}, "annual_cost", 5e6),
        ("Costs in thousands of euros\nbranch,annual_cost\nB1,5\n", {}, "annual_cost", 5000),
        ("Costs in thousands\nbranch,Annual cost (EUR),rate_per_mwh\nB1,5,2\n", {}, "annual_cost", 5000),
        ("Costs in thousands\nbranch,annual_cost,rate_per_mwh\nB1,5,2\n", {}, "rate_per_mwh", 2),
        ("branch,annual_cost\n,k€\nB1,5\n", {}, "annual_cost", 5000),
        ("branch,Annual cost (£)\nB1,5\n", {"currency": "GBP"}, "annual_cost", 5),
        ("branch,Length (miles)\nB1,10\n", {}, "length_km", 16.09344),
        ("branch,length_mi\nB1,10\n", {}, "length_km", 16.09344),
        (
            "branch,Länge\nB1,10\n",
            {"columns": {"Länge": "length_km"}, "unit": "miles"},
            "length_km",
            16.09344,
        ),
        ("branch,Rating (kW)\nB1,500\n", {}, "rating_mw", 0.5),
        ("branch,X (%)\nB1,5\n", {}, "x_pu", 0.05),
        ("branch,Rate (ct/kWh)\nB1,0.2\n", {}, "rate_per_mwh", 2),
        ("branch,owner,Share (%)\nB1,N,60\nB1,S,40\n", {}, "owners", {"N": 0.6, "S": 0.4}),
        ("branch,owner,Share (%)\nB1,N,60%\nB1,S,40%\n", {}, "owners", {"N": 0.6, "S": 0.4}),
        ("branch,annual_cost\nB1,5\n\nbranch,length_km,rating_mw\nB2,1,1\n", {}, "annual_cost", 5),
    ],
)
def test_units_of_attributes(data, options, field, value):
    assert getattr(attributes(data, **options).network.branches[0], field) == pytest.approx(value)


@pytest.mark.parametrize(
    "data",
    [
        "branch,Annual cost (£)\nB1,5\n",
        "branch,Annual cost $\nB1,5\n",
        "branch,annual_cost\n,£\nB1,5\n",
        "All figures in GBP\nbranch,rate_per_mwh\nB1,5\n",
    ],
)
def test_another_currency_is_refused(data):
    assert "currency is EUR" in said(attributes, data)


def test_a_network_workbook_converts_and_checks_units_too():
    sheets = {"buses": [["id"], ["a"], ["b"]], "loads": [["id", "bus", "P (kW)"], ["L", "b", 500]]}
    sheets["branches"] = [
        ["id", "from_bus", "to_bus", "Length (mi)", "Annual cost (£k)"],
        ["B", "a", "b", 1, 2],
    ]
    sheets |= {"periods": [["period", "hours"], [0, 0.5]], "p_mw": [["period", "L [MWh]"], [0, 3]]}
    read = network_of(xlsx(**sheets), currency="GBP")
    branch = read.network.branches[0]
    assert (branch.length_km, branch.annual_cost, read.network.loads[0].p_mw) == (1.609344, 2000, 0.5)
    assert list(read.dispatch.p_mw["L"]) == [6]
    assert "currency is USD" in said(network_of, xlsx(**sheets))


@pytest.mark.parametrize(
    ("data", "options", "values"),
    [
        (quarters("time,west HILL"), {}, {"G1": 8}),
        (quarters("time,S"), {}, {"City": 6, "Port": 2}),
        (quarters("time,G1,S (MWh)", "1,2"), {}, {"G1": 1, "City": 6, "Port": 2}),
        (quarters("time,REGION,TOTALDEMAND,RRP", "S,8,50"), {}, {"City": 6, "Port": 2}),
        (quarters("time,Kunde,Wert", "Port,8"), {}, {"Port": 8}),
        (quarters("time,S"), {"quantity": "price"}, {"b": 8, "c": 8}),
        (quarters("time,a-b"), {"quantity": "flow_mw"}, {"B1": 8}),
        (quarters("time,Bay > a"), {"quantity": "flow_mw"}, {"B1": -8}),
        (quarters("time,From Bus,To Bus,MW", "b,a,8"), {"quantity": "flow_mw"}, {"B1": -8}),
        (quarters("time,B2,A1", "1,2"), {"quantity": "flow_mw", "match_by": "name"}, {"B1": 1, "B2": 2}),
        (quarters("time,City,Elsewhere", "1,2"), {"other_columns": "ignore"}, {"City": 1}),
        (quarters("time,X,City", "1,2"), {"columns": {"X": "Port"}}, {"Port": 1, "City": 2}),
        (quarters("time,X,City", "1,2"), {"columns": {"X": "Port"}, "other_columns": "ignore"}, {"Port": 1}),
        (quarters("a,b,c", "Port,8"), {"columns": {"a": "start", "b": "id", "c": "value"}}, {"Port": 8}),
        (f"time,id,MW\n{T0},City,1\n{T0},Far,2\n", {"other_ids": "ignore", "period_minutes": 5}, {"City": 1}),
        (
            f"time,id,Version,MW\n{T0},City,old,1\n{T0},City,new,2\n",
            {"only_rows": {"Version": "new"}, "period_minutes": 5},
            {"City": 2},
        ),
    ],
)
def test_keys_of_series(data, options, values):
    assert first_values(data, **options) == values


@pytest.mark.parametrize(
    ("data", "options", "problem"),
    [
        (quarters("time,City,West hill", "1,2"), {}, "partly as ids ('City') and partly as names"),
        (quarters("time,B2,A1", "1,2"), {"quantity": "flow_mw"}, "partly as ids"),
        (quarters("time,Twin"), {}, "the name of 'G2', 'G3 (kW)'"),
        (quarters("time,b-c"), {"quantity": "flow_mw"}, "'B2', 'B3' all join"),
        (quarters("time,North"), {}, "no loads in service"),
        (quarters("time,S,City", "1,2"), {}, "given twice"),
        (quarters("time,a"), {}, "would match with quantity price"),
        (quarters("time,Elsewhere"), {}, "other_columns"),
        (quarters("time,City"), {"columns": {"Stadt": "City"}}, "no column is headed 'Stadt'"),
        (quarters("time,X"), {"columns": {"X": "Nowhere"}}, "there is no generator or load 'Nowhere'"),
    ],
)
def test_keys_in_doubt_are_refused(data, options, problem):
    assert problem in said(first_values, data, **options)


def test_ids_that_are_all_names_of_others_too_are_warned_of():
    assert codes(series_of(quarters("time,B2"), GRID, quantity="flow_mw")) == {"keys_ambiguous"}


def test_keys_of_attributes():
    def lengths(data, **options):
        return [branch.length_km for branch in attributes(data, **options).network.branches]

    assert lengths("branch,length_km\nA1,5\n") == [None, 5, None]
    assert lengths("name,length_km\nB2,5\n") == [5, None, None]
    by_buses = "UID,From Bus,To Bus,R,Length\nx,b,a,9,1\ny,b,c,9,2\nz,b,c,9,3\n"
    assert lengths(by_buses, columns={"Length": "length_km"}, other_columns="ignore") == [1, 2, 3]
    assert "partly as ids" in said(attributes, "branch,length_km\nA1,5\nB2,6\n")
    assert "all join" in said(attributes, "from_bus,to_bus,length_km\nb,c,5\n")
    assert "is no field of branches" in said(attributes, "branch,x\nB1,5\n", columns={"x": "colour"})


@pytest.mark.parametrize(
    "data", ["branch,owner\nB1,n\n", "bus,area\na,s\n", "branch,owner\nB1,Link Ltd\nB2,link ltd.\n"]
)
def test_a_name_that_is_nearly_another_is_asked_about(data):
    assert any(w.code == "similar_name" and "meant?" in w.message for w in attributes(data).warnings)


def test_names_that_differ_in_a_number_are_two():
    assert "similar_name" not in codes(attributes("branch,owner\nB1,Grid 1\nB2,Grid 2\n"))


def test_a_row_of_units_over_the_header():
    assert first_values(quarters("time,City,Port", "8,8", ",kWh,MW\n")) == {"City": 0.032, "Port": 8}


def test_a_column_of_units_counts_under_any_heading():
    data = quarters("time,meter,Reading,Maßeinheit", "City,8,kWh")
    assert first_values(data, other_columns="ignore") == {"City": 0.032}
    prices = quarters("time,bus,value,unit,Ccy", "a,8,EUR/MWh,GBP")
    assert "network's currency is EUR" in said(first_values, prices, "price", other_columns="ignore")


@pytest.mark.parametrize("others", ["refuse", "ignore"])
def test_a_column_of_units_in_attributes(others):
    found = attributes("branch,annual_cost,unit\nB3,15,kEUR", other_columns=others)
    assert found.network.branches[2].annual_cost == 15_000
    for rows, problem in [
        ("B3,15,GBP", "network's currency is EUR"),
        ("B3,15,miles", "nothing that is read"),
        ("B2,1,EUR\nB3,15,kEUR", "different units"),
    ]:
        assert problem in said(attributes, f"branch,annual_cost,unit\n{rows}", other_columns=others)


def test_energy_without_a_unit_is_warned_of():
    data = quarters("time,id,Metered Volume", "City,8")
    assert "unit_assumed" in codes(series_of(data, GRID, quantity="p_mw"))
    assert "unit_assumed" not in codes(series_of(data, GRID, quantity="p_mw", unit="MW"))


@pytest.mark.parametrize(
    ("shown_as", "warned"),
    [("[$£-809]#,##0.00", True), ('0 "kEUR"', True), ('#,##0,"kEUR"', False), ("#,##0.00 [$€-407]", False)],
)
def test_a_unit_that_only_a_cell_s_format_shows_is_warned_of(shown_as, warned):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["branch", "annual_cost"])
    book.active.append(["B3", 1500])
    book.active["B2"].number_format = shown_as
    book.save(file)
    assert ("unit_in_format" in codes(attributes(file.getvalue()))) == warned
