import copy
import subprocess
import sys
from pathlib import Path

import pytest

from tests.ac.networks import (
    assert_obeys_physics,
    awkward,
    bus,
    changed,
    codes,
    column,
    line,
    link,
    load,
    matpower_case,
    network,
    refusal,
    run,
    unit,
)


def flow(source, **dispatch):
    return run(source, "ac_power_flow", **dispatch)


def without_state(source):
    return source | {"buses": [each | {"v_pu": None, "angle_deg": None} for each in source["buses"]]}


@pytest.mark.parametrize(
    ("name", "v_tolerance", "angle_tolerance"),
    # The tolerances are those of the stored figures.
    [
        ("case14", 2e-3, 0.02),
        ("case39", 1e-7, 1e-6),
        ("case60nordic", 2e-6, 3e-4),
        ("case1888rte", 1e-4, 0.05),
    ],
)
def test_finds_the_state_stored_in_a_matpower_file_without_seeing_it(name, v_tolerance, angle_tolerance):
    source = matpower_case(name)
    settled = flow(without_state(source))
    v_pu, angle = column(settled, "buses", "v_pu"), column(settled, "buses", "angle_deg")
    reference = next(each["angle_deg"] for each in source["buses"] if each["slack"])
    stored = {each["id"]: each["angle_deg"] - reference for each in source["buses"]}
    assert v_pu == pytest.approx({each["id"]: each["v_pu"] for each in source["buses"]}, abs=v_tolerance)
    assert angle == pytest.approx(stored, abs=angle_tolerance)
    assert_obeys_physics(settled)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("name", ["case14", "case30", "case39", "case1354pegase"])
def test_agrees_with_pandapowers_own_network(name):
    import pandapower.networks

    theirs = getattr(pandapower.networks, name)()
    pandapower.runpp(theirs, numba=False, trafo_model="pi")
    source = matpower_case(name)
    settled = flow(source)
    v_pu = column(settled, "buses", "v_pu")
    assert [v_pu[each["id"]] for each in source["buses"]] == pytest.approx(
        list(theirs.res_bus.vm_pu), abs=1e-6
    )
    lost_mw = theirs.res_line.pl_mw.sum() + theirs.res_trafo.pl_mw.sum()
    assert settled.result.losses_mwh == pytest.approx(lost_mw, rel=1e-6)


@pytest.mark.parametrize("source", [awkward(), matpower_case("case300")], ids=["awkward", "case300"])
def test_buses_balance_and_set_points_hold(source):
    settled = flow(source)
    assert_obeys_physics(settled)
    v_pu = column(settled, "buses", "v_pu")
    for generator in source["generators"]:
        assert v_pu[generator["bus"]] == pytest.approx(generator["v_pu"], abs=1e-12)


def test_reproduces_an_opf_from_its_outputs_and_voltages():
    source = awkward()
    optimum = run(source)
    v_pu, flow_mw = column(optimum, "buses", "v_pu"), column(optimum, "branches", "flow_mw")
    for generator in source["generators"]:
        generator["v_pu"] = v_pu[generator["bus"]]
    settled = flow(source, p_mw=column(optimum, "generators", "p_mw"), flow_mw={"BG": flow_mw["BG"]})
    assert column(settled, "branches", "flow_mw") == pytest.approx(flow_mw, abs=1e-6)
    assert "slack_mismatch" not in codes(settled)


def test_base_kv_changes_nothing():
    source = awkward()
    levelled = copy.deepcopy(source)
    for each, base_kv in zip(levelled["buses"], [400, 0, 110, 20], strict=False):
        each["base_kv"] = base_kv
    assert flow(levelled).result == flow(source).result


def two_buses(*generators, **branch):
    return network(
        [bus("A", slack=True), "B"], [line("AB", **branch)], list(generators), [load("LB", 90, 30)]
    )


def test_slack_generators_share_the_losses_by_their_outputs():
    settled = flow(two_buses(unit("GA", 1, p_mw=60), unit("GA2", 1, p_mw=30)))
    sent_mw = 90 + settled.result.losses_mwh
    assert column(settled, "generators", "p_mw") == pytest.approx({"GA": sent_mw * 2 / 3, "GA2": sent_mw / 3})
    assert codes(settled) == {"slack_mismatch"}


def test_generator_without_a_set_point_injects_its_reactive_output():
    source = two_buses(unit("GA", 1), unit("GB", 1, p_mw=10, v_pu=None, q_mvar=12))
    settled = flow(source)
    assert column(settled, "generators", "q_mvar")["GB"] == 12
    assert_obeys_physics(settled)
    assert codes(settled) == set()
    assert codes(flow(changed(source, "generators", "GB", q_mvar=None))) == {"assumed_reactive_output"}


def test_slack_without_a_set_point_holds_its_bus_voltage_with_a_warning():
    settled = flow(changed(two_buses(unit("GA", 1, v_pu=None)), "buses", "A", v_pu=1.03))
    assert column(settled, "buses", "v_pu")["A"] == 1.03
    assert codes(settled) == {"assumed_slack_voltage"}


def test_last_of_conflicting_set_points_holds():
    settled = flow(two_buses(unit("GA", 1, v_pu=1.01), unit("GA2", 1, v_pu=1.05)))
    assert column(settled, "buses", "v_pu")["A"] == 1.05
    assert codes(settled) == {"conflicting_set_points"}


def test_passed_limits_are_named_and_not_enforced():
    settled = flow(two_buses(unit("GA", 1, v_pu=0.92, q_max_mvar=5), rating_mw=95))
    heard = {notice.code: notice.message for notice in settled.warnings}
    assert set(heard) == {"reactive_limit", "voltage_limit", "overload"}
    assert "'GA' by" in heard["reactive_limit"]
    assert "'B' by" in heard["voltage_limit"]
    assert "'AB' by" in heard["overload"]
    assert column(settled, "buses", "v_pu")["A"] == 0.92


def test_a_start_near_the_low_voltage_root_does_not_end_there():
    source = two_buses(unit("GA", 1))
    misled = changed(changed(source, "buses", "B", v_pu=0.1, angle_deg=-65), "buses", "A", angle_deg=0)
    assert column(flow(misled), "buses", "v_pu") == pytest.approx(column(flow(source), "buses", "v_pu"))


def test_very_low_voltage_is_said_to_be_in_doubt():
    assert "low_voltage" in codes(flow(two_buses(unit("GA", 1, v_pu=0.7))))


def test_branch_past_its_peak_is_named():
    branches = [line("AB", 0, 1, shift_deg=170), line("AB2", 0, 0.01)]
    settled = flow(network("AB", branches, [unit("GA", 1)], [load("LB", 10)]))
    assert "'AB' are" in {notice.code: notice.message for notice in settled.warnings}["wide_angle"]


def test_series_transactions_and_given_prices():
    deal = {"id": "T", "injections": {"B": [0, 40]}, "withdrawals": {"A": [0, 40]}}
    settled = flow(
        two_buses(unit("GA", 1), r_pu=0),
        hours=[1, 1],
        q_mvar={"LB": [30, -30]},
        price={"A": 10, "B": 12},
        transactions=[deal],
        method={"name": "nodal_tracing"},
    )
    assert [column(settled, "branches", "flow_mw", period)["AB"] for period in (0, 1)] == pytest.approx(
        [90, 50]
    )
    assert column(settled, "buses", "v_pu", 0)["B"] < 1 < column(settled, "buses", "v_pu", 1)["B"]
    assert settled.result.merchandising_surplus == 280


def test_solvers_load_only_when_needed_and_say_nothing():
    script = """
import logging, sys
logging.basicConfig(level=logging.WARNING)
from tests.ac.networks import awkward, run
run(awkward() | {"buses": [each | {"shunt_mw": 0} for each in awkward()["buses"]]}, "dc_opf")
assert not {"casadi", "pandapower"} & set(sys.modules)
run(awkward())
assert "pandapower" not in sys.modules
run(awkward(), "ac_power_flow")
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, cwd=Path(__file__).parents[2])
    assert (done.returncode, done.stdout, done.stderr) == (0, b"", b"")


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("name", ["case39", "case1354pegase"])
def test_reactive_limits_agree_with_pandapower(name):
    import pandapower.networks

    theirs = getattr(pandapower.networks, name)()
    pandapower.runpp(theirs, numba=False, trafo_model="pi", enforce_q_lims=True)
    source = matpower_case(name)
    assert "reactive_limit" in codes(flow(source))
    settled = flow(source, enforce_reactive_limits=True)
    v_pu = column(settled, "buses", "v_pu")
    assert [v_pu[each["id"]] for each in source["buses"]] == pytest.approx(
        list(theirs.res_bus.vm_pu), abs=1e-6
    )
    assert_obeys_physics(settled)
    assert "reactive_limit" not in codes(settled)


def test_generator_comes_back_from_a_limit_to_which_its_neighbour_drove_it():
    generators = [
        unit("GA", 1),
        unit("GB", 1, p_mw=0, v_pu=1.05, q_max_mvar=10),
        unit("GC", 1, p_mw=0, v_pu=1.0, q_min_mvar=-30),
    ]
    source = network([bus("A", slack=True), "B", "C"], [line("AB"), line("BC")], generators, [load("LB", 20)])
    unlimited = column(flow(source), "generators", "q_mvar")
    assert unlimited["GB"] > 10
    assert unlimited["GC"] < -30
    settled = flow(source, enforce_reactive_limits=True)
    by_hand = flow(changed(source, "generators", "GB", v_pu=None, q_mvar=10))
    assert column(settled, "generators", "q_mvar") == pytest.approx(column(by_hand, "generators", "q_mvar"))
    assert column(settled, "buses", "v_pu")["C"] == pytest.approx(1)


def test_slack_holds_its_voltage_past_an_enforced_limit_and_a_given_output_is_cut_to_its_own():
    source = two_buses(unit("GA", 1, q_max_mvar=5), unit("GB", 1, p_mw=0, v_pu=None, q_mvar=9, q_max_mvar=4))
    settled = flow(source, enforce_reactive_limits=True)
    assert column(settled, "generators", "q_mvar")["GB"] == 4
    assert column(settled, "buses", "v_pu")["A"] == 1
    assert codes(settled) == {"reactive_limit"}


def test_collapse_under_reactive_limits_names_the_generators():
    source = two_buses(unit("GA", 1), unit("GB", 1, p_mw=0, q_max_mvar=0))
    message = refusal(source, "ac_power_flow", load_scale=5, enforce_reactive_limits=True)
    assert "'GB' stand at a reactive limit" in message


@pytest.mark.parametrize("ends", ["AC", "CA"])
@pytest.mark.parametrize(("given", "ratio"), [((None, None), 1), ((60, 20), 3)])
def test_buses_with_the_same_claim_share_the_mismatch(ends, given, ratio):
    near, far = ends
    generators = [unit(f"G{at}", 1, p_mw=p_mw) for at, p_mw in zip(ends, given, strict=True)]
    source = network("ABC", [line(f"{near}B"), line(f"{far}B", 0.08)], generators, [load("LB", 90, 30)])
    settled = flow(source)
    p_mw = column(settled, "generators", "p_mw")
    assert p_mw[f"G{near}"] == pytest.approx(ratio * p_mw[f"G{far}"])
    assert_obeys_physics(settled)


@pytest.mark.parametrize(
    ("sent_mw", "at_from_mw", "outputs"),
    [(50, 50, {"GA": 150, "GB": 100 - 48 + 1.5}), (-50, -48, {"GA": 52, "GB": 151.5})],
)
def test_link_loses_a_share_of_what_is_sent_and_a_fixed_part_at_its_far_end(sent_mw, at_from_mw, outputs):
    branches = [link("AB", flow_mw=sent_mw, loss_share=0.04, fixed_loss_mw=1.5, rating_mw=49)]
    settled = flow(
        network("AB", branches, [unit("GA", 1), unit("GB", 1)], [load("LA", 100), load("LB", 100)])
    )
    assert column(settled, "generators", "p_mw") == pytest.approx(outputs)
    assert column(settled, "branches", "flow_mw") == pytest.approx({"AB": at_from_mw})
    assert column(settled, "branches", "loss_mw") == pytest.approx({"AB": 3.5})
    assert "overload" in codes(settled)


@pytest.mark.parametrize(("name", "weight"), [("AB", 1), ("BA", -1)])
def test_interface_is_measured_at_the_middle_of_a_branch(name, weight):
    source = two_buses(unit("GA", 1)) | {"branches": [line(name)]}
    middle_mw = 90 + flow(source).result.losses_mwh / 2
    for room_mw, heard in ((0.01, set()), (-0.01, {"interface_overload"})):
        interface = {"id": "I", "branches": {name: weight}, "max_mw": middle_mw + room_mw}
        assert codes(flow(source | {"interfaces": [interface]})) == heard
