import math

import pytest

from app.domain.errors import InputError, UnsolvableError
from tests.engine.networks import codes, column, line, network, pglib, run, unit

both_solvers = pytest.mark.parametrize("quadratic", [False, True])


def solve(branches, generators, loads, buses=None, *, quadratic=False, **dispatch):
    """With `quadratic`, a generator too dear to run sends the same problem to the other solver."""
    if quadratic:
        generators = [*generators, unit("idle", 1, p_max_mw=1, cost={"linear": 1e4, "quadratic": 1})]
    return run(network(branches, generators, loads, buses), **dispatch)


def outputs(settled, period=0):
    return {name: mw for name, mw in column(settled, "generators", "p_mw", period).items() if name != "idle"}


@pytest.mark.parametrize(
    ("name", "cost"),
    [
        ("case118_ieee", 93_132.68),
        ("case1354_pegase", 1_218_096.86),
        ("case2000_goc", 943_643.97),
        ("case2869_pegase", 2_386_235.33),
        ("case3022_goc", 599_838.88),
        ("case9241_pegase", 6_043_859.15),
    ],
)
def test_pglib_costs(name, cost):
    result = run(pglib(name)).result
    assert float(result.dispatch_cost) == pytest.approx(cost, rel=1e-6)
    short_term = sum(charge.components["short_term"] for charge in result.charges)
    assert float(short_term) == pytest.approx(float(result.merchandising_surplus), abs=0.011)


@both_solvers
def test_prices_components_and_shadow_price_of_the_four_bus_ring(quadratic):
    branches = [line(name, rating_mw=75.2) for name in ("1-2", "2-3", "3-4", "1-4")]
    settled = solve(
        branches, [unit("G1", 1, 30), unit("G3", 3, 35)], {4: 101}, {1: {"slack": True}}, quadratic=quadratic
    )
    assert column(settled, "buses", "price") == pytest.approx({"1": 30, "2": 32.5, "3": 35, "4": 37.5})
    assert column(settled, "buses", "energy") == pytest.approx(dict.fromkeys("1234", 30))
    assert column(settled, "buses", "congestion") == pytest.approx({"1": 0, "2": 2.5, "3": 5, "4": 7.5})
    # The surplus of 752 is the rent of the one binding branch, at 75.2 MW.
    assert column(settled, "branches", "shadow_price") == pytest.approx(
        {"1-2": 0, "2-3": 0, "3-4": 0, "1-4": 10}
    )


def test_quadratic_costs_meet_at_equal_marginal_cost():
    generators = [
        unit("G1", 1, cost={"constant": 7, "linear": 10, "quadratic": 0.1}),
        unit("G2", 1, cost={"linear": 16, "quadratic": 0.05}),
    ]
    settled = solve([line("1-2")], generators, {2: 120}, hours=[1, 2], load_scale=[1, 0.2])
    assert outputs(settled) == pytest.approx({"G1": 60, "G2": 60}, abs=1e-9)
    assert outputs(settled, 1) == {"G1": pytest.approx(24, abs=1e-9), "G2": 0}
    assert column(settled, "buses", "price", 1)["2"] == pytest.approx(14.8, abs=1e-9)
    assert float(settled.result.dispatch_cost) == pytest.approx(
        (7 + 600 + 360 + 960 + 180) + 2 * (7 + 240 + 57.6)
    )
    assert codes(settled) == {"unlimited_output"}


@both_solvers
def test_curves_of_unequal_length_beside_a_polynomial_keep_their_constants(quadratic):
    generators = [
        unit(
            "G1",
            1,
            p_min_mw=10,
            p_max_mw=100,
            cost={"points": [[10, 500], [50, 900], [80, 1500], [100, 2300]]},
        ),
        unit("G2", 1, p_max_mw=60, cost={"points": [[0, 50], [40, 650]]}),
        unit("G3", 1, p_max_mw=100, cost={"constant": 9, "linear": 30}),
    ]
    settled = solve([line("1-2")], generators, {2: 160}, quadratic=quadratic)
    assert outputs(settled) == pytest.approx({"G1": 80, "G2": 60, "G3": 20})
    assert float(settled.result.dispatch_cost) == pytest.approx(1500 + (50 + 60 * 15) + (9 + 600))


def test_every_missing_or_non_convex_cost_is_named():
    generators = [
        unit("bent", 1, cost={"points": [[0, 0], [50, 1000], [100, 1500]]}),
        unit("concave", 1, cost={"linear": 5, "quadratic": -0.1}),
        unit("free", 1, p_max_mw=10),
    ]
    with pytest.raises(InputError) as caught:
        solve([line("1-2")], generators, {2: 10})
    assert [fault.pointer for fault in caught.value.faults] == [
        f"/network/generators/{n}/cost" for n in (0, 2, 1)
    ]
    assert all(f"'{name}'" in str(caught.value) for name in ("bent", "concave", "free"))


@both_solvers
def test_opf_sees_the_phase_shift(quadratic):
    # The plain branch carries half the transfer plus the loop flow, and is held to 80 MW.
    transfer = 2 * (80 - 100 * math.radians(5) / 0.2)
    branches = [line("1-2", rating_mw=80), line("1-2b", shift_deg=5)]
    settled = solve(branches, [unit("G1", 1, 10), unit("G2", 2, 50)], {2: 100}, quadratic=quadratic)
    assert outputs(settled) == pytest.approx({"G1": transfer, "G2": 100 - transfer})


@both_solvers
def test_rated_couplers_in_a_loop_bind(quadratic):
    branches = [line("1-2", 0, rating_mw=20), line("1-3", 0), line("3-2", 0)]
    settled = solve(branches, [unit("G1", 1, 10), unit("G2", 2, 50)], {2: 100}, quadratic=quadratic)
    assert outputs(settled) == pytest.approx({"G1": 30, "G2": 70})


@both_solvers
def test_twin_circuits_share_the_shadow_price(quadratic):
    branches = [line("1-2", rating_mw=30), line("2-1", 0.2, rating_mw=15)]
    settled = solve(branches, [unit("G1", 1, 10), unit("G2", 2, 50)], {2: 100}, quadratic=quadratic)
    assert column(settled, "branches", "shadow_price") == pytest.approx({"1-2": 40, "2-1": 40})


@both_solvers
def test_islands_have_their_own_prices_and_a_dead_one_has_none(quadratic):
    branches = [line("1-2"), line("3-4"), line("5-6")]
    settled = solve(branches, [unit("G1", 1, 10), unit("G3", 3, 50)], {2: 10, 4: 20}, quadratic=quadratic)
    expected = {"1": 10, "2": 10, "3": 50, "4": 50, "5": None, "6": None}
    assert column(settled, "buses", "price") == pytest.approx(expected)
    assert column(settled, "buses", "energy") == pytest.approx(expected)


@both_solvers
def test_hvdc_is_steered_to_its_rating_priced_and_traced(quadratic):
    branches = [line("2-1", None, kind="hvdc", rating_mw=40)]
    settled = solve(branches, [unit("G1", 1, 10), unit("G2", 2, 50)], {2: 100}, quadratic=quadratic)
    assert column(settled, "branches", "flow_mw") == pytest.approx({"2-1": -40})
    assert column(settled, "branches", "shadow_price") == pytest.approx({"2-1": 40})
    assert column(settled, "usage", "amount") == pytest.approx({("G1", "2-1"): 40 * 40 + 40})


@both_solvers
@pytest.mark.parametrize(("rating_mw", "needed_mw"), [(None, 0), (70, 30)])
def test_hvdc_carries_no_needless_flow(quadratic, rating_mw, needed_mw):
    branches = [line("1-2", rating_mw=rating_mw), line("1-2b", None, kind="hvdc", rating_mw=500)]
    settled = solve(branches, [unit("G1", 1, 10), unit("G2", 2, 50)], {2: 100}, quadratic=quadratic)
    assert column(settled, "branches", "flow_mw") == pytest.approx(
        {"1-2": 100 - needed_mw, "1-2b": needed_mw}
    )
    assert column(settled, "buses", "price") == pytest.approx({"1": 10, "2": 10})


@both_solvers
@pytest.mark.parametrize("exports", [{"A": 30}, {"B": -30}, {"A": 30, "B": -30}])
@pytest.mark.parametrize("kind", ["ac", "hvdc"])
def test_scheduled_export_is_held_and_sets_each_area_its_own_price(quadratic, exports, kind):
    buses = {1: {"area": "A"}, 2: {"area": "B"}}
    generators = [unit("G1", 1, 10), unit("G2", 2, 50)]
    settled = solve(
        [line("1-2", kind=kind)],
        generators,
        {1: 5, 2: 100},
        buses,
        quadratic=quadratic,
        area_exports_mw=exports,
    )
    assert outputs(settled) == pytest.approx({"G1": 35, "G2": 70})
    assert column(settled, "buses", "price") == pytest.approx({"1": 10, "2": 50})


@both_solvers
@pytest.mark.parametrize(
    ("branches", "cheap_mw", "dear_bus", "prices"),
    [
        ([line("1-2")], 100, 1, {"1": 50, "2": 50}),
        ([line("1-2", rating_mw=100)], 500, 2, {"1": 10, "2": 50}),
        ([line("1-3", rating_mw=60), line("3-2", rating_mw=60)], 500, 2, {"1": 10, "2": 50, "3": 50}),
        # No further MW can reach bus 2, which keeps the cost of its last; bus 1 can have one.
        ([line("1-2", rating_mw=100)], 100, 1, {"1": 50, "2": 50}),
    ],
)
def test_price_on_a_corner_is_the_cost_of_the_next_mw(quadratic, branches, cheap_mw, dear_bus, prices):
    generators = [unit("G1", 1, 10, p_max_mw=cheap_mw), unit("G2", dear_bus, 50)]
    assert column(
        solve(branches, generators, {2: 100}, quadratic=quadratic), "buses", "price"
    ) == pytest.approx(prices)


def test_price_at_full_capacity_is_the_cost_of_the_last_mw():
    generators = [unit("G1", 1, 10, p_max_mw=60), unit("G2", 1, 50, p_max_mw=40)]
    assert column(solve([line("1-2")], generators, {2: 100}), "buses", "price") == pytest.approx(
        {"1": 50, "2": 50}
    )


@both_solvers
def test_held_output_availability_and_pumping(quadratic):
    generators = [
        unit("wind", 1, 1),
        unit("gas", 1, 40),
        unit("must", 1),
        unit("pump", 2, 20, p_min_mw=-30, p_max_mw=0),
    ]
    series = {"p_mw": {"must": [10, 0]}, "p_max_mw": {"wind": [500, 25]}}
    settled = solve([line("1-2")], generators, {2: 100}, quadratic=quadratic, hours=[1, 1], **series)
    assert outputs(settled) == pytest.approx({"wind": 120, "gas": 0, "must": 10, "pump": -30})
    assert outputs(settled, 1) == pytest.approx({"wind": 25, "gas": 75, "must": 0, "pump": 0})
    assert codes(settled) == {"cost_left_out"}


def test_limits_can_be_left_out():
    settled = solve(
        [line("1-2", rating_mw=60)], [unit("G1", 1, 10), unit("G2", 2, 50)], {2: 100}, enforce_limits=False
    )
    assert outputs(settled) == {"G1": 100, "G2": 0}
    assert codes(settled) == {"overload"}


def test_tie_between_generators_is_warned_of():
    assert codes(solve([line("1-2")], [unit("G1", 1, 10), unit("G2", 2, 10)], {2: 100})) == {"tied_dispatch"}


@both_solvers
@pytest.mark.parametrize(
    ("branches", "loads", "dispatch", "said"),
    [
        ([line("1-2", rating_mw=60)], {2: 100}, {}, "branch '1-2' .* 40 MW over"),
        ([line("1-2"), line("3-4")], {2: 10, 4: 25}, {}, "'L4' is 25 MW short"),
        ([line("1-2")], {2: -70}, {}, "70 MW too much"),
        ([line("1-2")], {2: 100}, {"area_exports_mw": {"B": -80}}, "area 'B' .* by 20 MW"),
        (
            [line("1-2", rating_mw=60)],
            {2: 50},
            {"hours": [1, 1], "load_scale": [1, 2]},
            "period 1: .* 40 MW over",
        ),
    ],
)
def test_infeasible_opf_says_where_and_by_how_much(quadratic, branches, loads, dispatch, said):
    with pytest.raises(UnsolvableError, match=said):
        solve(branches, [unit("G1", 1, 10)], loads, {2: {"area": "B"}}, quadratic=quadratic, **dispatch)


def test_cost_without_a_floor_is_refused():
    generators = [unit("G1", 1, cost={"linear": 10}), unit("sink", 2, 50, p_min_mw=-1e9)]
    with pytest.raises(UnsolvableError, match="'sink'"):
        solve([line("1-2")], generators, {2: 10})


def test_loop_of_unrated_hvdc_links_is_solved():
    branches = [line(name, None, kind="hvdc") for name in ("1-2", "2-3", "3-1")]
    settled = solve(branches, [unit("G1", 1, 10), unit("G3", 3, 50)], {2: 33.3, 3: 0.7})
    assert column(settled, "branches", "flow_mw") == pytest.approx({"1-2": 33.3, "2-3": 0, "3-1": -0.7})


@pytest.mark.parametrize("mode", ["dc_opf", "ac_opf"])
def test_hvdc_link_with_room_has_no_shadow_price_under_a_scheduled_export(mode):
    net = network([line("1-2", kind="hvdc", rating_mw=90)], [unit("G1", 1, 10), unit("G2", 2, 50)], {2: 100})
    new_area = [{"valid_from": "2026-01-01T00:00Z", "bus_areas": {1: "New"}}]
    dispatch = {"mode": mode, "start": "2026-01-01T00:00Z", "area_exports_mw": {"New": 30}}
    settled = run(net, {}, ownerships=new_area, **dispatch)
    assert column(settled, "buses", "price") == pytest.approx({"1": 10, "2": 50})
    assert column(settled, "branches", "shadow_price") == {"1-2": 0}
