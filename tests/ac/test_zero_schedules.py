from dataclasses import replace

import numpy as np
import pytest

from app.domain.errors import InputError
from tests.ac.networks import bus, codes, line, link, load, network, run, stored_faults, unit

AREAS = [bus("A", area="west"), bus("B", area="east")]
NO_TRADE = {"area_exports_mw": {"west": 0}}


def test_ties_that_must_stand_idle_at_any_price_leave_no_prices():
    # Power for C would pass through B, which has nothing to give its half of a tie's loss with.
    branches = [line("AB", r_pu=0, x_pu=0), line("AC", x_pu=0.2), line("BC")]
    loads = [load("dA", 50), load("dB", 70), load("dC", 40)]
    source = network([*AREAS, bus("C", area="west")], branches, [unit("gA", 30, 100)], loads)
    settled = run(source, value_of_lost_load=1000, **NO_TRADE)
    point = settled.point(0)
    assert point.cost_per_hour == pytest.approx(50 * 30 + 110 * 1000, rel=1e-3)
    assert np.isnan(point.price).all()
    assert "no_valid_prices" in codes(settled)
    assert stored_faults(settled) == []
    assert stored_faults(settled, point=replace(point, flow_mw=point.flow_mw + 1))
    for branch in branches:
        branch["annual_cost"] = 1000
    deals = [{"id": "T", "injections": {"A": 1e-3}, "withdrawals": {"C": 1e-3}}]
    for name in ("nodal_tracing", "wheeling_tariff"):
        with pytest.raises(InputError, match=r"no (valid )?prices"):
            run(
                source,
                method={"name": name},
                transactions=deals * (name != "nodal_tracing"),
                value_of_lost_load=1000,
                **NO_TRADE,
            )


def test_prices_cannot_be_left_out_where_valid_ones_exist():
    settled = run(network("AB", [line("AB")], [unit("gA", 30)], [load("dB", 40)]))
    bare = replace(settled.point(0), price=np.full(2, np.nan), shadow_price=None)
    assert stored_faults(settled, point=bare) == ["the period has no prices, though valid ones exist"]


def test_a_schedule_that_keeps_a_lossy_link_unused_replays():
    branches = [link("BA", loss_share=0.02, rating_mw=50), line("AB", r_pu=0)]
    settled = run(network(AREAS, branches, [unit("gA", 30)], [load("dA", 20)]), area_exports_mw={"east": 0})
    assert settled.point(0).price[0] == pytest.approx(30)
    assert stored_faults(settled) == []


@pytest.mark.parametrize("tie", ["AB", "BA"])
@pytest.mark.parametrize("name", ["average_participation", "modified_average_participation"])
def test_the_ends_of_a_tie_that_is_fed_alike_pay_half_each(tie, name):
    units = [unit("gA", 10, q_min_mvar=10, q_max_mvar=50), unit("gB", 50)]
    branch = line(tie, b_pu=0.5, annual_cost=8760 * 1000)
    method = {"name": name, "cost_basis": "full_cost", "load_share": 0.4}
    settled = run(
        network(AREAS, [branch], units, [load("dA", 50), load("dB", 100)]), method=method, **NO_TRADE
    )
    bills = {charge.participant: float(charge.amount) for charge in settled.result.charges}
    assert bills == {"gA": 300, "gB": 300, "dA": 200, "dB": 200}


@pytest.mark.parametrize("beside", [[], [link("BA", rating_mw=20)]])
def test_a_negative_reactance_is_warned_of_only_in_a_loop(beside):
    source = network("AB", [line("AB", x_pu=-0.03), *beside], [unit("gA", 30)], [load("dB", 40)])
    assert ("local_optimum" in codes(run(source))) == bool(beside)
