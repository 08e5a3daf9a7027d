import io

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from app.domain.network import Cost
from app.domain.parsing import parse
from app.formats.tabular.attributes.applying import Attributes, apply_attributes
from app.formats.tabular.networks import template_workbook, write_network_workbook
from tests.formats.tabular.files import NETWORK, codes, faults, network_of, with_attributes, xlsx

LENGTHS = [["branch", "length_km"], ["2-3", 20]]


def field(imported, table, name):
    return [getattr(element, name) for element in getattr(imported.network, table)]


def from_json(raw):
    return apply_attributes(NETWORK, parse(Attributes, raw))


def test_a_table_by_id_changes_only_what_it_gives():
    read = with_attributes("branch,annual_cost,length_km\n1-2,1000,\nT1,,0.5\n")
    assert field(read, "branches", "annual_cost") == [1000, None, None]
    assert field(read, "branches", "length_km") == [50, None, 0.5]
    assert (read.network.buses, read.warnings) == (NETWORK.buses, ())


def test_parquet_and_json_give_the_same_network():
    file = io.BytesIO()
    pq.write_table(
        pa.table({"bus": [1, 7], "latitude": pa.array([50.1, None], pa.float32()), "slack": [False, True]}),
        file,
    )
    expected = from_json({"buses": [{"id": 1, "latitude": 50.1}, {"id": 7, "slack": True}]})
    assert with_attributes(file.getvalue()).network == expected.network
    assert field(expected, "buses", "latitude") == [50.1, None, None, None]


def test_several_sheets_give_owners_costs_parties_and_areas():
    read = with_attributes(
        xlsx(
            a=[["branch", "owner", "share"], ["1-2", "A", "60%"], ["1-2", "Merchant", 0.4], ["T1", "B"]],
            b=[["generator", "cost_linear", "party"], ["G1", 20, "Acme"]],
            c=[["generator", "mw", "cost_per_hour"], ["Zürich", 0, 0], ["Zürich", 10, 300]],
            d=[["area", "rate_per_mwh"], ["Merchant", 3], ["C", 2]],
            e=[["bus", "area"], [7, "C"]],
        )
    )
    assert field(read, "branches", "owners") == [{"A": 0.6, "Merchant": 0.4}, None, {"B": 1}]
    assert field(read, "generators", "cost") == [Cost(linear=20), Cost(points=((0, 0), (10, 300)))]
    assert field(read, "generators", "party") == ["Acme", None]
    assert {a.id: a.rate_per_mwh for a in read.network.areas} == {"A": None, "B": None, "C": 2, "Merchant": 3}
    assert codes(read) == {"areas_added", "values_replaced"}


def test_a_column_headed_id_is_told_by_the_other_columns_and_the_ids():
    assert field(with_attributes("id,party\nL7,Acme\n"), "loads", "party") == ["Acme", None]
    assert "key is unclear" in faults(with_attributes, "id,name\nnobody,x\n")[0].message


def test_an_exported_workbook_serves_as_attributes():
    network = network_of(template_workbook()).network
    assert with_attributes(write_network_workbook(network), network).network == network


def test_voltage_levels_tell_lines_from_transformers():
    levels = [
        [
            "Voltage (kV)",
            "kind",
            "annual_cost_per_km",
            "annual_cost_per_mw",
            "annual_cost",
            "rate_per_mwh_per_km",
        ],
        [400, "line", 1000, None, None, 0.01],
        [400, "Transformer", None, 10, 500],
        [110, "line", 1],
    ]
    read = with_attributes(xlsx(levels=levels, lengths=LENGTHS))
    assert field(read, "branches", "annual_cost") == [50_000, 20_000, 3500]
    assert field(read, "branches", "rate_per_mwh") == [0.5, 0.2, None]
    assert codes(read) == {"level_unused"}


def test_a_branch_without_a_length_is_named_and_never_charged_nothing():
    (fault,) = faults(with_attributes, "base_kv,annual_cost_per_km\n400,1000\n")
    assert fault.line == 2
    assert "needs a length_km, which is missing for branches '2-3'" in fault.message


def test_a_cost_by_id_outranks_its_level():
    read = from_json(
        {
            "branches": [{"id": "2-3", "annual_cost": 7}],
            "voltage_levels": [{"base_kv": 400, "annual_cost_per_km": 2}],
        }
    )
    assert field(read, "branches", "annual_cost") == [100, 7, None]
    assert [warning.message for warning in read.warnings] == [
        "No figures are given for 400 kV transformers: 'T1'."
    ]


@pytest.mark.parametrize(
    ("text", "line", "problem"),
    [
        ("branch,annual_cost\n1-2,5\nt1,6\n", 3, "there is no branch 't1'; is 'T1' meant?"),
        ("branch,anual_cost,length_km\n1-2,5,1\n", 1, "unknown column 'anual_cost'"),
        ("branch,annual_cost\n1-2,5\n1-2,6\n", 3, "already has another annual_cost"),
        ("branch,annual_cost\n1-2,5\nT1,-6\n", 3, "greater than or equal to 0"),
        ("branch,annual_cost\n02-Jan,5\n", 2, "turned into a date"),
        ("branch,annual_cost\n1-2,\n", 1, "no values"),
        ("branch,owner,share\n1-2,A,0.5\n", 2, "add up to 0.5"),
        ("branch,owner\n1-2,A\n1-2,B\n", 2, "add up to 2"),
        ("branch,share\n1-2,1\n", 2, "share is given without owner"),
        ("generator,p_min_mw,p_max_mw\nZürich,0,1\nG1,5,4\n", 3, "p_min_mw 5 is above p_max_mw 4"),
        ("area,rate_per_mwh\nZ,1\n", 2, "there is no area 'Z'"),
        ("base_kv,annual_cost\n400,1\n400,2\n", 3, "given twice"),
        ("base_kv,annual_cost\n66,1\n", 2, "the network has 400 kV lines, 400 kV transformers"),
    ],
)
def test_faults_name_their_line(text, line, problem):
    (fault,) = faults(with_attributes, text)
    assert fault.line == line
    assert problem in fault.message


def test_faults_in_json_point_into_it():
    raw = {"branches": [{"id": "T1", "to_bus": 99}, {"id": "X", "annual_cost": 1}, {"id": "T1"}]}
    assert {f.pointer for f in faults(from_json, raw)} == {
        "/branches/0/to_bus",
        "/branches/1/id",
        "/branches/2/id",
    }
    assert faults(from_json, {"buses": [{"id": 1, "latitude": 91}]})[0].pointer == "/buses/0/latitude"
    assert faults(from_json, {"loads": [{"id": "L7", "prty": "x"}]})[0].pointer == "/loads/0/prty"
