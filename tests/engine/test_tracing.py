"""Awkward flows, as metered."""

import pytest

from app.domain.errors import InputError
from tests.engine.networks import bills, codes, column, line, network, run, unit


def metered(flows, outputs, loads, buses=None, method=(), **dispatch):
    generators = [unit(f"G{bus}", bus, p_mw=mw) for bus, mw in outputs.items()]
    net = network([line(name, None) for name in flows], generators, loads, buses)
    return run(
        net, {"name": "average_participation", **dict(method)}, mode="metered", flow_mw=flows, **dispatch
    )


LOOP = {"1-2": 150, "2-3": 180, "3-1": 50}


def test_flow_round_a_loop_is_traced():
    # G1's share s of bus 1 is (100 + 50 t) / 150 with t = 150 s / 180 at buses 2 and 3: s = 12/13, t = 10/13.
    usage = column(metered(LOOP, {1: 100, 2: 30}, {3: 130}), "usage", "mw")
    assert usage["G1", "1-2"] == pytest.approx(150 * 12 / 13)
    assert usage["G2", "1-2"] == pytest.approx(150 / 13)
    assert usage["G1", "3-1"] == pytest.approx(50 * 10 / 13)


def test_supply_rule_leaves_out_what_comes_back_to_the_generators_own_bus():
    flows = {"1-2": 100, "2-3": 70, "3-1": 20}
    method = {"name": "nodal_tracing", "load_share": 1}
    settled = metered(flows, {1: 120}, {1: 40, 2: 30, 3: 50}, method=method, price=dict.fromkeys("123", 10))
    assert bills(settled) == {"L2": 190 * 30 / 80, "L3": 190 * 50 / 80}


@pytest.mark.parametrize("load_share", [0, 1])
def test_loop_with_no_source_is_unrecovered(load_share):
    flows = {"1-2": 100, "3-4": 20, "4-5": 20, "5-3": 20, "2-3": 0, "2-6": 0}
    settled = metered(flows, {1: 100}, {2: 100}, method={"load_share": load_share})
    assert (settled.result.total, settled.result.unrecovered) == (100, 60)
    assert codes(settled) == {"untraced_flow"}
    assert "'3-4'" in settled.warnings[0].message


def test_flow_from_nowhere_dilutes_the_mix_and_is_unrecovered():
    settled = metered({"1-2": 99, "4-2": 1, "2-3": 100}, {1: 99}, {3: 100})
    assert bills(settled) == {"G1": 99 + 99}
    assert settled.result.unrecovered == 2
    assert codes(settled) == {"untraced_flow", "bus_imbalance"}


def test_negative_load_injects_and_pumping_withdraws_under_their_own_ids():
    settled = metered({"1-2": 100}, {1: 70, 2: -40}, {1: -30, 2: 60}, method={"load_share": 0.5})
    assert bills(settled) == {"G1": 35, "L1": 15, "G2": 20, "L2": 30}
    assert column(settled, "supply", "mw")["L1", "G2"] == pytest.approx(12)


@pytest.mark.parametrize(
    ("net_at_bus", "expected"), [(False, {"G1": 175, "G2": 75}), (True, {"G1": 200, "G2": 50})]
)
def test_generation_and_load_at_one_bus_are_netted_only_when_asked(net_at_bus, expected):
    settled = metered(
        {"1-2": 100, "2-3": 150}, {1: 100, 2: 100}, {2: 50, 3: 150}, method={"net_at_bus": net_at_bus}
    )
    assert bills(settled) == expected


def test_shunt_takes_no_share_and_its_branch_falls_to_the_nearest_loads():
    net = network([line("1-2"), line("2-3")], [unit("G1", 1, p_mw=110)], {2: 100}, {3: {"shunt_mw": 10}})
    settled = run(net, {"name": "average_participation", "load_share": 1}, mode="dc_power_flow")
    assert bills(settled) == {"L2": 110 + 10}
    assert settled.result.unrecovered == 0


@pytest.mark.parametrize(("name", "flow_mw"), [("1-2", 100), ("2-1", -96)])
def test_losses_are_measured_from_the_from_bus(name, flow_mw):
    dispatch = {"loss_mw": {name: 4}, "price": {1: 20, 2: 25}}
    settled = metered({name: flow_mw}, {1: 100}, {2: 96}, method={"name": "nodal_tracing"}, **dispatch)
    assert settled.result.charges[0].components == {"long_term": 100, "short_term": 96 * 25 - 100 * 20}
    assert not settled.warnings


def test_mid_line_flows_are_traced_as_they_stand():
    settled = metered({"1-2": 98}, {1: 100}, {2: 96}, loss_mw={"1-2": 4}, flow_measured_at="mid_line")
    assert bills(settled) == {"G1": 98}
    assert not settled.warnings


def test_imbalance_is_warned_of_and_past_the_tolerance_refused():
    assert "bus '2' +3 MW" in metered({"1-2": 100}, {1: 100}, {2: 97}).warnings[0].message
    with pytest.raises(InputError, match=r"bus '2' \+6 MW.*balance_tolerance"):
        metered({"1-2": 100}, {1: 100}, {2: 94})
    assert bills(metered({"1-2": 100}, {1: 100}, {2: 94}, balance_tolerance=0.1)) == {"G1": 100}


def test_transaction_is_part_of_the_dispatch_and_traced_under_its_id():
    buses = {1: {"area": "A"}, 2: {"area": "B"}, 3: {"area": "B"}}
    net = network([line("1-2"), line("2-3")], [unit("G1", 1, p_mw=100)], {3: 100}, buses)
    deal = {"id": "T", "injections": {1: 5, 2: 15}, "withdrawals": {3: 20}, "party": "Trader"}
    charge = run(net, transactions=[deal], mode="dc_power_flow").result.charges[-1]
    assert (charge.participant, charge.kind, charge.area, charge.party) == ("T", "transaction", "B", "Trader")
    assert (charge.by_owner, charge.energy_mwh) == ({"A": 2.5, "B": 22.5}, 20)


@pytest.mark.parametrize(
    ("basis", "expected", "unrecovered"),
    [
        ({"cost_basis": "full_cost"}, {"G1": 8000, "G2": 1000}, 0),
        # The mean flow of 30 MW is under half the rating, though the first period's 80 MW is over.
        ({"cost_basis": "by_utilisation", "utilisation_threshold": 0.5}, {"G1": 2400, "G2": 300}, 6300),
    ],
)
def test_pooled_periods_share_the_cost_by_the_energy_of_the_whole_run(basis, expected, unrecovered):
    net = network(
        [line("1-2", annual_cost=9000, rating_mw=100)], [unit("G1", 1), unit("G2", 2)], {1: 0, 2: 0}
    )
    p_mw = {"G1": [80, 0, 0], "L2": [80, 0, 0], "G2": [0, 10, 0], "L1": [0, 10, 0]}
    method = {"name": "average_participation", "pool_periods": True, **basis}
    settled = run(net, method, mode="metered", hours=[2920] * 3, p_mw=p_mw, flow_mw={"1-2": [80, -10, 0]})
    assert (bills(settled), settled.result.unrecovered) == (expected, unrecovered)
    with pytest.raises(InputError, match="only mode metered"):
        run(net, method, mode="dc_power_flow", hours=[2920] * 3, p_mw=p_mw)
