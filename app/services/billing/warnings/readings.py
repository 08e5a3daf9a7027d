"""Holds each corrected reading of a network's stored series against what went before it, and what came after."""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime

import numpy as np

from app.billing.coverage import utc_text
from app.db.models import RunRow
from app.domain.errors import Notice
from app.domain.fields import FloatArray
from app.series.history import Frame, History
from app.series.layer import Key, Layer
from app.series.periods import Periods
from app.services.billing.warnings.review import Review, overlapping, span, told
from app.services.operations.allowance import checkpoint


def _newly_corrected(review: Review, run: RunRow) -> Iterator[tuple[Layer, str, Periods]]:
    """The family's corrections in the run's time, but for those that were billed for it already."""
    replaced = overlapping(review.baseline.runs if review.baseline else (), [run])
    billed = [review.kinship.ancestry(old.network_id) for old, _ in replaced]
    for layer, network_id in review.layers.corrections(run.network_id).items():
        is_billed = billed and all(network_id in ancestry for ancestry in billed)
        if not is_billed and (periods := layer.periods.touching(*span(run))):
            yield layer, network_id, periods


def _frame(layers: Sequence[Layer], periods: Periods) -> Frame:
    return Frame(History(layers=tuple(layers)), periods)


def _reading(key: Key, periods: Periods, place: int, before: FloatArray, after: FloatArray) -> str:
    start = utc_text(datetime.fromtimestamp(int(periods.starts[place]), UTC))
    return f"{key} at {start} from {before[place]:.12g} to {after[place]:.12g}"


def returning_readings(review: Review) -> Iterator[str]:
    """As when an old file is uploaded again, with one more value put right."""
    for run in review.runs:
        for layer, network_id, periods in _newly_corrected(review, run):
            if layer not in (layers := review.layers.of(run.network_id)):
                continue
            older = layers[: layers.index(layer)]
            own, last, now = (_frame(some, periods) for some in ([layer], older, layers))
            each = {one: _frame([one], periods) for one in older}
            for key in layer.given:
                checkpoint()
                if len(sources := last.history.layers_of.get(key, ())) < 2:
                    continue
                after, before = own.values(key), last.values(key)
                was_there = np.any([each[one].values(key) == after for one in sources], axis=0)
                if len(back := np.flatnonzero(was_there & (after != before) & (after == now.values(key)))):
                    reading = _reading(key, periods, back[0], before, after)
                    yield f"the upload that made network '{network_id}' takes {reading}, as it was before a correction"


def correction_not_applied(review: Review) -> Iterator[Notice]:
    row, problems = review.kinship.row, dict[str, str]()
    for run in review.runs:
        ancestry = review.kinship.ancestry(run.network_id)
        for layer, network_id, periods in _newly_corrected(review, run):
            if network_id in ancestry or network_id in problems:
                continue
            # What the run's own line has uploaded since is the later word.
            made_at, layers = row(network_id).created_at, review.layers.of(run.network_id)
            then = next((name for name in ancestry if row(name).created_at < made_at), ancestry[-1])
            known_then = set(review.layers.of(then))
            since = [one for one in layers if one not in known_then]
            billed, corrected = _frame(layers, periods), _frame([*layers, layer, *since], periods)
            for key in layer.given:
                checkpoint()
                before, after = billed.values(key), corrected.values(key)
                if len(lacking := np.flatnonzero(~np.isnan(before) & (before != after))):
                    reading = _reading(key, periods, lacking[0], before, after)
                    problems[network_id] = (
                        f"run '{run.id}' lacks network '{network_id}', which corrects {reading}"
                    )
                    break
    if problems:
        yield Notice(
            "correction_not_applied", f"{told(list(problems.values()))}. Settle on the newest network"
        )
