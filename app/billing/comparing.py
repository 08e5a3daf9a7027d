"""What differs between two bills: their methods' options, and amounts that change by much."""

from collections.abc import Iterator, Mapping
from decimal import Decimal
from typing import Any

import orjson

LARGE_CHANGE_SHARE = 0.25
# Of the cycle's total. Below it a party's change is no news, however small its bill was.
_MATERIAL_SHARE = Decimal("0.001")
_LONGEST_VALUE_SHOWN = 40


def option_changes(then: Mapping[str, Any], now: Mapping[str, Any], *, same_periods: bool) -> Iterator[str]:
    """In words. An option that has a value for each period is compared only over the same periods."""
    for name in dict.fromkeys([*then, *now]):
        before, after = then.get(name), now.get(name)
        if before != after and (same_periods or _without_series(before) != _without_series(after)):
            shown = [orjson.dumps(value).decode() for value in (before, after)]
            is_short = max(map(len, shown)) <= _LONGEST_VALUE_SHOWN
            yield f"{name} from {shown[0]} to {shown[1]}" if is_short else name


def _without_series(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _without_series(item) for name, item in value.items()}
    if isinstance(value, list):
        return [] if all(isinstance(item, float) for item in value) else list(map(_without_series, value))
    return value


def is_large_change(before: Decimal, after: Decimal, share: float) -> bool:
    return abs(after - before) > Decimal(str(share)) * abs(before)


def large_party_changes(
    then: Mapping[str, Decimal], now: Mapping[str, Decimal], total: Decimal, share: float
) -> list[tuple[str, Decimal, Decimal]]:
    """Party, before and after, the largest change first."""
    nothing = abs(total) * 0  # With the currency's decimals.
    changes = [(party, then.get(party, nothing), now.get(party, nothing)) for party in {**now, **then}]
    large = [
        (party, before, after)
        for party, before, after in changes
        if is_large_change(before, after, share) and abs(after - before) >= _MATERIAL_SHARE * abs(total)
    ]
    return sorted(large, key=lambda change: -abs(change[2] - change[1]))
