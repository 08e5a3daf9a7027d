from dataclasses import replace

import numpy as np
import pytest

from tests.ac.networks import awkward, bus, changed, line, load, network, pglib_case, run, stored_faults, unit


def altered(point, field, index, amount):
    values = np.array(getattr(point, field))
    values[index] += amount
    return replace(point, **{field: values if values.ndim else float(values)})


@pytest.fixture(scope="module")
def congested():
    return run(pglib_case("case5_pjm"))


@pytest.fixture(scope="module")
def power_flow():
    return run(awkward(), "ac_power_flow")


STATE_CHANGES = [
    ("flow_mw", 0, 0.01, "flows differ"),
    ("loss_mw", 0, 0.01, "losses differ"),
    ("injection_mw", 0, -0.01, "miss their balance"),
    ("injection_mw", -1, 0.01, "injections differ"),
    ("v_pu", 1, -1e-3, "miss their balance"),
    ("angle_deg", 1, 0.01, "flows differ"),
    ("q_mvar", 0, -0.1, "miss their balance"),
    ("flow_mw", 0, np.nan, "no number"),
]


@pytest.mark.parametrize(
    ("field", "index", "amount", "words"),
    [
        *STATE_CHANGES,
        ("cost_per_hour", (), 0.1, "cost_per_hour is"),
        ("price", 1, 0.02, "prices are not valid"),
        ("price", slice(None), 0.02, "prices are not valid"),
        ("price", 1, np.nan, "'2' have a price where none is defined, or none"),
        ("shadow_price", 0, 0.1, "'B1' have a shadow price"),
        ("shadow_price", 5, 0.1, "shadow prices of 'B6'"),
    ],
)
def test_altered_optimum_is_at_fault(congested, field, index, amount, words):
    assert stored_faults(congested) == []
    assert words in " ".join(
        stored_faults(congested, point=altered(congested.point(0), field, index, amount))
    )


@pytest.mark.parametrize(("field", "index", "amount", "words"), STATE_CHANGES)
def test_altered_power_flow_is_at_fault(power_flow, field, index, amount, words):
    assert stored_faults(power_flow) == []
    assert words in " ".join(
        stored_faults(power_flow, point=altered(power_flow.point(0), field, index, amount))
    )


@pytest.mark.parametrize(
    ("mode", "change", "dispatch", "words"),
    [
        ("ac_opf", None, {"p_mw": {"GD": 60}}, "not the cheapest"),
        ("ac_opf", ("branches", "BG", {"rating_mw": 40}), {}, "outside their limits: 'BG' by 10 MW"),
        ("ac_opf", ("buses", "G", {"v_max_pu": 1.2}), {}, "voltage limits: 'G'"),
        ("ac_power_flow", ("generators", "GD", {"v_pu": 1.03}), {}, "voltage set points: 'C' by 0.01 pu"),
        ("ac_power_flow", None, {"p_mw": {"GD": 50}}, "differ from those given: 'GD' by 10 MW"),
        ("ac_power_flow", None, {"flow_mw": {"BG": 25}}, "miss their schedules: 'BG' by 5 MW"),
    ],
)
def test_sound_state_of_another_problem_is_at_fault(mode, change, dispatch, words):
    other = changed(awkward(), change[0], change[1], **change[2]) if change else awkward()
    assert words in " ".join(stored_faults(run(awkward(), mode), point=run(other, mode, **dispatch).point(0)))


def test_limits_that_were_lifted_or_not_enforced_are_at_fault(congested):
    lifted = run(pglib_case("case5_pjm"), enforce_limits=False)
    assert "more than their rating: 'B6'" in " ".join(stored_faults(congested, point=lifted.point(0)))
    source = changed(awkward(), "generators", "GD", q_max_mvar=1)
    enforced = run(source, "ac_power_flow", enforce_reactive_limits=True)
    assert stored_faults(enforced) == []
    assert "reactive limits" in " ".join(stored_faults(enforced, point=run(source, "ac_power_flow").point(0)))


def test_any_of_the_tied_dispatches_and_of_the_valid_prices_passes():
    generators = [unit("GA", 10, 60), unit("GB", 10, 60), unit("GB2", 30)]
    source = network("AB", [line("AB", 0)], generators, [load("LB", 100)])
    assert stored_faults(run(source), point=run(source, p_mw={"GA": 45}).point(0)) == []
    corner = run(source, load_scale=1.2)
    for price, is_valid in ((10, True), (17, True), (31, False)):
        point = replace(corner.point(0), price=np.full(2, float(price)))
        assert (stored_faults(corner, point=point) == []) == is_valid


def test_one_of_two_equal_slack_buses_may_have_taken_the_mismatch():
    generators = [unit("GA", 1, p_mw=10), unit("GB", 1, p_mw=10)]
    source = network("AB", [line("AB")], generators, [load("LB", 100)])
    assert stored_faults(run(source, "ac_power_flow")) == []
    one_bus = run(changed(source, "buses", "B", slack=True), "ac_power_flow")
    assert stored_faults(run(source, "ac_power_flow"), point=one_bus.point(0)) == []
    uneven = run(source, "ac_power_flow", p_mw={"GA": 30})
    assert "miss their share" in " ".join(stored_faults(run(source, "ac_power_flow"), point=uneven.point(0)))


def test_leftover_dual_of_a_schedule_is_at_fault():
    source = network(
        [bus("A", area="west"), bus("B", area="east")], [line("AB", 0)], [unit("GA", 10)], [load("LB", 50)]
    )
    settled = run(source, area_exports_mw={"west": 50})
    assert stored_faults(settled) == []
    (fault,) = stored_faults(settled, point=altered(settled.point(0), "price", 1, 7))
    assert "schedules of area(s) 'west'" in fault


def test_the_mismatch_may_all_be_at_one_of_two_equal_buses_though_its_output_was_0():
    units = [unit("GA", 10, p_mw=0), unit("GB", 10, p_mw=50)]
    marked = network([bus("A", slack=True), bus("B")], [line("AB")], units, [load("LB", 80)])
    unmarked = changed(marked, "buses", "A", slack=False)
    assert not stored_faults(run(unmarked, "ac_power_flow"), point=run(marked, "ac_power_flow").points[0])
