import copy

import pytest

from tests.ac.networks import (
    assert_obeys_physics,
    awkward,
    changed,
    codes,
    column,
    line,
    link,
    load,
    network,
    refusal,
    run,
    stored_faults,
    unit,
)

MODES = ["ac_opf", "ac_power_flow"]
FIELDS = {
    "branch_in_service": ("branches", "in_service"),
    "generator_in_service": ("generators", "in_service"),
    "rating_mw": ("branches", "rating_mw"),
    "shift_deg": ("branches", "shift_deg"),
    "p_min_mw": ("generators", "p_min_mw"),
    "cost_per_mwh": ("generators", "cost"),
}
SERIES = {
    "branch_in_service": {"AF": [1, 0, 1, 1], "AB2": [0, 1, 1, 0], "BG": [1, 1, 0, 1]},
    "generator_in_service": {"GD": [1, 1, 0, 1], "GB": [0, 1, 1, 0]},
    "rating_mw": {"AB": [500, 500, 500, 70]},
    "shift_deg": {"BC": [4, 4, -3, 0]},
}
BIDS = {"p_min_mw": {"GG": [0, 45, 0, 0]}, "cost_per_mwh": {"GG": [50, 50, 50, 5]}}


def as_typed(source, series, period):
    for quantity, (table, field) in FIELDS.items():
        for name, values in series.get(quantity, {}).items():
            value = {"in_service": bool(values[period]), "cost": {"linear": values[period]}}.get(
                field, values[period]
            )
            source = changed(source, table, name, **{field: value})
    return source


@pytest.mark.parametrize(("mode", "series"), [("ac_opf", SERIES | BIDS), ("ac_power_flow", SERIES)])
def test_each_period_is_as_a_run_of_its_own_grid(mode, series):
    source = awkward()
    source["generators"].append(unit("GB", 20, 50, p_mw=10, v_pu=1.03, q_min_mvar=5, in_service=False))
    whole = run(source, mode, hours=[1] * 4, **copy.deepcopy(series))
    for period in range(4):
        alone = run(as_typed(source, series, period), mode)
        assert_obeys_physics(alone)
        for table, name in (("branches", "flow_mw"), ("buses", "price"), ("buses", "v_pu")):
            assert column(whole, table, name, period) == pytest.approx(column(alone, table, name), abs=1e-6)
        found, due = (
            column(*where)
            for where in ((whole, "generators", "q_mvar", period), (alone, "generators", "q_mvar"))
        )
        assert found == pytest.approx(dict.fromkeys(found, 0) | due, abs=1e-5)
        assert whole.point(period).cost_per_hour == pytest.approx(alone.point(0).cost_per_hour)
        assert stored_faults(whole, period) == []


@pytest.mark.parametrize("mode", MODES)
def test_island_is_live_only_while_its_generator_runs(mode):
    generators = [unit("GA", 10), unit("GB", 30, p_mw=0)]
    source = network("ABC", [line("AB"), line("BC")], generators, [load("LA", 10), load("LC", 20)])
    series = {
        "branch_in_service": {"AB": [1, 0, 0]},
        "generator_in_service": {"GB": [0, 1, 0]},
        "hours": [1] * 3,
    }
    settled = run(source, mode, p_mw={"LC": [20, 20, 0]}, **series)
    assert [column(settled, "buses", "v_pu", period)["C"] > 0 for period in range(3)] == [True, True, False]
    assert [column(settled, "generators", "p_mw", period)["GB"] > 20 for period in range(3)] == [
        False,
        True,
        False,
    ]
    assert "load(s) 'LC' has no generator" in refusal(source, mode, **series)


def test_relaxed_minimum():
    source = network("AB", [line("AB", 0)], [unit("GA", 10), unit("GB", 30, p_min_mw=40)], [load("LB", 100)])
    assert column(run(source), "generators", "p_mw") == pytest.approx({"GA": 60, "GB": 40})
    assert column(run(source, relax_minimums=True), "generators", "p_mw") == pytest.approx(
        {"GA": 100, "GB": 0}
    )


def test_shed_load_takes_its_reactive_power_with_it():
    # At a power factor of 0.8, a rating of 50 MVA on a coupler serves 40 MW.
    source = network("AB", [line("AB", 0, 0, rating_mw=50)], [unit("GA", 10)], [load("LB", 80, 60)])
    settled = run(source, value_of_lost_load=1000)
    assert column(settled, "loads", "p_mw") == pytest.approx({"LB": 40})
    assert column(settled, "loads", "q_mvar") == pytest.approx({"LB": 30})
    assert settled.point(0).cost_per_hour == pytest.approx(40 * 10 + 40 * 1000)
    assert settled.result.unserved_mwh == pytest.approx(40)
    assert column(settled, "branches", "shadow_price") == pytest.approx({"AB": 0.8 * 990})
    assert_obeys_physics(settled)


def test_load_of_a_dead_island_is_shed_whole_and_its_link_is_off():
    branches = [link("AB", fixed_loss_mw=2), line("BC")]
    loads = [load("LA", 5), load("LB", 0, 3), load("LC", 20, 5)]
    settled = run(network("ABC", branches, [unit("GA", 10)], loads), value_of_lost_load=500)
    assert column(settled, "loads", "p_mw") == {"LA": 5, "LB": 0, "LC": 0}
    assert column(settled, "buses", "price") == pytest.approx({"A": 10, "B": None, "C": None})
    assert settled.point(0).cost_per_hour == pytest.approx(5 * 10 + 20 * 500)
    assert settled.result.losses_mwh == 0
    assert stored_faults(settled) == []


def test_scarcity_is_shared_by_the_loads_and_priced_at_their_value():
    source = network(
        "ABC", [line("AB", 0), line("AC", 0)], [unit("GA", 10, 60)], [load("LB", 30, 9), load("LC", 60)]
    )
    settled = run(source, value_of_lost_load=300)
    assert column(settled, "loads", "p_mw") == pytest.approx({"LB": 20, "LC": 40})
    assert column(settled, "buses", "price") == pytest.approx(dict.fromkeys("ABC", 300))


def corridor(name="AB", **interface):
    branches = [line(name, 0.03), link("AB2", rating_mw=20, loss_share=0.05)]
    source = network("AB", branches, [unit("GA", 10), unit("GB", 30)], [load("LB", 100)])
    return source | {
        "interfaces": [{"id": "I", "branches": {name: 1 if name == "AB" else -1, "AB2": 0.5}, **interface}]
    }


@pytest.mark.parametrize("name", ["AB", "BA"])
def test_interface_holds_the_middle_of_a_line_and_what_a_link_sends(name):
    settled = run(corridor(name, max_mw=60))
    flow_mw, loss_mw = (column(settled, "branches", figure) for figure in ("flow_mw", "loss_mw"))
    assert abs(flow_mw[name] - loss_mw[name] / 2) == pytest.approx(50)
    assert flow_mw["AB2"] == 20
    less, more = (run(corridor(name, max_mw=60 + step)).point(0).cost_per_hour for step in (-0.01, 0.01))
    assert settled.point(0).interface_shadow_price == pytest.approx([(less - more) / 0.02], rel=1e-6)
    assert stored_faults(settled) == []


def test_interface_is_lifted_with_the_ratings_and_named_when_out_of_reach():
    lifted = run(corridor(max_mw=30), enforce_limits=False)
    assert column(lifted, "generators", "p_mw")["GB"] == 0
    assert "interface_overload" in codes(lifted)
    assert list(lifted.point(0).interface_shadow_price) == [0]
    assert "interface 'I' is" in refusal(changed(corridor(max_mw=30), "generators", "GB", p_max_mw=10))


@pytest.mark.parametrize("branch", [line("AB", 0), line("BA", 0), line("AB", 0, 0), link("AB"), link("BA")])
@pytest.mark.parametrize(("hurdle", "sent_mw", "price", "cost"), [(5, 100, 15, 1500), (25, 0, 30, 3000)])
def test_hurdle_is_a_cost_of_the_flow(branch, hurdle, sent_mw, price, cost):
    generators = [unit("GA", 10), unit("GB", 30)]
    settled = run(network("AB", [branch | {"hurdle_per_mwh": hurdle}], generators, [load("LB", 100)]))
    assert column(settled, "generators", "p_mw")["GA"] == pytest.approx(sent_mw)
    assert column(settled, "buses", "price") == pytest.approx({"A": 10, "B": price})
    assert settled.point(0).cost_per_hour == pytest.approx(cost)


@pytest.mark.parametrize(("name", "sent_mw", "at_from_mw"), [("AB", 50 / 0.96, 50 / 0.96), ("BA", 50, -48)])
def test_link_losses_are_supplied_and_priced(name, sent_mw, at_from_mw):
    branches = [link(name, loss_share=0.04, fixed_loss_mw=2)]
    settled = run(network("AB", branches, [unit("GA", 10), unit("GB", 30)], [load("LB", 48)]))
    assert column(settled, "branches", "flow_mw") == pytest.approx({name: at_from_mw})
    assert column(settled, "branches", "loss_mw") == pytest.approx({name: 2 + 0.04 * sent_mw})
    assert column(settled, "buses", "price") == pytest.approx({"A": 10, "B": 10 / 0.96})


@pytest.mark.parametrize("exports", [{"west": 48}, {"west": 48, "east": -48}])
def test_export_is_held_at_the_middle_of_a_lossy_link(exports):
    buses = [{"id": "A", "area": "west"}, {"id": "B", "area": "east"}]
    branches = [link("AB", loss_share=0.04, fixed_loss_mw=2)]
    settled = run(
        network(buses, branches, [unit("GA", 10), unit("GB", 30)], [load("LB", 90)]), area_exports_mw=exports
    )
    assert column(settled, "generators", "p_mw") == pytest.approx({"GA": 50, "GB": 44})


def test_link_never_runs_both_ways_to_burn_power():
    branches = [link("AB", rating_mw=100, loss_share=0.1)]
    source = network("AB", branches, [unit("GA", -20), unit("GB", 30)], [load("LB", 45)])
    settled = run(source)
    assert column(settled, "generators", "p_mw") == pytest.approx({"GA": 50, "GB": 0})
    assert column(settled, "buses", "price") == pytest.approx({"A": -20, "B": -20 / 0.9})
    assert stored_faults(settled) == []
    assert "too much active power" in refusal(changed(source, "generators", "GA", p_min_mw=55))


def test_many_links_that_would_burn_power_keep_their_main_way_with_a_warning():
    branches = [link(f"AB{number}", rating_mw=100, loss_share=0.1) for number in range(5)]
    settled = run(network("AB", branches, [unit("GA", -20), unit("GB", 30)], [load("LB", 45)]))
    assert list(column(settled, "branches", "flow_mw").values()) == pytest.approx([10] * 5)
    assert "link_direction_assumed" in codes(settled)
