from collections import Counter
from itertools import combinations

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.billing.transfers import net_payments
from app.domain.errors import UnbalancedError


def balanced(amounts):
    return {f"P{n}": amount for n, amount in enumerate([*amounts, -sum(amounts)])}


def fewest(amounts):
    """By trying every group that the first position can be in."""
    if not amounts:
        return 0
    first, *rest = amounts
    return min(
        size + fewest([amount for n, amount in enumerate(rest) if n not in group])
        for size in range(len(rest) + 1)
        for group in combinations(range(len(rest)), size)
        if first + sum(rest[n] for n in group) == 0
    )


@settings(deadline=None, max_examples=40)
@given(st.lists(st.integers(-(10**15), 10**15), max_size=8) | st.lists(st.integers(-500, 500), min_size=40))
def test_the_payments_clear_every_position(amounts):
    owes, paid = balanced(amounts), Counter()
    payments = net_payments(owes)
    for payer, payee, amount in payments:
        assert amount > 0 and owes[payer] > 0 > owes[payee]
        paid[payer] += amount
        paid[payee] -= amount
    assert {name: paid[name] for name in owes} == owes
    assert len(payments) < len(owes)
    assert net_payments(dict(reversed(owes.items()))) == payments


@settings(deadline=None)
@given(st.lists(st.integers(-9, 9), max_size=8))
def test_no_fewer_payments_would_do(amounts):
    owes = balanced(amounts)
    assert len(net_payments(owes)) == fewest(list(owes.values()))


def test_groups_that_balance_settle_among_themselves():
    # Paying the largest claim from the largest debt would take five.
    owes = {"A": 10, "B": -6, "C": -4, "D": 7, "E": 2, "F": -9}
    assert net_payments(owes) == [("A", "B", 6), ("A", "C", 4), ("D", "F", 7), ("E", "F", 2)]


def test_positions_that_do_not_balance_are_refused():
    with pytest.raises(UnbalancedError):
        net_payments({"A": 1})
