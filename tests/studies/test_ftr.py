import pytest

from tests.studies.support import (
    by,
    codes,
    edited,
    extended,
    figures,
    four_bus_ring,
    line,
    paid,
    pointers_before_any_run,
    result_of,
    study,
    two_areas,
)


def right(name, source, sink, mw, **fields):
    return {"id": name, "source_bus": source, "sink_bus": sink, "mw": mw, **fields}


def test_four_bus_rights_pay_out_the_whole_surplus():
    rights = [right("R1", "1", "4", 99.9, holder="L4"), right("R3", "3", "4", 1.1, holder="L4")]
    result = result_of("ftr", four_bus_ring(), {"rights": rights})
    assert by(result.rights, "right", "average_price_difference payout") == {
        "R1": (7.5, 749.25),
        "R3": (2.5, 2.75),
    }
    assert (str(result.total_payout), result.surplus_left, result.feasible, result.covered) == (
        "752.00",
        0,
        True,
        True,
    )


def test_rights_beyond_the_network_pass_the_surplus():
    studied = study("ftr", four_bus_ring(), {"rights": [right("R", "1", "4", 120)]})
    result = studied.result
    # Three quarters of the right take the direct line.
    assert by(result.overloads, "branch", "flow_mw limit_mw excess_mw") == {"1-4": (90, 75.2, 14.8)}
    assert (result.feasible, result.covered, float(result.shortfall)) == (False, False, 148)
    assert paid(result.payments) == [
        ("1", "operator", 148),
        ("market", "operator", 752),
        ("operator", "R", 900),
    ]
    assert codes(studied) == {"rights_not_feasible", "rights_not_covered"}


def test_proration_cuts_each_short_period_alone():
    rights = [
        right("A", "N1", "S2", [150, 30]),
        right("B", "N2", "S1", [100, 30]),
        right("C", "S1", "N1", [50, 0]),
    ]
    result = result_of(
        "ftr", two_areas(), {"rights": rights, "shortfall_rule": "prorate"}, dispatch={"hours": [1, 2]}
    )
    # In the first hour 500 of surplus and 250 from C meet 1250 of claims. Then 1000 meets 600.
    assert by(result.rights, "right", "entitlement payout") == {
        "A": (1050, 750),
        "B": (800, 600),
        "C": (-250, -250),
    }
    assert figures(result, "shortfall surplus_left") == (500, 400)
    assert by(result.owners, "owner", "amount") == {"North": (200,), "South": (200,)}


@pytest.mark.parametrize("tie", ["ac", "hvdc"])
@pytest.mark.parametrize(("kind", "feasible", "payout"), [("obligation", True, -150), ("option", False, 0)])
def test_only_an_obligations_counterflow_makes_room(tie, kind, feasible, payout):
    rights = [right("out", "N1", "S2", 130), right("back", "S2", "N1", 30, kind=kind)]
    result = result_of("ftr", edited(two_areas(), "branches", "N2-S1", kind=tie), {"rights": rights})
    assert (result.feasible, result.covered, float(result.rights[1].payout)) == (feasible, feasible, payout)


@pytest.mark.parametrize(("mw", "excess_mw"), [(130, 0), (140, 10)])
def test_links_are_steered_to_carry_the_rights(mw, excess_mw):
    network = extended(two_areas(), branches=[line("N1", "S2", kind="hvdc", rating_mw=30)])
    result = result_of("ftr", network, {"rights": [right("R", "N1", "S2", mw)]})
    assert sum(row.excess_mw for row in result.overloads) == pytest.approx(excess_mw)


def test_given_prices_serve_too():
    dispatch = {
        "mode": "dc_power_flow",
        "p_mw": {"GN": 150, "GS": 250},
        "price": {"N1": 1, "N2": 1, "S1": 4, "S2": 4},
    }
    result = result_of("ftr", two_areas(), {"rights": [right("R", "N1", "S2", 20)]}, dispatch=dispatch)
    assert figures(result, "merchandising_surplus total_payout surplus_left") == (150, 60, 90)


def test_a_right_does_not_pay_for_losses():
    network = edited(
        edited(two_areas(), "branches", "N2-S1", rating_mw=1000, r_pu=0.01), "generators", "GN", v_pu=1
    )
    result = result_of("ftr", network, {"rights": [right("R", "N1", "S2", 20)]}, dispatch={"mode": "ac_opf"})
    assert result.merchandising_surplus > 10 and abs(result.total_payout) < 0.5


def test_faulty_rights_are_refused():
    network = extended(two_areas(), buses=[{"id": "X"}])
    rights = [right("A", "nowhere", "S2", 1), right("A", "N1", "X", -1)]
    assert pointers_before_any_run("ftr", network, {"rights": rights}) == {
        "/options/rights/0/source_bus",
        "/options/rights/1/id",
        "/options/rights/1/sink_bus",
        "/options/rights/1/mw",
    }
