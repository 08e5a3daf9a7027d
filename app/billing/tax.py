"""The tax on an invoice, given the party's earlier invoices in the cycle. Amounts are whole minor units."""

from collections import Counter
from collections.abc import Iterable
from decimal import Decimal
from typing import NamedTuple


class Taxed(NamedTuple):
    rate_percent: Decimal
    net_minor: int
    tax_minor: int


def _rounded_tax(net_minor: int, rate_percent: Decimal) -> int:
    """To the nearest minor unit, and a half away from zero."""
    numerator, denominator = rate_percent.as_integer_ratio()
    size = (abs(net_minor) * numerator + 50 * denominator) // (100 * denominator)
    return size if net_minor > 0 else -size


def tax_by_rate(net_minor: int, rate_percent: Decimal, earlier: Iterable[Taxed]) -> list[Taxed]:
    """What takes back an `earlier` amount has that amount's rate, the latest first. The rest has `rate_percent`.

    Taking back all that stands at a rate returns exactly the tax charged at it, so a void leaves no cent over.
    """
    standing: dict[Decimal, tuple[int, int]] = {}
    for part in earlier:
        net, tax = standing.pop(part.rate_percent, (0, 0))
        standing[part.rate_percent] = net + part.net_minor, tax + part.tax_minor

    nets, rest = Counter[Decimal](), net_minor
    for rate, (net, _) in reversed(standing.items()):
        if net * rest < 0:
            nets[rate] = min(rest, -net, key=abs)
            rest -= nets[rate]
    if rest:
        nets[rate_percent] += rest

    def taxed(rate: Decimal, net: int) -> Taxed:
        net_before, tax_before = standing.get(rate, (0, 0))
        return Taxed(rate, net, -tax_before if net == -net_before else _rounded_tax(net, rate))

    return [taxed(rate, net) for rate, net in nets.items()]
