"""Studies: a route for each kind in the registry."""

from typing import Annotated, Any

from fastapi import APIRouter, Depends, Query, Response
from pydantic import Field

from app.api.inputs import PrefersQueue, RawBody, RetryKeyDep, ServiceDep, example_path
from app.api.openapi import json_body
from app.api.outputs import accepted_response, json_response
from app.api.waiting import waiting_for
from app.db.models import StudyRow
from app.domain.fields import derived_model
from app.services.errors import NotFoundError
from app.services.examples import ensure_example_study
from app.services.paging import EXAMPLE_ID, Page
from app.services.runs.request import RunRequest
from app.services.studies import reading
from app.services.studies.accepting import submit_study
from app.services.studies.reading import StoredStudy, StudyQuery, StudySummary
from app.studies.registry import STUDIES, Study

router = APIRouter(prefix="/v1/studies", tags=["Studies"])


def _study_id(service: ServiceDep, study_id: Annotated[str, example_path()]) -> str:
    if study_id == EXAMPLE_ID:
        service.in_worker(ensure_example_study)
    return study_id


StudyId = Annotated[str, Depends(_study_id)]


def _add_route(study: Study[Any, Any]) -> None:
    name, options = study.kind.title().replace("_", ""), study.options_type
    needed = any(field.is_required() for field in options.model_fields.values())
    request = derived_model(
        f"{name}StudyRequest",
        RunRequest,
        options=(options, Field() if needed else Field(default_factory=options)),
    )
    result: Any = study.result_type | None
    answer = derived_model(f"{name}Study", StoredStudy, result=(result, ...))

    @router.post(
        f"/{study.kind}",
        name=f"create_{study.kind}_study",
        description=study.summary,
        status_code=201,
        response_model=answer,
        responses={202: {"model": answer, "description": "Queued: follow `Location`"}},
        openapi_extra=json_body(request, dict(study.example)),
    )
    def create_study(service: ServiceDep, key: RetryKeyDep, queued: PrefersQueue, body: RawBody) -> Response:
        accepted = service.in_worker(submit_study, study.kind, body, key, queued)
        return accepted_response(service, accepted, router.prefix)


for _study in STUDIES.values():
    _add_route(_study)


@router.post("/{kind}", include_in_schema=False)
def refuse_unknown_kind(kind: str) -> None:
    raise NotFoundError(f"there is no study '{kind}', only {', '.join(STUDIES)}")


@router.get("", response_model=Page[StudySummary])
def list_studies(service: ServiceDep, query: Annotated[StudyQuery, Query()]) -> Response:
    """Newest first, without their results."""
    return json_response(reading.list_studies(service, query))


@router.get("/{study_id}", response_model=StoredStudy, dependencies=[waiting_for(StudyRow, "study_id")])
def read_study(service: ServiceDep, study_id: StudyId) -> Response:
    return json_response(reading.read_study(service, study_id).json)


@router.get("/{study_id}/request", response_model=dict[str, Any])
def read_study_request(service: ServiceDep, study_id: StudyId) -> Response:
    """The study's full input, which can be posted again as it stands."""
    return json_response(reading.study_request_json(service, study_id))


@router.post("/{study_id}/cancel", response_model=StoredStudy)
def cancel_study(service: ServiceDep, study_id: StudyId) -> Response:
    """Stop a queued or running study. One that has ended stays as it is, so look at `status`."""
    return json_response(reading.cancel_study(service, study_id).json)


@router.delete("/{study_id}", status_code=204)
def delete_study(service: ServiceDep, study_id: StudyId) -> None:
    """Delete a study and its runs, unless a bill rests on one of them."""
    reading.delete_study(service, study_id)
