"""Warnings that a revision takes back what an earlier one put right, as when two clerks start from the same data."""

from collections.abc import Iterator
from functools import partial
from itertools import chain, pairwise

import numpy as np
import orjson
from sqlalchemy import select
from sqlalchemy.orm import Session

from app.db.models import RunDocumentRow, RunRow, SeriesLayerRow
from app.db.packing import unpack
from app.domain.errors import Notice, listing
from app.domain.money import Currency
from app.series.periods import Periods
from app.services.billing.warnings.attributes import returning_attributes
from app.services.billing.warnings.readings import returning_readings
from app.services.billing.warnings.review import Review, span, told
from app.services.networks.series import series_layer_ids
from app.services.operations.allowance import checkpoint
from app.services.runs.points import Order, PointRows
from app.services.runs.reading import point_rows, run_document

_SAME_MW = 1e-6


def correction_undone(review: Review) -> Iterator[Notice]:
    """The first sign that is found, the cheapest first."""
    signs = chain(
        _returning_runs(review),
        _lost_uploads(review),
        returning_readings(review),
        returning_attributes(review),
        _returning_mwh(review),
        _returning_mw(review),
    )
    if sign := next(signs, None):
        yield Notice("correction_undone", sign)


def _returning_runs(review: Review) -> Iterator[str]:
    added = set(review.book.run_ids).difference(review.baseline.book.run_ids if review.baseline else ())
    for revision, following in reversed(list(pairwise(review.earlier))):
        if back := [run.id for run in revision.runs if run.id in added]:
            yield f"the runs {listing(back)} come back, which revision {following.row.number} took out"


def _lost_uploads(review: Review) -> Iterator[str]:
    """The new run's network is an ancestor of the old one's, or branched off before it."""
    kinship = review.kinship
    for old, new in review.replaced:
        if kinship.is_same_family(old.network_id, new.network_id):
            kept = kinship.ancestry(new.network_id)
            lost = (name for name in kinship.ancestry(old.network_id) if name not in kept)
            if bearing := [name for name in lost if _bears_on(review.session, name, old, new)]:
                yield (
                    f"run '{new.id}' lacks the uploads that made the networks {listing(bearing)}, which run "
                    f"'{old.id}' billed. Send corrections to the newest network, '{old.network_id}'"
                )


def _bears_on(session: Session, network_id: str, *runs: RunRow) -> bool:
    """Whether what made this network may hold in the time that the runs share. Attributes and outages always may."""
    layers = session.scalars(select(SeriesLayerRow.document).filter_by(network_id=network_id))
    described = (orjson.loads(unpack(layer)) for layer in layers)
    stretches = [Periods.from_runs(layer["periods"]) for layer in described if "periods" in layer]
    starts, ends = zip(*map(span, runs), strict=True)
    return not stretches or any(periods.touching(max(starts), min(ends)) for periods in stretches)


def _is_dispatched(run: RunRow) -> bool:
    """An OPF may well return a generator to an earlier output."""
    return run.mode.endswith("opf")


def _returning_mwh(review: Review) -> Iterator[str]:
    """For series that come with each run, and so have no lineage."""
    if not review.baseline:
        return
    given = ("load", "transaction", *["generator"] * (not any(map(_is_dispatched, review.runs))))
    last = review.baseline.book.entries
    moved = {
        account: entry.energy_mwh
        for account, entry in review.book.entries.items()
        if account.kind in given and (account not in last or last[account].energy_mwh != entry.energy_mwh)
    }
    for revision in reversed(review.earlier[:-1] if moved else ()):
        then = revision.book.entries
        if back := [a.participant for a, mwh in moved.items() if a in then and then[a].energy_mwh == mwh]:
            yield f"the MWh of {listing(back)} go back to those of {review.label(revision)}"


def _returning_mw(review: Review) -> Iterator[str]:
    """For one reading that goes back while another of the same meter is corrected."""
    session = review.session
    for old, new in review.replaced:
        if old.periods != new.periods or span(old) != span(new) or _builds_on(review, old, new):
            continue
        earlier = {
            run.id: review.label(revision)
            for revision in review.earlier[:-1]
            for run in revision.runs
            if run.id != old.id and (span(run), run.periods) == (span(old), old.periods)
        }
        order = _order(session, new.id) if earlier else {}
        for run_id, label in reversed(earlier.items()):
            if all(_order(session, other)["terminals"] == order["terminals"] for other in (run_id, old.id)):
                first = len(order["generators"]) if _is_dispatched(new) else 0
                for period, places in _periods_gone_back(session, new.periods, run_id, old.id, new.id):
                    if back := [str(order["terminals"][place]) for place in places if place >= first]:
                        where = f"in period {period} of run '{new.id}'"
                        yield f"{where}, the MW of {listing(back)} go back to those of {label}"


def _builds_on(review: Review, old: RunRow, new: RunRow) -> bool:
    """Whether both read stored series, and the new has all the uploads of the old. Their layers then tell more."""
    wanted = select(RunDocumentRow.run_id).filter_by(name="series")
    then, now = (set(series_layer_ids(review.kinship.row(run.network_id))) for run in (old, new))
    return then <= now and all(review.session.scalar(wanted.filter_by(run_id=run.id)) for run in (old, new))


def _order(session: Session, run_id: str) -> Order:
    order: Order = orjson.loads(run_document(session, run_id, "order"))
    return order


def _periods_gone_back(session: Session, periods: int, *run_ids: str) -> Iterator[tuple[int, list[int]]]:
    """The terminals whose MW the second of three runs changed, and the third has as the first."""
    runs = [PointRows(partial(point_rows, session, run_id)) for run_id in run_ids]
    for period in range(periods):
        checkpoint()
        if len(points := [point for run in runs if (point := run.point(period))]) == len(runs):
            then, last, now = (point.injection_mw for point in points)
            yield (
                period,
                np.flatnonzero((abs(now - then) <= _SAME_MW) & (abs(now - last) > 2 * _SAME_MW)).tolist(),
            )


def manual_line_changed(review: Review) -> Iterator[Notice]:
    """One that is left out or altered, or that comes back after it was withdrawn."""
    if not review.baseline:
        return
    money = Currency.of(review.cycle.currency).amount
    now, last = review.book.manual, review.baseline.book.manual
    added = [line for line in now if line not in last]
    back = [line for line in added if any(line in revision.book.manual for revision in review.earlier)]
    if changes := [
        f"from '{line.payer}' to '{line.payee}' ({line.reason}) "
        f"goes {'back ' * (line in back)}from {money(last.get(line, 0)):,} to {money(now.get(line, 0)):,}"
        for line in [*last, *back]
        if now.get(line) != last.get(line)
    ]:
        cure = (
            "manual_lines lists all that hold, the unchanged ones included"
            if review.last
            else f"the void took back the lines of {review.label(review.baseline)}: give those that hold again"
        )
        yield Notice("manual_line_changed", f"the manual line {told(changes)}. Note that {cure}")
