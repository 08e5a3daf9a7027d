"""Adds an uploaded list of outages to those that a network has, or corrects them with it."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from app.domain.dispatch import Dispatch
from app.domain.errors import Notice
from app.domain.periods import end_of
from app.series.outages import Outage, by_element, outage_listing


@dataclass(frozen=True, slots=True)
class OutageList:
    outages: tuple[Outage, ...] = ()
    cancelled: tuple[Outage, ...] = ()
    """The rows that say that they did not, or will not, take place."""


def add_outages(
    stored: Sequence[Outage], listed: OutageList, *, correct: bool = False, replace: bool = False
) -> tuple[tuple[Outage, ...], list[Notice]]:
    """With `correct` a row takes the place of the stored outages that it overlaps, and with `replace` of all."""
    given, known = dict.fromkeys(listed.outages), set(stored)
    others = [outage for outage in stored if outage not in given]
    at_odds = list(_overlapping(others, (*given, *listed.cancelled)))
    dropped = others if replace else at_odds if correct else []
    new = [outage for outage in given if outage not in known]
    notices = [_notice("outages_added", "were added", new)]
    if not new and not dropped:
        notices.append(Notice("nothing_corrected", "The file changes none of the stored outages."))
    notices.append(_notice("outages_dropped", "that were stored no longer hold", dropped))
    if not dropped:
        cure = "To have the file's rows take their place, set correct."
        notices.append(_notice("outages_overlap", "that the file gives otherwise still hold", at_odds, cure))
    if correct and not replace:
        named, paired = by_element(others), set(_overlapping(new, stored))
        apart = [outage for outage in new if outage.key in named and outage not in paired]
        cure = "If one was moved, list its old times with the status cancelled, or set replace_outages."
        notices.append(
            _notice("outages_apart", "overlap none that is stored, and so replace none", apart, cure)
        )
    gone = set(dropped)
    return (*(outage for outage in stored if outage not in gone), *new), list(filter(None, notices))


def outside_periods(outages: Sequence[Outage], dispatch: Dispatch | None) -> list[Notice]:
    """A wrong year, or a day taken for a month, would otherwise show nowhere."""
    if dispatch is None or dispatch.start is None or (end := end_of(dispatch)) is None:
        return []
    first, last = dispatch.start.timestamp(), end.timestamp()
    outside = [outage for outage in outages if outage.seconds[1] <= first or outage.seconds[0] >= last]
    what = "lie outside the stored periods, and are kept for any that are added"
    return list(filter(None, [_notice("outages_outside_series", what, outside)]))


def _overlapping(outages: Iterable[Outage], others: Iterable[Outage]) -> Iterator[Outage]:
    grouped = by_element(others)
    return (outage for outage in outages if any(map(outage.overlaps, grouped.get(outage.key, ()))))


def _notice(code: str, what: str, outages: Sequence[Outage], cure: str = "") -> Notice | None:
    message = f"{len(outages):,} outage(s) {what}: {outage_listing(outages)}. {cure}"
    return Notice(code, message.strip()) if outages else None
