"""Warnings that a revision is unlike the last one or, if it is the first, unlike the cycle before."""

from collections.abc import Iterator
from decimal import Decimal
from itertools import pairwise
from typing import Any

from app.billing.comparing import is_large_change, large_party_changes, option_changes
from app.db.models import RunRow
from app.domain.errors import Notice
from app.domain.money import Currency
from app.methods.registry import METHODS
from app.services.billing.warnings.review import Review, span, told

# Months differ by their season, so only a much greater step between two cycles is news.
_LARGE_FACTOR_BETWEEN_CYCLES = 3


def unrelated_network(review: Review) -> Iterator[Notice]:
    kinship, problems = review.kinship, dict[str, str]()
    pairs = [(old, new, "") for old, new in review.replaced]
    pairs += ((old, new, " before it in this revision") for old, new in pairwise(review.runs))
    for old, new, where in pairs:
        if kinship.is_same_family(old.network_id, new.network_id):
            continue
        other = f"'{old.network_id}', which run '{old.id}'{where or ' of the last revision'} is on"
        if not kinship.is_same_grid(old.network_id, new.network_id):
            problems.setdefault(new.network_id, f"run '{new.id}' is on another grid than {other}")
        # A client that sends its network with each run has no family to keep to.
        elif not where and kinship.row(old.network_id).made_by not in ("run", None):
            lost = "so it has none of that one's corrections and ownership records"
            problems.setdefault(
                new.network_id, f"the network of run '{new.id}' is no relative of {other}, {lost}"
            )
    if problems:
        yield Notice("unrelated_network", told(list(problems.values())))


def changed_method(review: Review) -> Iterator[Notice]:
    pairs, since = review.replaced, "the last revision"
    if not review.last and (before := review.cycle_before):
        pairs, since = [(before.runs[-1], review.runs[0])], before.cycle_label
    if methods := dict.fromkeys(
        f"from '{old.method_name}' to '{new.method_name}'"
        for old, new in pairs
        if old.method_name != new.method_name
    ):
        yield Notice("method_changed", f"since {since} the method has changed {told(list(methods))}")
    if options := _option_changes(pairs):
        yield Notice("option_changed", f"since {since} these have changed: {told(options)}")
    if options := _option_changes(list(pairwise(review.runs))):
        yield Notice("mixed_options", f"from one run to the next these change: {told(options)}")


def _option_changes(pairs: list[tuple[RunRow, RunRow]]) -> list[str]:
    changes = (
        change
        for old, new in pairs
        if old.method_name == new.method_name and (old.method, old.mode) != (new.method, new.mode)
        for change in option_changes(
            _options(old), _options(new), same_periods=(span(old), old.periods) == (span(new), new.periods)
        )
    )
    return list(dict.fromkeys(changes))


def _options(run: RunRow) -> dict[str, Any]:
    """A run of an earlier release lacks the options that came later, and had their defaults."""
    method = METHODS[run.method_name].model_validate(run.method)
    return {**method.model_dump(mode="json"), "dispatch.mode": run.mode}


def large_change(review: Review) -> Iterator[Notice]:
    money, share = Currency.of(review.cycle.currency).amount, review.large_change_share
    total, changes = money(review.book.total), []
    if review.last:
        if is_large_change(previous := money(review.last.row.total_minor), total, share):
            changes.append(f"the total goes from {previous:,} to {total:,}")
    elif (before := review.cycle_before) and before.cycle.currency == review.cycle.currency:
        length = (review.cycle.end - review.cycle.start) / (before.cycle.ends_at - before.cycle.starts_at)
        alike = money(round(before.row.total_minor * Decimal(length)))
        if max(abs(alike), abs(total)) > _LARGE_FACTOR_BETWEEN_CYCLES * min(abs(alike), abs(total)):
            changes.append(
                f"the total is {total:,}, where {before.cycle_label} billed {alike:,} for as long a time"
            )
    changes += (
        f"'{party}' goes from {then:,} to {now:,}"
        for party, then, now in large_party_changes(review.statements, total, share, is_first=not review.last)
    )
    if changes:
        yield Notice("large_change", told(changes))
