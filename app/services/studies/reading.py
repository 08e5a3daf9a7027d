"""Reads, lists, cancels and deletes stored studies."""

from typing import Any

import orjson
from sqlalchemy import delete, select
from sqlalchemy.exc import IntegrityError

from app.db.models import NetworkRow, RunRow, StudyRow
from app.db.packing import unpack
from app.services.errors import ConflictError
from app.services.json_bytes import extended, to_json
from app.services.paging import Page, PageQuery, newest_first
from app.services.queue.jobs import (
    Answer,
    JobSummary,
    Status,
    abandon,
    drop_steps,
    drop_study_runs,
    job_fields,
)
from app.services.store import Store, found


class StudySummary(JobSummary):
    kind: str
    runs: dict[str, str]
    """Role to the id of an ordinary stored run. Empty until the study has succeeded."""


class StoredStudy(StudySummary):
    options: dict[str, Any]
    """With every default filled in."""
    result: dict[str, Any] | None
    """Null until the study has succeeded. Its form is the one that the POST of its kind shows."""


class StudyQuery(PageQuery):
    kind: str | None = None
    status: Status | None = None
    network_id: str | None = None


def study_summary(row: StudyRow) -> StudySummary:
    return StudySummary(**job_fields(row), kind=row.kind, runs=row.runs if row.status == "succeeded" else {})


def study_answer(row: StudyRow) -> Answer:
    result = unpack(row.result) if row.status == "succeeded" and row.result else None
    document = extended(to_json(study_summary(row)), options=orjson.dumps(row.options), result=result)
    return Answer(row.id, row.status, document)


def read_study(store: Store, study_id: str) -> Answer:
    """A `StoredStudy`."""
    with store.db.read() as session:
        return study_answer(found(session, StudyRow, study_id, "study"))


def study_request_json(store: Store, study_id: str) -> bytes:
    """The study's full input, which can be posted again as it stands."""
    with store.db.read() as session:
        row = found(session, StudyRow, study_id, "study")
        network = found(session, NetworkRow, row.network_id, "network")
        return extended(unpack(row.request), network=unpack(network.document))


def list_studies(store: Store, query: StudyQuery) -> Page[StudySummary]:
    equal = query.model_dump(exclude=set(PageQuery.model_fields), exclude_none=True)
    with store.db.read() as session:
        return newest_first(session, select(StudyRow).filter_by(**equal), StudyRow.id, query, study_summary)


def cancel_study(store: Store, study_id: str) -> Answer:
    with store.db.write() as session:
        row = found(session, StudyRow, study_id, "study", lock=True)
        abandon(session, row)
        return study_answer(row)


def delete_study(store: Store, study_id: str) -> None:
    """Together with its runs, and the networks that it made for them."""
    try:
        with store.db.write() as session:
            row = found(session, StudyRow, study_id, "study", lock=True)
            drop_steps(session, study_id)
            session.execute(delete(RunRow).filter_by(study_id=study_id))
            drop_study_runs(session, study_id)
            session.delete(row)
    except IntegrityError:
        raise ConflictError(
            f"study '{study_id}' is kept for good: a bill was issued on a run of it"
        ) from None
