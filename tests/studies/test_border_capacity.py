import pytest

from tests.studies.support import (
    by,
    edited,
    extended,
    figures,
    line,
    paid,
    pointers_before_any_run,
    result_of,
    two_areas,
)

TOTALS = "congestion_rent redispatch_cost counter_trading_cost"
BIDS = [
    {"id": "high", "mw": 60, "price_per_mwh": 6},
    {"id": "even", "bidder": "Trader", "mw": 60, "price_per_mwh": 4},
    {"id": "level", "bidder": "Trader", "mw": 20, "price_per_mwh": 4},
    {"id": "low", "mw": 10, "price_per_mwh": 1},
]
AUCTION = {"from_area": "North", "mechanism": "explicit_auction", "bids": BIDS}


def test_an_implicit_auction_adds_the_price_difference_to_the_exporters():
    result = result_of("border_capacity", two_areas())
    assert figures(result.periods[0], "wanted_mw flow_mw surcharge_per_mwh") == (150, 100, 5)
    # Taking back 50 MW costs the triangle under a gap that widens to 5, or the whole rectangle at market prices.
    assert figures(result, TOTALS) == (500, 125, 250)
    assert paid(result.payments) == [
        ("GN", "operator", 500),
        ("operator", "North", 250),
        ("operator", "South", 250),
    ]


def test_the_exporter_pays_whichever_way_the_border_is_named():
    result = result_of("border_capacity", two_areas(), {"from_area": "South"})
    assert (result.periods[0].flow_mw, paid(result.payments)[0]) == (-100, ("GN", "operator", 500))


@pytest.mark.parametrize(
    ("mechanism", "down", "up"), [("redispatch", 1062.5, 1187.5), ("counter_trading", 50 * 20, 50 * 25)]
)
def test_the_areas_pay_for_moving_generators(mechanism, down, up):
    options = {"mechanism": mechanism, "from_area": "North", "from_area_share": 0.2}
    assert paid(result_of("border_capacity", two_areas(), options).payments) == [
        ("GN", "operator", down),
        ("North", "operator", (up - down) / 5),
        ("South", "operator", (up - down) * 4 / 5),
        ("operator", "GS", up),
    ]


@pytest.mark.parametrize(("pricing", "first"), [("marginal", 240), ("pay_as_bid", 360)])
def test_an_explicit_auction_serves_the_highest_bids(pricing, first):
    result = result_of("border_capacity", two_areas(), {**AUCTION, "auction_pricing": pricing})
    assert by(result.bids, "bid", "allocated_mwh amount") == {
        "high": (60, first),
        "even": (30, 120),
        "level": (10, 40),
        "low": (0, 0),
    }
    assert by(result.positions, "party", "net")["Trader"] == (-160,)
    assert float(result.auction_revenue) == first + 160


def test_capacity_that_suffices_is_free():
    result = result_of("border_capacity", edited(two_areas(), "branches", "N2-S1", rating_mw=200), AUCTION)
    assert (figures(result, TOTALS), result.auction_revenue, result.payments) == ((0, 0, 0), 0, ())


@pytest.mark.parametrize(
    ("capacity_mw", "totals"), [(50, (500, 500, 1000)), (0, (0, 1125, 2250)), (200, (0, 0, 0))]
)
def test_a_stated_capacity_takes_the_place_of_the_ratings(capacity_mw, totals):
    # The gap between the prices is 15 − 0.1 × the capacity.
    assert figures(result_of("border_capacity", two_areas(), {"capacity_mw": capacity_mw}), TOTALS) == totals


def test_in_a_mesh_the_border_is_full_when_one_tie_is():
    # The twin carries a quarter of the flow, so the border is full at 120 MW, where the gap is 3.
    network = extended(
        edited(two_areas(), "branches", "N2-S1", rating_mw=90, owners={"Link": 1}),
        branches=[line("S1", "N2", x_pu=0.3, rating_mw=90)],
    )
    result = result_of("border_capacity", network, dispatch={"hours": [2, 1], "load_scale": [1, 0.1]})
    assert [(row.congested, row.offered_mw) for row in result.periods] == [(True, 120), (False, 180)]
    assert paid(result.payments) == [("GN", "operator", 720), ("operator", "Link", 720)]


def test_faulty_options_are_refused():
    assert pointers_before_any_run("border_capacity", two_areas(), {"mechanism": "explicit_auction"}) == {
        "/options/bids"
    }
    assert pointers_before_any_run("border_capacity", two_areas(), {"bids": BIDS}) == {"/options/from_area"}
    apart = edited(two_areas(), "branches", "N2-S1", in_service=False)
    assert pointers_before_any_run("border_capacity", apart) == {"/options/to_area"}


def test_a_method_that_needs_the_ratings_does_not_stand_in_the_way():
    method = {"name": "average_participation", "cost_basis": "used_capacity"}
    assert figures(result_of("border_capacity", two_areas(), method=method), TOTALS) == (500, 125, 250)
