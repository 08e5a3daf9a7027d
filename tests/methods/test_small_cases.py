"""The manual's examples, and the choices that it states, on figures that can be followed on paper."""

import pytest

from app.methods.parts.stamp import capacity_mw
from app.methods.postage_stamp import PostageStamp, allocate_whole_cost
from tests.methods.support import bills, codes, run, shipped, usage


def tariffs(settled):
    return [
        [t.seller.capacity, t.seller.congestion, t.buyer.capacity, t.buyer.congestion]
        for t in settled.result.tariffs
    ]


def test_wheeling_at_peak_and_off_peak():
    settled = run(shipped("wheeling-two-buses"))
    # On the congested line the seller has 40 MW by GGDF, and the buyer 40 × 100 / 120 by GLDF: 6 to 5.
    assert tariffs(settled) == [
        pytest.approx([0.5, 60 / 11, 0.5, 50 / 11]),
        pytest.approx([0.625, 0, 0.625, 0]),
    ]
    assert [tariff.congested_branches for tariff in settled.result.tariffs] == [("1-2",), ()]


@pytest.mark.parametrize(
    ("measure", "rise"), [("generator_revenue", 1200 - 800), ("production_cost", 1200 - 1000)]
)
def test_wheeling_congestion_cost(measure, rise):
    request = shipped("wheeling-two-buses")
    request["network"]["generators"][1]["p_min_mw"] = 10
    assert bills(run(request, name="wheeling_tariff", congestion_cost=measure), "congestion") == {"T1": rise}


@pytest.mark.parametrize(("ends", "congestion"), [("12", 40 * (30 - 10)), ("21", 0)])
def test_wheeling_over_a_limit_that_binds_already(ends, congestion):
    request = shipped("wheeling-two-buses")
    request["dispatch"] = {"mode": "dc_opf", "p_mw": {"L2": 150}}
    request["transactions"] = [{"id": "T1", "injections": {ends[0]: 40}, "withdrawals": {ends[1]: 40}}]
    assert bills(run(request), "congestion") == {"T1": congestion}


@pytest.mark.parametrize(
    ("rule", "weight"), [("absolute", 1), ("positive", 0), ("net", -1), ("shared", 0.25)]
)
def test_wheeling_counterflow(rule, weight):
    # The contract is a second G2 of 30 MW: on lines that cost 100, 300 and 200 it puts -10, 10 and 20 MW.
    request = shipped("marginal-triangle")
    for unit, price in zip(request["network"]["generators"], (10, 30), strict=True):
        unit |= {"p_max_mw": 200, "cost": {"linear": price}}
    request["dispatch"] = {"mode": "dc_opf"}
    request["transactions"] = [{"id": "T", "injections": {"2": 30}, "withdrawals": {"3": 30}}]
    own, others = 1000 * weight + 3000 + 4000, 40 * 100 + 80 * 300 + 40 * 200
    settled = run(request, name="wheeling_tariff", counterflow=rule, sharing_factor=4)
    assert bills(settled) == pytest.approx({"T": 600 * own / (own + others)}, abs=0.005)


@pytest.mark.parametrize(
    ("change", "capacity", "amount"),
    [
        ({}, "bottleneck", 300 * 20 / 100),
        ({"path": ["1-3"]}, "branch", 60),
        ({"reserved_mw": 50}, "branch", 100),
    ],
)
def test_contract_path(change, capacity, amount):
    request = shipped("path-triangle")
    request["transactions"][0] |= change
    assert bills(run(request, name="contract_path", capacity=capacity)) == {"T1": amount}


def test_the_path_of_fewest_branches_where_a_length_is_absent():
    request = shipped("path-triangle")
    del request["network"]["branches"][0]["length_km"]
    settled = run(request)
    assert (usage(settled), codes(settled)) == ({("T1", "1-3"): 60}, {"path_by_count"})


def test_postage_stamp_for_a_transaction():
    assert bills(run(shipped("path-triangle"), name="postage_stamp")) == {"T1": 600 * 20 / 120}


def test_the_whole_cost_is_shared_by_parts_that_a_method_gives(monkeypatch):
    def of_80_mw(_method, scope, period):
        mw = capacity_mw(scope, period)
        return allocate_whole_cost(scope, period, mw / 80, mw)

    monkeypatch.setattr(PostageStamp, "allocate", of_80_mw)
    assert bills(run(shipped("path-triangle"), name="postage_stamp")) == {"T1": 600 * 20 / 80}


def test_mw_mile_on_the_triangle():
    # G1 puts 30, 60 and 30 MW on the lines and G2 -10, 10 and 20, at 1, 3 and 1 a MW.
    for rule, second in (("absolute", 60), ("shared", 55), ("positive", 50), ("net", 40)):
        assert bills(run(shipped("marginal-triangle"), name="mw_mile", counterflow=rule)) == {
            "G1": 240,
            "G2": second,
        }


@pytest.mark.parametrize(
    ("rule", "counted"), [("absolute", 20), ("positive", 10), ("net", 0), ("shared", 15)]
)
def test_a_branch_without_flow_has_no_direction(rule, counted):
    request = shipped("marginal-triangle")
    request["dispatch"]["p_mw"] = {"G1": 60, "G2": 60}
    found = usage(run(request, name="mw_mile", counterflow=rule))
    assert [found["G1", "1-2"], found["G2", "1-2"]] == pytest.approx([counted, counted])


def test_impacts_that_add_up_to_less_than_nothing():
    request = shipped("path-triangle")
    request["transactions"] = [{"id": "T", "injections": {"3": 10}, "withdrawals": {"1": 10}}]
    settled = run(request, name="mw_mile", counterflow="net", denominator="share", users="transactions")
    assert (bills(settled), settled.result.unrecovered, codes(settled)) == (
        {"T": 0},
        600,
        {"nothing_to_split"},
    )


def test_an_area_in_parts():
    # Without 2-3 nothing crosses B, although it imports 100 MW at bus 2 and exports 150 at bus 3.
    request = shipped("transit-fund")
    request["network"]["branches"][1]["in_service"] = False
    request["network"]["loads"][0]["bus"] = "2"
    request["network"]["generators"][1]["bus"] = "3"
    request["dispatch"]["p_mw"] = {"L3": 100, "G2": 150}
    settled = run(request, name="with_and_without_transit")
    assert (settled.result.total, codes(settled)) == (0, {"area_in_parts"})


def lossy():
    """G1 sends 100 MW and 96 arrive. With G2's 104 they are 200, of which 190 arrive."""
    request = shipped("transit-fund")
    request["network"]["branches"][1]["r_pu"] = 0
    flows = {"flow_mw": {"1-2": 100, "2-3": 200, "3-4": 152}, "loss_mw": {"1-2": 4, "2-3": 10, "3-4": 2}}
    request["dispatch"] = {"mode": "metered", "hours": [2], "p_mw": {"G2": 104, "L3": 38}, **flows}
    return request


def test_losses_in_mwh_and_money():
    settled = run(lossy(), name="average_participation", loss_price_per_mwh=50, loss_load_share=0.25)
    lost_mw = {
        "G1": 0.75 * (4 + 0.48 * 12),
        "G2": 0.75 * 0.52 * 12,
        "L3": 0.25 * 0.2 * 14,
        "L4": 0.25 * (0.8 * 14 + 2),
    }
    assert {c.participant: c.loss_mwh / 2 for c in settled.result.charges} == pytest.approx(lost_mw)
    assert bills(settled, "losses") == pytest.approx({name: 100 * mw for name, mw in lost_mw.items()})
    assert bills(settled, "locational") == {"G1": 537.92, "G2": 366.08, "L3": 0, "L4": 0}


def test_transit_losses_from_the_metered_loss():
    # 195 MW at mid-line lose 10, and 96 of them are transit.
    settled = run(lossy(), name="transit_fund", annual_fund=0, loss_price_per_mwh={"B": 40})
    assert float(settled.result.total) == pytest.approx(2 * 40 * 10 * (1 - (99 / 195) ** 2), abs=0.005)


def test_fees_need_outsiders():
    settled = run(shipped("transit-fund"), **shipped("transit-fund")["method"], perimeter_fee_per_mwh=1)
    assert (settled.result.total, codes(settled)) == (720, {"option_not_used"})


def test_min_kv_leaves_a_branch_out_of_the_transit():
    request = shipped("transit-fund")
    for bus in request["network"]["buses"]:
        bus["base_kv"] = 110
    # Transit is half of the 200 MW on 2-3.
    totals = [run(request, name="with_and_without_transit", min_kv=kv).result.total for kv in (110, 220)]
    assert totals == [100, 0]
