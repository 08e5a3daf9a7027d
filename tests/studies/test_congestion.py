import pytest

from tests.studies.support import (
    AN_HOUR_LATER,
    START,
    by,
    codes,
    edited,
    extended,
    figures,
    four_bus_ring,
    line,
    load,
    paid,
    pointers_before_any_run,
    result_of,
    study,
    two_areas,
    unit,
)


def compensation(result):
    return by(result.compensation, "generator owner", "energy_revenue wheeling")


def test_four_bus_example():
    studied = study("congestion", four_bus_ring(), method={"rate_per_mwh": 0})
    result = studied.result
    assert list(studied.runs) == ["unconstrained", "constrained"]
    assert (str(result.uplift), str(result.merchandising_surplus)) == ("5.50", "752.00")
    assert by(result.redispatch, "generator", "up_mwh down_mwh cost_change") == {
        "G1": (0, 1.1, -33),
        "G3": (1.1, 0, 38.5),
    }
    # Each gets back its MW times the price difference to bus 4, which is 7.5 and 2.5.
    assert compensation(result) == {("G1", "1"): (33, 749.25), ("G3", "1"): (0, 2.75)}
    assert by(result.congested_branches, "branch", "congestion_rent") == {"1-4": (752,)}
    assert not studied.warnings


# Unconstrained, GN makes 250 MW and GS 150 at 22.5; constrained, each makes 200, at 20 and 25. So GN loses 1625.
# GN's charges go from 250 + 75 to 200 + 50 + 250 for the north, and from 75 + 150 to 50 + 100 + 250 for the south.
def test_the_ties_owners_share_the_lost_revenue_and_refund_their_own_extra_charges():
    result = result_of("congestion", two_areas())
    assert compensation(result) == {
        ("GN", "North"): (812.5, 175),
        ("GN", "South"): (812.5, 175),
        ("GS", "South"): (0, 50),
    }
    assert figures(result, "uplift total_compensation") == (125, 2025)


def test_savings_are_kept_or_given_back():
    # A third party owns the tie, so the areas' own lines earn 50 less from GN.
    network = edited(two_areas(), "branches", "N2-S1", owners={"Link": 1})
    kept, given = (result_of("congestion", network, {"keep_savings": keep}) for keep in (True, False))
    assert compensation(kept) == {("GN", "Link"): (1625, 450), ("GS", "South"): (0, 50)}
    assert compensation(given) == compensation(kept) | {("GN", "North"): (0, -50), ("GN", "South"): (0, -50)}
    assert ("GN", "North", 50) in paid(given.payments)


def test_loads_get_their_share_of_the_extra_charges_back():
    method = {"rate_per_mwh": 0, "load_share": 0.25}
    result = result_of("congestion", four_bus_ring(), method=method)
    assert by(result.refunds, "participant owner", "wheeling") == {("L4", "1"): (188,)}
    assert sum(row.wheeling for row in result.compensation) == 752 - 188
    assert result_of("congestion", four_bus_ring(), {"refund_loads": False}, method=method).refunds == ()


def test_two_congested_branches_share_by_their_rents():
    # GA would serve all 100 MW. Held to 60 it loses 400; the rents are 60 × 10 and 80 × 30.
    network = {
        "buses": [{"id": bus} for bus in "abc"],
        "branches": [
            line("a", "b", rating_mw=60, owners={"X": 1}),
            line("b", "c", rating_mw=80, owners={"X": 0.5, "Y": 0.5}),
        ],
        "generators": [unit("GA", "a", 10), unit("GB", "b", 20), unit("GC", "c", 50)],
        "loads": [load("L", "c", 100)],
    }
    found = by(result_of("congestion", network).compensation, "generator owner", "energy_revenue")
    assert (found["GA", "X"], found["GA", "Y"]) == ((400 * 1800 / 3000,), (400 * 1200 / 3000,))


def test_equal_dispatches_without_a_binding_rating_are_no_congestion():
    # Unconstrained, the twins give 50 MW each, which is too much for one of the lines.
    network = {
        "buses": [{"id": bus} for bus in "abc"],
        "branches": [line("a", "c", rating_mw=40), line("b", "c", rating_mw=70)],
        "generators": [unit("GA", "a", 10), unit("GB", "b", 10)],
        "loads": [load("L", "c", 100)],
    }
    result = result_of("congestion", network)
    assert any(row.unconstrained_mwh != row.constrained_mwh for row in result.redispatch)
    assert (result.uplift, result.congested_hours, result.compensation, result.payments) == (0, 0, (), ())

    # Nor does congestion in another island make it so.
    ring = four_bus_ring()
    both = extended(ring, **network)
    assert compensation(result_of("congestion", both)) == compensation(result_of("congestion", ring))


def test_each_period_is_settled_alone_under_the_ownership_of_its_time():
    sold = [{"valid_from": AN_HOUR_LATER, "branch_owners": {"1-4": {"Buyer": 1}}}]
    dispatch = {"hours": [1, 2, 4], "start": START, "load_scale": [1, 1, 0.5]}
    result = result_of("congestion", four_bus_ring(), dispatch=dispatch, ownerships=sold)
    assert figures(result, "congested_hours uplift merchandising_surplus") == (3, 16.5, 3 * 752)
    assert by(result.owners, "owner", "congestion_rent energy_revenue") == {
        "1": (752, 33),
        "Buyer": (1504, 66),
    }


def test_a_full_link_is_congested_and_one_that_a_schedule_holds_is_not():
    network = edited(two_areas(), "branches", "N2-S1", kind="hvdc")
    assert compensation(result_of("congestion", network)) == compensation(
        result_of("congestion", two_areas())
    )
    held = result_of("congestion", network, dispatch={"area_exports_mw": {"North": 50}})
    assert (held.congested_branches, held.compensation) == ((), ())


@pytest.mark.parametrize("tie", [{}, {"kind": "hvdc", "flow_min_mw": 0, "flow_max_mw": 100}])
def test_a_reinforcement_pays_back_from_the_dispatch_cost_that_it_saves(tie):
    # From 100 to 120 MW, 15·x − 0.05·x² rises by 80 an hour.
    options = {"reinforcement": {"added_rating_mw": {"N2-S1": 20}, "cost": 1_752_000}}
    studied = study(
        "congestion", edited(two_areas(), "branches", "N2-S1", **tie), options, dispatch={"hours": [3]}
    )
    assert figures(studied.result, "reinforcement_saving yearly_saving payback_years") == (
        240,
        80 * 8760,
        2.5,
    )
    assert "reinforced" in studied.runs and "year_extrapolated" in codes(studied)


def test_a_useless_reinforcement_never_pays_back():
    result = result_of(
        "congestion", two_areas(), {"reinforcement": {"added_rating_mw": {"N1-N2": 20}, "cost": 1}}
    )
    assert (result.yearly_saving, result.payback_years) == (0, None)


def test_faulty_reinforcements_are_refused():
    network = edited(two_areas(), "branches", "N1-N2", rating_mw=None)
    options = {"reinforcement": {"added_rating_mw": {"N1-N2": 1, "nowhere": 1}, "cost": 1}}
    assert pointers_before_any_run("congestion", network, options) == {
        "/options/reinforcement/added_rating_mw/N1-N2",
        "/options/reinforcement/added_rating_mw/nowhere",
    }
