"""Writes a run into the database, inside the caller's transaction."""

import math
from collections.abc import Iterable
from dataclasses import asdict
from datetime import UTC
from functools import cache

import orjson
from sqlalchemy.orm import Session

from app import __version__
from app.case import Case
from app.db.base import utc_now
from app.db.database import insert_rows
from app.db.models import (
    ChargeComponentRow,
    ChargeOwnerRow,
    ChargeRow,
    PointRow,
    RunDocumentRow,
    RunRow,
    SettlementCellRow,
)
from app.db.packing import pack
from app.domain.money import Currency
from app.domain.periods import end_of
from app.engine import Outcome
from app.plan import Plan
from app.services.json_bytes import extended, to_json
from app.services.networks.lineage import hold_network
from app.services.runs.points import order_of
from app.services.runs.request import Source
from app.services.runs.stored_series import apart_from_stored_series
from app.settlement.audit import verify

_BYTES_AT_ONCE = 2**21


def case_document(case: Case) -> bytes:
    """All of a case but its network. The method stays as it was given, so that it resolves the same way again."""
    method = {"name": case.method.name, **case.method.model_dump(mode="json", exclude_unset=True)}
    return extended(to_json(case, exclude={"network", "method"}), method=orjson.dumps(method))


def record_network(session: Session, source: Source) -> None:
    if source.new_network is not None:
        session.add(source.new_network)
        session.flush()
    else:
        hold_network(session, source.network_id)


def record_run(
    session: Session, run_id: str, plan: Plan, source: Source, study_id: str | None = None
) -> RunRow:
    """A run as it is accepted, with its full input."""
    dispatch, end = plan.case.dispatch, end_of(plan.case.dispatch)
    record_network(session, source)
    row = RunRow(
        id=run_id,
        status="queued",
        network_id=source.network_id,
        study_id=study_id,
        currency=plan.currency.code,
        version=__version__,
        periods=dispatch.periods,
        ownership_ids=source.ownerships_used(plan.case),
        mode=dispatch.mode,
        method_name=plan.method.name,
        method=plan.method.model_dump(mode="json"),
        starts_at=dispatch.start and dispatch.start.astimezone(UTC),
        ends_at=end and end.astimezone(UTC),
        hours=math.fsum(dispatch.hours),
        warnings=[asdict(notice) for notice in source.warnings],
        assumptions=[asdict(notice) for notice in plan.assumptions],
    )
    session.add(row)
    case, stored_series = apart_from_stored_series(plan.case)
    documents = {"request": case_document(case), "order": orjson.dumps(order_of(plan))}
    documents |= {"series": orjson.dumps(stored_series, default=list)} if stored_series else {}
    insert_rows(session, RunDocumentRow, [(run_id, name, pack(text)) for name, text in documents.items()])
    return row


def record_points(session: Session, run_id: str, points: Iterable[tuple[int, bytes]]) -> None:
    batch, size = [], 0
    for period, packed in points:
        batch.append((run_id, period, packed))
        if (size := size + len(packed)) > _BYTES_AT_ONCE:
            insert_rows(session, PointRow, batch)
            batch, size = [], 0
    insert_rows(session, PointRow, batch)


def record_result(session: Session, run: RunRow, outcome: Outcome) -> bytes:
    """Make the run a success, and give its result as JSON. Raises `UnbalancedError` if a sum does not hold."""
    result, run_id, minor = outcome.result, run.id, cache(Currency.of(run.currency).minor_units)
    verify(result)
    run.status, run.finished_at, run.periods_done = "succeeded", utc_now(), run.periods
    run.total_minor, run.unrecovered_minor = minor(result.total), minor(result.unrecovered)
    run.warnings = [*(run.warnings or ()), *map(asdict, outcome.warnings)]
    document = to_json(result)
    insert_rows(session, RunDocumentRow, [(run_id, "result", pack(document))])

    lines = list(enumerate(result.charges))
    charges = [
        (
            run_id,
            line,
            c.participant,
            c.kind,
            c.area,
            c.party,
            minor(c.amount),
            c.energy_mwh,
            c.loss_mwh,
            c.estimated_mwh,
        )
        for line, c in lines
    ]
    components = [
        (run_id, line, name, minor(part)) for line, c in lines for name, part in c.components.items()
    ]
    owners = [(run_id, line, owner, minor(part)) for line, c in lines for owner, part in c.by_owner.items()]
    cells = [
        (run_id, area, owner, minor(amount))
        for area, row in result.settlement.items()
        for owner, amount in row.items()
    ]
    insert_rows(session, ChargeRow, charges)
    insert_rows(session, ChargeComponentRow, components)
    insert_rows(session, ChargeOwnerRow, owners)
    insert_rows(session, SettlementCellRow, cells)
    return document
