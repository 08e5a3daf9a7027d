"""What one upload gave: its own periods, and values for some series in some of them."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import tzinfo
from functools import partial
from typing import Any, Literal, NamedTuple, get_args

import numpy as np

from app.domain.dispatch import LOAD_SCALE, POWER_FIELDS, SERIES_FIELDS, Dispatch, EstimateMethod
from app.domain.fields import FloatArray, IntArray, Series
from app.series.periods import Periods, Spans, spans_of

METHODS: tuple[EstimateMethod, ...] = get_args(EstimateMethod)
"""A mark is 0 for a value as it was read, or else its method's place here, from 1."""
LIMIT_FIELDS = ("rating_mw", "p_min_mw")
ENERGY_FIELDS = tuple(name for name in POWER_FIELDS if name not in LIMIT_FIELDS)
"""Those whose MW add up to MWh."""


class Key(NamedTuple):
    quantity: str
    element: str
    """Empty for `load_scale`."""

    def __str__(self) -> str:
        return f"{self.quantity} of '{self.element}'" if self.element else self.quantity


Marked = tuple[tuple[int, int, EstimateMethod], ...]
"""Estimated periods: the first, the stop and the method of each run of them."""


Midnight = Literal["first", "last"]
"""Whether an end at 00:00 is the first instant of its date, or the last."""


@dataclass(frozen=True, slots=True)
class Conventions:
    """What a file or its options said of how it is written, for a correction to be held against."""

    units: Mapping[Key, str] = field(default_factory=dict)
    stamp_marks: Literal["start", "end"] | None = None
    midnight: Midnight | None = None


@dataclass(frozen=True, eq=False)
class Layer:
    periods: Periods
    zone: tzinfo
    given: Mapping[Key, Spans]
    """The periods in which each series has a value. It is known without reading any."""
    estimated: Mapping[Key, Marked]
    read: Callable[[Key, slice], FloatArray]
    """NaN where there is no value."""
    id: str | None = None
    """Once it is stored."""
    conventions: Conventions = Conventions()
    read_block: Callable[[IntArray | slice, slice], FloatArray] | None = None
    """Periods × series, by their places in `given`, where that is faster than reading each."""

    @classmethod
    def of(
        cls,
        periods: Periods,
        zone: tzinfo,
        values: Mapping[Key, FloatArray],
        estimated: Mapping[Key, Marked] | None = None,
    ) -> "Layer":
        given = {key: given_spans(column) for key, column in values.items()}
        return cls(periods, zone, given, estimated or {}, partial(_held, values))

    def is_estimate_of(self, key: Key) -> bool:
        return [run[:2] for run in self.estimated.get(key, ())] == list(self.given[key])


def given_spans(values: FloatArray) -> Spans:
    return spans_of(~absent) if (absent := np.isnan(values)).any() else ((0, len(values)),)


def _held(values: Mapping[Key, FloatArray], key: Key, window: slice) -> FloatArray:
    return values[key][window]


def marked(marks: IntArray) -> Marked:
    runs = ((*span, method) for mark, method in enumerate(METHODS, 1) for span in spans_of(marks == mark))
    return tuple(sorted(runs))


def series_in(dispatch: Dispatch) -> Iterator[tuple[Key, Series]]:
    """Constants too, but for a `load_scale` of 1."""
    for quantity in SERIES_FIELDS:
        given = getattr(dispatch, quantity)
        if quantity != LOAD_SCALE:
            yield from ((Key(quantity, element), series) for element, series in given.items())
        elif not isinstance(given, float | int) or given != 1:
            yield Key(quantity, ""), given


def series_fields(series: Mapping[Key, Any]) -> dict[str, Any]:
    """The fields of a dispatch that hold these series."""
    fields: dict[str, Any] = {}
    for (quantity, element), values in series.items():
        if quantity == LOAD_SCALE:
            fields[quantity] = values
        else:
            fields.setdefault(quantity, {})[element] = values
    return fields


def with_only(dispatch: Dispatch, series: Mapping[Key, Any], **fields: Any) -> Dispatch:
    """With these series in place of all that it has, and the marks of those that stay."""
    emptied: dict[str, Any] = {
        key.quantity: 1.0 if key.quantity == LOAD_SCALE else {} for key, _ in series_in(dispatch)
    }
    if estimates := fields.pop("estimates", dispatch.estimates):
        fields["estimates"] = tuple(e for e in estimates if Key(e.quantity, e.id or "") in series)
    elif dispatch.estimates:
        fields["estimates"] = ()
    return dispatch.model_copy(update=emptied | series_fields(series) | fields)


def key_listing(keys: list[Key], most: int = 10) -> str:
    shown = ", ".join(map(str, keys[:most]))
    return shown if len(keys) <= most else f"{shown} and {len(keys) - most:,} more series"
