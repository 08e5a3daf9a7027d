"""Warnings that a run bills a former party, area or owner."""

from collections.abc import Iterator
from datetime import datetime
from functools import cache, partial
from typing import Any

import orjson
from sqlalchemy import select

from app.db.models import ChargeRow, OwnershipRow, RunRow
from app.domain.errors import Notice, listing
from app.domain.ownership import OwnershipChange
from app.services.billing.warnings.review import Review, span, told
from app.services.operations.allowance import checkpoint
from app.services.runs.reading import run_document

# A record's map, and where a network holds the same.
_HELD_IN = {
    "participant_parties": (("generators", "loads"), "party"),
    "branch_owners": (("branches",), "owners"),
    "bus_areas": (("buses",), "area"),
}
_Holdings = dict[tuple[str, str], tuple[datetime, Any]]
"""By a record's map and the element: since when it has which party, owners or area."""


def ownership_not_applied(review: Review) -> Iterator[Notice]:
    records = review.kinship.ownership_rows
    if stale := [run.id for run in review.runs if any(_misses(run, row) for row in records(run.network_id))]:
        problem = f"the runs {listing(stale)} did not use an ownership record that holds in their time"
        yield Notice(
            "ownership_not_applied", f"{problem}: it was made later, or begins inside the last period"
        )


def _misses(run: RunRow, record: OwnershipRow) -> bool:
    return record.id not in run.ownership_ids and record.valid_from < span(run)[1]


def ownership_left_behind(review: Review) -> Iterator[Notice]:
    """Records stay with their network, so one that is uploaded afresh, or sent with the run, starts without them."""
    kinship, before = review.kinship, review.cycle_before
    others = [*(before.runs[-1:] if before else ()), *(old for old, _ in review.replaced), *review.runs]
    if len({run.network_id for run in others}) == 1:
        return
    changes = {run.id: _changes(review, run) for run in others}
    # Runs mostly share their records, and one of them speaks for all.
    sources = {tuple(c.model_dump_json() for c in changes[run.id]): run for run in others if changes[run.id]}
    if not sources:
        return
    in_network, problems = cache(partial(_in_network, review)), dict[tuple[str, str], str]()
    for run in review.runs:
        checkpoint()
        own, transactions = _holdings(changes[run.id], span(run)[1]), _transactions(review, run)
        for source in sources.values():
            for key, (since, holder) in _holdings(changes[source.id], span(run)[1]).items():
                if key in own:
                    is_known = own[key][0] >= since or own[key][1] == holder
                else:
                    # The network may have been brought up to date instead, or have lost the element.
                    is_known = transactions.get(key, in_network(run.network_id).get(key, holder)) == holder
                if not is_known and kinship.is_same_grid(source.network_id, run.network_id):
                    holders = listing(list(holder) if isinstance(holder, dict) else [holder])
                    record = f"the record that '{key[1]}' went to {holders}"
                    problems.setdefault(key, f"run '{run.id}' lacks {record}, which run '{source.id}' has")
    if problems:
        cure = "Settle on the network that has the records, or enter them again"
        yield Notice("ownership_not_applied", f"{told(list(problems.values()))}. {cure}")


def _changes(review: Review, run: RunRow) -> list[OwnershipChange]:
    """Its network's records as they are now, after those that came with the request."""
    plain = [row.change for row in review.kinship.ownership_rows(run.network_id)]
    if review.kinship.row(run.network_id).made_by in ("run", None):
        request = run_document(review.session, run.id, "request")
        # Its series may be long, so it is parsed only if there is something to find.
        if b'"valid_from"' in request:
            plain = [*orjson.loads(request)["ownerships"], *plain]
    return [OwnershipChange.model_validate(change) for change in plain]


def _holdings(changes: list[OwnershipChange], end: datetime) -> _Holdings:
    return {
        (kind, element): (change.valid_from, holder)
        for change in sorted(changes, key=lambda change: change.valid_from)
        if change.valid_from < end
        for kind in _HELD_IN
        for element, holder in getattr(change, kind).items()
    }


def _in_network(review: Review, network_id: str) -> dict[tuple[str, str], Any]:
    raw = review.kinship.document(network_id)
    return {
        (kind, element["id"]): element.get(field)
        for kind, (tables, field) in _HELD_IN.items()
        for table in tables
        for element in raw[table]
    }


def _transactions(review: Review, run: RunRow) -> dict[tuple[str, str], Any]:
    """A network does not know them, so their parties are taken from the run's charges."""
    wanted = select(ChargeRow.participant, ChargeRow.party).filter_by(run_id=run.id, kind="transaction")
    return {("participant_parties", name): party for name, party in review.session.execute(wanted)}
