"""Disputes of statements."""

from typing import Annotated, Any

from fastapi import APIRouter, Depends, Query, Request, Response

from app.api.access import CallerDep
from app.api.cycles import REVISION_PATH, CycleId, RevisionNumber
from app.api.inputs import RetryKeyDep, ServiceDep, example_path
from app.api.openapi import json_body
from app.api.outputs import json_response
from app.api.permissions import REFUSALS
from app.billing.dispute_models import AnswerRequest, Dispute, DisputeRequest
from app.domain.errors import Fault, TooLargeError
from app.domain.parsing import parse
from app.formats.json_text import load_json
from app.services.billing import disputes, disputing
from app.services.billing.disputes import DisputeQuery
from app.services.errors import ForbiddenError, NotFoundError
from app.services.paging import EXAMPLE_ID, Page

router = APIRouter(prefix="/v1", tags=["Billing"])

# Room for the longest text, with every character escaped.
_LARGEST_BODY_BYTES = 32 * 1024


async def _small_document(request: Request) -> Any:
    """A party's key may send this body, so it has a limit far below that of an upload."""
    body = b""
    async for chunk in request.stream():
        body += chunk
        if len(body) > _LARGEST_BODY_BYTES:
            raise TooLargeError(Fault(f"a dispute or an answer takes at most {_LARGEST_BODY_BYTES:,} bytes"))
    return load_json(body)


def _dispute_id(service: ServiceDep, caller: CallerDep, dispute_id: Annotated[str, example_path()]) -> str:
    if dispute_id == EXAMPLE_ID and caller.role != "party":
        service.in_worker(disputing.ensure_example_dispute)
    return dispute_id


_SmallDocument = Annotated[Any, Depends(_small_document)]
_DisputeId = Annotated[str, Depends(_dispute_id)]


@router.post(REVISION_PATH + "/statements/{party:path}/disputes", include_in_schema=False)
@router.post(
    REVISION_PATH + "/disputes/{party:path}",
    status_code=201,
    response_model=Dispute,
    openapi_extra=json_body(DisputeRequest, disputing.EXAMPLE_DISPUTE),
)
def open_dispute(
    service: ServiceDep,
    caller: CallerDep,
    cycle_id: CycleId,
    number: RevisionNumber,
    party: Annotated[str, example_path("G1")],
    key: RetryKeyDep,
    document: _SmallDocument,
) -> Response:
    """Dispute a statement, as its party or on its behalf. A statement's `url` + `/disputes` does the same."""
    request, by_party = parse(DisputeRequest, document), caller.role == "party"
    dispute = disputing.open_dispute(service, (cycle_id, number, party), request, key, by_party=by_party)
    return json_response(dispute, 201, dispute.url)


@router.get("/disputes", response_model=Page[Dispute])
def list_disputes(
    service: ServiceDep, caller: CallerDep, query: Annotated[DisputeQuery, Query()]
) -> Response:
    """Newest first. A party's key gets its own."""
    return json_response(disputes.list_disputes(service, query, caller.party))


@router.get("/disputes/{dispute_id}", response_model=Dispute)
def read_dispute(service: ServiceDep, caller: CallerDep, dispute_id: _DisputeId) -> Response:
    """With its answers, and the revision that settles it."""
    try:
        return json_response(disputes.read_dispute(service, dispute_id, caller.party))
    except NotFoundError:
        if caller.party is None:
            raise
        raise ForbiddenError(REFUSALS["party"]) from None


@router.post(
    "/disputes/{dispute_id}/answers",
    status_code=201,
    response_model=Dispute,
    openapi_extra=json_body(AnswerRequest, disputing.EXAMPLE_ANSWER),
)
def answer_dispute(
    service: ServiceDep, dispute_id: _DisputeId, key: RetryKeyDep, document: _SmallDocument
) -> Response:
    """Answer the party, and link the revision that settles the dispute. The last outcome holds."""
    dispute = disputing.answer_dispute(service, dispute_id, parse(AnswerRequest, document), key)
    return json_response(dispute, 201, dispute.url)
