import pytest

from app.domain.errors import UnsolvableError
from tests.studies.support import (
    AN_HOUR_LATER,
    START,
    by,
    codes,
    deal,
    edited,
    extended,
    figures,
    line,
    load,
    paid,
    pointers_before_any_run,
    refusal,
    result_of,
    study,
    two_areas,
    unit,
)


def test_optimal_trade_fills_the_tie_and_the_south_pays_for_it():
    studied = study("trade", two_areas())
    result = studied.result
    assert list(studied.runs) == ["before", "after"]
    assert figures(result, "dispatch_cost_before dispatch_cost_after dispatch_cost_saving") == (
        8000,
        7000,
        1000,
    )
    assert by(result.areas, "area", "dispatch_cost_change average_price_before average_price_after") == {
        "North": (1750, 15, 20),
        "South": (-2750, 30, 25),
    }
    # GN pays 200 + 100 + 100 in rates and 100 × 5 across the tie, where it paid 100.
    assert by(result.areas, "area", "wheeling_charges_change load_payments_change social_benefit") == {
        "North": (800, 500, 0),
        "South": (-100, -1500, 300),
    }
    assert paid(result.payments) == [("South", "North", 1300)]
    assert (result.exports, [row.role for row in result.areas]) == ("optimal", ["exporter", "importer"])


def test_scheduled_exports_are_held():
    result = result_of("trade", two_areas(), dispatch={"area_exports_mw": {"North": 80}})
    assert (result.exports, float(result.dispatch_cost_saving)) == ("scheduled", 8000 - 2610 - 4510)


def test_savings_that_fall_short_are_all_paid_and_the_rest_is_named():
    studied = study("trade", two_areas(), method={"rate_per_mwh": 10})
    assert figures(studied.result, "losses savings compensation shortfall social_benefit") == (
        4000,
        2500,
        2500,
        1500,
        0,
    )
    assert "savings_fall_short" in codes(studied)


def test_loads_that_pay_a_share_move_charges_to_the_importer():
    # Half of GN's 900 goes to LN and LS, which it supplies with 100 MW each.
    result = result_of("trade", two_areas(), method={"load_share": 0.5})
    assert by(result.areas, "area", "wheeling_charges_after") == {"North": (675,), "South": (425,)}


def test_periods_are_settled_alone_and_weighted_by_hours():
    # At half load the areas cost 3375 alone and 2875 together, and the south's price falls from 22.5 to 17.5.
    result = result_of("trade", two_areas(), dispatch={"hours": [2, 3], "load_scale": [1, 0.5]})
    assert float(result.dispatch_cost_saving) == 2 * 1000 + 3 * 500
    assert result.areas[1].average_price_after == pytest.approx((2 * 25 + 3 * 17.5) / 5)


def test_loads_may_pay_their_areas_mean_price():
    # With S1-S2 held to 290 MW, S2 is priced at 40 and S1 at 15 + 0.05 × 290.
    network = edited(
        extended(two_areas(), generators=[unit("GP", "S2", 40)]), "branches", "S1-S2", rating_mw=290
    )
    nodal, mean = (result_of("trade", network, {"load_price": rule}) for rule in ("nodal", "area_average"))
    assert float(nodal.areas[1].load_payments_before) == 300 * 40
    assert float(mean.areas[1].load_payments_before) == 300 * (29.5 + 40) / 2


def test_a_transit_area_gains_and_loop_flows_are_shown():
    # A sends 90 MW to C. Of that, a third leaves B's short way and loops through a2 and back.
    network = {
        "buses": [{"id": bus, "area": bus[0].upper()} for bus in ("a1", "a2", "b1", "b2", "c")],
        "branches": [line("a1", "b1"), line("b1", "b2"), line("b1", "a2"), line("a2", "b2"), line("b2", "c")],
        "generators": [unit("GA", "a1", 10), unit("GC", "c", 20)],
        "loads": [load("LC", "c", 90)],
    }
    result = result_of("trade", network)
    assert by(result.flows, "from_area to_area", "energy_mwh loop_mwh net_mwh") == {
        ("A", "B"): (120, 30, 90),
        ("B", "A"): (30, 30, -90),
        ("B", "C"): (90, 0, 90),
    }
    transit = result.areas[1]
    # B owns half of every tie (90 + 30 + 30 + 90 MW) and its own line (60 MW).
    assert (transit.role, *figures(transit, "transit_mwh wheeling_income_change")) == ("transit", 120, 180)


def test_an_hvdc_tie_of_a_third_party_is_opened_too():
    network = edited(two_areas(), "branches", "N2-S1", kind="hvdc", owners={"Link": 1})
    result = result_of("trade", network, dispatch={"flow_mw": {"N2-S1": 80}})
    assert float(result.dispatch_cost_saving) == 880
    assert by(result.owners, "owner", "income_before income_after")["Link"] == (0, 80 + 80 * 7)


def test_a_transaction_across_the_border_waits_for_the_trade():
    studied = study("trade", two_areas(), transactions=[deal("T", "N1", "S2", 30), deal("U", "S1", "S2", 10)])
    assert [t.id for t in studied.runs["before"].plan.case.transactions] == ["U"]
    # T takes 30 MW of the tie, which leaves 70: 1700 + 722.5 and 3450 + 1322.5.
    assert float(studied.result.dispatch_cost_saving) == 8000 - 7195
    assert "transactions_left_out" in codes(studied)


def test_a_border_that_moves_gives_a_run_for_each_span():
    moved = [{"valid_from": AN_HOUR_LATER, "bus_areas": {"N2": "South"}}]
    dispatch = {"hours": [1, 1], "start": START, "load_scale": [0.5, 1]}
    studied = study("trade", two_areas(), dispatch=dispatch, ownerships=moved)
    assert list(studied.runs) == ["before", "before_2", "after"]
    # In the second hour GS alone serves all 400 MW, for 10000.
    assert float(studied.result.dispatch_cost_saving) == 500 + (10000 - 7000)


@pytest.mark.parametrize("mode", ["dc_opf", "ac_opf"])
def test_an_area_that_cannot_supply_itself_is_named_with_the_mw(mode):
    network = edited(two_areas(), "generators", "GS", p_max_mw=260)
    message = str(refusal("trade", network, error=UnsolvableError, dispatch={"mode": mode}))
    assert "area 'South' cannot supply itself" in message and "40 MW short" in message


def test_a_piece_that_only_a_tie_feeds_is_named():
    network = extended(
        two_areas(),
        buses=[{"id": "X", "area": "South"}],
        branches=[line("N1", "X")],
        loads=[load("LX", "X", 7)],
    )
    message = str(refusal("trade", network, error=UnsolvableError))
    assert "area 'South' cannot" in message and "'LX'" in message and "7 MW" in message


def test_an_area_held_back_by_its_own_branch_is_named():
    network = edited(two_areas(), "branches", "N1-N2", rating_mw=75)
    message = str(refusal("trade", network, error=UnsolvableError))
    assert "area 'North' cannot" in message and "25 MW over" in message


def test_a_trade_that_cannot_be_delivered_is_named_with_the_mw():
    error = refusal("trade", two_areas(), error=UnsolvableError, dispatch={"area_exports_mw": {"North": 130}})
    assert "cannot be delivered: area 'North'" in str(error) and "by 30 MW" in str(error)


def test_an_area_without_a_price_is_refused_and_not_priced_at_nothing():
    error = refusal(
        "trade", two_areas(), dispatch={"p_mw": {"GN": 100}}, method={"name": "average_participation"}
    )
    assert "area(s) 'North' have no price" in str(error)


def test_one_area_is_no_trade():
    network = {**two_areas(), "buses": [{"id": bus["id"]} for bus in two_areas()["buses"]]}
    assert pointers_before_any_run("trade", network) == {"/network/buses"}


def test_sweep_follows_the_cost_curve_and_reports_what_cannot_be_delivered():
    studied = study("trade_sweep", two_areas(), {"from_area": "North", "amounts_mw": [-40, 0, 60, 100, 120]})
    points = studied.result.points
    # Sending x MW saves 15·x − 0.05·x².
    assert [float(point.saving) for point in points[:4]] == [-680, 0, 720, 1000]
    assert figures(points[2], "exporter_price importer_price") == (18, 27)
    assert not points[4].delivered and "'North'" in points[4].problem and "20 MW" in points[4].problem
    assert figures(studied.result, "best_amount_mw best_saving optimal_amount_mw") == (100, 1000, 100)
    assert [point.run for point in points[:4]] == list(studied.runs)[1:]


def test_a_bare_sweep_finds_the_direction_and_puts_the_optimum_in_the_middle():
    network = edited(two_areas(), "generators", "GN", cost={"linear": 27, "quadratic": 0.025})
    result = result_of("trade_sweep", network)
    # Alone the north is priced at 32 and the south at 30, and each MW closes the gap by 0.1.
    assert (result.from_area, result.best_amount_mw, float(result.best_saving)) == ("South", 20, 20)
    assert [point.amount_mw for point in result.points] == list(range(0, 41, 4))


def test_a_sweep_holds_the_other_areas():
    network = extended(
        two_areas(),
        buses=[{"id": "E", "area": "East"}],
        branches=[line("S2", "E")],
        generators=[unit("GE", "E", 1)],
    )
    options = {"from_area": "North", "to_area": "South", "max_mw": 100, "steps": 1}
    assert [float(p.dispatch_cost) for p in result_of("trade_sweep", network, options).points] == [8000, 7000]
    # With 100 MW from the east for 100, the south makes 200 (4000) and then 100 (1750).
    result = result_of("trade_sweep", network, options, dispatch={"area_exports_mw": {"East": 100}})
    assert [float(p.dispatch_cost) for p in result.points] == [100 + 1250 + 4000, 100 + 3000 + 1750]
    assert pointers_before_any_run(
        "trade_sweep", network, {"to_area": "West", "amounts_mw": [1], "steps": 2}
    ) == {
        "/options/from_area",
        "/options/to_area",
        "/options/steps",
    }


def test_a_sweep_with_nothing_deliverable_has_no_best_amount():
    result = result_of("trade_sweep", two_areas(), {"amounts_mw": [500]})
    assert (result.best_amount_mw, result.points[0].delivered) == (None, False)


def test_a_sweep_reaches_an_area_that_a_change_of_ownership_founded():
    founded = [{"valid_from": START, "bus_areas": {"N1": "New", "N2": "New"}}]
    options = {"from_area": "New", "amounts_mw": [0, 60]}
    result = result_of("trade_sweep", two_areas(), options, dispatch={"start": START}, ownerships=founded)
    assert float(result.best_saving) == 720
