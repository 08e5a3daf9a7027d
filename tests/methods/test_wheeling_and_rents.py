"""Contracts that congest together, and full branches in series."""

from dataclasses import replace

import numpy as np
import pytest

from app.engine import settle
from app.grid.rents import branch_rents_per_hour
from tests.engine.networks import bills, codes, line, network, run, unit

AREAS = {1: {"area": "A"}, 2: {"area": "B"}}
WHEELING = {"name": "wheeling_tariff"}


def costed(name, **fields):
    return line(name, **{"annual_cost": 876_000, "length_km": 10} | fields)


def two_areas(load_mw, *branches):
    branches = list(branches) or [costed("1-2", rating_mw=100)]
    return network(branches, [unit("G1", 1, 10), unit("G2", 2, 30)], {2: load_mw}, AREAS)


def deals(*sizes_mw):
    return [
        {
            "id": f"T{n}",
            "injections": {"1" if mw > 0 else "2": abs(mw)},
            "withdrawals": {"2" if mw > 0 else "1": abs(mw)},
        }
        for n, mw in enumerate(sizes_mw)
    ]


def congestion(settled):
    return [float(charge.components["congestion"]) for charge in settled.result.charges]


@pytest.mark.parametrize("sizes_mw", [(40,), (20, 20), (10, 30), (5, 5, 30)])
def test_contracts_pay_together_for_what_they_congest_together(sizes_mw):
    # 40 of capacity, and 60 × 10 + 15 × 30 − 750 = 300 of congestion.
    settled = run(two_areas(75), WHEELING, deals(*sizes_mw))
    assert bills(settled) == {f"T{n}": 340 * mw / 40 for n, mw in enumerate(sizes_mw)}


def test_a_contract_against_the_flow_pays_no_congestion():
    assert congestion(run(two_areas(75), WHEELING, deals(50, -10))) == [300, 0]


def test_an_interface_congests_too():
    net = two_areas(75, costed("2-1")) | {"interfaces": [{"id": "I", "branches": {"2-1": 1}, "min_mw": -100}]}
    assert congestion(run(net, WHEELING, deals(50, -10))) == [300, 0]


def test_a_contingency_congests_too():
    net = two_areas(75, costed("1-2", rating_mw=100), costed("2-1", rating_mw=100))
    assert congestion(run(net, WHEELING, deals(50, -10), contingencies="n-1")) == [300, 0]


@pytest.mark.parametrize("contingencies", [[], ["1-2"]])
def test_halves_share_the_congestion_cost(contingencies):
    halves = [
        costed("1-X", x_pu=0.025, rating_mw=100, owners={"X": 1}),
        costed("X-2", x_pu=0.075, rating_mw=100, owners={"Y": 1}),
    ]
    others = [costed("1-2", in_service=bool(contingencies))]
    branches = [branch | {"annual_cost": 0} for branch in halves + others]
    [charge] = run(two_areas(75, *branches), WHEELING, deals(40), contingencies=contingencies).result.charges
    assert charge.by_owner == {"X": 75, "Y": 225}


def test_contracts_that_shed_load_are_warned_of():
    net = two_areas(75)
    net["generators"][1]["p_max_mw"] = 10
    settled = run(net, WHEELING | {"congestion_cost": "production_cost"}, deals(40), value_of_lost_load=500)
    # 60 × 10 + 10 × 30 + 5 × 500 − 750
    assert (congestion(settled), codes(settled)) == ([2650], {"transactions_shed_load"})


def test_the_joint_dispatch_is_kept_and_charged_from():
    settled = run(two_areas(75), WHEELING, deals(20, 20))
    point = settled.point(0)
    assert (point.flow_mw[0], point.with_transactions.flow_mw[0]) == pytest.approx((75, 100))
    assert (
        settle(settled.plan.case, lambda _: replace(point, with_transactions=None)).result == settled.result
    )
    dearer = replace(point.with_transactions, price=np.array([10.0, 40.0]))
    again = settle(settled.plan.case, lambda _: replace(point, with_transactions=dearer))
    assert congestion(again) == [225, 225]


def test_a_scheduled_export_includes_the_transactions():
    method = {"name": "mw_mile", "denominator": "system_flow"}
    settled = run(two_areas(150), method, deals(40), area_exports_mw={"A": 90})
    assert (settled.point(0).flow_mw[0], bills(settled)) == (pytest.approx(50), {"T0": 44.44})
    settled = run(two_areas(150), WHEELING, deals(40), area_exports_mw={"A": 90})
    assert settled.point(0).with_transactions.flow_mw[0] == pytest.approx(90)
    assert bills(settled) == {"T0": 44.44}


@pytest.mark.parametrize(
    "method",
    [{"name": name} for name in ("mw_mile", "contract_path", "postage_stamp")]
    + [{"name": "mw_mile", "simultaneous": True}],
)
def test_transactions_that_overload_a_branch_are_warned_of(method):
    assert "overload" not in codes(run(two_areas(60), method, deals(20, 20)))
    [warning] = [w for w in run(two_areas(70), method, deals(20, 20)).warnings if w.code == "overload"]
    assert "'1-2' by 10 MW" in warning.message


def rents(branches, generators=(), **dispatch):
    """60 MW from a price of 10 to one of 50 earn 2400."""
    settled = run(
        network(branches, [unit("G1", 1, 10), unit("G2", 2, 50), *generators], {2: 100}), **dispatch
    )
    grid = settled.plan.grid
    found = branch_rents_per_hour(grid, settled.plan.schedule, settled.point(0))
    return {name: rent for name, rent in zip(grid.branch_ids, found.round(4), strict=True) if rent}


def full(*names, **fields):
    return [line(name, **{"rating_mw": 60} | fields) for name in names]


@pytest.mark.parametrize(
    ("branches", "expected"),
    [
        (full("1-X", "X-2"), {"1-X": 1200, "X-2": 1200}),
        (full("X-1", "X-2", "X-S", "S-T", "S-Tb", "U-X"), {"X-1": 1200, "X-2": 1200}),
        (full("1-Y", "Y-X", x_pu=0.05) + full("X-2"), {"1-Y": 600, "Y-X": 600, "X-2": 1200}),
        (full("1-X", "Y-2") + full("X-Y", rating_mw=90), {"1-X": 1200, "Y-2": 1200}),
        (full("1-X") + full("X-2", rating_mw=90), {"1-X": 2400}),
        (full("1-X", "1-Xb", rating_mw=30) + full("X-2", x_pu=0.05), {"1-X": 600, "1-Xb": 600, "X-2": 1200}),
        (full("1-X", "X-2", kind="hvdc"), {"1-X": 1200, "X-2": 1200}),
        (full("1-X") + full("X-2", hurdle_per_mwh=10), {"1-X": 900, "X-2": 1500}),
    ],
)
def test_full_branches_in_series_share_their_rent(branches, expected):
    assert rents(branches) == expected


def test_so_do_those_that_are_full_after_a_loss():
    found = rents(full("1-X", "X-2") + full("1-2", x_pu=0.2, rating_mw=100), contingencies=["1-2"])
    assert found == {"1-X": 600, "X-2": 600, "1-2": 1200}


def test_a_generator_between_them_sets_the_price_there():
    assert rents(full("1-X", "X-2"), [unit("GX", "X", 20)]) == {"1-X": 600, "X-2": 1800}


def test_the_owners_of_two_halves_are_paid_alike():
    halves = [*full("1-X", owners={"X": 1}), *full("X-2", owners={"Y": 1})]
    net = network(halves, [unit("G1", 1, 10), unit("G2", 2, 50)], {2: 100})
    settled = run(net, {"name": "nodal_tracing", "rate_per_mwh": 0})
    assert settled.result.charges[0].by_owner == {"X": 1200, "Y": 1200}
