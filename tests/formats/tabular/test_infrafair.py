"""The expected figures are InfraFair 1.3.2's, from running it on the workbooks made here, times 1000."""

import json
import subprocess
import sys
from datetime import date
from pathlib import Path

import pytest

from app.case import Case
from app.domain.parsing import parse
from app.engine import settle
from tests.formats.tabular.files import codes, faults, network_of, xlsx

ROOT = Path(__file__).parents[3]
EXAMPLES = ROOT.parent / "shared" / "data" / "infrafair"
needs_examples = pytest.mark.skipif(not EXAMPLES.is_dir(), reason="InfraFair's examples are not in ../shared")

NODES = [
    ["Node", "Generation sn1", "Generation sn2", "Demand sn1", "Demand sn2", "Country"],
    [1, 100, 20, 20, 30, "A"],
    [2, 0, 0, 30, 40, "A"],
    [3, 40, 110, 10, 0, "B"],
    [4, 0, 0, 60, 50, "B"],
    [5, 0, 0, 20, 10, "C"],
]
FLOWS = [
    ["Line", "ID", "Flow sn1", "Flow sn2", "Losses sn1", "Losses sn2"],
    ["1-2", 1, 30, 10, 0.6, 0.1],
    ["1-2", 2, 20, 5, 0.4, 0.1],
    ["1-3", 1, 30, -25, 0.5, 0.3],
    ["2-4", 1, 20, -25, 0.2, 0.4],
    ["3-4", 1, 60, 85, 1, 2],
    ["4-5", 1, 20, 10, 0.3, 0.1],
]
ASSETS = [
    ["Line", "ID", "Type", "Capacity", "Length", "Voltage", "Exist/Planned", "Cost"],
    ["1-2", 1, 1, 100, 10, 400, "Exist", 100],
    ["1-2", 2, 1, 50, 10, 220, "Planned", 70],
    ["1-3", 1, 1, 200, 30, 400, "Planned", 300],
    ["2-4", 1, 1, 40, 25, 220, "Exist", 200],
    ["3-4", 1, 1, 100, 15, 400, "Planned", 150],
    ["4-5", 1, 1, 80, 5, 110, "Exist", 50],
]
OPTION, UNUSED = "Cost Allocation Option", "Cost of Unused Capacity"
CONTROL = {
    "Nodal Aggregation": 0,
    "Demand Cost Responsibility (%)": 40,
    "Generation Cost Responsibility (%)": 60,
    "Voltage Threshold (kV)": 0,
    "Number of Snapshots": 1,
    "Snapshots Weights": "1:8760",
    OPTION: 1,
    "Utilization Threshold (%)": 45,
    UNUSED: 0,
    "Demand Socialized Cost Responsibility (%)": 70,
    "Generation Socialized Cost Responsibility (%)": 30,
    "Losses Allocation Results": 0,
    "Demand Losses Responsibility (%)": 25,
    "Generation Losses Responsibility (%)": 75,
}
TWO = {"Number of Snapshots": 2, "Snapshots Weights": "1:6000,2:2760"}
LOSSES = {"Losses Allocation Results": 1, "Losses price ($/MWh)": 50}
PARTICIPANTS = ("G1", "G3", "L1", "L2", "L3", "L4", "L5")


def case_file(nodes=NODES, flows=FLOWS, assets=ASSETS):
    sheets = {"Flows": flows, "Network": nodes, "Assets attributes": assets}
    return xlsx(**{name: [[n or None, *row] for n, row in enumerate(rows)] for name, rows in sheets.items()})


def control_file(inputs):
    return xlsx(
        Sheet1=[["N.", "Inputs", "Values"], *([n, *row] for n, row in enumerate((CONTROL | inputs).items()))]
    )


def widened(rows, columns):
    added = [list(columns), *zip(*columns.values(), strict=True)]
    return [[*row, *more] for row, more in zip(rows, added, strict=True)]


def result_of(read, method=None):
    raw = {"network": read.network, "dispatch": read.dispatch, "method": method or read.method}
    return settle(parse(Case, raw)).result


def flat(matrix, scale=1):
    return {(a, b): float(v) * scale for a, row in matrix.items() for b, v in row.items() if v}


def charges(inputs):
    amounts = {
        c.participant: float(c.amount)
        for c in result_of(network_of(case_file(), control_file(inputs))).charges
    }
    return [amounts.get(participant, 0) for participant in PARTICIPANTS]


@pytest.mark.parametrize(
    ("inputs", "expected"),
    [
        ({}, [457714.29, 64285.71, 0, 40800, 17142.86, 202542.86, 87514.29]),
        ({"Nodal Aggregation": 1}, [465750, 56250, 0, 40800, 0, 215400, 91800]),
        ({"Voltage Threshold (kV)": 220}, [440571.43, 51428.57, 0, 40800, 17142.86, 202542.86, 67514.29]),
        ({OPTION: 2}, [149228.57, 34071.43, 0, 13920, 2571.43, 75531.43, 30177.14]),
        ({OPTION: 3}, [264085.71, 43714.29, 0, 30720, 2571.43, 113931.43, 57977.14]),
        ({OPTION: 4}, [224657.14, 54642.86, 0, 13920, 2571.43, 123531.43, 46177.14]),
        ({OPTION: 2, UNUSED: 1}, [303953.57, 48696.43, 0, 40053.33, 62071.43, 217164.76, 198060.48]),
        ({OPTION: 4, UNUSED: 1}, [340382.14, 60267.86, 0, 40053.33, 62071.43, 209164.76, 158060.48]),
        ({OPTION: 2, UNUSED: 3}, [233903.57, 118746.43, 79030, 92950, 81601.43, 154561.43, 109207.14]),
        ({OPTION: 3, UNUSED: 3}, [317635.71, 97264.29, 49980, 80700, 52551.43, 163911.43, 107957.14]),
        (
            {OPTION: 2, UNUSED: 3, "Nodal Aggregation": 1},
            [238162.5, 114487.5, 0, 145636.67, 0, 209176.67, 162536.67],
        ),
        (TWO, [338763.1, 183236.9, 22168.67, 91335.67, 12392.43, 152969.95, 69133.27]),
        (TWO | {OPTION: 2}, [103639.66, 81125.41, 3150.69, 33731.51, 1761.25, 61185.91, 23347.36]),
    ],
)
def test_charges_are_infrafairs(inputs, expected):
    assert charges(inputs) == pytest.approx(expected, abs=0.03)


def test_a_warning_says_when_charges_are_not_infrafairs():
    inputs = {OPTION: 2, UNUSED: 2}
    infrafairs = [192653.57, 73446.43, 101325, 115245, 94446.43, 167406.43, 38927.14]
    differs = charges(inputs) != pytest.approx(infrafairs, abs=0.03)
    assert differs == ("residual_shared_differently" in codes(network_of(case_file(), control_file(inputs))))


def test_priced_losses_are_infrafairs():
    with_losses, without = (
        flat(result_of(network_of(case_file(), control_file(TWO | c))).settlement) for c in (LOSSES, {})
    )
    expected = {
        "A": {"A": 376.925, "B": 226.833403, "C": 19.285714},
        "B": {"A": 90.582143, "B": 508.631092, "C": 19.639286},
        "C": {"A": 13.392857, "B": 45.735504, "C": 12.975},
    }
    assert {pair: with_losses[pair] - without[pair] for pair in without} == pytest.approx(
        flat(expected, 1000), abs=0.03
    )


def test_the_matrix_between_countries_is_infrafairs_whatever_the_weights_add_up_to():
    read = network_of(
        case_file(assets=[ASSETS[0], *ASSETS[:0:-1]]), control_file({"Snapshots Weights": "1:100"})
    )
    expected = {
        "A": {"A": 292.8, "B": 197.142857, "C": 8.571429},
        "B": {"A": 97.542857, "B": 180, "C": 6.428571},
        "C": {"A": 29.657143, "B": 47.857143, "C": 10},
    }
    assert flat(result_of(read).settlement) == pytest.approx(flat(expected, 1000), abs=0.02)
    assert "hours_scaled" in codes(read)


OWNED = {
    "S1": {"S1": 348.96, "S2": 149.554286},
    "S2": {"S1": 57.0, "S2": 24.428571},
    "S3": {"S1": 141.78, "S2": 60.762857},
    "S4": {"S1": 61.26, "S2": 26.254286},
}
BY_ENDS = {
    "S1": {"S1": 292.8, "S2": 109.285714, "S3": 87.857143, "S4": 8.571429},
    "S2": {"S1": 8.571429, "S2": 34.285714, "S3": 32.142857, "S4": 6.428571},
    "S3": {"S1": 88.971429, "S2": 61.071429, "S3": 52.5},
    "S4": {"S1": 29.657143, "S2": 20.357143, "S3": 27.5, "S4": 10.0},
}
OPERATORS = widened(NODES, {"SO 1": ["S1", "S1", "S2", "S3", "S4"], "SO 2": [None] * 5})


@pytest.mark.parametrize("whole", [1, 100])
def test_the_matrix_between_operators_is_infrafairs(whole):
    owners = {
        "SO Owner 1": ["S1"] * 6,
        "SO Owner 2": ["S2"] * 6,
        "SO 1 Ownership": [0.7 * whole] * 6,
        "SO 2 Ownership": [0.3 * whole] * 6,
    }
    read = network_of(case_file(OPERATORS, assets=widened(ASSETS, owners)), control_file({}), areas="zone")
    assert flat(result_of(read).settlement) == pytest.approx(flat(OWNED, 1000), abs=0.02)


def test_operators_own_their_ends_of_a_branch():
    read = network_of(case_file(OPERATORS), control_file({}), areas="zone")
    assert flat(result_of(read).settlement) == pytest.approx(flat(BY_ENDS, 1000), abs=0.02)
    assert "operators_ignored" in codes(network_of(case_file(OPERATORS)))


def test_only_regional_assets_are_charged_when_the_control_workbook_says_so():
    data = case_file(assets=widened(ASSETS, {"Regional Assets": [1, 0, 0, 0, 0, 0]}))
    assert result_of(network_of(data, control_file({"Cost of regional assets": 1}))).total == 100_000
    assert result_of(network_of(data, control_file({}))).total == 870_000


def test_without_a_control_workbook_snapshots_share_the_year():
    read = network_of(case_file())
    assert (read.format, read.dispatch.hours, read.dispatch.flow_measured_at) == (
        "infrafair",
        (4380, 4380),
        "mid_line",
    )
    assert list(read.dispatch.loss_mw["1-2#2"]) == [0.4, 0.1]
    branch = read.network.branches[2]
    assert (branch.id, branch.base_kv, branch.annual_cost, branch.cost_basis) == (
        "1-3",
        400,
        300_000,
        "used_capacity",
    )
    assert {"hours_assumed", "method_assumed", "costs_in_thousands"} <= codes(read)
    assert result_of(read).total == 870_000


@pytest.mark.parametrize(
    ("sheets", "place", "problem"),
    [
        ({"flows": [*FLOWS[:-1], [date(2026, 4, 5), 1, 20, 10, 0, 0]]}, ("Flows", "B7"), "into a date"),
        ({"flows": [*FLOWS[:-1], ["4-5", 1, None, 10, 0, 0]]}, ("Flows", "D7"), "blank"),
        ({"flows": [*FLOWS, FLOWS[1]]}, ("Flows", "B8"), "listed twice"),
        ({"nodes": NODES[:-1]}, ("Flows", "B7"), "there is no bus '5'"),
        ({"assets": ASSETS[:-1]}, ("Assets attributes", "B1"), "no row for the lines '4-5'"),
        ({"assets": [*ASSETS[:-1], [*ASSETS[-1][:-1], -1]]}, ("Assets attributes", "I7"), "annual_cost"),
    ],
)
def test_faults_name_their_cells(sheets, place, problem):
    (fault,) = faults(network_of, case_file(**sheets))
    assert (fault.sheet, fault.cell) == place
    assert problem in fault.message


@pytest.mark.parametrize(
    ("inputs", "problem"),
    [
        ({"Demand Cost Responsibility (%)": 10}, "makes 70, not 100"),
        ({OPTION: 5}, "5 is not one of 1, 2, 3, 4"),
        ({"Number of Snapshots": 2}, "each of the 2 snapshots"),
        ({"Number of Snapshots": 3, "Snapshots Weights": "Equal"}, "no column 'Generation sn3'"),
    ],
)
def test_faults_in_the_control_workbook(inputs, problem):
    assert problem in faults(network_of, case_file(), control_file(inputs))[0].message


@needs_examples
def test_the_eu_example_gives_the_published_matrix():
    read = network_of(
        (EXAMPLES / "EU_Example.xlsx").read_bytes(), (EXAMPLES / "EU_control_inputs.xlsx").read_bytes()
    )
    method = {"name": "average_participation", "cost_basis": "full_cost", "min_kv": 132}
    assert read.method == method | {"load_share": 0.5, "net_at_bus": False}
    found = flat(result_of(read, method).settlement, 1e-3)
    expected = flat(json.loads((EXAMPLES / "EU_generation_matrix.json").read_text()))
    assert max(abs(found.get(pair, 0) - expected.get(pair, 0)) for pair in found | expected) <= 0.01


@needs_examples
def test_the_simple_example_settles_without_costs():
    read = network_of((EXAMPLES / "Simple_Example.xlsx").read_bytes())
    assert result_of(read).total == sum(abs(flow[0]) for flow in read.dispatch.flow_mw.values()) * 8760


def test_reading_imports_no_heavy_library():
    script = (
        "import sys; from app.formats.imported import *; from app.formats.tabular.networks import *;"
        "read_tabular_network(sys.stdin.buffer.read(), ReadOptions(), ReadLimits());"
        "print([name for name in ('pandas', 'pyarrow', 'scipy') if name in sys.modules])"
    )
    run = subprocess.run([sys.executable, "-c", script], input=case_file(), capture_output=True, cwd=ROOT)
    assert run.stdout.strip() == b"[]"
