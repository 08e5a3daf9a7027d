import math

import pytest

from app.domain.errors import InputError, UnsolvableError
from tests.engine.networks import bills, codes, column, line, network, run, unit


def flows(branches, loads, generators=None, buses=None, **dispatch):
    generators = generators or [unit("G1", 1, p_mw=sum(loads.values()))]
    return column(
        run(network(branches, generators, loads, buses), mode="dc_power_flow", **dispatch),
        "branches",
        "flow_mw",
    )


@pytest.mark.parametrize("kv", [(400, 220), (220, 400), (0, 0)])
def test_phase_shifter_carries_less_whichever_end_is_higher(kv):
    # Half the 100 MW, less a loop flow of 100 MVA × 5° / (0.1 + 0.1).
    shifted = 50 - 100 * math.radians(5) / 0.2
    buses = {1: {"base_kv": kv[0]}, 2: {"base_kv": kv[1]}}
    found = flows([line("1-2"), line("1-2b", shift_deg=5)], {2: 100}, buses=buses)
    assert found == pytest.approx({"1-2": 100 - shifted, "1-2b": shifted})
    assert found["1-2b"] == pytest.approx(6.37, abs=0.005)


def test_tap_scales_the_reactance():
    assert flows([line("1-2"), line("1-2b", tap_ratio=1.5)], {2: 100}) == pytest.approx(
        {"1-2": 60, "1-2b": 40}
    )


def test_branch_out_of_service_carries_nothing():
    assert flows([line("1-2", None, in_service=False), line("1-2b")], {2: 100}) == {
        "1-2": 0,
        "1-2b": pytest.approx(100),
    }


def test_coupler_takes_all_from_a_parallel_line_and_shares_with_another_coupler():
    found = flows([line("1-2"), line("2-3", 0), line("3-2", 0), line("2-3b")], {3: 100})
    assert found == pytest.approx({"1-2": 100, "2-3": 50, "3-2": -50, "2-3b": 0})


def test_coupler_within_a_mesh_is_traced():
    net = network([line("1-2"), line("1-3", 0.3), line("2-3", 0)], [unit("G1", 1, p_mw=100)], {3: 100})
    assert column(run(net, mode="dc_power_flow"), "usage", "mw") == pytest.approx(
        {("G1", "1-2"): 75, ("G1", "1-3"): 25, ("G1", "2-3"): 75}
    )


def test_shifter_without_reactance_drives_the_loop():
    loop_mw = 100 * math.radians(5) / 0.1
    found = flows([line("1-2"), line("1-2b", 0, shift_deg=5)], {2: 100})
    assert found == pytest.approx({"1-2": loop_mw, "1-2b": 100 - loop_mw})


def test_negative_reactance_is_series_compensation():
    found = flows([line("1-3", 0.1), line("1-2", 0.15), line("2-3", -0.05)], {3: 100})
    assert found == pytest.approx({"1-3": 50, "1-2": 50, "2-3": 50})


@pytest.mark.parametrize(
    "branches",
    [
        [line("1-2"), line("1-2b", -0.1)],
        [line("1-2", 0.3), line("1-3", 0.1), line("3-2", -0.4)],
        [line("1-2", 0), line("1-2b", 0, shift_deg=3)],
    ],
)
def test_loop_without_a_solution_is_refused_by_name(branches):
    with pytest.raises(UnsolvableError, match=f"'{branches[-1]['id']}'"):
        flows(branches, {2: 100})


def test_each_island_has_its_own_slack():
    generators = [unit("G1", 1, p_mw=10), unit("G3", 3)]
    net = network([line("1-2"), line("3-4")], generators, {2: 50, 4: 30}, {4: {"shunt_mw": 2}})
    settled = run(net, mode="dc_power_flow")
    assert column(settled, "generators", "p_mw") == pytest.approx({"G1": 50, "G3": 32})
    assert "'G1' took up +40 MW" in settled.warnings[0].message


def test_marked_slack_takes_the_mismatch():
    generators = [unit("G1", 1, p_mw=60), unit("G2", 2, p_mw=10), unit("G2b", 2, p_mw=20)]
    net = network([line("1-3"), line("2-3")], generators, {3: 120}, {2: {"slack": True}})
    assert column(run(net, mode="dc_power_flow"), "generators", "p_mw") == pytest.approx(
        {"G1": 60, "G2": 20, "G2b": 40}
    )


def test_load_that_nothing_can_supply_is_refused_by_name():
    with pytest.raises(UnsolvableError, match=r"'L4'.* 30 MW"):
        flows([line("1-2"), line("3-4")], {2: 50, 4: 30})


def test_hvdc_follows_its_schedule_and_needs_one():
    branches = [line("1-2"), line("1-2b", None, kind="hvdc"), line("2-3", None, kind="hvdc", flow_mw=20)]
    assert flows(branches, {2: 80, 3: 20}, flow_mw={"1-2b": 130}) == pytest.approx(
        {"1-2": -30, "1-2b": 130, "2-3": 20}
    )
    with pytest.raises(InputError, match="'1-2b' has no flow_mw"):
        flows(branches, {2: 80, 3: 20})


def test_overload_is_settled_with_a_warning():
    settled = run(
        network([line("1-2", rating_mw=60)], [unit("G1", 1, p_mw=100)], {2: 100}), mode="dc_power_flow"
    )
    assert bills(settled) == {"G1": 100}
    assert codes(settled) == {"overload"}
