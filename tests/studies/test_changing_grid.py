"""Each study under outages, ratings, bids, shed load, hurdles, link losses, interfaces and contingencies."""

import pytest

from app.domain.errors import UnsolvableError
from tests.studies.support import (
    border,
    by,
    codes,
    edited,
    extended,
    figures,
    line,
    load,
    pointers_before_any_run,
    refusal,
    result_of,
    study,
)

TWO_HOURS = {"hours": [1, 1]}
NO_RATE = {"rate_per_mwh": 0}
BORDER_TOTALS = "congestion_rent redispatch_cost"
SALE = {"generator": "g", "load": "d", "mw": 20}


def twins(interface=None, **fields):
    """Two like ties of 60 MW, owned by X and Y, and 150 MW of load."""
    ties = [
        line("1", "2", rating_mw=60, owners={"X": 1}, **fields),
        line("2", "1", rating_mw=60, owners={"Y": 1}, **fields),
    ]
    interfaces = [{"id": "I", "branches": {"1-2": 1, "2-1": -1}, **interface}] if interface else []
    return {**border(*ties, load_mw=150), "interfaces": interfaces}


def right(mw, kind="obligation", ends="12"):
    return {"id": f"{ends} {kind}", "source_bus": ends[0], "sink_bus": ends[1], "mw": mw, "kind": kind}


def test_an_opened_tie_stays_open_and_leaves_every_list():
    network = edited(twins({"min_mw": 10}), "branches", "2-1", in_service=False)
    dispatch = {
        "branch_in_service": {"2-1": [0, 1]},
        "rating_mw": {"1-2": [30, 60]},
        "contingencies": ["2-1"],
    }
    studied = study("trade", network, dispatch=TWO_HOURS | dispatch)
    alone = studied.runs["before"].plan.case
    assert not (alone.dispatch.branch_in_service or alone.dispatch.contingencies or alone.network.interfaces)
    assert float(studied.result.dispatch_cost_saving) == 40 * (30 + 60)


def test_shed_load_and_hurdles_stand_in_the_books_of_a_trade():
    # Alone, B sheds 20 MW at 300. Connected it imports 60, and h sets the price.
    network = edited(border(line("1", "2", rating_mw=60, hurdle_per_mwh=5)), "generators", "h", p_max_mw=80)
    result = result_of("trade", network, dispatch={"value_of_lost_load": 300}, method=NO_RATE)
    assert figures(result, "dispatch_cost_before dispatch_cost_after hurdles_after") == (10_000, 2900, 300)
    assert figures(result.areas[1], "dispatch_cost_change shed_cost_change payments_change") == (
        2000 - 10_000,
        -6000,
        5000 - 100 * 300,
    )


def test_a_sweep_shows_the_load_that_an_amount_sheds_and_counts_a_lossy_link_as_a_schedule_does():
    network = edited(
        border(line("1", "2", kind="hvdc", rating_mw=50, loss_share=0.1)), "generators", "h", p_max_mw=80
    )
    options = {"amounts_mw": [0, 47.5]}
    result = result_of("trade_sweep", network, options, dispatch={"value_of_lost_load": 300})
    assert [row.unserved_mwh for row in result.points] == pytest.approx([20, 0])
    assert (result.optimal_amount_mw, result.best_dispatch_cost) == (47.5, result.optimal_dispatch_cost)


def test_a_contract_follows_its_sellers_commitment_minimum_and_bid():
    network = edited(border(line("1", "2")), "generators", "g", in_service=False)
    dispatch = TWO_HOURS | {"generator_in_service": {"g": [1, 0]}, "cost_per_mwh": {"g": [12, 99]}}
    result = result_of("contract", network, {**SALE, "mw": [20, 0]}, dispatch=dispatch)
    assert figures(result, "charge dispatch_cost_change") == (20, 20 * 12)
    assert "out of service in period 1" in str(
        refusal("contract", network, SALE, UnsolvableError, dispatch=dispatch)
    )

    network, dispatch = border(line("1", "2"), load_mw=190), TWO_HOURS | {"p_min_mw": {"g": [0, 185]}}
    assert "period 1, generator 'g' is 5 MW short" in str(
        refusal("contract", network, SALE, dispatch=dispatch)
    )
    assert result_of("contract", network, SALE, dispatch=dispatch | {"relax_minimums": True}).energy_mwh == 40


def test_a_contract_or_a_right_that_an_outage_cuts_off_is_refused():
    network, dispatch = border(line("1", "2")), TWO_HOURS | {"branch_in_service": {"1-2": [1, 0]}}
    assert pointers_before_any_run("contract", network, SALE, dispatch=dispatch) == {"/options/load"}
    rights = {"rights": [right(10)]}
    assert pointers_before_any_run("ftr", network, rights, dispatch=dispatch) == {"/options/rights/0/mw"}
    assert result_of("ftr", network, {"rights": [right([10, 0])]}, dispatch=dispatch).feasible


def test_a_contract_that_displaces_other_load_says_so():
    network = edited(border(line("1", "2", rating_mw=60)), "generators", "h", p_max_mw=45)
    studied = study("contract", network, SALE, dispatch={"value_of_lost_load": 300})
    assert "15 MWh" in next(n.message for n in studied.warnings if n.code == "contract_sheds_load")


def test_the_uplift_is_generation_shed_load_and_hurdles():
    network = edited(border(line("1", "2", rating_mw=60, hurdle_per_mwh=5)), "generators", "h", p_max_mw=30)
    dispatch = {"value_of_lost_load": 300}
    result = result_of("congestion", network, dispatch=dispatch)
    assert by(result.redispatch, "generator", "cost_change") == {"g": (-400,), "h": (1500,)}
    assert figures(result, "shed_cost_change hurdle_change uplift") == (3000, -200, 3900)
    assert (
        float(result.congested_branches[0].congestion_rent) + 60 * 5
        == result.merchandising_surplus
        == 60 * 290
    )

    result = result_of("border_capacity", network, {"mechanism": "redispatch"}, dispatch=dispatch)
    assert by(result.shed, "load", "shed_mwh redispatch counter_trading") == {"d": (10, 3000, 3000)}
    assert by(result.positions, "kind party", "net") == {
        **{("area", area): (-1950,) for area in "AB"},
        **{("owner", area): (-100,) for area in "AB"},
        ("generator", "g"): (-400,),
        ("generator", "h"): (1500,),
        ("load", "d"): (3000,),
    }


@pytest.mark.parametrize(
    ("network", "dispatch", "flow_mw"),
    [
        (twins({"max_mw": 80}), {}, 80),
        (twins(), {"contingencies": "n-1"}, 60),
        (twins(emergency_rating_mw=70), {"contingencies": "n-1"}, 70),
        (twins(), {"rating_mw": {"1-2": 25, "2-1": 25}}, 50),
    ],
)
def test_every_kind_of_limit_earns_the_surplus_and_is_lifted_with_its_border(network, dispatch, flow_mw):
    studied = study("congestion", network, dispatch=dispatch)
    result, rent, uplift = studied.result, 40 * flow_mw, 40 * (150 - flow_mw)
    rows = [*result.congested_branches, *result.congested_interfaces]
    assert sum(row.congestion_rent for row in rows) == result.merchandising_surplus == rent
    owners = by(result.owners, "owner", "congestion_rent energy_revenue")
    assert owners["X"] == owners["Y"] == (rent / 2, 10 * (150 - flow_mw) / 2)
    assert result.uplift == uplift and not codes(studied) & {"overload", "interface_overload"}

    result = result_of("border_capacity", network, dispatch=dispatch | TWO_HOURS | {"load_scale": [1, 0.1]})
    assert figures(result, BORDER_TOTALS) == (rent, uplift)
    assert [figures(row, "wanted_mw offered_mw") for row in result.periods] == [(150, flow_mw), (15, flow_mw)]


def test_an_interface_that_forces_a_flow_earns_a_negative_rent():
    result = result_of("congestion", twins({"max_mw": -20}) | {"loads": [load("home", "1", 50)]})
    assert by(result.congested_interfaces, "interface", "congestion_rent") == {"I": (-800,)}
    owners = by(result.owners, "owner", "congestion_rent energy_revenue")
    assert owners["X"] == owners["Y"] == (-400, 100)


def test_a_reinforcement_raises_the_series_and_the_emergency_rating():
    options = {"reinforcement": {"added_rating_mw": {"1-2": 10, "2-1": 10}, "cost": 1}}
    dispatch = TWO_HOURS | {"rating_mw": {"1-2": [20, 60]}, "contingencies": "n-1"}
    # Twice the rating limits the first hour, and the emergency rating the second.
    result = result_of("congestion", twins(emergency_rating_mw=70), options, dispatch=dispatch)
    assert float(result.reinforcement_saving) == 40 * (20 + 10)
    studied = study("congestion", twins({"max_mw": 125}), options)
    assert studied.result.reinforcement_saving == 40 * 5 and "interface_not_reinforced" in codes(studied)
    options["reinforcement"]["added_rating_mw"].pop("2-1")
    result = result_of("congestion", border(line("1", "2")), options, dispatch={"rating_mw": {"1-2": 20}})
    assert result.reinforcement_saving == 40 * 10


def test_the_pool_splits_with_the_grid_and_takes_each_periods_bids():
    dispatch = {
        "hours": [1, 1, 1],
        "branch_in_service": {"1-2": [1, 0, 1]},
        "cost_per_mwh": {"g": [10, 10, 30]},
    }
    result = result_of("pricing", border(line("1", "2")), dispatch=dispatch)
    assert [figures(row, "system_marginal_price zonal_price") for row in result.periods] == [
        (10, 10),
        (50, 50),
        (30, 30),
    ]
    assert set(by(result.schemes, "scheme", "load_payments uplift").values()) == {(9000, 0)}


@pytest.mark.parametrize(
    ("network", "price", "rent"),
    [
        (twins({"max_mw": 80}), 50, 3200),
        (border(line("1", "2", hurdle_per_mwh=5)), 15, 500),
        (border(line("1", "2", kind="hvdc", loss_share=0.2)), 12.5, 0),
    ],
)
def test_the_zonal_market_has_the_ties_interfaces_hurdles_and_losses(network, price, rent):
    result = result_of("pricing", network)
    assert result.periods[0].zonal_price == price
    assert figures(result.schemes[1], "congestion_rent uplift operator_balance") == (rent, 0, 0)
    assert figures(result.schemes[0], "congestion_rent operator_balance") == (0, 0)


def test_a_stated_capacity_is_shared_by_the_ties_in_service():
    capacities = [
        {"from_zone": "A", "to_zone": "B", "capacity_mw": 50},
        {"from_zone": "B", "to_zone": "A", "capacity_mw": 90},
    ]
    dispatch = TWO_HOURS | {"branch_in_service": {"2-1": [1, 0]}}
    result = result_of("pricing", twins({"max_mw": 20}), {"border_capacities": capacities}, dispatch=dispatch)
    rents = by(result.owners, "owner", "zonal")
    assert (rents["X"], rents["Y"]) == ((1000 + 2000,), (1000,))


def test_what_a_market_cannot_hold_is_left_to_redispatch_and_said():
    network = extended(
        twins(), buses=[{"id": "3", "area": "B"}], branches=[line("2", "3")], loads=[load("e", "3", 1)]
    )
    network["interfaces"] = [{"id": "mixed", "branches": {"1-2": 1, "2-3": 1}, "max_mw": 100}]
    studied = study("pricing", network, dispatch={"contingencies": "n-1"})
    assert codes(studied) >= {"interfaces_not_in_market", "contingencies_not_in_market"}
    assert figures(studied.result.schemes[1], "congestion_rent uplift") == (40 * 120, 40 * 60)


def test_no_scheme_bills_shed_load():
    network = edited(border(line("1", "2", rating_mw=60)), "generators", "h", p_max_mw=30)
    options = {"loss_of_load_probability": 0.1}
    result = result_of("pricing", network, options, dispatch={"value_of_lost_load": 310})
    # The pool buys 100 MW from g at 10 + 30. It takes 40 back at 10 and pays h for 30, and 90 are served.
    assert by(result.participants, "participant", "energy_mwh uniform zonal nodal")["d"] == (
        90,
        4000 - 400 + 1500,
        90 * 310,
        90 * 310,
    )


def test_rights_are_tested_on_each_periods_grid():
    dispatch = {
        "hours": [1, 1, 1],
        "branch_in_service": {"2-1": [1, 0, 1]},
        "rating_mw": {"2-1": [60, 60, 45]},
    }
    result = result_of("ftr", twins(), {"rights": [right(100)]}, dispatch=dispatch)
    assert by(result.overloads, "branch", "period flow_mw limit_mw") == {
        "1-2": (1, 100, 60),
        "2-1": (2, -50, -45),
    }


def test_rights_are_tested_against_interfaces_and_contingencies():
    studied = study("ftr", twins({"max_mw": 80}), {"rights": [right(100)]})
    assert by(studied.result.interface_overloads, "interface", "flow_mw excess_mw") == {"I": (100, 20)}
    assert not studied.result.feasible and "rights_not_feasible" in codes(studied)

    network, secured = twins(emergency_rating_mw=70), {"contingencies": ["2-1"]}
    rights = [right(50), right(30, "option"), right(40, "option", "21")]
    result = result_of("ftr", network, {"rights": rights}, dispatch=secured)
    assert by(result.overloads, "branch lost_branch", "flow_mw limit_mw") == {("1-2", "2-1"): (80, 70)}
    with_link = extended(network, branches=[{**line("1", "2", kind="hvdc", rating_mw=10), "id": "link"}])
    assert result_of("ftr", with_link, {"rights": rights}, dispatch=secured).feasible


def test_a_right_across_a_hurdle_says_that_it_pays_it():
    studied = study("ftr", border(line("1", "2", hurdle_per_mwh=5)), {"rights": [right(10)]})
    assert studied.result.total_payout == 50 and "rights_pay_hurdles_and_link_losses" in codes(studied)


def test_a_comparison_charges_each_period_on_its_own_grid():
    network = twins(annual_cost=8760 * 60)
    methods = [{"name": "nodal_tracing"}, {"name": "average_participation", "cost_basis": "used_capacity"}]
    dispatch = TWO_HOURS | {"branch_in_service": {"2-1": [1, 0]}, "rating_mw": {"1-2": [120, 30]}}
    result = result_of("comparison", network, {"methods": methods}, dispatch=dispatch)
    # X's tie is half full and then full, and earns 60 an hour when full.
    assert by(result.incomes, "owner method", "amount")["X", "average_participation"] == (30 + 60,)


def test_the_owners_of_an_interface_that_is_shut_pay_though_it_earns_nothing():
    result = result_of("congestion", twins({"max_mw": 0}))
    owners = by(result.owners, "owner", "congestion_rent energy_revenue")
    assert owners["X"] == owners["Y"] == (0, 10 * 150 / 2)
    assert figures(result_of("border_capacity", twins({"max_mw": 0})), BORDER_TOTALS) == (0, 40 * 150)
