"""Runs and their tables."""

from typing import TYPE_CHECKING, Annotated, Any

from fastapi import APIRouter, Path, Query, Response
from pydantic import Field

from app.api.inputs import PrefersQueue, RawBody, RetryKeyDep, RunId, ServiceDep
from app.api.openapi import json_body
from app.api.outputs import TABLE_RESPONSES, TableQuery, accepted_response, json_response, table_response
from app.api.waiting import waiting_for
from app.case import Case
from app.db.models import RunRow
from app.domain.fields import derived_model
from app.formats.export.results import RUN_TABLE_NAMES, run_table
from app.services.errors import NotFoundError
from app.services.examples import EXAMPLE_NETWORK
from app.services.paging import Page
from app.services.runs import reading
from app.services.runs.accepting import submit_run
from app.services.runs.reading import Run, RunQuery, RunSummary, StoredRun
from app.services.runs.request import RunRequest
from app.tables.catalogue import TABLES

router = APIRouter(prefix="/v1/runs", tags=["Runs"])

_EXAMPLE = {
    "network": EXAMPLE_NETWORK,
    "dispatch": {"mode": "dc_opf", "hours": [1, 1], "load_scale": [0.8, 1.0]},
    "method": {"name": "nodal_tracing", "load_share": 0.5},
}
_FILTERS: dict[str, Any] = {
    column: (str | None, Field(None, description=f"Only the rows of this {column}."))
    for table in TABLES.values()
    for column in table.filters
}
_RunTableQuery = derived_model(
    "RunTableQuery",
    TableQuery,
    period=(int | None, Field(None, ge=0, description="From 0. Absent: every period in turn.")),
    **_FILTERS,
)
if TYPE_CHECKING:
    _Query = Any
else:
    _Query = Annotated[_RunTableQuery, Query()]
_TableName = Annotated[
    str,
    Path(
        json_schema_extra={"enum": list(RUN_TABLE_NAMES)}, openapi_examples={"example": {"value": "branches"}}
    ),
]


@router.post(
    "",
    status_code=201,
    response_model=Run,
    responses={202: {"model": Run, "description": "Queued: follow `Location`"}},
    openapi_extra=json_body(RunRequest, _EXAMPLE),
)
def create_run(service: ServiceDep, key: RetryKeyDep, queued: PrefersQueue, body: RawBody) -> Response:
    """Settle a case. A run that is too long to wait for is queued."""
    return accepted_response(service, service.in_worker(submit_run, body, key, queued), router.prefix)


@router.get("", response_model=Page[RunSummary])
def list_runs(service: ServiceDep, query: Annotated[RunQuery, Query()]) -> Response:
    """Newest first, without their results."""
    return json_response(reading.list_runs(service, query))


@router.get("/{run_id}", response_model=Run, dependencies=[waiting_for(RunRow, "run_id")])
def read_run(service: ServiceDep, run_id: RunId) -> Response:
    return json_response(reading.read_run(service, run_id).json)


@router.get("/{run_id}/request", response_model=Case)
def read_run_request(service: ServiceDep, run_id: RunId) -> Response:
    """The run's full input, which can be posted again as it stands."""
    return json_response(reading.request_json(service, run_id))


@router.get("/{run_id}/tables/{name}", responses=TABLE_RESPONSES)
def read_run_table(service: ServiceDep, run_id: RunId, name: _TableName, query: _Query) -> Response:
    """A page of JSON, or the whole table as CSV or Parquet."""
    if name not in RUN_TABLE_NAMES:
        raise NotFoundError(f"there is no table '{name}', only {', '.join(RUN_TABLE_NAMES)}")
    run = StoredRun(service, run_id)
    table = run_table(run, name, query.period, query.model_dump(include=set(_FILTERS), exclude_none=True))
    return table_response(table, query, f"{run.summary.id}-{name}")


@router.post("/{run_id}/cancel", response_model=Run)
def cancel_run(service: ServiceDep, run_id: RunId) -> Response:
    """Stop a queued or running run. One that has ended stays as it is, so look at `status`."""
    return json_response(reading.cancel_run(service, run_id).json)


@router.delete("/{run_id}", status_code=204)
def delete_run(service: ServiceDep, run_id: RunId) -> None:
    """Delete a run, unless a study or a bill rests on it."""
    reading.delete_run(service, run_id)
