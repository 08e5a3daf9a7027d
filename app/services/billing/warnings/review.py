"""A revision that is about to be issued, with all that it is held against."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import cast

from sqlalchemy.orm import Session

from app.billing.book import Book
from app.billing.models import Cycle, IssuedStatement, RevisionHead
from app.db.models import RunRow
from app.services.billing.history import Billed, cycle_history, latest_elsewhere
from app.services.networks.family_layers import FamilyLayers
from app.services.networks.kinship import Kinship

_MOST_CHANGES_TOLD = 5


@dataclass(frozen=True)
class Review:
    session: Session
    cycle: Cycle
    head: RevisionHead
    runs: Sequence[RunRow]
    book: Book
    statements: Sequence[IssuedStatement]
    history: Sequence[Billed]
    """The cycle's revisions so far."""
    large_change_share: float

    @cached_property
    def last(self) -> Billed | None:
        """The revision that stands, if the cycle has one and is not void."""
        return self.history[-1] if self.history and not self.history[-1].is_void else None

    @cached_property
    def earlier(self) -> list[Billed]:
        """The revisions that billed this time: the cycle's own, or else those of a void cycle that it replaces.

        A void takes back the money, and not what was learnt: its corrections and manual lines may well still hold.
        """
        if self.history:
            return _without_voids(self.history)
        voids = [o for o in self._latest_elsewhere if o.is_void and o.cycle.currency == self.cycle.currency]
        for void in sorted(filter(self.shares_time, voids), key=lambda o: o.row.issued_at, reverse=True):
            billed = _without_voids(cycle_history(self.session, void.cycle.id))
            if self.kinship.is_same_grid(billed[-1].runs[0].network_id, self.runs[0].network_id):
                return billed
        return []

    @property
    def baseline(self) -> Billed | None:
        return self.earlier[-1] if self.earlier else None

    def label(self, billed: Billed) -> str:
        if billed.cycle.id != self.cycle.id:
            return f"revision {billed.row.number} of {billed.cycle_label}"
        return "the last revision" if billed is self.last else f"revision {billed.row.number}"

    def shares_time(self, other: Billed) -> bool:
        return other.cycle.starts_at < self.cycle.end and other.cycle.ends_at > self.cycle.start

    @cached_property
    def _latest_elsewhere(self) -> list[Billed]:
        return latest_elsewhere(self.session, self.cycle.id)

    @cached_property
    def elsewhere(self) -> list[Billed]:
        """What stands in other cycles."""
        return _without_voids(self._latest_elsewhere)

    @cached_property
    def kinship(self) -> Kinship:
        return Kinship(self.session)

    @cached_property
    def layers(self) -> FamilyLayers:
        return FamilyLayers(self.session, self.kinship)

    @cached_property
    def cycle_before(self) -> Billed | None:
        """The latest earlier cycle on the same grid, which a first revision is compared with."""
        earlier = (other for other in self.elsewhere if other.cycle.ends_at <= self.cycle.start)
        return next(
            (o for o in earlier if self.kinship.is_same_grid(o.runs[-1].network_id, self.runs[0].network_id)),
            None,
        )

    @cached_property
    def replaced(self) -> list[tuple[RunRow, RunRow]]:
        """Each run of the baseline, with each other run that now bills some of its time."""
        pairs = overlapping(self.baseline.runs, self.runs) if self.baseline else ()
        return [(old, new) for old, new in pairs if old.id != new.id]


def _without_voids(revisions: Sequence[Billed]) -> list[Billed]:
    return [revision for revision in revisions if not revision.is_void]


def span(run: RunRow) -> tuple[datetime, datetime]:
    """Only a run that has both can be billed."""
    return cast(datetime, run.starts_at), cast(datetime, run.ends_at)


def overlapping(some: Sequence[RunRow], others: Sequence[RunRow]) -> Iterator[tuple[RunRow, RunRow]]:
    """The pairs that share time. Each list is in the order of time, with no overlap of its own."""
    here = there = 0
    while here < len(some) and there < len(others):
        (start, end), (other_start, other_end) = span(some[here]), span(others[there])
        if start < other_end and other_start < end:
            yield some[here], others[there]
        here, there = here + (end <= other_end), there + (other_end <= end)


def told(changes: list[str]) -> str:
    more = len(changes) - _MOST_CHANGES_TOLD
    return "; ".join(changes[:_MOST_CHANGES_TOLD]) + (f"; and {more:,} more" if more > 0 else "")
