"""Identities on seeded random networks."""

import copy
import random
from collections import Counter

import pytest

from tests.engine.networks import column, random_network, run

networks = pytest.mark.parametrize(
    "net",
    [pytest.param(random_network(seed, quadratic=seed % 2), id=f"seed{seed}") for seed in range(20)],
)


@networks
@pytest.mark.parametrize("load_share", [0, 1])
def test_each_sides_shares_add_up_to_one(net, load_share):
    settled = run(net, {"name": "average_participation", "load_share": load_share})
    used_mw = Counter()
    for (_, branch), mw in column(settled, "usage", "mw").items():
        assert mw > 0
        used_mw[branch] += mw
    flows = column(settled, "branches", "flow_mw")
    assert used_mw == pytest.approx({branch: abs(mw) for branch, mw in flows.items() if mw})


@networks
@pytest.mark.parametrize("options", [{}, {"load_share": 0.3}, {"load_share": 0.6, "load_rule": "traced"}])
def test_short_term_charges_add_up_to_the_merchandising_surplus(net, options):
    settled = run(net, {"name": "nodal_tracing", **options}, hours=[2.5])
    price, output_mw = column(settled, "buses", "price"), column(settled, "generators", "p_mw")
    paid = sum(load["p_mw"] * price[str(load["bus"])] for load in net["loads"])
    earned = sum(output_mw[unit["id"]] * price[str(unit["bus"])] for unit in net["generators"])
    short_term = sum(charge.components["short_term"] for charge in settled.result.charges)
    assert float(short_term) == pytest.approx(2.5 * (paid - earned), abs=0.011)
    assert float(settled.result.merchandising_surplus) == pytest.approx(2.5 * (paid - earned), abs=0.0051)


@networks
@pytest.mark.parametrize("tied", [False, True])
def test_neither_the_order_of_rows_nor_the_slack_changes_a_bill(net, tied):
    net = copy.deepcopy(net)
    for unit in net["generators"] if tied else ():
        unit["cost"] = {"linear": 20}
    shuffled, rng = copy.deepcopy(net), random.Random(1)
    for rows in shuffled.values():
        rng.shuffle(rows)
    shuffled["buses"][0]["slack"] = True
    first, second = (run(n, {"load_share": 0.3}, hours=[1, 1], load_scale=[1, 0.7]) for n in (net, shuffled))
    assert first.result.total > 0
    assert first.result == second.result


@networks
def test_price_is_the_cost_of_a_small_extra_load(net):
    exports = (
        {"area_exports_mw": {"A0": 5.0}}
        if any(unit["bus"] % 3 == 0 for unit in net["generators"][:2])
        else {}
    )
    buses = [str(bus["id"]) for bus in net["buses"]]
    probed = net | {"loads": net["loads"] + [{"id": f"probe{bus}", "bus": bus, "p_mw": 0} for bus in buses]}
    step_mw = 1e-3
    series = {f"probe{bus}": [0] + [step_mw * (bus == other) for other in buses] for bus in buses}
    settled = run(probed, hours=[1] * (len(buses) + 1), p_mw=series, **exports)
    base, *raised = (point.cost_per_hour for point in settled.points)
    expected = {bus: (cost - base) / step_mw for bus, cost in zip(buses, raised, strict=True)}
    assert column(settled, "buses", "price") == pytest.approx(expected, abs=2e-3)


@networks
def test_shadow_price_is_the_saving_from_a_little_more_rating(net):
    settled = run(net)
    shadow = column(settled, "branches", "shadow_price")
    name = max(shadow, key=shadow.get)
    wider = [b | {"rating_mw": b["rating_mw"] + 1e-3 * (b["id"] == name)} for b in net["branches"]]
    saving = settled.points[0].cost_per_hour - run(net | {"branches": wider}).points[0].cost_per_hour
    assert shadow[name] == pytest.approx(saving / 1e-3, abs=2e-3)


@networks
def test_periods_are_settled_alone_and_added(net):
    hours, scales = [1, 0.25, 3], [1, 0.5, 0.8]
    whole = run(net, hours=hours, load_scale=scales).result
    parts = [run(net, hours=[h], load_scale=scale).result for h, scale in zip(hours, scales, strict=True)]
    for number, charge in enumerate(whole.charges):
        assert float(charge.amount) == pytest.approx(
            float(sum(p.charges[number].amount for p in parts)), abs=0.1
        )
