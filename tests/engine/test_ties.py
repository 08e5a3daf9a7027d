"""Small cases in which several dispatches, or several sets of prices, are equally right."""

import pytest

from app.domain.errors import InputError
from tests.engine.networks import bills, codes, column, line, network, run, unit

AREAS = {1: {"area": "A"}, 2: {"area": "B"}}


def outputs(settled):
    return column(settled, "generators", "p_mw")


def test_tied_generators_share_what_is_above_their_minimums_by_range():
    generators = [unit("A", 1, 10, p_min_mw=20, p_max_mw=120), unit("B", 2, 10, p_max_mw=300)]
    settled = run(network([line("1-2")], generators, {2: 100}))
    assert (outputs(settled), codes(settled)) == (pytest.approx({"A": 40, "B": 60}), {"tied_dispatch"})


def test_the_shares_give_way_to_a_rating():
    net = network([line("1-2", rating_mw=30)], [unit("A", 1, 10), unit("B", 2, 10)], {2: 100})
    assert outputs(run(net)) == pytest.approx({"A": 30, "B": 70})


def test_generators_without_a_limit_take_all_and_share_equally():
    generators = [
        unit("A", 1, 10),
        unit("B", 1, 10, p_max_mw=None),
        unit("C", 2, 10, p_max_mw=None, p_min_mw=-1e9),
    ]
    assert outputs(run(network([line("1-2")], generators, {2: 100}))) == pytest.approx(
        {"A": 0, "B": 50, "C": 50}
    )


@pytest.mark.parametrize(
    "generators",
    [
        [unit("A", 1, 10, p_max_mw=60), unit("B", 1, 10, p_max_mw=40)],
        [unit("A", 1, p_max_mw=200, cost={"points": [[0, 0], [80, 800], [200, 2000]]})],
    ],
)
def test_equal_costs_that_leave_no_choice_are_no_tie(generators):
    assert "tied_dispatch" not in codes(run(network([line("1-2")], generators, {2: 100})))


@pytest.mark.parametrize("names", ["ab", "ba"])
def test_a_tie_across_a_link_leaves_it_idle(names):
    net = network(
        [line("1-2", None, kind="hvdc", rating_mw=150)],
        [unit(names[0], 1, 10), unit(names[1], 2, 10)],
        {2: 100},
    )
    settled = run(net)
    assert (settled.result.total, codes(settled)) == (0, {"tied_dispatch"})


def test_an_island_with_a_quadratic_cost_hides_no_tie():
    generators = [
        unit("a", 1, 10),
        unit("b", 2, 10),
        unit("z", 9, p_max_mw=9, cost={"linear": 5, "quadratic": 0.1}),
    ]
    settled = run(network([line("1-2"), line("2-3")], generators, {3: 100, 9: 1}))
    assert (bills(settled), codes(settled)) == ({"a": 100, "b": 50}, {"tied_dispatch"})


def test_parallel_links_share_by_rating():
    links = [line(name, None, kind="hvdc", rating_mw=mw) for name, mw in (("1-2", 100), ("2-1", 300))]
    settled = run(network(links, [unit("G", 1, 10)], {2: 100}))
    assert column(settled, "branches", "flow_mw") == pytest.approx({"1-2": 25, "2-1": -75})


@pytest.mark.parametrize("stubs", [[], [line("3-4")], [line("1-4"), line("1-5")]])
def test_where_no_prices_give_every_next_mw_the_rent_is_least(stubs):
    # The next MW costs 20, 20 and 30, but the valid prices run from 10, 20, 30 to 20, 20, 20.
    branches = [line("1-2"), line("1-3", rating_mw=60), line("2-3"), *stubs]
    generators = [unit("g1", 1, 10, p_max_mw=60), unit("g2", 2, 20), unit("g3", 3, 100)]
    settled = run(network(branches, generators, {3: 120}))
    assert list(column(settled, "buses", "price").values()) == pytest.approx([20] * (3 + len(stubs)))
    assert (settled.result.total, codes(settled)) == (120, {"price_not_unique"})


def test_a_line_that_is_exactly_full_saves_nothing_by_more_rating():
    settled = run(network([line("1-2", rating_mw=100)], [unit("G1", 1, 10), unit("G2", 2, 50)], {2: 100}))
    assert column(settled, "branches", "shadow_price") == {"1-2": 0}


def test_halves_share_the_shadow_price_of_their_line_and_leave_its_twin_alone():
    branches = [line("1-2", 0.2, rating_mw=30), line("1-3", rating_mw=30), line("3-2", rating_mw=30)]
    settled = run(network(branches, [unit("G1", 1, 10), unit("G2", 2, 50)], {2: 100}))
    assert column(settled, "branches", "shadow_price") == pytest.approx({"1-2": 40, "1-3": 20, "3-2": 20})


@pytest.mark.parametrize("quadratic", [0, 0.01])
@pytest.mark.parametrize("exports", [{"A": 100}, {"B": -100}, {"A": 100, "B": -100}])
def test_a_schedule_that_changes_nothing_has_no_dual(quadratic, exports):
    generators = [unit("G", 1, p_max_mw=200, cost={"linear": 30, "quadratic": quadratic})]
    settled = run(network([line("1-2")], generators, {2: 100}, AREAS), area_exports_mw=exports)
    assert column(settled, "buses", "price") == pytest.approx(dict.fromkeys("12", 30 + 200 * quadratic))
    assert (settled.result.total, codes(settled)) == (100, {"price_not_unique"})


def test_a_price_that_is_undefined_is_refused_and_not_billed():
    net = network([line("1-2", None, kind="hvdc", loss_share=0.2)], [unit("G", 1, 10)], {2: 80})
    with pytest.raises(InputError, match="no prices"):
        run(net, p_mw={"G": 100})
    settled = run(net, {"name": "average_participation"}, p_mw={"G": 100})
    assert column(settled, "buses", "price") == {"1": None, "2": None}


def test_a_dual_that_runs_away_in_the_solver_spoils_no_price():
    branches = [
        line("0-2", -0.03, rating_mw=100),
        *(line(name, rating_mw=50) for name in ("1-3", "2-4")),
        *(line(name, 0.05, rating_mw=20) for name in ("4-5", "5-1")),
        line("2-3", 0.2),
        line("3-0", rating_mw=100),
    ]
    generators = [
        unit("g0", 2, 20, p_max_mw=200),
        unit("g1", 2, p_max_mw=100, cost={"linear": 20, "quadratic": 0.05}),
    ]
    net = network(branches, generators, {4: 70, 1: 50}, {bus: {"area": "A"} for bus in (0, 4, 5)})
    net["interfaces"] = [{"id": "I", "branches": {"3-0": 1, "1-3": 0.5}, "max_mw": 20}]
    settled = run(net, value_of_lost_load=1e6, area_exports_mw={"A": 0})
    price = column(settled, "buses", "price")
    assert 0 < outputs(settled)["g0"] < 200
    assert (price["2"], price["1"]) == pytest.approx((20, 1e6), abs=1e-5)
