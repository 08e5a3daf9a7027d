from decimal import ROUND_HALF_UP, Decimal

from hypothesis import given
from hypothesis import strategies as st

from app.billing.tax import Taxed, tax_by_rate

RATES = st.sampled_from([Decimal(rate) for rate in ("0", "5", "7.7", "19", "8.875")])
AMOUNTS = st.integers(-(10**17), 10**17) | st.integers(-30, 30)


@given(AMOUNTS.filter(bool), RATES)
def test_tax_is_rounded_half_away_from_zero(net, rate):
    assert tax_by_rate(net, rate, []) == [(rate, net, (net * rate / 100).quantize(1, ROUND_HALF_UP))]


def test_a_reversal_takes_the_rates_that_were_charged_the_latest_first():
    earlier = [Taxed(Decimal(16), 1000, 160), Taxed(Decimal(19), 200, 38)]
    assert tax_by_rate(-300, Decimal(25), earlier) == [(19, -200, -38), (16, -100, -16)]
    assert tax_by_rate(-1300, Decimal(25), earlier) == [(19, -200, -38), (16, -1000, -160), (25, -100, -25)]
    assert tax_by_rate(100, Decimal(25), earlier) == [(25, 100, 25)]


@given(st.lists(st.tuples(AMOUNTS, RATES), max_size=8), RATES)
def test_a_void_leaves_nothing_at_any_rate(revisions, last_rate):
    parts = []
    for net, rate in [*revisions, (-sum(net for net, _ in revisions), last_rate)]:
        taxed = tax_by_rate(net, rate, parts)
        assert sum(part.net_minor for part in taxed) == net
        parts += taxed
    for rate in {part.rate_percent for part in parts}:
        assert [sum(part[side] for part in parts if part.rate_percent == rate) for side in (1, 2)] == [0, 0]
