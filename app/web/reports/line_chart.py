"""Lines over a shared axis. Places are in per cent of the plot, so that text keeps its size at any width."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from app.domain.fields import FloatArray
from app.web.reports.wording import compact, plain

_MOST_POINTS = 250
_MOST_MEANS = 62
_MOST_DOTS = 30
_Tick = tuple[float, str]


@dataclass(frozen=True, slots=True)
class Curve:
    name: str
    path: str
    dots: Sequence[tuple[float, float]]


@dataclass(frozen=True, slots=True)
class LineChart:
    macro: ClassVar[str] = "line_chart"
    title: str
    x_label: str
    x_ticks: Sequence[_Tick]
    y_ticks: Sequence[_Tick]
    curves: Sequence[Curve]
    mark: tuple[float, float, str] | None
    note: str


def _round_steps(low: float, high: float, count: int) -> list[float]:
    """Round numbers, from one at or below `low` to one at or above `high`."""
    if high - low <= 1e-6 * max(abs(low), abs(high), 1):
        margin = max(abs(low) * 0.05, 1)
        low, high = low - margin, high + margin
    power = 10.0 ** math.floor(math.log10((high - low) / count))
    step = next(power * size for size in (1, 2, 5, 10) if power * size * count >= (high - low) * (1 - 1e-9))
    return [n * step for n in range(math.floor(low / step + 1e-9), math.ceil(high / step - 1e-9) + 1)]


def _means(values: FloatArray, size: int) -> FloatArray:
    starts = np.arange(0, len(values), size)
    counts = np.add.reduceat(np.isfinite(values).astype(float), starts)
    return np.asarray(np.add.reduceat(np.nan_to_num(values), starts) / np.where(counts, counts, np.nan))


def line_chart(
    title: str,
    x_label: str,
    x_values: Sequence[float],
    series: Mapping[str, Sequence[float | None]],
    *,
    period_name: Callable[[int], str] | None = None,
    mark: tuple[float, float, str] | None = None,
) -> LineChart | None:
    """None where there is no line to draw. With `period_name`, x counts periods. An absent value is a gap."""
    xs = np.array(x_values, dtype=float)
    lines = {name: np.array(values, dtype=float) for name, values in series.items()}
    lines = {name: values for name, values in lines.items() if np.isfinite(values).any()}
    if len(xs) < 2 or not lines:
        return None
    if period_name:
        x_steps = sorted({float(round(x)) for x in np.linspace(xs[0], xs[-1], 3)})
        x_names = [period_name(int(x)) for x in x_steps]
    else:
        x_steps = _round_steps(xs.min(), xs.max(), 5)
        x_names = list(map(plain, x_steps))
    note = ""
    if len(xs) > _MOST_POINTS:
        size = math.ceil(len(xs) / _MOST_MEANS)
        xs, lines = _means(xs, size), {name: _means(values, size) for name, values in lines.items()}
        note = f"Each point is the mean of {size} neighbouring values."
    every = np.concatenate(list(lines.values()))
    y_steps = _round_steps(float(np.nanmin(every)), float(np.nanmax(every)), 5)
    y_names = list(map(plain, y_steps))
    if max(map(len, y_names)) > 7 and len(set(map(compact, y_steps))) == len(y_steps):
        y_names = list(map(compact, y_steps))

    def across(x: float) -> float:
        return round(100 * (x - x_steps[0]) / (x_steps[-1] - x_steps[0]), 2)

    def down(y: float) -> float:
        return round(100 * (y_steps[-1] - y) / (y_steps[-1] - y_steps[0]), 2)

    def curve(name: str, values: FloatArray) -> Curve:
        known = np.flatnonzero(np.isfinite(values))
        points = [
            (across(x), down(y)) for x, y in zip(xs[known].tolist(), values[known].tolist(), strict=True)
        ]
        moves = ["L" if gap == 1 else "M" for gap in np.diff(known, prepend=-2)]
        path = "".join(f"{move}{x:g} {y:g}" for move, (x, y) in zip(moves, points, strict=True))
        return Curve(name, path, points if len(points) <= _MOST_DOTS else ())

    return LineChart(
        title,
        x_label,
        list(zip(map(across, x_steps), x_names, strict=True)),
        list(zip(map(down, y_steps), y_names, strict=True)),
        [curve(name, values) for name, values in lines.items()],
        (across(mark[0]), down(mark[1]), mark[2]) if mark else None,
        note,
    )
