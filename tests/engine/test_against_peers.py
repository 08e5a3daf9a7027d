"""The DC OPF against pandapower, and against a plain formulation in angles."""

import numpy as np
import pandapower
import pytest
from scipy import sparse
from scipy.optimize import linprog

from app.domain.errors import UnsolvableError
from tests.engine.networks import column, pglib, run


def as_pandapower(network):
    """Each branch as a line of the same DC susceptance, at 100 kV so that an ohm is 1 / base_mva per unit."""
    net = pandapower.create_empty_network(sn_mva=network.base_mva)
    bus = dict(
        zip([b.id for b in network.buses], pandapower.create_buses(net, len(network.buses), 100), strict=True)
    )
    for b in network.branches:
        x_ohm, limit_ka = b.x_pu * b.tap_ratio * 100**2 / network.base_mva, b.rating_mw / 100 / 3**0.5
        pandapower.create_line_from_parameters(
            net, bus[b.from_bus], bus[b.to_bus], 1, 0, x_ohm, 0, limit_ka, max_loading_percent=100
        )
    for load in network.loads:
        pandapower.create_load(net, bus[load.bus], load.p_mw, controllable=False)
    for number, g in enumerate(network.generators):
        limits = {"min_p_mw": g.p_min_mw, "max_p_mw": g.p_max_mw}
        pandapower.create_gen(net, bus[g.bus], 0, controllable=True, slack=number == 0, **limits)
        pandapower.create_poly_cost(
            net, number, "gen", g.cost.linear or 0, cp2_eur_per_mw2=g.cost.quadratic or 0
        )
    return net


@pytest.mark.parametrize("name", ["case3_lmbd", "case5_pjm", "case30_ieee", "case39_epri", "case118_ieee"])
def test_prices_and_flows_agree_with_pandapower(name):
    network = pglib(name)
    peer = as_pandapower(network)
    pandapower.rundcopp(peer)
    settled = run(network)
    prices, flows = column(settled, "buses", "price"), column(settled, "branches", "flow_mw")
    assert np.ptp(list(prices.values())) > 1
    assert [prices[bus.id] for bus in network.buses] == pytest.approx(list(peer.res_bus.lam_p), abs=1e-3)
    assert [flows[b.id] for b in network.branches] == pytest.approx(list(peer.res_line.p_from_mw), abs=1e-2)


def least_cost_in_angles(network, load_scale=1.0):
    """Variables are outputs, flows and angles. None if infeasible."""
    bus = {b.id: n for n, b in enumerate(network.buses)}
    lines, units = (
        [b for b in network.branches if b.in_service],
        [g for g in network.generators if g.in_service],
    )
    pick = sparse.eye_array(len(bus), format="csr")
    ends = pick[[bus[b.from_bus] for b in lines]] - pick[[bus[b.to_bus] for b in lines]]
    demand = np.array([b.shunt_mw for b in network.buses])
    for load in network.loads:
        demand[bus[load.bus]] += load.p_mw * load_scale
    reactance = sparse.diags_array([b.x_pu * b.tap_ratio for b in lines])
    solution = linprog(
        [g.cost.linear or 0 for g in units] + [0] * (len(lines) + len(bus)),
        A_eq=sparse.block_array(
            [[pick[[bus[g.bus] for g in units]].T, -ends.T, None], [None, reactance, -ends]]
        ),
        b_eq=np.append(demand, [-np.radians(b.shift_deg) * network.base_mva for b in lines]),
        bounds=[(g.p_min_mw, g.p_max_mw) for g in units]
        + [(-b.rating_mw, b.rating_mw) for b in lines]
        + [(0, 0)]
        + [(None, None)] * (len(bus) - 1),
    )
    return solution.fun + sum(g.cost.constant or 0 for g in units) if solution.success else None


@pytest.mark.parametrize("name", ["case240_pserc", "case300_ieee", "case588_sdet", "case1803_snem"])
def test_warm_started_periods_cost_what_each_costs_alone(name):
    scales = [1.0, 0.93, 0.98]
    settled = run(pglib(name), hours=[1, 1, 1], load_scale=scales)
    expected = [least_cost_in_angles(pglib(name), scale) for scale in scales]
    assert [point.cost_per_hour for point in settled.points] == pytest.approx(expected, rel=1e-8)


def test_heavily_congested_linear_case_gives_the_same_cost_by_interior_point(monkeypatch):
    monkeypatch.setattr("app.grid.opf.dc_opf._MOST_SIMPLEX_ROWS", 0)
    cost = run(pglib("case588_sdet")).points[0].cost_per_hour
    assert cost == pytest.approx(least_cost_in_angles(pglib("case588_sdet")), rel=1e-8)


def test_what_is_refused_is_infeasible():
    assert least_cost_in_angles(pglib("case118_ieee"), 1.4) is None
    with pytest.raises(UnsolvableError, match="over its rating"):
        run(pglib("case118_ieee"), load_scale=1.4)


def test_n_1_agrees_with_pypsa():
    # From PyPSA 1.2.4's security-constrained OPF, as `benchmarks.peers.pypsa_secured` calls it.
    cost, prices = (
        110_052.056583,
        {"1": 124.48391, "25": 28.94832, "49": 39.15735, "73": 275.045, "97": 54.34666},
    )
    network = pglib("case118_ieee").model_dump(mode="json", exclude_none=True)
    for branch in network["branches"]:
        branch["emergency_rating_mw"] = branch["rating_mw"] * 1.1 ** {"B21": 4, "B66": 3, "B67": 3}.get(
            branch["id"], 0
        )
    settled = run(network, contingencies="n-1")
    assert settled.points[0].cost_per_hour == pytest.approx(cost, abs=1e-5)
    assert {bus: column(settled, "buses", "price")[bus] for bus in prices} == pytest.approx(prices, abs=1e-5)
