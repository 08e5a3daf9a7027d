"""Estimates for the periods in which a series has no value."""

from collections.abc import Iterable, Mapping
from datetime import timedelta
from functools import cache, partial
from typing import Literal

import numpy as np

from app.domain.dispatch import SWITCH_FIELDS
from app.domain.errors import Fault, Notice
from app.domain.fields import BoolArray, FloatArray, IntArray
from app.series.history import Frame
from app.series.layer import Key, Layer, Marked, given_spans, key_listing
from app.series.periods import Spans

Gaps = Literal["refuse", "interpolate", "previous_day"]

_CURES: dict[Gaps, str] = {
    "refuse": "Upload the values, choose a window without them, or set gaps to interpolate or previous_day",
    "interpolate": "To interpolate, a series needs a value before the gap and one after it",
    "previous_day": "There is no value a day earlier to take: upload one, or set gaps to interpolate",
}


def estimated_layer(whole: Frame, keys: Iterable[Key], wanted: BoolArray, gaps: Gaps) -> Layer | None:
    """Estimates for as many of the `wanted` periods without a value as the method can reach."""
    if gaps == "refuse" or not wanted.any():
        return None
    periods, history = whole.periods, whole.history

    @cache
    def day_before() -> IntArray:
        # By the clock, so that a morning peak stays in the morning when the clocks change.
        earlier = (history.local(start) - timedelta(days=1) for start in periods.starts.tolist())
        return periods.holding(np.array([int(moment.timestamp()) for moment in earlier]))

    middles = (periods.starts + periods.ends) / 2
    values: dict[Key, tuple[IntArray, FloatArray]] = {}
    given: dict[Key, Spans] = {}
    for key in keys:
        if not (missing := whole.missing(key))[wanted].any() or missing.all():
            continue
        known = whole.values(key)
        if gaps == "interpolate":
            filled = np.interp(middles, middles[~missing], known[~missing], np.nan, np.nan)
            if key.quantity in SWITCH_FIELDS:
                # A switch has no halfway: it stays as it was until the next value.
                latest = np.maximum.accumulate(np.where(missing, 0, np.arange(len(missing))))
                filled = np.where(np.isnan(filled), np.nan, known[latest])
        else:
            filled = known[_last_known(day_before(), missing)]
        new = np.where(missing, filled, np.nan)[wanted]
        if len(places := np.flatnonzero(~np.isnan(new))):
            values[key], given[key] = (places, new[places]), given_spans(new)
    marks: dict[Key, Marked] = {key: tuple((*span, gaps) for span in spans) for key, spans in given.items()}
    own, zone = periods[wanted], history.local(periods.starts[wanted][0]).tzinfo
    return Layer(own, zone, given, marks, partial(_spread, values, len(own))) if values and zone else None


def _spread(
    values: Mapping[Key, tuple[IntArray, FloatArray]], periods: int, key: Key, window: slice
) -> FloatArray:
    """Only the estimates are kept, with their periods: a year of NaN for every load would fill the memory."""
    (places, own), (first, stop, _) = values[key], window.indices(periods)
    inside, spread = slice(*np.searchsorted(places, (first, stop))), np.full(stop - first, np.nan)
    spread[places[inside] - first] = own[inside]
    return spread


def _last_known(before: IntArray, missing: BoolArray) -> IntArray:
    """By period: itself if it has a value, or else the nearest of the days before that has one."""
    source = np.where(missing & (before >= 0), before, np.arange(len(before)))
    while ((further := source[source]) != source).any():
        source = further
    return source


def estimate_notice(layer: Layer, gaps: Gaps) -> Notice:
    count = sum(stop - first for spans in layer.given.values() for first, stop in spans)
    message = f"{count:,} missing value(s) were estimated ({gaps}), and are marked so"
    return Notice("values_estimated", f"{message}: {key_listing(list(layer.given))}")


def gap_faults(frame: Frame, keys: Iterable[Key], gaps: Gaps, pointer: str | None = None) -> list[Fault]:
    show, starts, faults = frame.history.show, frame.periods.starts, []
    for key in keys:
        if len(absent := np.flatnonzero(frame.missing(key))):
            problem = f"{key} has no value in {len(absent):,} of {len(starts):,} period(s)"
            span = f"between {show(starts[absent[0]])} and {show(frame.periods.ends[absent[-1]])}"
            faults.append(Fault(f"{problem}, {span}", pointer, cure=_CURES[gaps]))
    return faults
