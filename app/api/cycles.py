"""Billing cycles, their revisions and their statements."""

from typing import Annotated

from fastapi import APIRouter, Depends, Path, Query, Request, Response

from app.api.access import CallerDep
from app.api.example_routing import service_to_bill
from app.api.inputs import RawBody, RetryKeyDep, ServiceDep, example_path
from app.api.openapi import json_body
from app.api.outputs import json_response
from app.api.statement_files import MEDIA_TYPES, bill_response
from app.billing.models import Cycle, Revision, RevisionSummary, Statement
from app.formats.export.bill_files import StatementFormat
from app.services.billing import cycles, statements
from app.services.billing.cycles import CycleRequest
from app.services.billing.example import EXAMPLE_CYCLE, EXAMPLE_REVISION, ensure_example_cycle
from app.services.billing.example_drafts import UNBILLED_CYCLE_ID, ensure_unbilled_cycle
from app.services.billing.issuing import RevisionRequest, issue_revision
from app.services.billing.statements import ListedStatement, StatementQuery
from app.services.errors import ConflictError
from app.services.paging import EXAMPLE_ID, Page, PageQuery
from app.services.service import Service

router = APIRouter(prefix="/v1", tags=["Billing"])


def _cycle_id(service: ServiceDep, caller: CallerDep, cycle_id: Annotated[str, example_path()]) -> str:
    if cycle_id == EXAMPLE_ID and caller.role != "party":
        service.in_worker(ensure_example_cycle)
    return cycle_id


CycleId = Annotated[str, Depends(_cycle_id)]


def _billing_service(request: Request, service: ServiceDep, cycle_id: CycleId, body: RawBody) -> Service:
    return service_to_bill(request, service, cycle_id, body)


BillingService = Annotated[Service, Depends(_billing_service)]
RevisionNumber = Annotated[int, Path(ge=0, le=10**9, openapi_examples={"example": {"value": 1}})]
_Paged = Annotated[PageQuery, Query()]
REVISION_PATH = "/cycles/{cycle_id}/revisions/{number}"


@router.post(
    "/cycles", status_code=201, response_model=Cycle, openapi_extra=json_body(CycleRequest, EXAMPLE_CYCLE)
)
def open_cycle(service: ServiceDep, key: RetryKeyDep, body: RawBody) -> Response:
    """Open a billing cycle, from `start` up to but not including `end`."""
    cycle = service.in_worker(cycles.open_cycle, body, key)
    return json_response(cycle, 201, f"/v1/cycles/{cycle.id}")


@router.get("/cycles", response_model=Page[Cycle])
def list_cycles(service: ServiceDep, query: _Paged) -> Response:
    """Newest first."""
    return json_response(cycles.list_cycles(service, query))


@router.get("/cycles/{cycle_id}", response_model=Cycle)
def read_cycle(service: ServiceDep, cycle_id: CycleId) -> Response:
    return json_response(cycles.read_cycle(service, cycle_id))


@router.delete("/cycles/{cycle_id}", status_code=204)
def delete_cycle(service: ServiceDep, cycle_id: Annotated[str, example_path(UNBILLED_CYCLE_ID)]) -> None:
    """Only one without revisions. Its drafts go with it."""
    if cycle_id == UNBILLED_CYCLE_ID:
        ensure_unbilled_cycle(service)
    cycles.delete_cycle(service, cycle_id)


@router.post(
    "/cycles/{cycle_id}/revisions",
    status_code=201,
    response_model=Revision,
    openapi_extra=json_body(RevisionRequest, EXAMPLE_REVISION),
)
def create_revision(service: BillingService, cycle_id: CycleId, key: RetryKeyDep, body: RawBody) -> Response:
    """Issue a revision in one step. It bills the difference from the last, and is kept for good with its runs."""
    number, document = service.in_worker(issue_revision, cycle_id, body, key)
    return json_response(document, 201, f"/v1/cycles/{cycle_id}/revisions/{number}")


@router.get("/cycles/{cycle_id}/revisions", response_model=Page[RevisionSummary])
def list_revisions(service: ServiceDep, cycle_id: CycleId, query: _Paged) -> Response:
    """In the order of issue."""
    return json_response(cycles.list_revisions(service, cycle_id, query))


@router.get(REVISION_PATH, response_model=Revision)
def read_revision(service: ServiceDep, cycle_id: CycleId, number: RevisionNumber) -> Response:
    return json_response(cycles.revision_json(service, cycle_id, number))


@router.api_route(REVISION_PATH, methods=["PUT", "PATCH", "DELETE"], include_in_schema=False)
def refuse_change(service: ServiceDep, cycle_id: CycleId, number: RevisionNumber, request: Request) -> None:
    cycles.revision_json(service, cycle_id, number)
    fate = "deleted" if request.method == "DELETE" else "changed"
    raise ConflictError(f"revision {number} has been issued and can never be {fate}: issue another")


@router.get(REVISION_PATH + "/statements", response_model=Page[ListedStatement])
def list_revision_statements(
    service: ServiceDep, cycle_id: CycleId, number: RevisionNumber, query: _Paged
) -> Response:
    """One for each party and each owner. Their amounts add up to zero."""
    return json_response(statements.list_statements_of(service, cycle_id, number, query))


@router.get(
    REVISION_PATH + "/statements/{party:path}",
    response_model=Statement,
    responses={200: {"content": {media_type: {} for media_type in MEDIA_TYPES.values()}}},
)
def read_statement(
    service: ServiceDep,
    cycle_id: CycleId,
    number: RevisionNumber,
    party: Annotated[str, example_path("G1")],
    form: Annotated[StatementFormat, Query(alias="format")] = "json",
) -> Response:
    """One party's or owner's statement. Percent-encode its name."""
    return bill_response(service, statements.read_statement(service, cycle_id, number, party), form)


@router.get("/statements", response_model=Page[ListedStatement])
def list_statements(
    service: ServiceDep, caller: CallerDep, query: Annotated[StatementQuery, Query()]
) -> Response:
    """Of all cycles, the newest revision first. This is where a party finds its own."""
    own = query.model_copy(update={"party": caller.party or query.party})
    return json_response(statements.list_statements(service, own))
