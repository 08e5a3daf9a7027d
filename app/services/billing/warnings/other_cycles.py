"""Warnings that another cycle has billed the same. One that is void has billed nothing."""

from collections.abc import Iterator

from app.billing.coverage import utc_text
from app.domain.errors import Notice, listing
from app.services.billing.history import Billed, cycle_history
from app.services.billing.warnings.review import Review, overlapping, span


def _at_the_same_time(review: Review) -> list[Billed]:
    start, end = review.cycle.start, review.cycle.end
    return [
        other for other in review.elsewhere if other.cycle.starts_at < end and other.cycle.ends_at > start
    ]


def run_billed_twice(review: Review) -> Iterator[Notice]:
    theirs = {
        run.id
        for other in _at_the_same_time(review)
        for revision in cycle_history(review.session, other.cycle.id)
        for run in revision.runs
    }
    if twice := sorted(theirs.intersection(review.book.run_ids)):
        yield Notice("billed_in_another_cycle", f"another cycle has billed the runs {listing(twice)} too")


def time_billed_twice(review: Review) -> Iterator[Notice]:
    for other in _at_the_same_time(review):
        shared = [
            (max(span(own)[0], span(theirs)[0]), min(span(own)[1], span(theirs)[1]))
            for own, theirs in overlapping(review.runs, other.runs)
            if review.kinship.is_same_grid(own.network_id, theirs.network_id)
        ]
        if shared:
            when = f"from {utc_text(shared[0][0])} to {utc_text(shared[-1][1])}"
            yield Notice(
                "time_billed_twice",
                f"{other.cycle_label} has billed the time {when} on the same grid. "
                "To correct that bill, issue a revision there; to replace it, void it first",
            )
