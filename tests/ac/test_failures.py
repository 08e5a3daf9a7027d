import re

import numpy as np
import pytest

from app.domain.errors import InputError
from tests.ac.networks import awkward, bus, changed, line, link, load, network, refusal, run, unit

MODES = ["ac_opf", "ac_power_flow"]


def feeder(p_mw=100, q_mvar=0, generator=None, **branch):
    return network(
        "AB", [line("AB", **branch)], [unit("GA", 10, **generator or {})], [load("LB", p_mw, q_mvar)]
    )


def figure(pattern, message):
    return float(re.search(pattern.replace("#", r"([\d.e+-]+)"), message)[1])


def test_capacity_short():
    assert "is 40 MW short of generation" in refusal(feeder(540))


def test_capacity_short_by_the_losses_alone():
    # About r·P²/V², and less where the search lets the voltage rise.
    assert 0.5 < figure("short of active power, # MW", refusal(feeder(generator={"p_max_mw": 100}))) < 0.9


def test_minimum_output_too_high():
    assert "must take 50 MW too much" in refusal(feeder(generator={"p_min_mw": 150}, r_pu=0))
    assert "too much active power" in refusal(feeder(generator={"p_min_mw": 150}))


def test_rating_that_cannot_be_met():
    message = refusal(feeder(r_pu=0, rating_mw=70), flow_limit="active")
    assert "branch 'AB' carries 100 MW, 30 MW over its rating" in message
    assert figure("carries # MVA", refusal(feeder(80, 60, x_pu=1e-4, r_pu=0, rating_mw=70))) == pytest.approx(
        100, abs=0.1
    )


def test_voltage_limits_that_cannot_be_met():
    assert re.search(
        "(below their v_min_pu: 'B'|above their v_max_pu: 'A')", refusal(feeder(100, 80, x_pu=0.3))
    )


def test_reactive_power_short():
    message = refusal(feeder(10, 50, {"q_max_mvar": 20}, x_pu=1e-3))
    assert figure("short of reactive power, # Mvar", message) == pytest.approx(30, abs=0.1)


def test_export_out_of_reach():
    assert "area 'isle' misses its scheduled export of 45 MW by 15 MW" in refusal(
        awkward(), area_exports_mw={"isle": 45}
    )


def test_exports_of_every_area_that_do_not_add_up():
    assert "leave 5 MW" in refusal(awkward(), area_exports_mw={"west": 70, "east": -45, "isle": -20})


def test_cost_without_a_floor():
    generators = [unit("GA", 10, None), unit("GA2", 20, p_min_mw=-1e9)]
    assert "give generator(s) 'GA2' a p_min_mw" in refusal(network("A", [], generators, [load("LA", 5)]))


def test_coupled_buses_with_no_voltage_in_common():
    source = feeder(r_pu=0, x_pu=0) | {"buses": [bus("A", v_max_pu=0.95), bus("B", v_min_pu=1)]}
    assert "buses 'A', 'B' are coupled" in refusal(source)


@pytest.mark.parametrize("mode", MODES)
def test_load_in_an_island_without_a_generator(mode):
    source = network(
        "ABCD", [link("AB", flow_mw=10), line("BC")], [unit("GA", 10)], [load("LC", 10), load("LD", 0, 4)]
    )
    message = refusal(source, mode)
    assert "load(s) 'LC' has no generator" in message
    assert "load(s) 'LD' has no generator" in message


@pytest.mark.parametrize("mode", MODES)
def test_loop_of_couplers_with_a_tap(mode):
    assert "form a loop with a tap" in refusal(changed(awkward(), "branches", "DE", tap_ratio=1.05), mode)


def test_power_flow_past_the_nose_says_how_much_can_be_carried():
    # A reactance of 0.1 pu carries at most V²/(2x) = 500 MW to a load without reactive power.
    message = refusal(feeder(800, r_pu=0), "ac_power_flow")
    assert "miss their balance: 'B'" in message
    assert 55 <= figure("scaled to #%", message) <= 62.5


EXTREMES = [
    ("branches", "AB", field, value)
    for field, values in {
        "x_pu": [1e-300, 2e-7, 1e15],
        "r_pu": [-1e15, -0.5, 1e15],
        "b_pu": [1e15],
        "tap_ratio": [1e-300, 0.002, 1e15],
        "shift_deg": [180, 1e15],
        "rating_mw": [1e-300, 9e8],
    }.items()
    for value in values
] + [
    ("buses", "B", "shunt_mw", -1e15),
    ("buses", "B", "shunt_mvar", 1e15),
    ("buses", "B", "v_max_pu", 1e15),
    ("buses", "B", "v_pu", 1e-300),
    ("generators", "GA", "v_pu", 1e15),
    ("generators", "GA", "v_pu", 1e-300),
    ("generators", "GA", "q_min_mvar", 1e15),
    ("generators", "GA", "q_max_mvar", -1e15),
    ("generators", "GD", "p_mw", 1e15),
    ("generators", "GD", "cost", {"quadratic": 1e15}),
    ("generators", "GD", "cost", {"linear": -1e15}),
    ("generators", "GD", "cost", {"linear": 1e-300}),
    ("loads", "LB", "p_mw", -1e15),
    ("loads", "LB", "q_mvar", 1e15),
]


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(("table", "name", "field", "value"), EXTREMES)
def test_extreme_number_gives_a_balanced_state_or_a_fault(mode, table, name, field, value, capfd):
    try:
        settled = run(changed(awkward(), table, name, **{field: value}), mode)
    except InputError as error:
        assert not re.search(r"\b(nan|inf)\b", str(error))
    else:
        point, grid = settled.point(0), settled.plan.grid
        drawn_mw = point.loss_mw.sum() + grid.shunt_mw @ point.v_pu**2
        assert point.injection_mw.sum() == pytest.approx(drawn_mw, abs=1e-3)
        assert np.isfinite(point.q_mvar).all()
    assert capfd.readouterr() == ("", "")
