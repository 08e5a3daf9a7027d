"""Warnings that a revision is unlike the last one or, if it is the first, unlike the cycle before."""

from collections import defaultdict
from collections.abc import Iterator
from decimal import Decimal
from itertools import pairwise
from typing import Any

from app.billing.book import Book
from app.billing.comparing import is_large_change, large_party_changes, option_changes
from app.db.models import RunRow
from app.domain.errors import Notice
from app.domain.money import Currency
from app.methods.registry import METHODS
from app.services.billing.history import Billed
from app.services.billing.warnings.review import Review, span, told

# Months differ by their season, so only a much greater step between two cycles is news.
_LARGE_FACTOR_BETWEEN_CYCLES = 3
# One load may swing far more than the total. This still catches kW for MW.
_WRONG_UNIT_FACTOR = 100


def unrelated_network(review: Review) -> Iterator[Notice]:
    kinship, problems = review.kinship, dict[str, str]()
    where = f"of {review.label(review.baseline)}" if review.baseline else ""
    pairs = [(old, new, True) for old, new in review.replaced]
    pairs += ((old, new, False) for old, new in pairwise(review.runs))
    for old, new, replaces in pairs:
        if kinship.is_same_family(old.network_id, new.network_id):
            continue
        place = where if replaces else "before it in this revision"
        other = f"'{old.network_id}', which run '{old.id}' {place} is on"
        if not kinship.is_same_grid(old.network_id, new.network_id):
            problems.setdefault(new.network_id, f"run '{new.id}' is on another grid than {other}")
        # A client that sends its network with each run has no family to keep to.
        elif replaces and kinship.row(old.network_id).made_by not in ("run", None):
            lost = "so it has none of that one's corrections and ownership records"
            problems.setdefault(
                new.network_id, f"the network of run '{new.id}' is no relative of {other}, {lost}"
            )
    if problems:
        yield Notice("unrelated_network", told(list(problems.values())))


def changed_method(review: Review) -> Iterator[Notice]:
    if review.baseline:
        yield from _method_changes(review.replaced, review.label(review.baseline))
    if not review.last and (before := review.cycle_before):
        yield from _method_changes([(before.runs[-1], review.runs[0])], before.cycle_label)
    if options := _option_changes(list(pairwise(review.runs))):
        yield Notice("mixed_options", f"from one run to the next these change: {told(options)}")


def _method_changes(pairs: list[tuple[RunRow, RunRow]], since: str) -> Iterator[Notice]:
    if methods := dict.fromkeys(
        f"from '{old.method_name}' to '{new.method_name}'"
        for old, new in pairs
        if old.method_name != new.method_name
    ):
        yield Notice("method_changed", f"since {since} the method has changed {told(list(methods))}")
    if options := _option_changes(pairs):
        yield Notice("option_changed", f"since {since} these have changed: {told(options)}")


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
    total, baseline, changes = money(review.book.total), review.baseline, list[str]()
    # In a first bill only manual lines are a change.
    parties_before = {s.party: s.charged.amount - s.earned.amount for s in review.statements}
    others = [] if review.last else [review.cycle_before]
    if baseline and (baseline.cycle.starts_at, baseline.cycle.ends_at) == (
        review.cycle.start,
        review.cycle.end,
    ):
        parties_before = {party: money(minor) for party, minor in baseline.party_totals_minor.items()}
        if is_large_change(previous := money(baseline.row.total_minor), total, share):
            where = "" if review.last else f" in {review.label(baseline)}"
            changes.append(f"the total goes from {previous:,}{where} to {total:,}")
    else:
        others.append(baseline)
    for other in filter(None, others):
        changes += _unlike_other_cycle(review, other)
    parties_now = {s.party: s.total for s in review.statements}
    changes += (
        f"'{party}' goes from {then:,} to {now:,}"
        for party, then, now in large_party_changes(parties_before, parties_now, total, share)
    )
    if changes:
        yield Notice("large_change", told(changes))


def _unlike_other_cycle(review: Review, other: Billed) -> Iterator[str]:
    cycle, money = review.cycle, Currency.of(review.cycle.currency).amount
    length = (cycle.end - cycle.start) / (other.cycle.ends_at - other.cycle.starts_at)
    total, alike = money(review.book.total), money(round(other.row.total_minor * Decimal(length)))
    low, high = sorted(map(abs, (total, alike)))
    if other.cycle.currency == cycle.currency and high > _LARGE_FACTOR_BETWEEN_CYCLES * low:
        yield f"the total is {total:,}, where {other.cycle_label} billed {alike:,} for as long a time"
    then_mwh = _load_mwh(other.book)
    for load, mwh in _load_mwh(review.book).items():
        alike_mwh = then_mwh[load] * length
        if 0 < _WRONG_UNIT_FACTOR * min(mwh, alike_mwh) <= max(mwh, alike_mwh):
            then = f"{other.cycle_label} had {alike_mwh:,.3f} for as long a time"
            yield f"load '{load}' takes {mwh:,.3f} MWh, where {then}"


def _load_mwh(book: Book) -> defaultdict[str, float]:
    mwh = defaultdict[str, float](float)
    for account, entry in book.entries.items():
        if account.kind == "load":
            mwh[account.participant] += abs(entry.energy_mwh)
    return mwh
