from app.domain.errors import UnsolvableError
from tests.studies.support import (
    by,
    codes,
    deal,
    edited,
    figures,
    paid,
    pointers_before_any_run,
    refusal,
    result_of,
    study,
    two_areas,
)

NORTH_SERVES_SOUTH = {"generator": "GN", "load": "LS", "mw": 20}
FLOWS = {"mode": "dc_power_flow", "p_mw": {"GN": 150, "GS": 250}}
BY_RATE = {"name": "average_participation"}


def test_the_generator_pays_what_its_charges_rise_by():
    result = result_of("contract", two_areas(), NORTH_SERVES_SOUTH, dispatch=FLOWS, method=BY_RATE)
    assert by(result.branches, "branch", "flow_change_mw before after") == {
        "N1-N2": (20, 150, 170),
        "N2-S1": (20, 50, 70),
        "S1-S2": (20, 50, 70),
    }
    assert paid(result.payments) == [("GN", "North", 30), ("GN", "South", 30)]
    assert figures(result, "charge charge_per_mwh others_change") == (60, 3, 0)


def test_seller_and_buyer_each_pay_the_change_in_a_run_with_both_raised():
    method = {**BY_RATE, "load_share": 0.5}
    result = result_of(
        "contract", two_areas(), {"generator": "GN", "load": "LN", "mw": 20}, dispatch=FLOWS, method=method
    )
    assert figures(result, "seller_charge buyer_charge") == (10, 10)
    result = result_of(
        "contract", two_areas(), {"generator": "GS", "load": "LN", "mw": 20}, dispatch=FLOWS, method=method
    )
    # GN now sends 30 MW on, not 50, over two lines; GS puts 270 MW on S1-S2, not 250; LN has 120 of 150.
    assert figures(result, "seller_charge buyer_charge") == (10, 10)
    assert by(result.others, "participant", "change") == {"GN": (-20,), "LS": (-20,)}


def test_a_contract_comes_on_top_of_the_scheduled_trade():
    # Prices stay at 17.5 and 27.5, so 20 MW pay three rates and 10 across the tie. GN's cost rises from 150 to 170 MW.
    scheduled = {"area_exports_mw": {"North": 50}}
    result = result_of("contract", two_areas(), NORTH_SERVES_SOUTH, dispatch=scheduled)
    assert figures(result, "charge dispatch_cost_change") == (260, 200 + 0.025 * (170**2 - 150**2))
    as_transaction = result_of(
        "contract",
        two_areas(),
        dispatch={"area_exports_mw": {"North": 70}},
        transactions=[deal("T", "N1", "S2", 20)],
    )
    # As a transaction it has 20 of the 170 MW at its bus, which together pay 170 + 70 + 70 + 70 × 10.
    assert figures(as_transaction, "charge total_change") == (round(1010 * 20 / 170, 2), 260)
    assert {payment.payer for payment in as_transaction.payments} == {"T"}


def test_periods_are_weighted_by_hours():
    options = {**NORTH_SERVES_SOUTH, "mw": [20, 0, 10]}
    result = result_of(
        "contract", two_areas(), options, dispatch={**FLOWS, "hours": [1, 5, 2]}, method=BY_RATE
    )
    assert figures(result, "energy_mwh charge") == (40, 120)


def test_a_method_for_transactions_prices_the_contract_itself():
    # An hour of each line costs 100, 200 and 100, and 20 MW are a twentieth, a fifth and a twentieth of them.
    studied = study(
        "contract", two_areas(), NORTH_SERVES_SOUTH, dispatch=FLOWS, method={"name": "contract_path"}
    )
    assert by(studied.result.branches, "branch", "change") == {"N1-N2": (5,), "N2-S1": (40,), "S1-S2": (5,)}
    assert paid(studied.result.payments) == [("contract", "North", 25), ("contract", "South", 25)]
    assert "contract_not_dispatched" in codes(studied)


def test_a_residual_has_a_row_of_its_own():
    method = {"name": "contract_path", "residual": "postage_stamp"}
    result = result_of("contract", two_areas(), NORTH_SERVES_SOUTH, dispatch=FLOWS, method=method)
    assert by(result.branches, "branch", "change")[None] == ((400 - 50) * 20 / 400,)


def test_a_contract_that_cannot_be_delivered_names_the_areas_and_the_mw():
    full = {"area_exports_mw": {"North": 95}}
    message = str(refusal("contract", two_areas(), NORTH_SERVES_SOUTH, UnsolvableError, dispatch=full))
    assert "20 MW from area 'North' to area 'South' cannot be delivered" in message and "by 15 MW" in message
    small = edited(two_areas(), "generators", "GN", p_max_mw=160)
    message = str(
        refusal("contract", small, NORTH_SERVES_SOUTH, UnsolvableError, dispatch=FLOWS, method=BY_RATE)
    )
    assert "'GN' is 10 MW short" in message
    message = str(refusal("contract", small, {**NORTH_SERVES_SOUTH, "mw": 200}, UnsolvableError))
    assert "'GN' is 40 MW short" in message


def test_the_opf_cannot_dispatch_what_the_generator_has_sold():
    small = edited(two_areas(), "generators", "GN", p_max_mw=160)
    after = study("contract", small, {"generator": "GN", "load": "LN", "mw": 20}).runs["after"]
    assert round(after.point(0).injection_mw[0], 6) == 140


def test_faulty_terms_are_refused():
    assert pointers_before_any_run("contract", two_areas()) == {"/options/transaction"}
    assert pointers_before_any_run("contract", two_areas(), {"generator": "LN", "mw": [1, 2]}) == {
        "/options/generator",
        "/options/load",
        "/options/mw",
    }
