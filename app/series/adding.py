"""Adds an upload to a network's series, or corrects them with it."""

from dataclasses import dataclass
from datetime import datetime
from itertools import islice
from typing import NamedTuple

import numpy as np

from app.domain.errors import Fault, InputError, Notice, refuse
from app.domain.fields import BoolArray, FloatArray, IntArray, Model
from app.domain.periods import fixed_offset
from app.series.estimating import Gaps, estimate_notice, estimated_layer, gap_faults
from app.series.history import Frame, History
from app.series.layer import ENERGY_FIELDS, Key, Layer, key_listing
from app.series.periods import Periods, Spans, mask_of, spans_of

MOST_VALUES_LISTED = 1000
_VALUES_IN_MESSAGE = 3


class ValueChange(Model):
    quantity: str
    id: str | None
    start: datetime
    before: float | None
    """Null where there was none."""
    after: float


class SeriesChange(Model):
    quantity: str
    id: str | None
    values_changed: int
    change_mwh: float | None
    """After less before, for a quantity in MW."""


class Changes(Model):
    """What a correction changed. A reading that confirms an estimate counts, as it takes the mark away."""

    values_changed: int
    series: list[SeriesChange]
    values: list[ValueChange]
    """The first 1,000."""


@dataclass(frozen=True, slots=True)
class Added:
    history: History
    warnings: tuple[Notice, ...]
    changes: Changes | None = None


class _Difference(NamedTuple):
    """What a correction changes in one series, and the first of those values."""

    summary: SeriesChange
    spans: Spans
    starts: IntArray
    before: FloatArray
    after: FloatArray


def add_layer(
    history: History, layer: Layer, *, correct: bool = False, gaps: Gaps = "refuse", split: bool = False
) -> Added:
    """`split` allows periods that do not line up, which are then cut at one another's edges."""
    warnings = _lined_up(history, layer, correct, split) if history.layers else []
    merged = history.plus(layer)
    own = merged.periods[layer.periods.holding(merged.periods.starts) >= 0]
    before, uploaded = Frame(history, own), Frame(History(layers=(layer,)), own)
    changes = None
    if correct:
        warnings += _beyond(history, layer)
        changed, changes = _corrections(before, uploaded, layer)
        merged = history.plus(changed) if changed else history
        warnings.append(_change_notice(changes, history))
    else:
        refuse(_given_twice(before, uploaded))
    if gaps != "refuse":
        starts, keys = merged.whole.periods.starts, list(layer.given)
        wanted = (starts >= layer.periods.starts[0]) & (starts < layer.periods.ends[-1])
        if estimates := estimated_layer(merged.whole, keys, wanted, gaps):
            merged = merged.plus(estimates)
            warnings.append(estimate_notice(estimates, gaps))
        refuse(gap_faults(Frame(merged, merged.whole.periods[wanted]), keys, gaps))
    if partial := [key for key in merged.layers_of if merged.whole.missing(key).any()]:
        whole = merged.whole.periods
        span = f"from {merged.show(whole.starts[0])} to {merged.show(whole.ends[-1])}"
        cure = "give a run a window, upload the rest, or start afresh with replace_dispatch"
        message = f"The series now reach {span}, and these cover only a part: {key_listing(partial)}"
        warnings.append(Notice("series_incomplete", f"{message}. To settle them, {cure}."))
    return Added(merged, tuple(warnings), changes)


def _lined_up(history: History, layer: Layer, correct: bool, split: bool) -> list[Notice]:
    """A correction is held against the periods of each series that it corrects."""
    alike = {history.uploads_of(key): key for key in layer.given}.values()
    axes = (history.periods_of([key]) for key in alike) if correct else [history.periods]
    return [notice for stored in axes for notice in _at_odds(history, stored, layer.periods, split)][:1]


def _at_odds(history: History, stored: Periods, new: Periods, split: bool) -> list[Notice]:
    cut = Periods.union([stored, new])
    in_stored, in_new = stored.holding(cut.starts), new.holding(cut.starts)
    differs = (stored.starts[in_stored] != new.starts[in_new]) | (stored.ends[in_stored] != new.ends[in_new])
    if not len(at_odds := np.flatnonzero((in_stored >= 0) & (in_new >= 0) & differs)):
        return []
    first, second = (
        f"{periods.hours[place] * 60:g} minutes from {history.show(periods.starts[place])}"
        for periods, place in ((new, in_new[at_odds[0]]), (stored, in_stored[at_odds[0]]))
    )
    problem = f"the file's period of {first} does not line up with the stored one of {second}"
    if split:
        return [
            Notice(
                "periods_split", f"As {problem}, such periods were cut, with the same values in each part."
            )
        ]
    cure = (
        "Check time_zone and period_minutes; or set split_periods to cut the longer periods, "
        "or replace_dispatch to drop the stored series"
    )
    raise InputError(Fault(problem, cure=cure))


def _given_twice(before: Frame, uploaded: Frame) -> list[Fault]:
    cure = (
        "Set correct to overwrite just the values in the file, or replace_dispatch to drop all stored series"
    )
    faults = []
    for key in uploaded.history.layers_of:
        if len(twice := np.flatnonzero(~before.missing(key) & ~uploaded.missing(key))):
            first = uploaded.history.show(before.periods.starts[twice[0]])
            problem = f"the file gives {key} again, for {len(twice):,} period(s) from {first}"
            faults.append(Fault(problem, cure=cure))
    return faults


def _beyond(history: History, layer: Layer) -> list[Notice]:
    """A correction may run on from the stored periods. One that lies apart from them has a wrong date."""
    stored, new = history.periods, layer.periods
    if not (outside := stored.holding(new.starts) < 0).any():
        return []
    for start, seconds, count in new[outside].runs():
        if (stored.holding(np.array([start - 1, start + seconds * count])) < 0).all():
            span = f"{history.show(stored.starts[0])} to {history.show(stored.ends[-1])}"
            problem = f"there is no stored period at {history.show(start)} to correct: they run from {span}"
            raise InputError(Fault(problem, cure="To add periods, upload them without correct"))
    first = history.show(new.starts[outside][0])
    return [
        Notice("periods_added", f"{outside.sum():,} period(s) from {first} were not stored, and are added.")
    ]


def _corrections(before: Frame, uploaded: Frame, layer: Layer) -> tuple[Layer | None, Changes]:
    """Only what differs, so that a whole year uploaded again stores no more than its changes."""
    periods, history = before.periods, before.history
    in_file, hours = layer.periods.holding(periods.starts), periods.hours
    touched: BoolArray = np.zeros(len(layer.periods), bool)
    found: dict[Key, _Difference] = {}
    # Stored series are read fastest in their own order.
    for key in (key for key in history.layers_of | uploaded.history.layers_of if key in layer.given):
        old, new, marks = before.values(key), uploaded.values(key), before.marks(key)
        differs = ~np.isnan(new) & ((new != old) | (False if marks is None else marks > 0))
        if not len(places := np.flatnonzero(differs)):
            continue
        own = np.zeros(len(layer.periods), bool)
        own[in_file[places]] = True
        touched |= own
        mwh = float((new - np.nan_to_num(old))[places] @ hours[places])
        summary = SeriesChange(
            quantity=key.quantity,
            id=key.element or None,
            values_changed=len(places),
            change_mwh=round(mwh, 9) if key.quantity in ENERGY_FIELDS else None,
        )
        first = places[:MOST_VALUES_LISTED]
        found[key] = _Difference(summary, spans_of(own), periods.starts[first], old[first], new[first])
    found = {key: found[key] for key in layer.given if key in found}
    series, changed = [d.summary for d in found.values()], {key: d.spans for key, d in found.items()}
    every = (
        ValueChange(
            quantity=d.summary.quantity,
            id=d.summary.id,
            start=fixed_offset(history.local(start)),
            before=None if np.isnan(was) else float(was),
            after=float(now),
        )
        for d in found.values()
        for start, was, now in zip(d.starts, d.before, d.after, strict=True)
    )
    listed = list(islice(every, MOST_VALUES_LISTED))
    changes = Changes(values_changed=sum(s.values_changed for s in series), series=series, values=listed)
    return _part_of(layer, touched, changed) if changed else None, changes


def _part_of(layer: Layer, touched: BoolArray, spans: dict[Key, Spans]) -> Layer:
    """Only these spans of a layer, which `touched` covers. The values stay where they are."""
    rows, before = np.flatnonzero(touched), np.r_[0, np.cumsum(touched)]
    given: dict[Key, Spans] = {}
    for key, own in spans.items():
        edges = before[np.array(own).ravel()]
        # Spans meet where no series has a change between them.
        kept, counts = np.unique(edges, return_counts=True)
        given[key] = tuple(map(tuple, kept[counts == 1].reshape(-1, 2).tolist()))

    def read(key: Key, window: slice) -> FloatArray:
        wanted = rows[window]
        values = layer.read(key, slice(int(wanted[0]), int(wanted[-1]) + 1))[wanted - wanted[0]]
        return np.where(mask_of(given[key], len(rows))[window], values, np.nan)

    return Layer(layer.periods[touched], layer.zone, given, {}, read)


def _change_notice(changes: Changes, history: History) -> Notice:
    if not changes.values_changed:
        return Notice("nothing_corrected", "Every value in the file is the same as the stored one.")
    examples = "; ".join(
        f"{Key(v.quantity, v.id or '')} at {history.show(int(v.start.timestamp()))} "
        f"from {'none' if v.before is None else f'{v.before:.12g}'} to {v.after:.12g}"
        for v in changes.values[:_VALUES_IN_MESSAGE]
    )
    more = " and more" if changes.values_changed > _VALUES_IN_MESSAGE else ""
    counted = f"{changes.values_changed:,} value(s) of {len(changes.series):,} series"
    return Notice("values_corrected", f"Changed {counted}: {examples}{more}.")
