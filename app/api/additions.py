"""Uploads that add to a network."""

from typing import Annotated, Any

from fastapi import APIRouter, Depends, Query, Request, Response

from app.api.inputs import NetworkId, RetryKeyDep, ServiceDep
from app.api.openapi import json_body
from app.api.outputs import json_response
from app.api.uploads import MAIN_FILE, upload_content, uploaded_files, uploaded_series
from app.domain.fields import Model
from app.formats.additions import SeriesUploadOptions
from app.formats.content import Content
from app.formats.file_report import FileReport
from app.formats.tabular.attributes.applying import AttributeOptions, Attributes
from app.services.networks import uploads
from app.services.networks.storing import NetworkSummary

router = APIRouter(prefix="/v1", tags=["Files"])

_EXAMPLE_ATTRIBUTES = {"branches": [{"id": "1-3", "annual_cost": 876000, "owners": {"Link Ltd": 1}}]}
_EXAMPLE_SERIES = "timestamp,id,p_mw\n2026-03-01T00:00+01:00,L2,50\n2026-03-01T01:00+01:00,L2,60\n"
_SERIES_CONTENT = {"text/csv": {"schema": {"type": "string"}, "example": _EXAMPLE_SERIES}, **upload_content()}
_ANSWERS: dict[str, Any] = {
    "status_code": 201,
    "response_model": NetworkSummary,
    "responses": {200: {"model": FileReport, "description": "With `dry_run`: how the file was read"}},
}


class _DryRun(Model):
    dry_run: bool = False
    """Store nothing, and answer how the file was read."""


class AttributeQuery(_DryRun, AttributeOptions):
    pass


class SeriesQuery(_DryRun, SeriesUploadOptions):
    pass


async def _file(request: Request) -> bytes:
    return (await uploaded_files(request))[MAIN_FILE]


_Upload = Annotated[bytes, Depends(_file)]


def _created(network: NetworkSummary) -> Response:
    return json_response(network, 201, f"/v1/networks/{network.id}")


@router.post(
    "/networks/{network_id}/attributes",
    openapi_extra=json_body(Attributes, _EXAMPLE_ATTRIBUTES, upload_content()),
    **_ANSWERS,
)
def add_attributes(
    service: ServiceDep,
    network_id: NetworkId,
    query: Annotated[AttributeQuery, Query()],
    key: RetryKeyDep,
    data: _Upload,
) -> Response:
    """Store a new network with costs, owners, rates or lengths added: JSON or a table."""
    options = AttributeOptions(**query.model_dump(exclude={"dry_run"}))
    if query.dry_run:
        return json_response(service.in_worker(uploads.try_upload, network_id, data, options))
    return _created(service.in_worker(uploads.add_attributes, network_id, data, options, key))


@router.post(
    "/networks/{network_id}/series",
    openapi_extra={"requestBody": {"required": True, "content": _SERIES_CONTENT}},
    **_ANSWERS,
)
def add_series(
    service: ServiceDep,
    network_id: NetworkId,
    query: Annotated[SeriesQuery, Query()],
    key: RetryKeyDep,
    data: Annotated[Content, Depends(uploaded_series)],
) -> Response:
    """Store a new network whose series are this one's, with those of the file added or corrected."""
    options = SeriesUploadOptions(**query.model_dump(exclude={"dry_run"}))
    if query.dry_run:
        return json_response(service.in_worker(uploads.try_upload, network_id, data, options))
    return _created(service.in_worker(uploads.add_series, network_id, data, options, key))
