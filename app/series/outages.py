"""Outages as times. They become series only once a run has its periods, so they hold for months added later."""

from array import array
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np
from pydantic import AwareDatetime, model_validator

from app.domain.dispatch import Dispatch
from app.domain.errors import Fault, Notice, pointer, refuse
from app.domain.fields import BoolArray, FloatArray, Id, Model, Series, series_values
from app.domain.network import Network
from app.domain.periods import edge_seconds
from app.series.layer import Key, series_in, with_only
from app.series.periods import time_text

OutageKind = Literal["branch", "generator"]
_METERED_AS = {"branch": "flow_mw", "generator": "p_mw"}
_OUTAGES_IN_MESSAGE = 3


class Outage(Model):
    """A time for which an element is out of service."""

    kind: OutageKind
    id: Id
    start: AwareDatetime
    end: AwareDatetime | None = None
    """The first instant after it. Absent: it does not end."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.seconds[1] <= self.seconds[0]:
            raise ValueError("end must come after start")
        return self

    @property
    def key(self) -> Key:
        return Key(f"{self.kind}_in_service", self.id)

    @property
    def seconds(self) -> tuple[float, float]:
        """Its start and end, since 1970."""
        return self.start.timestamp(), self.end.timestamp() if self.end else np.inf

    def overlaps(self, other: "Outage") -> bool:
        (start, end), (other_start, other_end) = self.seconds, other.seconds
        return start < other_end and other_start < end

    def __str__(self) -> str:
        until = f"until {time_text(self.end)}" if self.end else "on"
        return f"{self.kind} '{self.id}' from {time_text(self.start)} {until}"


def outage_listing(outages: Sequence[Outage]) -> str:
    shown, more = "; ".join(map(str, outages[:_OUTAGES_IN_MESSAGE])), len(outages) - _OUTAGES_IN_MESSAGE
    return f"{shown}; and {more:,} more" if more > 0 else shown


def by_element(outages: Iterable[Outage]) -> dict[Key, list[Outage]]:
    found: dict[Key, list[Outage]] = {}
    for outage in outages:
        found.setdefault(outage.key, []).append(outage)
    return found


def usual_service(network: Network) -> dict[Key, bool]:
    """Each branch's and generator's own `in_service`."""
    return {Key("branch_in_service", branch.id): branch.in_service for branch in network.branches} | {
        Key("generator_in_service", unit.id): unit.in_service for unit in network.generators
    }


def check_outages(network: Network, outages: Sequence[Outage]) -> None:
    known = usual_service(network) if outages else {}
    refuse(
        Fault(f"outages: there is no {outage.kind} '{outage.id}'", pointer("outages", row, "id"))
        for row, outage in enumerate(outages)
        if outage.key not in known
    )


@dataclass(frozen=True, slots=True)
class _Cover:
    """By period: whether an element's outages take any of it, and whether they take all of it."""

    any_part: BoolArray
    whole: BoolArray

    @classmethod
    def of(cls, outages: Sequence[Outage], edges: FloatArray) -> "_Cover":
        joined: list[list[float]] = []
        for start, end in sorted(outage.seconds for outage in outages):
            if joined and start <= joined[-1][1]:
                joined[-1][1] = max(joined[-1][1], end)
            else:
                joined.append([start, end])
        any_part, whole = np.zeros((2, len(edges) - 1), bool)
        for start, end in joined:
            any_part[np.searchsorted(edges[1:], start, "right") : np.searchsorted(edges[:-1], end)] = True
            whole[np.searchsorted(edges[:-1], start) : np.searchsorted(edges[1:], end, "right")] = True
        return cls(any_part, whole)


def with_outages(
    network: Network, dispatch: Dispatch, outages: Sequence[Outage]
) -> tuple[Dispatch, tuple[Notice, ...]]:
    """At all other times an element follows its own series of 0 and 1, or else the network."""
    if not outages:
        return dispatch, ()
    if dispatch.start is None:
        message = f"the dispatch has no start, so {len(outages):,} stored outage(s) are not used"
        cure = "Upload series with timestamps, or give the dispatch a start"
        return dispatch, (Notice("stored_series_unused", f"{message}: {outage_listing(outages)}. {cure}"),)
    edges = dispatch.start.timestamp() + edge_seconds(dispatch)
    series, usual = dict(series_in(dispatch)), usual_service(network)
    switched: dict[Key, Any] = {}
    widened, narrowed = list[Outage](), list[Outage]()
    for key, own in by_element(outages).items():
        cover = _Cover.of(own, edges)
        if not cover.any_part.any() or (otherwise := _by_period(series.get(key, usual[key]), edges)) is None:
            continue
        in_part = cover.any_part & ~cover.whole & (otherwise != 0)
        kept = np.zeros(len(in_part), bool)
        if in_part.any():
            metered_mw = _by_period(series.get(Key(_METERED_AS[own[0].kind], key.element), 0.0), edges)
            kept = kept if metered_mw is None else in_part & (metered_mw != 0)
            widened += _touching(own, edges, in_part & ~kept)
            narrowed += _touching(own, edges, kept)
        switched[key] = array("d", np.where(cover.any_part & ~kept, 0.0, otherwise).tobytes())
    rules = (
        (widened, "which is taken as out as a whole"),
        (narrowed, "in which the element has MW of its own, and so stays in service"),
    )
    notices = tuple(
        Notice(
            "outage_inside_period",
            f"{len(some):,} outage(s) start or end inside a period, {rule}: {outage_listing(some)}.",
        )
        for some, rule in rules
        if some
    )
    if not switched:
        return dispatch, notices
    # Marks that name no series stay, to be refused with the rest of the request's faults.
    changed = with_only(dispatch, series | switched).model_copy(update={"estimates": dispatch.estimates})
    return changed, notices


def _by_period(series: Series, edges: FloatArray) -> FloatArray | None:
    """None for a list of the wrong length, which the run refuses by name."""
    fits = isinstance(series, float | int) or len(series) == len(edges) - 1
    return series_values(series, len(edges) - 1) if fits else None


def _touching(outages: Sequence[Outage], edges: FloatArray, periods: BoolArray) -> list[Outage]:
    starts, ends = edges[:-1][periods], edges[1:][periods]
    return [o for o in outages if ((starts < o.seconds[1]) & (o.seconds[0] < ends)).any()]
