"""The dispatch that a run settles: the stored one or its own, in a window, with fields laid over it."""

from array import array
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Self, TypeVar, cast

import numpy as np
from pydantic import AwareDatetime, model_validator

from app.domain.dispatch import OPTION_MODES, READ_IN_MODES, SERIES_FIELDS, Dispatch
from app.domain.errors import Fault, InputError, Notice, refuse
from app.domain.fields import LazySeries, Model
from app.domain.network import Network
from app.series.estimating import Gaps, estimate_notice, estimated_layer, gap_faults
from app.series.history import Frame, History
from app.series.layer import Key, key_listing, series_in, with_only
from app.series.periods import Periods

ValueT = TypeVar("ValueT")


class Window(Model):
    """A part of the series. Both times lie on the edges of periods."""

    start: AwareDatetime | None = None
    """Absent: that of the first period."""
    end: AwareDatetime | None = None
    """The first instant after it. Absent: the end of the last period."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.start and self.end and self.end <= self.start:
            raise ValueError("end must come after start")
        return self


@dataclass(frozen=True, slots=True)
class Selection:
    dispatch: Dispatch
    warnings: tuple[Notice, ...] = ()
    window: slice | None = None
    periods_in_all: int = 0

    def cut(self, value: ValueT) -> ValueT:
        """A list with a value for every stored period is cut to the window, like the series themselves."""
        return value if self.window is None else within(value, self.window, self.periods_in_all)


def within(value: ValueT, window: slice, periods: int) -> ValueT:
    """With every series in it that has this many periods cut to some of them."""
    part: Any = value
    match value:
        case array() if len(value) == periods:
            part = value[window]
        case LazySeries() if len(value) == periods:
            part = array("d", value.part(window).tobytes())
        case Model():
            fields = {name: within(getattr(value, name), window, periods) for name in value.model_fields_set}
            part = value.model_copy(update=fields)
        case dict():
            part = {key: within(item, window, periods) for key, item in value.items()}
        case tuple():
            part = tuple(within(item, window, periods) for item in value)
    return cast(ValueT, part)


def select(
    network: Network,
    base: Dispatch,
    history: History | None = None,
    overlay: Dispatch | None = None,
    window: Window | None = None,
    gaps: Gaps = "refuse",
) -> Selection:
    """`history` is what `base` was made of, if anything. Only the fields that `overlay` sets count."""
    if window and not (history and history.layers):
        history = History.of(base)
    if history is None or not history.layers:
        if window:
            return _without_series(network, base, overlay, window)
        return Selection(*_laid_over(network, base, overlay))
    whole = history.whole
    places = _places(whole.periods, window or Window(), history)
    periods, count = whole.periods[places], len(whole.periods)
    if (history.periods.holding(periods.starts) < 0).all() and gaps == "refuse":
        raise InputError(Fault("no series was uploaded for any period of the window", "/window"))
    overlay = within(overlay, places, count) if overlay else None
    passed_over = {key for key, _ in series_in(overlay)} if overlay else set()
    passed_over.update(_unread(network, base, overlay))
    keys = [key for key in history.layers_of if key not in passed_over]
    wanted, warnings = np.zeros(count, bool), []
    wanted[places] = True
    if estimates := estimated_layer(whole, keys, wanted, gaps):
        history = history.plus(estimates)
        warnings.append(estimate_notice(estimates, gaps))
    frame = Frame(history, periods)
    absent = {key: None for key in keys if frame.missing(key).all() and _lies_to_one_side(whole, key, places)}
    refuse(gap_faults(frame, (key for key in keys if key not in absent), gaps, "/window"))
    dispatch = frame.dispatch()
    if absent:
        dispatch = with_only(dispatch, {k: v for k, v in series_in(dispatch) if k not in absent})
        message = "these series have no value in the window, so the network's own figures stand for them"
        warnings.append(Notice("series_missing", f"{message}: {key_listing(list(absent))}"))
    dispatch, notices = _laid_over(network, dispatch, overlay)
    return Selection(dispatch, (*warnings, *notices), places, count)


def _lies_to_one_side(whole: Frame, key: Key, places: slice) -> bool:
    """A series that has not begun, or has ended, is absent. One that comes back has a gap."""
    missing = whole.missing(key)
    return bool(missing[: places.start].all() or missing[places.stop :].all())


def _without_series(network: Network, base: Dispatch, overlay: Dispatch | None, window: Window) -> Selection:
    dispatch, notices = _laid_over(network, base, overlay)
    if dispatch.start is None or not (periods := Periods.following(dispatch.start, dispatch.hours)):
        cure = "Upload series with timestamps, and give no dispatch or one with keep_stored"
        raise InputError(Fault("window: the dispatch has no periods at known times", "/window", cure=cure))
    places = _places(periods, window, None)
    start = datetime.fromtimestamp(int(periods.starts[places.start]), dispatch.start.tzinfo)
    if dispatch.estimates:
        raise InputError(Fault("window: estimates need series with a value for each period", "/window"))
    part = within(dispatch, places, len(periods)).model_copy(
        update={"start": start, "hours": dispatch.hours[places]}
    )
    return Selection(part, notices, places, len(periods))


def _places(periods: Periods, window: Window, history: History | None) -> slice:
    edges, places, faults = np.r_[periods.starts, periods.ends[-1]], [], []
    for name, moment, otherwise in (("start", window.start, 0), ("end", window.end, len(periods))):
        place = otherwise if moment is None else int(np.searchsorted(edges, moment.timestamp()))
        places.append(place)
        if moment is not None and (place == len(edges) or edges[place] != moment.timestamp()):
            inside = 0 < place < len(edges)
            first, last = (
                history.show(edge) if history else datetime.fromtimestamp(edge, moment.tzinfo).isoformat()
                for edge in (edges[[place - 1, place]] if inside else edges[[0, -1]]).tolist()
            )
            where = "inside the period" if inside else "outside the series, which run"
            problem = f"window.{name}: {moment.isoformat()} lies {where} from {first} to {last}"
            faults.append(Fault(problem, f"/window/{name}"))
    refuse(faults)
    if places[0] >= places[1]:
        raise InputError(Fault("window: it holds none of the periods", "/window"))
    return slice(*places)


def _unread(network: Network, base: Dispatch, overlay: Dispatch | None) -> Iterator[Key]:
    """The stored series that a mode laid over them has no use for."""
    if overlay is not None and "mode" in overlay.model_fields_set:
        worked_out = {b.id for b in network.branches if b.kind == "ac"} if overlay.mode != "metered" else ()
        for key, _ in series_in(base):
            if overlay.mode not in READ_IN_MODES[key.quantity] or (
                key.quantity == "flow_mw" and key.element in worked_out
            ):
                yield key


def _unread_options(base: Dispatch, overlay: Dispatch) -> dict[str, Any]:
    """The same for its options, each with its default."""
    given = overlay.model_fields_set
    return {
        name: default
        for name, modes in OPTION_MODES.items()
        if "mode" in given and name not in given and overlay.mode not in modes
        if getattr(base, name) != (default := Dispatch.model_fields[name].default)
    }


def _laid_over(
    network: Network, base: Dispatch, overlay: Dispatch | None
) -> tuple[Dispatch, tuple[Notice, ...]]:
    if overlay is None:
        return base, ()
    given = overlay.model_fields_set & Dispatch.model_fields.keys()
    fields = {name: getattr(overlay, name) for name in given - {*SERIES_FIELDS, "estimates"}}
    own: dict[Key, Any] = dict(series_in(overlay))
    if "load_scale" in given:
        own[Key("load_scale", "")] = overlay.load_scale
    unread, notices = dict.fromkeys(_unread(network, base, overlay)), []
    if unread:
        message = f"mode {overlay.mode} does not read these stored series: {key_listing(list(unread))}"
        notices.append(Notice("stored_series_unused", message))
        fields.setdefault(
            "flow_measured_at", base.flow_measured_at if overlay.mode == "metered" else "from_bus"
        )
    if idle := _unread_options(base, overlay):
        message = f"mode {overlay.mode} does not read these stored options: {', '.join(idle)}"
        notices.append(Notice("stored_series_unused", message))
        fields |= idle
    if base.start and (
        moved := [n for n in ("start", "hours") if fields.get(n, now := getattr(base, n)) != now]
    ):
        message = f"the request's {' and '.join(moved)} moved the stored series to other times"
        notices.append(Notice("stored_times_replaced", f"{message}; to settle a part of them, use window"))
    kept = {key: series for key, series in series_in(base) if key not in unread}
    estimates = (*(e for e in base.estimates if Key(e.quantity, e.id or "") not in own), *overlay.estimates)
    dispatch = with_only(base, kept | own, estimates=estimates, **fields)
    if overlay.estimates:
        # Those that name no series stay, to be refused with the rest of the request's faults.
        dispatch = dispatch.model_copy(
            update={"estimates": tuple(dict.fromkeys((*dispatch.estimates, *overlay.estimates)))}
        )
    return dispatch, tuple(notices)
