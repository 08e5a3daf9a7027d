"""Holds each corrected reading of a network's stored series against what went before it, and what came after."""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from functools import cache

import numpy as np
from sqlalchemy import select

from app.billing.coverage import utc_text
from app.db.models import RunRow, SeriesLayerRow
from app.domain.errors import Notice
from app.domain.fields import FloatArray
from app.series.history import Frame, History
from app.series.layer import Key, Layer
from app.series.periods import Periods
from app.services.billing.warnings.review import Review, span, told
from app.services.networks.lineage import corrections_below
from app.services.networks.series import layers_within, series_layer_ids
from app.services.operations.allowance import checkpoint


class _Uploads:
    """The layers of the networks that a revision is on. Each is described once, however many runs use it."""

    def __init__(self, review: Review) -> None:
        self._review = review
        self._layer = cache(lambda layer_id: layers_within(review.session, [layer_id])[0])
        self.corrections = cache(self._corrections)

    def of(self, network_id: str) -> list[Layer]:
        return list(map(self._layer, series_layer_ids(self._review.kinship.row(network_id))))

    def _corrections(self, founder_id: str) -> dict[Layer, str]:
        """All of a family's, each with the network that it made, the oldest first."""
        session, row = self._review.session, self._review.kinship.row
        made = select(SeriesLayerRow.id)
        return {
            self._layer(layer_id): network_id
            for network_id in corrections_below(session, founder_id)
            for layer_id in session.scalars(made.filter_by(network_id=network_id)).all()
            if layer_id in series_layer_ids(row(network_id))
        }

    def newly_corrected(self, run: RunRow) -> Iterator[tuple[Layer, str, Periods]]:
        """The family's corrections in the run's time, but for those that were billed for it already."""
        kinship, (start, end) = self._review.kinship, (moment.timestamp() for moment in span(run))
        billed_on = [
            old.network_id
            for old in (self._review.baseline.runs if self._review.baseline else ())
            if span(old)[0].timestamp() < end and span(old)[1].timestamp() > start
        ]
        for layer, network_id in self.corrections(kinship.founder(run.network_id).id).items():
            if not billed_on or any(network_id not in kinship.ancestry(old) for old in billed_on):
                periods = layer.periods[(layer.periods.starts < end) & (layer.periods.ends > start)]
                if len(periods):
                    yield layer, network_id, periods


def _frame(layers: Sequence[Layer], periods: Periods) -> Frame:
    return Frame(History(layers=tuple(layers)), periods)


def _reading(key: Key, periods: Periods, place: int, before: FloatArray, after: FloatArray) -> str:
    start = utc_text(datetime.fromtimestamp(int(periods.starts[place]), UTC))
    return f"{key} at {start} from {before[place]:.12g} to {after[place]:.12g}"


def returning_readings(review: Review) -> Iterator[str]:
    """As when an old file is uploaded again, with one more value put right."""
    uploads = _Uploads(review)
    for run in review.runs:
        for layer, network_id, periods in uploads.newly_corrected(run):
            if layer not in (layers := uploads.of(run.network_id)):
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
    uploads, row, problems = _Uploads(review), review.kinship.row, dict[str, str]()
    for run in review.runs:
        ancestry = review.kinship.ancestry(run.network_id)
        for layer, network_id, periods in uploads.newly_corrected(run):
            if network_id in ancestry or network_id in problems:
                continue
            # What the run's own line has uploaded since is the later word.
            made_at, layers = row(network_id).created_at, uploads.of(run.network_id)
            then = next((name for name in ancestry if row(name).created_at < made_at), ancestry[-1])
            known_then = set(uploads.of(then))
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
