"""Whether runs cover a cycle exactly once. Times are instants, so clock changes and leap days need no rule."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

from app.billing.models import Cycle
from app.domain.errors import Fault, pointer


@dataclass(frozen=True, slots=True)
class RunSpan:
    id: str
    status: str
    currency: str
    start: datetime | None
    end: datetime | None


def utc_text(moment: datetime) -> str:
    return moment.astimezone(UTC).isoformat().replace("+00:00", "Z")


def coverage_faults(cycle: Cycle, run_ids: Sequence[str], runs: Mapping[str, RunSpan]) -> Iterator[Fault]:
    """Every reason not to bill these runs. One that is unfit in another way still counts as cover."""
    places: dict[str, str] = {}
    spans: list[tuple[datetime, datetime, str]] = []
    for place, run_id in enumerate(run_ids):
        where = pointer("run_ids", place)
        if run_id in places:
            yield Fault(f"run '{run_id}' is given more than once", where)
            continue
        places[run_id] = where
        if (run := runs.get(run_id)) is None:
            yield Fault(f"there is no run '{run_id}'", where)
            continue
        yield from (Fault(f"run '{run_id}' {problem}", where) for problem in _problems(cycle, run))
        if run.start and run.end and run.start < cycle.end and run.end > cycle.start:
            spans.append((max(run.start, cycle.start), min(run.end, cycle.end), run_id))

    reached, last = cycle.start, None
    for start, end, run_id in sorted(spans):
        if start > reached:
            yield _gap(reached, start, last, run_id)
        elif start < reached:
            both = f"from {utc_text(start)} to {utc_text(min(end, reached))}"
            yield Fault(f"runs '{last}' and '{run_id}' overlap {both}", places[run_id])
        if end > reached:
            reached, last = end, run_id
    if reached < cycle.end:
        yield _gap(reached, cycle.end, last, None)


def _problems(cycle: Cycle, run: RunSpan) -> Iterator[str]:
    if run.status != "succeeded":
        unfinished = run.status in ("queued", "running")
        yield f"{'is unfinished' if unfinished else 'has no result'}: its status is {run.status}"
    if run.currency != cycle.currency:
        yield f"is in the currency {run.currency}, and the cycle in {cycle.currency}"
    if run.start is None or run.end is None:
        yield "has no dispatch.start, so it cannot be placed in the cycle"
    elif run.start == run.end:
        yield "is shorter than a millisecond, so it cannot be placed in the cycle"
    elif run.start < cycle.start or run.end > cycle.end:
        yield (
            f"lasts from {utc_text(run.start)} to {utc_text(run.end)}, and so reaches outside the cycle "
            f"({utc_text(cycle.start)} to {utc_text(cycle.end)})"
        )


def _gap(start: datetime, end: datetime, before: str | None, after: str | None) -> Fault:
    sides = (f", {side} run '{run}'" for side, run in (("after", before), ("before", after)) if run)
    return Fault(f"there is a gap from {utc_text(start)} to {utc_text(end)}{''.join(sides)}", "/run_ids")
