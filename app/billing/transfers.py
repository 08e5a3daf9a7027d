"""Nets positions into few payments.

A group of k positions that add up to zero settles in k − 1 payments, so the fewest payments come from the most
such groups. Finding those is NP-hard: it is done exactly for a few positions, and beyond that only for pairs.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from heapq import heapify, heappop, heappush

from app.domain.errors import UnbalancedError

Payment = tuple[str, str, int]
"""Payer, payee and minor units."""

_MOST_POSITIONS_SEARCHED = 16


def net_payments(owes: Mapping[str, int]) -> list[Payment]:
    """`owes` is what each must pay, or if negative receive. Nobody does both."""
    if sum(owes.values()):
        raise UnbalancedError("the positions to be netted do not add up to zero")
    payments: list[Payment] = []
    unmatched: defaultdict[int, list[str]] = defaultdict(list)
    for name in sorted(filter(owes.__getitem__, owes)):
        if opposite := unmatched[-owes[name]]:
            payments += _largest_first([name, opposite.pop()], owes)
        else:
            unmatched[owes[name]].append(name)
    rest = sorted(name for names in unmatched.values() for name in names)
    for group in _balanced_groups(rest, owes) if len(rest) <= _MOST_POSITIONS_SEARCHED else [rest]:
        payments += _largest_first(group, owes)
    return sorted(payments)


def _balanced_groups(names: list[str], owes: Mapping[str, int]) -> Iterator[list[str]]:
    """A subset is a bit mask, and `most` the number of balanced groups that it can hold."""
    members = {1 << place: name for place, name in enumerate(names)}
    sums, most = [0], [0]
    for subset in range(1, 1 << len(names)):
        lowest = subset & -subset
        sums.append(sums[subset ^ lowest] + owes[members[lowest]])
        most.append(max(most[subset ^ bit] for bit in members if subset & bit) + (sums[subset] == 0))
    subset, group = len(sums) - 1, []
    while subset:
        _, bit = max((most[subset ^ bit], bit) for bit in members if subset & bit)
        group.append(members[bit])
        subset ^= bit
        if sums[subset] == 0:
            yield group
            group = []


def _largest_first(names: list[str], owes: Mapping[str, int]) -> Iterator[Payment]:
    payers = [(-owes[name], name) for name in names if owes[name] > 0]
    payees = [(owes[name], name) for name in names if owes[name] < 0]
    heapify(payers)
    heapify(payees)
    while payers:
        (debt, payer), (claim, payee) = heappop(payers), heappop(payees)
        amount = min(-debt, -claim)
        yield payer, payee, amount
        for heap, left, name in ((payers, debt + amount, payer), (payees, claim + amount, payee)):
            if left:
                heappush(heap, (left, name))
