"""The sums that every result must meet, checked on the finished figures before they are kept."""

from collections import defaultdict
from collections.abc import Iterator
from decimal import Decimal

from app.domain.errors import UnbalancedError
from app.domain.results import Charge, RunResult

_ZERO = Decimal()


def verify(result: RunResult) -> None:
    """Raise `UnbalancedError` unless every sum is exact."""
    if broken := list(_broken_sums(result)):
        raise UnbalancedError("; ".join(broken[:10]))


def _not_its_amount(split: str, charge: Charge) -> str:
    return f"the {split} of '{charge.participant}' do not add up to its amount"


def _broken_sums(result: RunResult) -> Iterator[str]:
    by_area: defaultdict[str, defaultdict[str, Decimal]] = defaultdict(lambda: defaultdict(Decimal))
    for charge in result.charges:
        amount, by_owner, by_voltage = charge.amount, charge.by_owner, charge.by_voltage
        if sum(charge.components.values(), _ZERO) != amount:
            yield _not_its_amount("components", charge)
        if sum(by_owner.values(), _ZERO) != amount:
            yield _not_its_amount("by_owner", charge)
        if by_voltage is not None and sum(by_voltage.values(), _ZERO) != amount:
            yield _not_its_amount("by_voltage", charge)
        owed = by_area[charge.area]
        for owner, part in by_owner.items():
            owed[owner] += part
    billed = {(area, owner): part for area, row in by_area.items() for owner, part in row.items()}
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
