"""Drafts: a revision to look at before it is issued."""

from typing import Annotated

from fastapi import APIRouter, Depends, Query, Response

from app.api.cycles import BillingService, CycleId
from app.api.inputs import RawBody, RetryKeyDep, ServiceDep, example_path
from app.api.openapi import json_body
from app.api.outputs import json_response
from app.billing.draft import Draft, DraftSummary
from app.billing.models import Revision
from app.services.billing import drafts
from app.services.billing.drafts import DraftQuery, IssueRequest
from app.services.billing.example import EXAMPLE_REVISION
from app.services.billing.example_drafts import ensure_example_draft
from app.services.billing.request import RevisionRequest
from app.services.paging import EXAMPLE_ID, Page

router = APIRouter(prefix="/v1/cycles/{cycle_id}/drafts", tags=["Billing"])


def _draft_id(service: ServiceDep, cycle_id: CycleId, draft_id: Annotated[str, example_path()]) -> str:
    if cycle_id == draft_id == EXAMPLE_ID:
        service.in_worker(ensure_example_draft)
    return draft_id


_DraftId = Annotated[str, Depends(_draft_id)]


@router.post(
    "", status_code=201, response_model=Draft, openapi_extra=json_body(RevisionRequest, EXAMPLE_REVISION)
)
def create_draft(service: BillingService, cycle_id: CycleId, key: RetryKeyDep, body: RawBody) -> Response:
    """Work out all that a revision would issue, and keep it for review. Nothing is billed."""
    draft_id, document = service.in_worker(drafts.make_draft, cycle_id, body, key)
    return json_response(document, 201, f"/v1/cycles/{cycle_id}/drafts/{draft_id}")


@router.get("", response_model=Page[DraftSummary])
def list_drafts(service: ServiceDep, cycle_id: CycleId, query: Annotated[DraftQuery, Query()]) -> Response:
    """Newest first."""
    return json_response(drafts.list_drafts(service, cycle_id, query))


@router.get("/{draft_id}", response_model=Draft)
def read_draft(service: ServiceDep, cycle_id: CycleId, draft_id: _DraftId) -> Response:
    return json_response(drafts.draft_json(service, cycle_id, draft_id))


@router.delete("/{draft_id}", status_code=204)
def discard_draft(service: ServiceDep, cycle_id: CycleId, draft_id: _DraftId) -> None:
    drafts.discard_draft(service, cycle_id, draft_id)


@router.post(
    "/{draft_id}/issue",
    status_code=201,
    response_model=Revision,
    openapi_extra=json_body(IssueRequest, {"acknowledge": []}),
)
def issue_draft(
    service: ServiceDep, cycle_id: CycleId, draft_id: _DraftId, key: RetryKeyDep, body: RawBody
) -> Response:
    """Issue it for good. The answer is 409 if a warning is not acknowledged, or another revision has come between."""
    number, document = service.in_worker(drafts.issue_draft, cycle_id, draft_id, body, key)
    return json_response(document, 201, f"/v1/cycles/{cycle_id}/revisions/{number}")
