"""Ownership, time and money."""

from decimal import Decimal

import numpy as np
import pytest

from app.domain.errors import InputError, UnbalancedError
from app.domain.money import Currency
from app.engine import finish, solve_chunk
from app.settlement.audit import verify
from app.settlement.rounding import rounded, split, split_rows
from tests.engine.networks import bills, codes, line, network, random_network, run, unit

USD = Currency.of("USD")
FULL_COST = {"name": "average_participation", "cost_basis": "full_cost"}


def tie_line(**fields):
    return network(
        [line("1-2", **fields)], [unit("G1", 1, p_mw=100)], {2: 100}, {1: {"area": "A"}, 2: {"area": "B"}}
    )


def test_tie_line_is_half_each_at_each_owners_own_rate():
    net = tie_line() | {"areas": [{"id": "A", "rate_per_mwh": 2}, {"id": "B"}]}
    result = run(net, {"name": "average_participation", "rate_per_mwh": 3}, mode="dc_power_flow").result
    assert result.settlement == {"A": {"A": 100, "B": 150}, "B": {"A": 0, "B": 0}}
    assert result.net_positions["A"].model_dump() == {"receives": 0, "pays": 150, "net": -150}


def test_third_party_owners_share_to_the_cent():
    net = tie_line(owners=dict.fromkeys("XYZ", 0.333333), rate_per_mwh=1)
    result = run(net, mode="dc_power_flow").result
    assert result.charges[0].by_owner == {"X": Decimal("33.34"), "Y": Decimal("33.33"), "Z": Decimal("33.33")}
    assert result.net_positions["X"].net == Decimal("33.34")


@pytest.mark.parametrize(("currency", "total"), [("JPY", "123"), ("EUR", "123.46"), ("KWD", "123.456")])
def test_amounts_are_in_the_currencys_minor_unit(currency, total):
    net = tie_line(rate_per_mwh=1.234561) | {"currency": currency}
    assert run(net, mode="dc_power_flow").result.model_dump(mode="json")["total"] == total


@pytest.mark.parametrize(
    ("start", "hours", "total"),
    [
        (None, [8760], "1000000"),
        ("2028-01-01T00:00:00+01:00", [744, 8040], "1000000"),
        ("2027-01-01T00:00:00-05:00", [8760 + 8784], "2000000"),
        ("2027-12-31T00:00:00Z", [48], "5471.97"),  # 1/365 + 1/366
    ],
)
def test_calendar_year_recovers_the_annual_cost_exactly(start, hours, total):
    result = run(tie_line(annual_cost=1e6), FULL_COST, mode="dc_power_flow", start=start, hours=hours).result
    assert (result.total, result.unrecovered) == (Decimal(total), 0)


def test_cost_of_an_idle_branch_is_unrecovered():
    net = tie_line(annual_cost=1000)
    net["branches"] += [line("2-1", annual_cost=300, in_service=False), line("2-1b", in_service=False)]
    result = run(net, FULL_COST, mode="dc_power_flow", hours=[8760]).result
    assert (result.total, result.unrecovered) == (1000, 300)


def test_changes_take_effect_in_their_own_period():
    changes = [
        {"valid_from": "2026-03-01T03:00:00+01:00", "bus_areas": {1: "B"}},
        {"valid_from": "2026-03-01T01:00:00Z", "branch_owners": {"1-2": {"Wrong": 1}}},
        {"valid_from": "2026-03-01T01:00:00Z", "branch_owners": {"1-2": {"Fund": 1}}},
        {"valid_from": "2026-03-01T04:00:00Z", "branch_owners": {"1-2": {"Later": 1}}},
    ]
    settled = run(
        tie_line(), ownerships=changes, mode="dc_power_flow", start="2026-03-01T00:00:00Z", hours=[1] * 4
    )
    assert [(charge.area, charge.by_owner) for charge in settled.result.charges] == [
        ("A", {"A": 50, "B": 50, "Fund": 100}),
        ("B", {"Fund": 200}),
    ]
    assert sorted(settled.plan.timeline.used) == [0, 1, 2]
    assert not settled.warnings


def test_change_that_cannot_be_placed_exactly_is_warned_of():
    changes = [{"valid_from": "2026-03-01T00:30:00Z", "branch_owners": {"1-2": {"Fund": 1}}}]
    inside = run(
        tie_line(), ownerships=changes, mode="dc_power_flow", start="2026-03-01T00:00:00Z", hours=[1, 1]
    )
    assert inside.result.settlement["A"]["Fund"] == 100
    assert codes(inside) == {"ownership_within_period"}
    assert codes(run(tie_line(), ownerships=changes, mode="dc_power_flow")) == {"ownership_not_used"}


def test_chunks_give_the_same_cents_in_any_order():
    scales = np.random.default_rng(0).uniform(0.5, 1, 350).tolist()
    settled = run(random_network(4), hours=[1] * 350, load_scale=scales)
    backwards = [solve_chunk(settled.plan, chunk, lambda *_: None) for chunk in (2, 1, 0)]
    assert finish(settled.plan, backwards[::-1]).result == settled.result


@pytest.mark.parametrize(("amount", "cents"), [(1.005, 101), (-1.005, -101), (2.675, 268), (0.0049, 0)])
def test_half_a_cent_rounds_away_from_zero(amount, cents):
    assert rounded(amount, USD) == cents


def test_largest_remainders_get_the_spare_cents_and_zero_stays_zero():
    assert split(np.array([0.104, 0.0, 0.107, -0.056, 0.105]), 26, USD).tolist() == [10, 0, 11, -6, 11]


@pytest.mark.parametrize("seed", range(5))
def test_rows_and_columns_both_keep_their_sums(seed):
    amounts = np.random.default_rng(seed).normal(0, 50, (400, 3))
    totals = split(amounts.sum(axis=1), rounded(amounts.sum(), USD), USD)
    cents = split_rows(amounts, totals, USD)
    assert (cents.sum(axis=1) == totals).all()
    assert np.abs(cents.sum(axis=0) - 100 * amounts.sum(axis=0)).max() < 1
    assert np.abs(cents - 100 * amounts).max() < 1


def test_amounts_too_large_for_exact_cents_are_refused():
    assert bills(run(tie_line(rate_per_mwh=1e10), mode="dc_power_flow")) == {"G1": 1e12}
    with pytest.raises(InputError, match="minor unit"):
        run(tie_line(rate_per_mwh=1e14), mode="dc_power_flow")


@pytest.mark.parametrize("field", ["amount", "components", "by_owner", "area"])
def test_audit_catches_a_charge_that_is_off(field):
    result = run(tie_line(), mode="dc_power_flow").result
    wrong = {
        "amount": Decimal("100.01"),
        "components": {"x": 99},
        "by_owner": {"A": 49, "B": 51},
        "area": "B",
    }
    charge = result.charges[0].model_copy(update={field: wrong[field]})
    with pytest.raises(UnbalancedError):
        verify(result.model_copy(update={"charges": (charge,)}))


@pytest.mark.parametrize(
    ("code", "texts"),
    [
        ("JPY", ["0", "-5", "115787"]),
        ("USD", ["0.00", "-0.05", "1157.87"]),
        ("KWD", ["0.000", "-0.005", "115.787"]),
    ],
)
def test_many_amounts_go_to_minor_units_and_back_without_rounding(code, texts):
    currency = Currency.of(code)
    assert list(map(str, currency.amounts([0, -5, 115787]))) == texts
    assert currency.all_minor_units(list(map(Decimal, texts))) == [0, -5, 115787]
    for fraction in ("0.0001", "1." + "0" * 30 + "1"):
        with pytest.raises(ValueError, match="not a whole number"):
            currency.all_minor_units([Decimal(1), Decimal(fraction)])
