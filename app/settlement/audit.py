"""The sums that every result must meet, checked on the finished figures before they are kept."""

from collections import defaultdict
from collections.abc import Iterator
from decimal import Decimal

from app.domain.errors import UnbalancedError
from app.domain.results import RunResult


def verify(result: RunResult) -> None:
    """Raise `UnbalancedError` unless every sum is exact."""
    if broken := list(_broken_sums(result)):
        raise UnbalancedError("; ".join(broken[:10]))


def _broken_sums(result: RunResult) -> Iterator[str]:
    billed: defaultdict[tuple[str, str], Decimal] = defaultdict(Decimal)
    for charge in result.charges:
        splits = {
            "components": charge.components,
            "by_owner": charge.by_owner,
            "by_voltage": charge.by_voltage,
        }
        for name, parts in splits.items():
            if parts is not None and sum(parts.values()) != charge.amount:
                yield f"the {name} of '{charge.participant}' do not add up to its amount"
        for owner, amount in charge.by_owner.items():
            billed[charge.area, owner] += amount
    if sum(charge.amount for charge in result.charges) != result.total:
        yield "the charges do not add up to the total"
    cells = {
        (area, owner): amount for area, row in result.settlement.items() for owner, amount in row.items()
    }
    if sum(cells.values()) != result.total:
        yield "the matrix does not add up to the total"
    for area, owner in cells.keys() | billed.keys():
        if cells.get((area, owner), 0) != billed.get((area, owner), 0):
            yield f"what area '{area}' owes '{owner}' is not the sum of its participants' charges"
    if sum(position.net for position in result.net_positions.values()) != 0:
        yield "the net positions do not add up to zero"
