"""The steps of a queued run: each chunk, and then adding them up. They run in a worker."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import asdict, fields
from typing import Any, cast

import numpy as np
from pydantic import TypeAdapter
from sqlalchemy import select, update

from app.db.models import RunRow, StepRow
from app.db.packing import pack_arrays, unpack_arrays
from app.domain.results import Tariff
from app.engine import ChunkTotals, Recurring, finish, try_chunk
from app.services.queue.jobs import drop_steps, queue_steps
from app.services.queue.leases import Lease, LeaseLostError, holding
from app.services.queue.pool_process import report_progress
from app.services.runs.points import PointSpool
from app.services.runs.reading import load_plan
from app.services.runs.recording import record_points, record_result
from app.services.store import Store
from app.settlement.ledger import Ledger
from app.unsolved import Unsolved

_FINISH_STEP = range(-1, 0)
_COMPONENT = "amounts/"
_UNSOLVED = TypeAdapter(tuple[Unsolved, ...])
_FIGURES = [field.name for field in fields(Ledger) if field.name not in ("amounts", "tariffs")]


def solve_step(store: Store, lease: Lease) -> None:
    plan = load_plan(store, lease.job_id)
    with closing(PointSpool()) as points:
        totals = _packed(try_chunk(plan, lease.number, points.keep))
        with store.db.write() as session:
            _, step = holding(session, lease)
            step.due_at, step.totals = None, totals
            record_points(session, lease.job_id, points)
            more = RunRow.periods_done + len(plan.chunks[lease.number])
            counted = update(RunRow).filter_by(id=lease.job_id).values(periods_done=more)
            if session.scalar(counted.returning(RunRow.periods_done)) == plan.case.dispatch.periods:
                queue_steps(session, lease.job_id, "finish", _FINISH_STEP)


def finish_step(store: Store, lease: Lease) -> None:
    plan = load_plan(store, lease.job_id)

    def totals_in_order() -> Iterator[ChunkTotals]:
        for number in range(len(plan.chunks)):
            with store.db.read() as session:
                packed = session.scalar(select(StepRow.totals).filter_by(job_id=lease.job_id, number=number))
            if packed is None:
                raise LeaseLostError
            report_progress()
            yield _unpacked(packed)

    outcome = finish(plan, totals_in_order())
    with store.db.write() as session:
        record_result(session, cast(RunRow, holding(session, lease)[0]), outcome)
        drop_steps(session, lease.job_id)


def _packed(totals: ChunkTotals) -> bytes:
    """Bit for bit, so that the cents are those of a run in one process."""
    ledger = totals.ledger
    arrays = {name: np.asarray(value) for name in _FIGURES if (value := getattr(ledger, name)) is not None}
    arrays |= {_COMPONENT + name: amounts for name, amounts in ledger.amounts.items()}
    tariffs = [tariff.model_dump() for tariff in ledger.tariffs]
    told = {"warnings": list(map(asdict, totals.warnings)), "unsolved": list(map(asdict, totals.unsolved))}
    return pack_arrays(arrays, {"tariffs": tariffs, **told})


def _unpacked(packed: bytes) -> ChunkTotals:
    arrays, values = unpack_arrays(packed)
    figures: dict[str, Any] = {
        name: array if array.ndim else float(array) for name, array in arrays.items() if name in _FIGURES
    }
    amounts = {name.removeprefix(_COMPONENT): array for name, array in arrays.items() if name not in _FIGURES}
    ledger = Ledger(**figures, amounts=amounts, tariffs=list(map(Tariff.model_validate, values["tariffs"])))
    unsolved = _UNSOLVED.validate_python(values.get("unsolved", ()))
    return ChunkTotals(ledger, tuple(Recurring(**warning) for warning in values["warnings"]), unsolved)
