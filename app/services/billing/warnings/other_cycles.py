"""Warnings that another cycle has billed the same. One that is void has billed nothing."""

from collections.abc import Iterator

from app.billing.book import Book
from app.billing.coverage import utc_text
from app.domain.errors import Notice, listing
from app.services.billing.history import cycle_history
from app.services.billing.warnings.review import Review, overlapping, span


def run_billed_twice(review: Review) -> Iterator[Notice]:
    theirs = {
        run.id
        for other in filter(review.shares_time, review.elsewhere)
        for revision in cycle_history(review.session, other.cycle.id)
        for run in revision.runs
    }
    if twice := sorted(theirs.intersection(review.book.run_ids)):
        yield Notice("billed_in_another_cycle", f"another cycle has billed the runs {listing(twice)} too")


def time_billed_twice(review: Review) -> Iterator[Notice]:
    for other in filter(review.shares_time, review.elsewhere):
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
        elif twice := sorted(_named_participants(review.book) & _named_participants(other.book)):
            # The same grid from another source has other ids for its branches.
            problem = (
                f"{other.cycle_label} has billed {listing([name for name, _ in twice])} to the same parties"
            )
            yield Notice("participant_billed_twice", f"{problem} for some of this time, on another grid")


def _named_participants(book: Book) -> set[tuple[str, str]]:
    """With their parties. A default name is too common to mean anything."""
    return {(a.participant, a.party) for a in book.entries if a.party != a.participant}
