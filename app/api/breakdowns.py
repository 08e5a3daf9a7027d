"""What a party needs to check its own bill."""

from typing import Annotated, Literal

from fastapi import APIRouter, Query, Response
from pydantic import Field

from app.api.breakdown_page import breakdown_page
from app.api.cycles import REVISION_PATH, CycleId, RevisionNumber
from app.api.inputs import RunId, ServiceDep, example_path
from app.api.outputs import TABLE_RESPONSES, TableQuery, json_response, table_response
from app.billing.breakdown import Breakdown
from app.services.billing import breakdowns
from app.services.runs.reading import StoredRun
from app.tables.own import OwnTable, own_table

router = APIRouter(prefix="/v1", tags=["Billing"])


class _OwnTableQuery(TableQuery):
    period: int | None = Field(None, ge=0)
    """From 0. Absent: every period in turn."""
    participant: str | None = None
    branch: str | None = None


@router.get(
    REVISION_PATH + "/breakdowns/{party:path}",
    response_model=Breakdown,
    responses={200: {"content": {"text/html": {}}}},
)
def read_statement_breakdown(
    service: ServiceDep,
    cycle_id: CycleId,
    number: RevisionNumber,
    party: Annotated[str, example_path("G1")],
    form: Annotated[Literal["json", "html"], Query(alias="format")] = "json",
    sums: Annotated[bool, Query(description="False gives the options and links at once.")] = True,
) -> Response:
    """How a party's or owner's statement comes about, by time and by branch. Percent-encode its name."""
    breakdown = service.in_worker(breakdowns.read_breakdown, cycle_id, number, party, sums)
    return json_response(breakdown) if form == "json" else breakdown_page(breakdown)


@router.get("/runs/{run_id}/breakdowns/{table}/{party:path}", responses=TABLE_RESPONSES)
def read_own_table(
    service: ServiceDep,
    run_id: RunId,
    table: Annotated[OwnTable, example_path("charges")],
    party: Annotated[str, example_path("G1")],
    query: Annotated[_OwnTableQuery, Query()],
) -> Response:
    """One party's quantities, charges or earnings in each period, unrounded, with all that they follow from."""
    run, filters = (
        StoredRun(service, run_id),
        query.model_dump(include={"participant", "branch"}, exclude_none=True),
    )
    rows = own_table(run.plan, table, party, run.point, query.period, filters)
    return table_response(rows, query, f"{run.summary.id}-{table}")
