import numpy as np
import pytest

from app.grid.ac.loss_factors import load_weighted_loss_price
from tests.ac.networks import (
    awkward,
    changed,
    column,
    line,
    load,
    network,
    paper_request,
    pglib_case,
    run,
    unit,
)

STEP_MW = 0.01


def cost(source, **dispatch):
    return run(source, **dispatch).point(0).cost_per_hour


def with_load(source, at, p_mw):
    return source | {"loads": [*source["loads"], {"id": "extra", "bus": at, "p_mw": p_mw}]}


@pytest.mark.parametrize(
    ("source", "dispatch", "buses"),
    [
        (pglib_case("case5_pjm"), {}, "12345"),
        (pglib_case("case30_ieee"), {"flow_limit": "active"}, ["2", "30"]),
        (awkward(), {}, "ABEH"),
        (awkward(), {"area_exports_mw": {"west": 70, "east": -45, "isle": -25}}, "BEH"),
    ],
)
def test_price_is_the_cost_of_a_little_more_load(source, dispatch, buses):
    price = column(run(source, **dispatch), "buses", "price")
    for at in buses:
        more, less = (cost(with_load(source, at, step), **dispatch) for step in (STEP_MW, -STEP_MW))
        assert price[at] == pytest.approx((more - less) / (2 * STEP_MW), rel=1e-5)


@pytest.mark.parametrize(("load_mw", "price"), [(0, 10), (100, 30), (150, 30)])
def test_price_on_a_corner_is_that_of_the_next_mw_or_else_the_last(load_mw, price):
    source = network("AB", [line("AB", 0)], [unit("GA", 10, 100), unit("GB", 30, 50)], [load("LB", load_mw)])
    settled = run(source)
    assert column(settled, "buses", "price") == pytest.approx({"A": price, "B": price}, rel=1e-5)
    assert column(settled, "generators", "p_mw") == {"GA": min(load_mw, 100), "GB": max(load_mw - 100, 0)}


@pytest.mark.parametrize("flow_limit", ["apparent", "active"])
def test_shadow_price_is_the_saving_from_a_little_more_rating(flow_limit):
    source = pglib_case("case5_pjm")
    shadow = column(run(source, flow_limit=flow_limit), "branches", "shadow_price")
    less, more = (
        cost(changed(source, "branches", "B6", rating_mw=240 + step), flow_limit=flow_limit)
        for step in (-STEP_MW, STEP_MW)
    )
    assert shadow.pop("B6") == pytest.approx((less - more) / (2 * STEP_MW), rel=1e-5)
    assert set(shadow.values()) == {0}


def roomy():
    """Only the buses that hold a voltage can reach a limit."""
    source = awkward()
    for each in source["buses"]:
        each.update({} if each["id"] in "ACDEG" else {"v_min_pu": 0.5, "v_max_pu": 1.5})
    return source


@pytest.mark.parametrize(
    ("source", "slack"),
    [(paper_request("ac-bashian-9bus")["network"], at) for at in "15"] + [(roomy(), at) for at in "AE"],
)
def test_no_congestion_where_no_limit_binds_whichever_bus_is_slack(source, slack):
    settled = run(source | {"buses": [each | {"slack": each["id"] == slack} for each in source["buses"]]})
    congestion, loss = (column(settled, "buses", name) for name in ("congestion", "loss"))
    assert max(abs(value or 0) for value in congestion.values()) < 1e-6
    assert loss[slack] == 0
    assert max(abs(value or 0) for value in loss.values()) > 0.1


def test_loss_price_follows_the_slack_output_of_a_power_flow():
    request = paper_request("ac-bashian-9bus-contract")
    source = request["network"]
    for generator in source["generators"]:
        generator.update(q_min_mvar=-900, q_max_mvar=900)
    settled = run(source)
    v_pu, p_mw = column(settled, "buses", "v_pu"), column(settled, "generators", "p_mw")
    for generator in source["generators"]:
        generator.update(p_mw=p_mw[generator["id"]], v_pu=v_pu[generator["bus"]])
    energy, congestion, loss = (column(settled, "buses", name) for name in ("energy", "congestion", "loss"))
    for at in "248":
        more, less = (
            column(run(with_load(source, at, step), "ac_power_flow"), "generators", "p_mw")["G1"]
            for step in (STEP_MW, -STEP_MW)
        )
        assert loss[at] == pytest.approx(energy[at] * ((more - less) / (2 * STEP_MW) - 1), abs=1e-5)
    assert congestion["4"] > 1


def load_weighted(source, slack):
    settled = run(source | {"buses": [each | {"slack": each["id"] == slack} for each in source["buses"]]})
    grid, point = settled.plan.grid, settled.point(0)
    load_mw = np.bincount(grid.load_bus, [each.p_mw for each in grid.loads], grid.bus_count)
    return load_weighted_loss_price(grid, point, load_mw), point.price, load_mw


def test_without_congestion_the_load_weighted_loss_price_is_the_price_less_the_loads_mean():
    loss_price, price, load_mw = load_weighted(paper_request("ac-bashian-9bus")["network"], "5")
    assert loss_price == pytest.approx(price - np.average(price, weights=load_mw), abs=1e-6)


@pytest.mark.parametrize("limits", [{}, {"q_min_mvar": 4, "q_max_mvar": 4}])
def test_load_weighted_loss_price_is_the_same_for_any_slack(limits):
    branches = [line("AB", 0.03), line("AC", 0.03, rating_mw=60), line("BC", 0.03)]
    generators = [unit(name, cost, **limits) for name, cost in (("GA", 10), ("GB", 40), ("GC", 100))]
    source = network("ABCZ", branches, generators, [load("LC", 150, 5.5), load("LB", 10)])
    first, *others = (load_weighted(source, slack)[0] for slack in "ABC")
    assert first[0] < -1
    assert np.isnan(first[3])
    for other in others:
        assert other == pytest.approx(first, abs=1e-9, nan_ok=True)
