"""From its own tables alone, a party works its bill out again, and an owner its earnings."""

from collections import Counter

import pytest

from app.methods.registry import METHODS
from app.tables.own import own_table
from app.tables.own_sums import OwnSums
from tests.methods.support import LOSS_PRICES, run
from tests.methods.test_invariants import EVERY, FOR_ALL, FULL, case_for, over

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
LOSSY = {
    "name": "average_participation",
    "loss_price_per_mwh": [40, 55],
    "loss_load_share": 0.8,
    "min_kv": 200,
}
FURTHER = [
    LOSSY,
    {
        "name": "average_participation",
        "cost_basis": "by_branch",
        "residual": "net_postage_stamp",
        "load_share": 1,
    },
    {
        "name": "simplified_average_participation",
        **FULL,
        "residual": "postage_stamp",
        "residual_split": "equal",
    },
    {"name": "with_and_without_transit"},
    {"name": "contract_path", "capacity": "bottleneck"},
    {"name": "mw_mile", "denominator": "system_flow", "counterflow": "net"},
    {"name": "mw_mile", "denominator": "system_capacity", "simultaneous": True, "counterflow": "positive"},
    {"name": "mw_mile", "preset": "ercot", **FOR_ALL},
    {"name": "transit_fund", "annual_fund": 1e7, "loss_price_per_mwh": LOSS_PRICES}
    | {"outside_areas": ["D"], "perimeter_fee_per_mwh": 0.7},
]


def rows(settled, name, party):
    table = own_table(settled.plan, name, party, settled.point)
    return [dict(zip(table.columns, row, strict=True)) for row in table.rows()]


def charge_of(row):
    cost = row["cost"] if row["rate"] is None else row["rate"] * row["quantity"]
    assert row["price"] * row["used"] == pytest.approx(row["amount"], abs=1e-6)
    return cost * row["charged_part"] * row["side_part"] * row["used"] / row["total_used"]


def earning_of(row):
    cost = row["cost"] if row["rate"] is None else row["rate"] * row["quantity"] * row["share"]
    return cost * row["paid_part"]


def check_every_party(settled):
    """Against the engine's own ledger, which is summed by owner and never by branch."""
    plan, due, earned = settled.plan, Counter(), Counter()
    for given in plan.inputs(range(plan.case.dispatch.periods)):
        allocation = plan.method.charge(
            plan.scope(given.index), plan.period(given, settled.point(given.index))
        )
        for component, amounts in allocation.amounts.items():
            for who, amount in zip(plan.participants, amounts.sum(axis=1), strict=True):
                due[who.party, component] += amount
            by_owner = amounts.sum(axis=0).reshape(len(plan.timeline.owners), -1).sum(axis=1)
            earned.update(
                {(owner, component): a for owner, a in zip(plan.timeline.owners, by_owner, strict=True)}
            )
    assert any(due.values())
    for party in ("One", "Two", "A", "B", "Merchant"):
        sums = OwnSums(party)
        charges = [charge for charge in settled.result.charges if charge.party == party]
        periods = list(sums.periods(plan, settled.point, {(c.kind, c.participant) for c in charges}))
        for name, expected, amount_of in (("charges", due, charge_of), ("earnings", earned, earning_of)):
            own = {component: amount for (whose, component), amount in expected.items() if whose == party}
            found, summed = dict.fromkeys(own, 0.0), dict.fromkeys(own, 0.0)
            for row in rows(settled, name, party):
                found[row["component"]] += amount_of(row)
            for group, _, line in sums.lines():
                if group.is_earned == (name == "earnings"):
                    summed[group.component] += line.amount
            assert found == pytest.approx(own, abs=1e-5), (party, name)
            assert summed == pytest.approx(own, abs=1e-5), (party, name)
        assert sum(p.energy_mwh for p in periods) == pytest.approx(sum(c.energy_mwh for c in charges))
        for group, _, line in sums.lines():
            if "average" in plan.method.name and group.on_branches and not group.is_earned:
                assert line.own_mwh <= line.flow_mwh + 1e-6


def of_two_parties(case):
    network = case["network"]
    for number, each in enumerate([*network["generators"], *network["loads"], *case["transactions"]]):
        each["party"] = ("One", "Two")[number % 2]
    return case


def test_no_method_is_left_out():
    assert {method["name"] for method in EVERY} == set(METHODS)


@over([*EVERY, *FURTHER])
def test_the_rows_multiply_out_to_the_ledger(method):
    case = case_for(method, "ac_power_flow" if method is LOSSY else "dc_power_flow")
    check_every_party(run(of_two_parties(case), **method))


def test_a_contract_is_shown_the_congestion_that_it_causes():
    case = of_two_parties(case_for({"name": "wheeling_tariff"}))
    flows = {row[1]: row[4] for row in run(case, name="wheeling_tariff").table("branches", 0).rows()}
    case["network"]["branches"][14]["rating_mw"] = abs(flows["b14"]) * 0.9
    settled = run(case, name="wheeling_tariff")
    assert any(charge.components["congestion"] for charge in settled.result.charges)
    check_every_party(settled)


def test_rates_and_flows_are_those_of_the_network_and_each_owner_sees_its_own():
    settled = run(of_two_parties(case_for({"name": "nodal_tracing"})), name="nodal_tracing")
    flow_mw = next(row[4] for row in settled.table("branches", 0, {"branch": "b1"}).rows())

    def first(name, party):
        return next(row for row in rows(settled, name, party) if row["branch"] == "b1")

    # A has a quarter of b1 at 2 a MWh, and Merchant the rest at 1. The period lasts three hours.
    for owner, share, rate in (("A", 0.25, 2), ("Merchant", 0.75, 1)):
        row = first("earnings", owner)
        assert (row["share"], row["rate"]) == (share, rate)
        assert row["cost"] == pytest.approx(share * rate * abs(flow_mw) * 3)
    row = first("charges", "One")
    assert (row["rate"], row["flow_mw"], row["total_used"]) == pytest.approx((1.25, flow_mw, abs(flow_mw)))
