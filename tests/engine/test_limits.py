"""Contingencies, interfaces, hurdles and HVDC losses in the DC modes."""

import math

import numpy as np
import pytest

from app.domain.errors import UnsolvableError
from app.grid.opf import dc_opf
from app.grid.topology import bridges, components
from tests.engine.dense_opf import DenseOpf
from tests.engine.networks import bills, codes, column, line, network, pglib, random_network, run, unit
from tests.engine.round_grids import settled as settle_request

UNITS = [unit("G1", 1, 10), unit("G2", 2, 50)]


@pytest.fixture(params=["simplex", "interior point"])
def either_solver(request, monkeypatch):
    if request.param != "simplex":
        monkeypatch.setattr(dc_opf, "_MOST_SIMPLEX_ROWS", -1)


def rows(settled, name):
    return [row[1:] for row in settled.table(name, 0).rows()]


def link(name, **fields):
    return line(name, None, kind="hvdc", **fields)


@pytest.mark.usefixtures("either_solver")
@pytest.mark.parametrize(
    ("emergency_mw", "sent_mw", "shadow_price"), [(None, 60, 40), (75, 75, 0), (50, 50, 0)]
)
def test_a_double_circuit_carries_what_one_can_after_a_loss(emergency_mw, sent_mw, shadow_price):
    branches = [line("1-2", rating_mw=60, emergency_rating_mw=emergency_mw), line("1-2b"), line("2-3")]
    settled = run(network(branches, UNITS, {3: 100}), contingencies="n-1")
    assert column(settled, "generators", "p_mw")["G1"] == pytest.approx(sent_mw)
    assert column(settled, "buses", "price") == pytest.approx({"1": 10, "2": 50, "3": 50})
    assert rows(settled, "contingencies") == [pytest.approx(("1-2b", "1-2", sent_mw, sent_mw, 40))]
    assert column(settled, "branches", "shadow_price")["1-2"] == pytest.approx(shadow_price)
    assert (rows(settled, "skipped_contingencies"), codes(settled)) == ([("2-3",)], {"contingency_skipped"})


@pytest.mark.parametrize("lost", [line("1-2b", 0), link("1-2b", rating_mw=500)])
def test_the_loss_of_a_coupler_or_of_a_link_falls_on_the_lines(lost):
    settled = run(network([line("1-2", rating_mw=60), lost], UNITS, {2: 100}), contingencies=["1-2b"])
    assert column(settled, "generators", "p_mw") == pytest.approx({"G1": 60, "G2": 40})


def test_contingencies_follow_the_outages():
    net = network(
        [line("1-2", rating_mw=60), line("1-2b", rating_mw=60), line("1-2c", rating_mw=60)], UNITS, {2: 200}
    )
    out = {"1-2b": [1, 0, 0], "1-2c": [1, 1, 0]}
    settled = run(net, hours=[1] * 3, contingencies="n-1", branch_in_service=out)
    assert [column(settled, "generators", "p_mw", p)["G1"] for p in range(3)] == pytest.approx([120, 60, 60])
    assert list(settled.table("skipped_contingencies").rows()) == [(2, "1-2")]


def test_an_insecure_period_names_the_loss():
    net = network([line("1-2", rating_mw=60), line("1-2b")], UNITS[:1], {2: 100})
    with pytest.raises(
        UnsolvableError, match="'1-2' would have to carry 100 MW after the loss of '1-2b', 40 MW"
    ):
        run(net, contingencies="n-1")
    assert run(net, contingencies="n-1", enforce_limits=False).result.dispatch_cost == 1000


def as_plain_request(net, **dispatch):
    """With the taps in the reactances, for the dense LP."""
    for branch in net["branches"]:
        branch |= {"x_pu": branch["x_pu"] and branch["x_pu"] * branch.get("tap_ratio", 1), "tap_ratio": 1}
    return {"network": net, "dispatch": dispatch}


def check_against_dense_lp(request, buses):
    settled, dense = settle_request(request), DenseOpf(request)
    assert settled.points[0].cost_per_hour == pytest.approx(dense.least(), rel=1e-8)
    price = column(settled, "buses", "price")
    assert [price[str(bus)] for bus in buses] == pytest.approx(
        [dense.slope([bus]) for bus in buses], abs=1e-3
    )
    return settled


@pytest.mark.usefixtures("either_solver")
@pytest.mark.parametrize("seed", range(8))
def test_n_1_costs_and_prices_are_those_of_a_dense_lp(seed):
    request = as_plain_request(random_network(seed), contingencies="n-1")
    for branch in request["network"]["branches"][::2]:
        branch["emergency_rating_mw"] = 0.8 * branch["rating_mw"]
    settled = check_against_dense_lp(request, range(0, 14, 3))
    assert rows(settled, "contingencies")


def test_n_1_on_a_public_case():
    net = pglib("case30_ieee").model_dump(mode="json", exclude_none=True)
    request = as_plain_request(net, contingencies="n-1", value_of_lost_load=1000)
    assert rows(check_against_dense_lp(request, ["2", "30"]), "contingencies")


@pytest.mark.parametrize("seed", range(10))
def test_a_bridge_is_an_edge_without_which_there_are_more_parts(seed):
    tails, heads = np.random.default_rng(seed).integers(20, size=(2, 22))
    parts = components(20, tails, heads).max()
    without = [components(20, np.delete(tails, n), np.delete(heads, n)).max() for n in range(22)]
    assert bridges(20, tails, heads).tolist() == [count > parts for count in without]


@pytest.mark.usefixtures("either_solver")
@pytest.mark.parametrize(
    "limits", [{"branches": {"1-2": 1, "2-1": -1}, "max_mw": 70}, {"branches": {"2-1": 2}, "min_mw": -70}]
)
def test_an_interface_binds_with_its_shadow_price(limits):
    net = network([line("1-2"), line("2-1")], UNITS, {2: 100}) | {"interfaces": [{"id": "East", **limits}]}
    settled = run(net)
    flow_mw = limits.get("max_mw", -70)
    assert rows(settled, "interfaces") == [
        pytest.approx(("East", flow_mw, limits.get("min_mw"), limits.get("max_mw"), 40))
    ]
    assert bills(settled) == {"G1": 70 * 41}
    assert codes(run(net, enforce_limits=False)) == {"interface_overload"}
    with pytest.raises(UnsolvableError, match=r"interface 'East' would have to carry -?100 MW, 30 MW"):
        run(net | {"generators": UNITS[:1]})


@pytest.mark.usefixtures("either_solver")
@pytest.mark.parametrize("tie", [line("1-2"), line("2-1"), link("1-2"), link("2-1")])
@pytest.mark.parametrize(("fee", "sent_mw", "price"), [(15, 100, 25), (45, 0, 50)])
def test_a_hurdle_is_a_cost_and_parts_the_prices(tie, fee, sent_mw, price):
    settled = run(network([tie | {"hurdle_per_mwh": fee}], UNITS, {1: 5, 2: 100}))
    assert column(settled, "buses", "price") == pytest.approx({"1": 10, "2": price})
    assert settled.result.dispatch_cost == 50 + 100 * price
    assert settled.result.merchandising_surplus == fee * sent_mw


@pytest.mark.parametrize(
    ("name", "sent_mw", "flow_mw"), [("1-2", 102 / 0.96, 102 / 0.96), ("2-1", 100 / 0.96, -100)]
)
def test_a_link_loses_its_share_and_its_fixed_loss(name, sent_mw, flow_mw):
    net = network([link(name, loss_share=0.04, fixed_loss_mw=2)], UNITS, {2: 100})
    settled = run(net)
    loss_mw = 2 + 0.04 * sent_mw
    assert rows(settled, "branches")[0][3:5] == pytest.approx((flow_mw, loss_mw))
    assert column(settled, "generators", "p_mw") == pytest.approx({"G1": 100 + loss_mw, "G2": 0})
    assert column(settled, "buses", "price") == pytest.approx({"1": 10, "2": 10 / 0.96})
    scheduled = run(net, mode="dc_power_flow", flow_mw={name: math.copysign(sent_mw, flow_mw)})
    assert column(scheduled, "generators", "p_mw") == pytest.approx({"G1": 100 + loss_mw, "G2": 0})
    assert scheduled.result.losses_mwh == settled.result.losses_mwh == pytest.approx(loss_mw)


def test_a_scheduled_export_is_measured_at_the_middle_of_a_link():
    net = network([link("1-2", loss_share=0.1, fixed_loss_mw=2)], UNITS, {2: 100}, {1: {"area": "A"}})
    # 40 MW sent lose 6, of which half is left at the middle.
    assert column(run(net, area_exports_mw={"A": 37}), "generators", "p_mw") == pytest.approx(
        {"G1": 40, "G2": 66}
    )


@pytest.mark.usefixtures("either_solver")
def test_a_link_never_runs_both_ways_to_burn_power_at_a_negative_price():
    net = network([link("1-2", loss_share=0.1, rating_mw=500)], [unit("wind", 1, -20), UNITS[1]], {2: 90})
    settled = run(net)
    assert column(settled, "generators", "p_mw") == pytest.approx({"wind": 100, "G2": 0})
    assert column(settled, "buses", "price") == pytest.approx({"1": -20, "2": -20 / 0.9})
    net["generators"][0]["p_min_mw"] = 110
    with pytest.raises(UnsolvableError, match="too much"):
        run(net)


def test_a_links_resistance_is_not_passed_over_in_silence():
    assert codes(run(network([link("1-2", r_pu=0.01)], UNITS, {2: 100}))) == {"hvdc_resistance_not_read"}


def test_a_choice_between_equally_cheap_directions_is_warned_of():
    net = network(
        [link("1-2", loss_share=0.1, rating_mw=50)], [unit("A", 1, -20), unit("B", 2, -20)], {1: 90, 2: 90}
    )
    settled = run(net)
    assert (settled.result.dispatch_cost, codes(settled)) == (-20 * 185, {"link_direction_assumed"})


def test_a_links_rating_overrides_its_range_with_a_warning():
    settled = run(network([link("1-2", rating_mw=20, flow_min_mw=30)], UNITS, {2: 100}))
    assert (column(settled, "branches", "flow_mw"), codes(settled)) == (
        {"1-2": 20},
        {"link_range_beyond_rating"},
    )
