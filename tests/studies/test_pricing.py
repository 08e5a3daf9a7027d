import pytest

from tests.studies.support import (
    AN_HOUR_LATER,
    START,
    by,
    deal,
    edited,
    extended,
    figures,
    four_bus_ring,
    load,
    paid,
    pointers_before_any_run,
    result_of,
    study,
    two_areas,
    unit,
)

TOTALS = "load_payments generator_receipts congestion_rent uplift"


def test_four_bus_example():
    result = result_of("pricing", four_bus_ring())
    assert by(result.schemes, "scheme", TOTALS) == {
        "uniform": (3035.5, 3035.5, 0, 5.5),
        "zonal": (3035.5, 3035.5, 0, 5.5),
        "nodal": (3787.5, 3035.5, 752, 0),
    }
    assert result.pool_selling_price == pytest.approx(30 + 5.5 / 101)
    assert paid(result.nodal_payments) == [
        ("L4", "operator", 3787.5),
        ("operator", "1", 752),
        ("operator", "G1", 2997),
        ("operator", "G3", 38.5),
    ]


def test_the_pool_prices_carry_the_value_of_lost_load_and_the_uplift():
    options = {
        "loss_of_load_probability": [0.01, 0],
        "value_of_lost_load": 2022.5,
        "ancillary_cost_per_hour": 75,
    }
    result = result_of("pricing", two_areas(), options, dispatch={"hours": [1, 3]})
    # Redispatch costs 125 an hour, so the uplift is 200 over 400 MW.
    assert by(result.periods, "period", "system_marginal_price pool_purchase_price pool_selling_price") == {
        0: (22.5, 42.5, 43),
        1: (22.5, 22.5, 23),
    }
    assert figures(result.schemes[0], "uplift operator_balance") == (800, 300)
    # GN sells 250 MW, and buys 50 back at its cost of 1062.5.
    assert float(result.participants[0].uniform) == -(250 * (42.5 + 3 * 22.5) - 4 * 1062.5)


def test_the_market_splits_at_a_full_border():
    result = result_of(
        "pricing", edited(two_areas(), "branches", "N2-S1", owners={"North": 0.2, "Link": 0.8})
    )
    assert [row.zonal_price for row in result.buses] == [20, 20, 25, 25]
    assert by(result.schemes, "scheme", TOTALS)["zonal"] == (9500, 9000, 500, 0)
    assert by(result.owners, "owner", "zonal") == {"North": (100,), "South": (0,), "Link": (400,)}


def test_a_border_sold_beyond_what_it_carries_needs_redispatch():
    borders = [
        {"from_zone": "North", "to_zone": "South", "capacity_mw": 120},
        {"from_zone": "South", "to_zone": "North", "capacity_mw": 0},
    ]
    result = result_of("pricing", two_areas(), {"border_capacities": borders})
    # Prices are 21 and 24, and taking 20 MW back costs 80.
    assert by(result.schemes, "scheme", TOTALS)["zonal"] == (
        2100 + 7200 + 80,
        220 * 21 + 180 * 24 + 80,
        360,
        80,
    )


def test_zones_need_not_be_areas():
    result = result_of("pricing", two_areas(), {"zones": {"S1": "North"}})
    assert [(row.zone, row.zonal_price) for row in result.buses] == [*[("North", 22.5)] * 3, ("South", 22.5)]


def test_without_ratings_the_schemes_agree():
    result = result_of("pricing", two_areas(), dispatch={"enforce_limits": False})
    assert set(by(result.schemes, "scheme", TOTALS).values()) == {(9000, 9000, 0, 0)}


def test_each_island_has_its_own_price_and_uplift():
    network = extended(
        four_bus_ring(), buses=[{"id": "X"}], generators=[unit("GX", "X", 70)], loads=[load("LX", "X", 10)]
    )
    bills = by(result_of("pricing", network).participants, "participant", "uniform zonal nodal")
    assert (bills["LX"], bills["L4"]) == ((700, 700, 700), (3035.5, 3035.5, 3787.5))


def test_a_transaction_pays_the_price_difference():
    # With 70 MW of the tie left, prices are 18.5 and 26.5.
    result = result_of("pricing", two_areas(), transactions=[deal("T", "N1", "S2", 30)])
    assert by(result.participants, "participant", "energy_mwh uniform zonal nodal")["T"] == (30, 0, 240, 240)


def test_what_shunts_draw_is_in_the_uplift_or_falls_to_the_operator():
    result = result_of("pricing", edited(four_bus_ring(), "buses", "1", shunt_mw=2))
    assert by(result.schemes, "scheme", "uplift operator_balance") == {
        "uniform": (65.5, 0),
        "zonal": (65.5, 0),
        "nodal": (0, -60),
    }


def test_zones_follow_a_bus_that_changes_area():
    moved = [{"valid_from": AN_HOUR_LATER, "bus_areas": {"N2": "South"}}]
    studied = study("pricing", two_areas(), dispatch={"hours": [1, 1], "start": START}, ownerships=moved)
    assert list(studied.runs) == ["nodal", "uniform", "zonal", "zonal_2"]
    # In the second hour the full line lies within the south, so it is met by redispatch.
    assert figures(studied.result.schemes[1], "congestion_rent uplift") == (500, 125)


def test_faulty_options_are_refused():
    options = {
        "loss_of_load_probability": 2,
        "ancillary_cost_per_hour": [1, 2],
        "zones": {"nowhere": "Z"},
        "border_capacities": [{"from_zone": "North", "to_zone": "Z", "capacity_mw": 1}],
    }
    assert pointers_before_any_run("pricing", two_areas(), options) == {
        "/options/loss_of_load_probability",
        "/options/value_of_lost_load",
        "/options/ancillary_cost_per_hour",
        "/options/zones/nowhere",
        "/options/border_capacities/0",
    }
