import contextlib

import pytest

from app.domain.errors import UnsolvableError
from tests.ac.networks import (
    bus,
    codes,
    column,
    line,
    link,
    load,
    network,
    pglib_case,
    run,
    stored_faults,
    unit,
)
from tests.ac.variants import figures, retyped, round_case

NODAL = {"name": "nodal_tracing"}


def outputs(settled):
    return column(settled, "generators", "p_mw")


def prices(settled):
    return column(settled, "buses", "price")


def solvable(cases, mode="ac_opf"):
    for seed, source, dispatch in cases:
        with contextlib.suppress(UnsolvableError):
            yield seed, source, dispatch, run(source, mode, **dispatch)


@pytest.mark.parametrize(
    "seeds", [range(20), range(20, 40), [219, 246, 305, 312, 382, 399, 517, 602, 804, 880, 1015]]
)
def test_round_networks_give_one_answer_however_they_are_typed(seeds):
    solved = list(solvable((seed, *round_case(seed)) for seed in seeds))
    assert len(solved) > len(seeds) / 2
    for seed, source, dispatch, settled in solved:
        again = run(retyped(source, seed), **dispatch)
        assert figures(again, "name") == pytest.approx(figures(settled), abs=1e-4), seed
        assert stored_faults(settled) == stored_faults(again) == [], seed


@pytest.mark.parametrize("name", ["case60_c", "case197_snem"])
def test_published_networks_give_one_answer_however_they_are_typed(name):
    source = pglib_case(name)
    assert figures(run(retyped(source, 1)), "name") == pytest.approx(figures(run(source)), abs=1e-6)


def lossless_tree(seed):
    """Without a loop of AC branches, a voltage steers no active power."""
    source, dispatch = round_case(seed)
    tree = [row | {"r_pu": 0, "x_pu": 0.05} if "x_pu" in row else row for row in source["branches"]]
    source["branches"] = tree[: len(source["buses"]) - 1]
    source["interfaces"] = [row for row in source.get("interfaces", ()) if len(source["branches"]) > 1]
    # Mvar at every bus.
    source["generators"] += [unit(f"q{row['id']}", 0, 0) for row in source["buses"]]
    return seed, source, dispatch | {"flow_limit": "active"}


def test_lossless_trees_agree_with_the_dc_opf():
    solved = list(solvable(map(lossless_tree, range(40)), "dc_opf"))
    assert len(solved) > 20
    for seed, source, dispatch, dc in solved:
        ac = run(source, **dispatch)
        assert figures(ac) == pytest.approx(figures(dc), abs=1e-5), seed
        assert codes(ac) == codes(dc), seed


@pytest.mark.parametrize("branches", [[line("AB", 0), line("BC", 0)], [line("AB", 0, 0), line("BC")]])
def test_tied_generators_share_pro_rata_to_their_ranges(branches):
    generators = [unit("GA", 10, 110, p_min_mw=10), unit("GB", 10, 300)]
    settled = run(network("ABC", branches, generators, [load("LB", 90)]))
    assert outputs(settled) == pytest.approx({"GA": 30, "GB": 60})
    assert "tied_dispatch" in codes(settled)


def test_generators_without_a_limit_take_all_and_share_it_equally():
    generators = [unit("GA", 10, None), unit("GB", 10, None), unit("GB2", 10, 50)]
    settled = run(network("AB", [line("AB", 0)], generators, [load("LB", 90)]))
    assert outputs(settled) == pytest.approx({"GA": 45, "GB": 45, "GB2": 0}, abs=1e-6)


def test_losses_part_generators_of_the_same_cost():
    settled = run(
        network("ABC", [line("AB"), line("BC")], [unit("GA", 10), unit("GC", 10, 900)], [load("LB", 90)])
    )
    assert outputs(settled)["GA"] == pytest.approx(outputs(settled)["GC"])
    assert codes(settled) == set()


def test_free_power_is_not_wasted_in_losses():
    free, dear = (
        run(network("AB", [line("AB", 0.05)], [unit("GA", cost)], [load("LB", 90, 20)])) for cost in (0, 10)
    )
    assert outputs(free) == pytest.approx(outputs(dear))


def test_link_carries_nothing_that_a_local_generator_gives_at_the_same_cost():
    settled = run(
        network("AB", [link("AB", rating_mw=150)], [unit("GA", 10), unit("GB", 10)], [load("LB", 100)])
    )
    assert outputs(settled) == {"GA": 0, "GB": 100}
    assert "tied_dispatch" in codes(settled)


def test_parallel_links_share_by_rating():
    links = [link("AB", rating_mw=100), link("BA", rating_mw=300)]
    settled = run(network("AB", links, [unit("GA", 10)], [load("LB", 100)]))
    assert column(settled, "branches", "flow_mw") == pytest.approx({"AB": 25, "BA": -75})
    assert "tied_dispatch" not in codes(settled)


def test_load_is_served_where_that_costs_just_its_value():
    settled = run(network("AB", [line("AB", 0)], [unit("GA", 30)], [load("LB", 50)]), value_of_lost_load=30)
    assert outputs(settled) == pytest.approx({"GA": 50})


@pytest.mark.parametrize("exports", [{"west": 100, "east": -100}, {"west": 100}, {"east": -100}])
def test_schedule_that_constrains_nothing_has_no_dual(exports):
    generators = [unit("GA", 0, cost={"linear": 30, "quadratic": 0.01})]
    source = network(
        [bus("A", area="west"), bus("B", area="east")], [line("AB", 0)], generators, [load("LB", 100)]
    )
    settled = run(source, method=NODAL, area_exports_mw=exports)
    assert prices(settled) == pytest.approx({"A": 32, "B": 32})
    assert settled.result.total == 100
    assert "price_not_unique" in codes(settled)


@pytest.mark.parametrize("stub", [[], [line("CS", 0)]])
def test_empty_bus_moves_no_price_on_a_corner(stub):
    # Couplers, so that no voltage can steer the flow off the full one.
    branches = [line("AB", 0, 0), line("AC", 0, 0, rating_mw=60), line("BC", 0, 0), *stub]
    generators = [unit("GA", 10, 60), unit("GB", 20, 200), unit("GC", 100, 200)]
    settled = run(network("ABCS", branches, generators, [load("LC", 120)]), flow_limit="active")
    assert [prices(settled)[name] for name in "ABC"] == pytest.approx([20, 20, 20])
    assert "price_not_unique" in codes(settled)


def test_line_that_is_exactly_full_has_no_shadow_price():
    source = network(
        "AB", [line("AB", 0, rating_mw=100)], [unit("GA", 10), unit("GB", 30)], [load("LB", 100)]
    )
    settled = run(source, flow_limit="active")
    assert prices(settled) == pytest.approx({"A": 10, "B": 30})
    assert column(settled, "branches", "shadow_price") == {"AB": 0}


def test_halves_of_a_tie_share_its_shadow_price():
    halves = [line("AM", 0, rating_mw=60), line("MB", 0, 0.03, rating_mw=60)]
    settled = run(
        network("AMB", halves, [unit("GA", 10), unit("GB", 30)], [load("LB", 100)]), flow_limit="active"
    )
    assert column(settled, "branches", "shadow_price") == pytest.approx({"AM": 10, "MB": 10})


def test_line_and_link_in_series_share_their_shadow_price():
    branches = [line("AM", 0, rating_mw=60), link("MB", rating_mw=60)]
    settled = run(
        network("AMB", branches, [unit("GA", 10), unit("GB", 30)], [load("LB", 100)]), flow_limit="active"
    )
    assert column(settled, "branches", "shadow_price") == pytest.approx({"AM": 10, "MB": 10})


def test_interface_held_at_one_value_is_priced_as_a_schedule():
    source = network("AB", [line("AB", 0)], [unit("GA", 10), unit("GB", 30)], [load("LB", 100)])
    settled = run(source | {"interfaces": [{"id": "I", "branches": {"AB": 1}, "min_mw": 40, "max_mw": 40}]})
    assert prices(settled) == pytest.approx({"A": 10, "B": 30})
    assert settled.point(0).interface_shadow_price == pytest.approx([20])
    assert stored_faults(settled) == []


def test_losses_that_pay_are_warned_of():
    assert codes(run(network("AB", [line("AB")], [unit("GA", -5)], [load("LB", 50)]))) == {"local_optimum"}


@pytest.mark.parametrize("mode", ["ac_opf", "ac_power_flow"])
def test_empty_bus_does_not_kill_an_hvdc_junction(mode):
    links = [link("AJ", flow_mw=85), link("JB", flow_mw=80)]
    loads = [load("LB", 80), load("LJ", 5)]
    settled = run(network("ABCJ", [*links, line("JC")], [unit("GA", 10), unit("GB", 35)], loads), mode)
    assert outputs(settled) == pytest.approx({"GA": 85, "GB": 0})
    assert stored_faults(settled) == []
