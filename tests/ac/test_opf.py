import copy
import math
import random

import pytest
from scipy.optimize import brentq

from tests.ac.networks import (
    assert_obeys_physics,
    awkward,
    bus,
    changed,
    codes,
    column,
    end_powers_mva,
    line,
    link,
    load,
    matpower_case,
    network,
    paper_request,
    pglib_case,
    run,
    unit,
    voltages,
)


def outputs(settled, period=0):
    return column(settled, "generators", "p_mw", period)


def flows(settled):
    return column(settled, "branches", "flow_mw")


@pytest.mark.parametrize(
    ("name", "published"),
    [
        ("case5_pjm", 1.7552e4),
        ("case118_ieee", 9.7214e4),
        ("case300_ieee", 5.6522e5),
        ("case1354_pegase", 1.2588e6),
        ("case2000_goc", 9.7343e5),
        ("case2869_pegase", 2.4628e6),
    ],
)
def test_cost_meets_the_pglib_baseline_with_outputs_exactly_at_their_limits(name, published):
    source = pglib_case(name)
    settled = run(source)
    assert settled.point(0).cost_per_hour == pytest.approx(published, rel=2e-4)
    assert_obeys_physics(settled)
    assert "overload" not in codes(settled)
    found = outputs(settled)
    for generator in filter(lambda generator: generator["in_service"], source["generators"]):
        output_mw = found[generator["id"]]
        room_mw = min(output_mw - generator["p_min_mw"], generator["p_max_mw"] - output_mw)
        assert room_mw == 0 or room_mw > 1e-4, generator["id"]


def test_two_buses_worked_out_separately():
    # With only resistance and the sender at 1.1 pu, 1 pu arrives at the v for which v·(1.1 − v)/r = 1.
    settled = run(network("AB", [line("AB", 0.05, 0)], [unit("GA", 20)], [load("LB", 100)]))
    v_pu = brentq(lambda v: v * (1.1 - v) / 0.05 - 1, 0.9, 1.1)
    assert column(settled, "buses", "v_pu") == pytest.approx({"A": 1.1, "B": v_pu}, abs=1e-9)
    assert outputs(settled)["GA"] == pytest.approx(110 / v_pu, abs=1e-6)
    assert column(settled, "buses", "price") == pytest.approx({"A": 20, "B": 20 * 1.1 / (2 * v_pu - 1.1)})


def test_bashian_dispatch_before_and_after_the_contract():
    before = run(paper_request("ac-bashian-9bus")["network"])
    assert outputs(before) == pytest.approx({"G1": 269.6, "G2": 250.61, "G3": 117.21}, abs=0.1)  # Table 5
    request = paper_request("ac-bashian-9bus-contract")
    contract = {
        "transactions": request["transactions"],
        "method": {"name": "nodal_tracing"},
        "flow_limit": "active",
    }
    after = run(request["network"], **contract)
    assert outputs(after) == pytest.approx({"G1": 122.34, "G2": 337.5, "G3": 186.04}, abs=2)
    assert flows(after)["1-4"] == pytest.approx(60, abs=1e-8)
    unlimited = run(request["network"], enforce_limits=False, **contract)
    assert outputs(unlimited) == pytest.approx({"G1": 290.54, "G2": 238.5, "G3": 108.28}, abs=2)  # Table 6
    assert "overload" in codes(unlimited)


def test_awkward_network_balances_and_its_dead_island_has_no_price():
    settled = run(awkward())
    assert_obeys_physics(settled)
    assert [name for name, price in column(settled, "buses", "price").items() if price is None] == ["Y", "Z"]
    assert column(settled, "buses", "v_pu")["Y"] == 0
    assert flows(settled)["BG"] == 30


def test_slack_bus_and_row_order_change_nothing():
    source = pglib_case("case30_ieee")
    other = copy.deepcopy(source)
    for each in other["buses"]:
        each["slack"] = each["id"] == "17"
    for table in ("buses", "branches", "generators", "loads"):
        random.Random(1).shuffle(other[table])
    first, second = (
        run(each, method={"name": "nodal_tracing", "load_share": 0.3}) for each in (source, other)
    )
    assert first.result == second.result
    assert column(first, "buses", "price") == column(second, "buses", "price")


def test_base_mva_changes_nothing():
    rebased = awkward() | {"base_mva": 1}
    for branch in filter(lambda branch: "x_pu" in branch, rebased["branches"]):
        branch.update(r_pu=branch["r_pu"] / 100, x_pu=branch["x_pu"] / 100, b_pu=branch.get("b_pu", 0) * 100)
    assert flows(run(rebased)) == pytest.approx(flows(run(awkward())), abs=1e-6)


def test_piecewise_cost_stops_at_its_bend():
    curve = {"points": [[0, 100], [60, 700], [200, 6300]]}
    generators = [unit("GA", 0, cost=curve), unit("GB", 25)]
    settled = run(network("AB", [line("AB")], generators, [load("LB", 100)]))
    found = outputs(settled)
    assert found["GA"] == 60
    assert settled.point(0).cost_per_hour == pytest.approx(700 + 25 * found["GB"])


def test_series_hold_and_cap_generators_and_periods_are_independent():
    source = matpower_case("case9")
    series = {"load_scale": [1, 0.8, 1], "p_mw": {"G1": [50, 70, 50]}, "p_max_mw": {"G2": [300, 60, 300]}}
    settled = run(source, hours=[1, 1, 1], **series)
    assert [outputs(settled, period)["G1"] for period in range(3)] == [50, 70, 50]
    assert outputs(settled, 1)["G2"] == 60
    assert outputs(settled, 0) == outputs(settled, 2)
    losses_mw = sum(column(settled, "branches", "loss_mw", 1).values())
    assert sum(outputs(settled, 1).values()) == pytest.approx(0.8 * 315 + losses_mw, abs=1e-6)


@pytest.mark.parametrize("name", ["AB", "BA"])
@pytest.mark.parametrize(("flow_limit", "size"), [("apparent", abs), ("active", lambda mva: abs(mva.real))])
def test_rating_holds_at_the_end_that_carries_more(name, flow_limit, size):
    generators = [unit("GA", 10), unit("GB", 30, q_min_mvar=0, q_max_mvar=0)]
    source = network("AB", [line(name, rating_mw=50)], generators, [load("LB", 100, 25)])
    settled = run(source, flow_limit=flow_limit)
    ends = end_powers_mva(settled.plan.case.network.branches[0], voltages(settled))
    assert max(map(size, ends)) == pytest.approx(50, abs=1e-7)


def test_rated_coupler_in_a_loop_parts_the_prices():
    branches = [line("AB", 0, 0, rating_mw=40), line("BC", 0, 0), line("AC", 0, 0)]
    settled = run(network("ABC", branches, [unit("GA", 10), unit("GB", 40)], [load("LB", 90)]))
    assert flows(settled) == pytest.approx({"AB": 40, "AC": 20, "BC": -20}, abs=1e-6)
    assert column(settled, "buses", "price") == pytest.approx({"A": 10, "B": 40, "C": 25})
    assert column(settled, "branches", "shadow_price") == pytest.approx({"AB": 45, "AC": 0, "BC": 0})


@pytest.mark.parametrize("mode", ["ac_opf", "ac_power_flow"])
def test_coupler_with_a_tap_and_a_shift_is_the_limit_of_a_small_reactance(mode):
    def solved(x_pu):
        branches = [line("AB"), line("BC", 0, x_pu, tap_ratio=1.03, shift_deg=3, b_pu=0.1), line("AC")]
        return run(network("ABC", branches, [unit("GA", 10)], [load("LC", 90, 20)]), mode)

    assert_obeys_physics(solved(0))
    assert flows(solved(0)) == pytest.approx(flows(solved(1e-5)), abs=0.01)


def test_transformer_shifting_150_degrees():
    branches = [line("AB", shift_deg=150), line("BC")]
    source = network("ABC", branches, [unit("GA", 10)], [load("LC", 50, 10)])
    plain = changed(source, "branches", "AB", shift_deg=0)
    for mode in ("ac_opf", "ac_power_flow"):
        assert flows(run(source, mode)) == pytest.approx(flows(run(plain, mode)), abs=1e-6)


@pytest.mark.parametrize("rating", [{}, {"rating_mw": 200}])
def test_parallel_hvdc_carries_no_circulation(rating):
    links = [link("AB", **rating), link("BA", **rating)]
    settled = run(network("ABC", [*links, line("BC")], [unit("GA", 10), unit("GB", 30)], [load("LC", 80)]))
    found = flows(settled)
    assert abs(found["AB"]) + abs(found["BA"]) == pytest.approx(found["BC"], abs=1e-6)
    assert outputs(settled)["GB"] == 0


def test_hvdc_beside_a_line_runs_only_to_save_losses():
    def link_mw(r_pu):
        return flows(run(network("AB", [line("AB", r_pu), link("AB2")], [unit("GA", 10)], [load("LB", 80)])))[
            "AB2"
        ]

    assert link_mw(0) == 0
    assert link_mw(0.01) == pytest.approx(80, abs=1e-3)


def test_hvdc_at_its_rating_or_on_schedule():
    source = network("AB", [link("AB", rating_mw=30)], [unit("GA", 10), unit("GB", 35)], [load("LB", 80)])
    steered, scheduled = run(source), run(source, flow_mw={"AB": 12})
    assert outputs(steered) == {"GA": 30, "GB": 50}
    assert column(steered, "branches", "shadow_price") == pytest.approx({"AB": 25})
    assert outputs(scheduled) == {"GA": 12, "GB": 68}
    assert column(scheduled, "branches", "shadow_price") == {"AB": 0}


def test_hvdc_junction_needs_no_generator():
    links = [link("AJ", flow_mw=50), link("JB", flow_mw=45)]
    source = network("ABJ", links, [unit("GA", 10), unit("GB", 35)], [load("LB", 80), load("LJ", 5)])
    assert flows(run(source)) == pytest.approx({"AJ": 85, "JB": 80})
    assert outputs(run(source, "ac_power_flow")) == pytest.approx({"GA": 50, "GB": 35})


@pytest.mark.parametrize(
    "exports", [{"west": 70}, {"west": 70, "east": -45}, {"west": 70, "east": -45, "isle": -25}]
)
def test_area_exports_are_held_at_the_middle_of_the_ties(exports):
    settled = run(awkward(), area_exports_mw=exports)
    loss_mw = column(settled, "branches", "loss_mw")
    middle = {name: mw - loss_mw[name] / 2 for name, mw in flows(settled).items()}
    east = -middle["BC"] - middle["AF"]
    found = {"west": middle["BG"] - east, "east": east, "isle": -middle["BG"]}
    assert {area: found[area] for area in exports} == pytest.approx(exports, abs=1e-6)
    assert_obeys_physics(settled)


def test_absent_voltage_limits_are_assumed_with_a_warning():
    source = network([{"id": "A"}, {"id": "B"}], [line("AB")], [unit("GA", 10)], [load("LB", 80)])
    settled = run(source)
    assert column(settled, "buses", "v_pu")["A"] == 1.1
    assert codes(settled) == {"assumed_voltage_limits"}
    assert codes(run(source | {"buses": [bus("A"), bus("B")]})) == set()


def test_equal_generators_share_equally_and_are_said_to_be_tied():
    generators = [unit("GA", 10, q_min_mvar=0, q_max_mvar=30), unit("GA2", 10, q_min_mvar=0, q_max_mvar=90)]
    settled = run(network("A", [], generators, [load("LA", 80, 40)]))
    assert outputs(settled) == pytest.approx({"GA": 40, "GA2": 40})
    assert column(settled, "generators", "q_mvar") == pytest.approx({"GA": 10, "GA2": 30})
    assert "tied_dispatch" in codes(settled)


@pytest.mark.parametrize("branches", [[], [line("XY")], [line("XY", 0)]])
@pytest.mark.parametrize(("p_max_mw", "price"), [(0, None), (50, pytest.approx(70, rel=1e-4))])
def test_island_with_a_generator_and_no_load(branches, p_max_mw, price):
    generators = [unit("GA", 10), unit("GX", 70, p_max_mw)]
    settled = run(network("ABXY", [line("AB"), *branches], generators, [load("LB", 80)]))
    assert outputs(settled)["GX"] == 0
    assert column(settled, "buses", "price")["X"] == price
    assert math.isclose(column(settled, "buses", "price")["A"], 10, rel_tol=1e-7)


def test_ipopt_prints_nothing(capfd):
    run(awkward())
    assert capfd.readouterr() == ("", "")
