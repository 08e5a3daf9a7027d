"""A period that follows another is checked against the same period as a run of its own, which starts flat."""

import numpy as np
import pytest

from app.cutting import Cutting
from app.grid.ac import compiled, opf
from app.services.runs.reading import load_plan
from tests.ac.networks import (
    bus,
    column,
    line,
    load,
    matpower_case,
    network,
    pglib_case,
    refusal,
    run,
    stored_faults,
    unit,
)
from tests.ac.variants import retyped

FIGURES = ("injection_mw", "flow_mw", "price", "shadow_price", "loss_price", "v_pu", "q_mvar")


@pytest.fixture
def starts(monkeypatch):
    """How Ipopt was started, each time."""
    seen = []

    def watch(method, start):
        solve = getattr(compiled.Compiled, method)
        monkeypatch.setattr(
            compiled.Compiled, method, lambda *given, **named: seen.append(start) or solve(*given, **named)
        )

    watch("solve", "flat")
    watch("solve_warm", "warm")
    return seen


@pytest.fixture
def any_size(monkeypatch):
    monkeypatch.setattr(opf, "FEWEST_WARM_NODES", 0)


def day(source, load_scale, **dispatch):
    return run(source, hours=[1] * len(load_scale), load_scale=load_scale, **dispatch)


def assert_each_period_is_as_alone(whole, source, load_scale, series=None, **dispatch):
    for period, scale in enumerate(load_scale):
        own = {
            quantity: {name: values[period : period + 1] for name, values in rows.items()}
            for quantity, rows in (series or {}).items()
        }
        found, due = whole.point(period), day(source, [scale], **own, **dispatch).point(0)
        for figure in FIGURES:
            assert getattr(found, figure) == pytest.approx(getattr(due, figure), abs=1e-6), (period, figure)


@pytest.mark.parametrize("name", ["case73_ieee_rts", "case118_ieee"])
def test_later_periods_start_warm_and_end_where_a_flat_start_does(name, starts):
    source, load_scale = pglib_case(name), [0.8, 0.85, 1]
    whole = day(source, load_scale)
    assert starts.count("flat") == 1
    assert_each_period_is_as_alone(whole, source, load_scale)
    assert stored_faults(whole, 2) == []


def test_warm_period_has_the_published_cost_however_the_network_is_typed(starts):
    source = pglib_case("case57_ieee")
    first, second = (day(typed, [0.7, 1]).point(1) for typed in (source, retyped(source, 1)))
    assert starts == ["flat", "warm"] * 2
    assert first.cost_per_hour == pytest.approx(3.7589e4, rel=2e-5)  # PGLib-OPF's baseline.
    assert second.cost_per_hour == pytest.approx(first.cost_per_hour, rel=1e-10)
    assert np.abs(np.subtract.outer(first.price, second.price)).min(axis=1).max() < 1e-7


def triangle():
    branches = [line("AB", rating_mw=120), line("BC"), line("AC")]
    generators = [unit("GA", 10, 100), unit("GA2", 10, 300), unit("GB", 30, 40)]
    return network("ABC", branches, generators, [load("LB", 150, 20), load("LC", 30, 5)])


def test_small_network_always_starts_flat(starts):
    day(triangle(), [1, 0.9])
    assert starts == ["flat", "flat"]


def test_bids_limits_ties_and_shedding_follow_the_period(any_size, starts):
    series = {"cost_per_mwh": {"GB": [30, 5, 30, 30]}, "p_max_mw": {"GA2": [300, 300, 20, 300]}}
    whole = day(triangle(), [1] * 4, value_of_lost_load=200, **series)
    assert starts == ["flat", "warm", "warm", "warm"]
    assert whole.result.unserved_mwh > 20
    outputs = column(whole, "generators", "p_mw", 3)
    assert outputs["GA2"] == pytest.approx(3 * outputs["GA"])
    assert_each_period_is_as_alone(whole, triangle(), [1] * 4, series, value_of_lost_load=200)


def test_rating_that_was_far_from_binding_is_kept(any_size, starts):
    whole = day(triangle(), [0.2, 1.2])
    assert starts == ["flat", "warm", "warm"]
    assert column(whole, "branches", "shadow_price", 1)["AB"] > 1
    assert_each_period_is_as_alone(whole, triangle(), [0.2, 1.2])


def test_each_grid_starts_from_its_own_last_period(any_size, starts):
    series = {"branch_in_service": {"BC": [1, 0, 1, 0]}, "rating_mw": {"AB": [90, 110, 90, 110]}}
    load_scale = [0.8, 0.9, 1, 0.7]
    whole = day(triangle(), load_scale, **series)
    assert starts == ["flat", "flat", "warm", "warm"]
    assert_each_period_is_as_alone(whole, triangle(), load_scale, series)


def test_warm_start_that_fails_gives_way_to_a_flat_one(any_size, starts, monkeypatch):
    monkeypatch.setitem(compiled._WARM, "max_iter", 1)
    whole = day(triangle(), [0.8, 1])
    assert starts == ["flat", "warm", "flat"]
    assert_each_period_is_as_alone(whole, triangle(), [0.8, 1])


def test_period_without_a_solution_is_explained_as_after_a_flat_start(starts, monkeypatch):
    dispatch = {"hours": [1] * 3, "load_scale": [1, 1.8, 1]}
    flat = refusal(triangle(), **dispatch)
    monkeypatch.setattr(opf, "FEWEST_WARM_NODES", 0)
    assert refusal(triangle(), **dispatch) == flat
    assert "warm" in starts
    assert "branch 'AB'" in flat


def five_buses_of_bukhsh():
    """WB5, with a little more room for Mvar at E. Its two optima are up to 18% apart in cost."""
    branches = [line("AB", 0.04, 0.09), line("AC", 0.05, 0.1), line("BC", 0.07, 0.09), line("DE", 0.06, 0.1)]
    branches += [line(name, 0.55, 0.9, b_pu=0.45) for name in ("BD", "CE")]
    return network(
        [bus(name, v_min_pu=0.95, v_max_pu=1.05) for name in "ABCDE"],
        branches,
        [unit("GA", 4, 5000, q_min_mvar=-30), unit("GE", 1, 5000, q_min_mvar=-40)],
        [load("LB", 130, 20), load("LC", 130, 20), load("LD", 65, 10)],
    )


@pytest.mark.parametrize(
    ("source", "load_scale"),
    [
        pytest.param(five_buses_of_bukhsh, [1.05, 0.79], id="wide angles"),
        pytest.param(lambda: matpower_case("case39"), [0.6, 0.35], id="waste pays"),
        pytest.param(lambda: pglib_case("case60_c"), [0.8, 1], id="free voltages"),
    ],
)
def test_start_does_not_choose_among_several_optima(source, load_scale, any_size):
    assert_each_period_is_as_alone(day(source(), load_scale), source(), load_scale)


def test_kept_model_changes_no_bit(any_size):
    compiled._model_of.cache_clear()
    first = day(triangle(), [0.8, 1.2])
    day(triangle(), [0.3, 0.5], rating_mw={"AB": [40, 40]}, shift_deg={"BC": [3, 3]})
    again = day(triangle(), [0.8, 1.2])
    assert compiled._model_of.cache_info().misses == 1
    for period in range(2):
        for figure in FIGURES:
            assert np.array_equal(getattr(first.point(period), figure), getattr(again.point(period), figure))


def test_stored_run_keeps_its_longer_chunks(sqlite_client):
    request = {"network": pglib_case("case118_ieee"), "dispatch": {"mode": "ac_opf"}}
    run_id = sqlite_client.post("/v1/runs", json=request).json()["id"]
    plan = load_plan(sqlite_client.app.state.service, run_id)
    assert plan.cutting == Cutting.of(plan.case, plan.method)
    assert plan.cutting.chunk_periods > Cutting.plain(plan.case).chunk_periods
