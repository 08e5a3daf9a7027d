"""Accepts a run: settles it at once, or queues it. Either way all of it is stored or none. Runs in a worker."""

from contextlib import closing

from sqlalchemy.orm import Session

from app.case import Case
from app.db.base import new_id
from app.db.models import RunRow
from app.domain.parsing import parse
from app.engine import finish, try_chunk
from app.formats.json_series import loads_request
from app.formats.json_text import load_json
from app.services.idempotency import NO_KEY, RetryKey
from app.services.json_bytes import canonical
from app.services.operations.limits import check_unparsed, checked_plan, too_long_to_wait
from app.services.queue.jobs import Answer, check_queue_has_room, queue_steps
from app.services.runs.points import PointSpool
from app.services.runs.reading import run_answer
from app.services.runs.recording import record_points, record_result, record_run
from app.services.runs.request import RunRequest, Source, resolve, unwrapped
from app.services.store import Store, first_made


def submit_run(store: Store, body: bytes, key: RetryKey = NO_KEY, queued: bool = False) -> Answer:
    """`body` is a `RunRequest` as JSON. If the answer is not finished, wake the queue."""
    raw = unwrapped(load_json(body, store.settings.read_limits, loads_request))
    check_unparsed(store.settings, raw)
    if key.key is not None:
        key = key.of_request(b"run", canonical(raw))
        with store.db.read() as session:
            if earlier := key.earlier(session):
                return _first_answer(session, earlier)
    request = parse(RunRequest, raw)
    del raw
    return submit_case(store, *resolve(store, request), key, queued)


def submit_case(
    store: Store,
    case: Case,
    source: Source,
    key: RetryKey = NO_KEY,
    queued: bool = False,
    run_id: str | None = None,
) -> Answer:
    plan = checked_plan(store.settings, case)
    run_id, chunks = run_id or new_id(), range(len(plan.chunks))
    with closing(PointSpool()) as points:
        outcome = None
        if not queued and not too_long_to_wait(case):
            outcome = finish(plan, (try_chunk(plan, chunk, points.keep) for chunk in chunks))
            points.flush()
        with store.db.write() as session:
            if earlier := key.claim(session, run_id):
                return _first_answer(session, earlier)
            if outcome is None:
                check_queue_has_room(session, store.settings)
                queue_steps(session, run_id, "chunk", chunks)
            row = record_run(session, run_id, plan, source)
            record_points(session, run_id, points)
            return run_answer(session, row, record_result(session, row, outcome) if outcome else None)


def _first_answer(session: Session, run_id: str) -> Answer:
    row = first_made(session, RunRow, run_id, "run")
    return run_answer(session, row)
