"""Figures that once followed an id, the slack bus, an empty bus or a price on a corner."""

import pytest

from tests.studies.support import (
    border,
    by,
    edited,
    extended,
    figures,
    line,
    load,
    paid,
    result_of,
    study,
    two_areas,
    unit,
)

BORDER_TOTALS = "congested_hours congestion_rent redispatch_cost"


def halves(joint_area="A", first=None, second=None):
    return extended(
        border(
            line("1", "X", owners={"P": 1}, **{"rating_mw": 60, **(first or {})}),
            line("2", "X", owners={"Q": 1}, **{"rating_mw": 60, **(second or {})}),
        ),
        buses=[{"id": "X", "area": joint_area}],
    )


@pytest.mark.parametrize("mode", ["dc_opf", "ac_opf"])
@pytest.mark.parametrize("kind", ["ac", "hvdc"])
def test_an_exactly_full_line_is_not_congested(mode, kind):
    network, dispatch = (
        border(line("1", "2", rating_mw=100, kind=kind)),
        {"mode": mode, "flow_limit": "active"},
    )
    result = result_of("congestion", network, dispatch=dispatch)
    assert (figures(result, "congested_hours total_compensation"), result.payments) == ((0, 0), ())
    result = result_of("border_capacity", network, dispatch=dispatch)
    assert (figures(result, BORDER_TOTALS), result.payments) == ((0, 0, 0), ())


def test_only_the_periods_whose_dispatch_differs_are_compensated():
    # In the second period g sells 100 MW at 10 and not 150, and its charges rise from 150 to 100 × (1 + 40).
    dispatch = {"hours": [1, 2], "load_scale": [1, 1.5]}
    result = result_of("congestion", border(line("1", "2", rating_mw=100)), dispatch=dispatch)
    assert figures(result, "congested_hours uplift total_compensation") == (2, 2 * 2000, 2 * (500 + 3950))


def test_a_tie_in_series_with_a_full_line_of_the_areas_own_is_not_what_holds():
    network = extended(halves(), generators=[unit("idle", "X", 90)])
    assert figures(result_of("border_capacity", network), BORDER_TOTALS) == (0, 0, 0)
    result = result_of("congestion", network, method={"rate_per_mwh": 0})
    assert figures(result, "congested_hours uplift total_compensation") == (1, 1600, 400 + 2400)


def test_a_trade_that_moves_nothing_is_not_compensated():
    # Alone, A's next MW would cost 90. Connected, it could come from B at 50, but none is needed.
    network = extended(
        edited(border(line("1", "2")), "generators", "g", p_max_mw=100),
        generators=[unit("peak", "1", 90)],
        loads=[load("home", "1", 100)],
    )
    network = extended(
        network,
        buses=[{"id": "3", "area": "C"}],
        branches=[line("2", "3")],
        generators=[unit("k", "3", 50, p_max_mw=200)],
        loads=[load("far", "3", 100)],
    )
    result = result_of("trade", network)
    assert by(result.areas, "area", "payments_change uncompensated_change")["A"] == (-4000, -4000)
    assert figures(result, "dispatch_cost_saving savings compensation social_benefit") == (0, 0, 0, 0)

    # At half the load A exports 50 MW, its price rises from 10 to 50, and g pays for 50 MW on the tie
    # and for two thirds of the 25 MW that go on to C.
    result = result_of("trade", network, dispatch={"hours": [1, 1], "load_scale": [1, 0.5]})
    change, idle = by(result.areas, "area", "payments_change uncompensated_change")["A"]
    assert (change - idle, idle) == pytest.approx((50 * 40 + 50 + 25 * 2 / 3, -4000), abs=0.01)


@pytest.mark.parametrize("joint_area", "AB")
def test_a_tie_typed_as_two_halves_is_one_tie(joint_area):
    result = result_of("border_capacity", halves(joint_area))
    assert figures(result, BORDER_TOTALS) == (1, 40 * 60, 40 * 40)
    assert paid(result.payments) == [
        ("g", "operator", 2400),
        ("operator", "P", 1200),
        ("operator", "Q", 1200),
    ]
    rents = by(result_of("pricing", halves(joint_area)).owners, "owner", "zonal nodal")
    assert rents["P"] == rents["Q"] == (1200, 1200)
    owners = by(result_of("congestion", halves(joint_area)).owners, "owner", "congestion_rent energy_revenue")
    assert owners["P"] == owners["Q"] == (1200, 200)
    rights = {"rights": [{"id": "R", "source_bus": "1", "sink_bus": "2", "mw": 10}]}
    left = by(result_of("ftr", halves(joint_area), rights).owners, "owner", "amount")
    assert left["P"] == left["Q"] == (1000,)


def test_the_weaker_half_limits_the_tie_and_earns_its_rent():
    network = halves(second={"rating_mw": None})
    auction = {
        "from_area": "A",
        "mechanism": "explicit_auction",
        "bids": [{"id": "bid", "mw": 90, "price_per_mwh": 3}],
    }
    result = result_of(
        "border_capacity", network, auction, dispatch={"hours": [1, 1], "load_scale": [1, 0.1]}
    )
    assert [row.offered_mw for row in result.periods] == [60, 60]
    assert paid(result.payments) == [("bid", "operator", 360), ("operator", "P", 360)]
    assert by(result_of("pricing", network).owners, "owner", "zonal nodal")["P"] == (2400, 2400)


@pytest.mark.parametrize("ids", ["ab", "ba"])
def test_like_ties_share_the_zonal_rent(ids):
    ties = [{**line("1", "2", rating_mw=100, owners={o: 1}), "id": n} for n, o in zip(ids, "XY", strict=True)]
    result = result_of("pricing", border(*ties, load_mw=150), dispatch={"area_exports_mw": {"A": 80}})
    rents = by(result.owners, "owner", "zonal nodal")
    assert rents["X"] == rents["Y"] == (1600, 1600)


def test_an_areas_mean_price_leaves_out_empty_buses():
    network = extended(two_areas(), generators=[unit("GP", "S2", 40)], buses=[{"id": "X", "area": "South"}])
    network = extended(edited(network, "branches", "S1-S2", rating_mw=290), branches=[line("S2", "X")])
    assert result_of("trade", network).areas[1].average_price_before == (29.5 + 40) / 2


def test_a_right_pays_the_same_for_any_slack_bus():
    def payout(slack):
        network = {
            "buses": [{"id": bus, "slack": bus == slack, "v_min_pu": 0.9, "v_max_pu": 1.1} for bus in "123"],
            "branches": [line(*ends, r_pu=0.03) for ends in ("12", "23")]
            + [line("1", "3", r_pu=0.03, rating_mw=60)],
            "generators": [
                unit(f"g{bus}", bus, cost, 200) for bus, cost in zip("123", (10, 40, 100), strict=True)
            ],
            "loads": [load("d", "3", 150)],
        }
        rights = {"rights": [{"id": "R", "source_bus": "1", "sink_bus": "3", "mw": 80}]}
        studied = study("ftr", network, rights, dispatch={"mode": "ac_opf", "flow_limit": "active"})
        return float(studied.result.total_payout), studied.runs["market"].point(0)

    # All the load is at bus 3, so the loads' reference is that bus.
    point = payout("3")[1]
    source, _, sink = point.price - point.loss_price
    assert [payout(slack)[0] for slack in "123"] == pytest.approx([80 * (sink - source)] * 3, abs=0.02)


@pytest.mark.parametrize("names", ["AB", "BA"])
def test_a_bare_sweep_with_no_trade_starts_from_the_cheaper_area(names):
    network = border(line("1", "2", hurdle_per_mwh=45))
    network["buses"] = [{"id": bus, "area": area} for bus, area in zip("12", names, strict=True)]
    assert result_of("trade_sweep", network, {"steps": 1}).from_area == names[0]


def test_a_sweep_measures_the_optimal_export_as_a_schedule_does():
    network, dispatch = border(line("1", "2", r_pu=0.05)), {"mode": "ac_opf"}
    studied = study("trade_sweep", network, {"steps": 2}, dispatch=dispatch)
    # All that g makes enters the tie, and the load's 100 MW come out.
    made_mw = studied.runs["optimal"].point(0).injection_mw[0]
    assert studied.result.optimal_amount_mw == pytest.approx((made_mw + 100) / 2, abs=1e-3)
