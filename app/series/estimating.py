"""Estimates for the periods in which a series has no value."""

from collections.abc import Iterable
from datetime import timedelta
from functools import cache
from typing import Literal

import numpy as np

from app.domain.dispatch import SWITCH_FIELDS
from app.domain.errors import Fault, Notice
from app.domain.fields import BoolArray, FloatArray, IntArray
from app.series.history import Frame
from app.series.layer import METHODS, Key, Layer, key_listing, marked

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

    middles, mark = (periods.starts + periods.ends) / 2, METHODS.index(gaps) + 1
    values: dict[Key, FloatArray] = {}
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
        if not np.isnan(new := np.where(missing, filled, np.nan)[wanted]).all():
            values[key] = new
    marks = {key: marked(mark * ~np.isnan(column)) for key, column in values.items()}
    zone = history.local(periods.starts[wanted][0]).tzinfo
    return Layer.of(periods[wanted], zone, values, marks) if values and zone else None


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
