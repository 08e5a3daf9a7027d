"""Uploads that add to a network, and downloads."""

from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends, Query, Request, Response

from app.api.inputs import NetworkId, RetryKeyDep, RunId, ServiceDep, example_path
from app.api.openapi import json_body
from app.api.outputs import TABLE_RESPONSES, TableQuery, json_response, table_response
from app.api.studies import StudyId
from app.api.uploads import MAIN_FILE, upload_content, uploaded_files
from app.formats.additions import SeriesUploadOptions
from app.formats.export.network_file import MEDIA_TYPES, NetworkFormat, write_template
from app.formats.export.results import study_tables
from app.formats.imported import ReadOptions
from app.formats.tabular.attributes.applying import Attributes
from app.services import downloads
from app.services.errors import NotFoundError
from app.services.networks.storing import NetworkSummary

router = APIRouter(prefix="/v1", tags=["Files"])

_EXAMPLE_ATTRIBUTES = {"branches": [{"id": "1-3", "annual_cost": 876000, "owners": {"Link Ltd": 1}}]}
_EXAMPLE_SERIES = "timestamp,id,p_mw\n2026-03-01T00:00+01:00,L2,50\n2026-03-01T01:00+01:00,L2,60\n"
_SERIES_CONTENT = {"text/csv": {"schema": {"type": "string"}, "example": _EXAMPLE_SERIES}, **upload_content()}


async def _file(request: Request) -> bytes:
    return (await uploaded_files(request))[MAIN_FILE]


_Upload = Annotated[bytes, Depends(_file)]


def _gives(*forms: str) -> dict[str, Any]:
    return {
        "response_class": Response,
        "responses": {200: {"content": {MEDIA_TYPES[form]: {} for form in forms}}},
    }


def _download(content: bytes, stem: str, form: str) -> Response:
    """`stem` goes into a header: a stored id is the service's own text, and was found before this is called."""
    headers = {"Content-Disposition": f'attachment; filename="{stem}.{form}"'}
    return Response(content, headers=headers, media_type=MEDIA_TYPES[form])


def _created(network: NetworkSummary) -> Response:
    return json_response(network, 201, f"/v1/networks/{network.id}")


@router.post(
    "/networks/{network_id}/attributes",
    status_code=201,
    response_model=NetworkSummary,
    openapi_extra=json_body(Attributes, _EXAMPLE_ATTRIBUTES, upload_content()),
)
def add_attributes(
    service: ServiceDep,
    network_id: NetworkId,
    options: Annotated[ReadOptions, Query()],
    key: RetryKeyDep,
    data: _Upload,
) -> Response:
    """Store a new network with costs, owners, rates or lengths added, by id or by voltage level: JSON or a table."""
    return _created(service.in_worker(downloads.add_attributes, network_id, data, options, key))


@router.post(
    "/networks/{network_id}/series",
    status_code=201,
    response_model=NetworkSummary,
    openapi_extra={"requestBody": {"required": True, "content": _SERIES_CONTENT}},
)
def add_series(
    service: ServiceDep,
    network_id: NetworkId,
    options: Annotated[SeriesUploadOptions, Query()],
    key: RetryKeyDep,
    data: _Upload,
) -> Response:
    """Store a new network whose own dispatch holds the series of a CSV, xlsx or Parquet file."""
    return _created(service.in_worker(downloads.add_series, network_id, data, options, key))


@router.get("/networks/{network_id}/file", **_gives("xlsx", "zip", "json"))
def download_network(service: ServiceDep, network_id: NetworkId, format: NetworkFormat = "xlsx") -> Response:
    """The network and its own dispatch, as a workbook, a zip of CSV files or JSON, ready to edit and upload."""
    return _download(
        service.in_worker(downloads.network_file, network_id, format), f"network-{network_id}", format
    )


@router.get("/templates/network", **_gives("xlsx", "zip"))
def download_template(format: Literal["xlsx", "zip"] = "xlsx") -> Response:
    """A small filled network in the product's own layout, with a guide to its columns."""
    return _download(write_template(format), "gridtoll-template", format)


@router.get("/runs/{run_id}/workbook", **_gives("xlsx"))
def download_run(
    service: ServiceDep, run_id: RunId, period: Annotated[int | None, Query(ge=0)] = None
) -> Response:
    """The whole result, with the tables of one period or of all."""
    return _download(service.in_worker(downloads.run_workbook, run_id, period), f"run-{run_id}", "xlsx")


@router.get("/studies/{study_id}/workbook", **_gives("xlsx"))
def download_study(service: ServiceDep, study_id: StudyId) -> Response:
    return _download(service.in_worker(downloads.study_workbook, study_id), f"study-{study_id}", "xlsx")


@router.get("/studies/{study_id}/tables/{name}", responses=TABLE_RESPONSES)
def read_study_table(
    service: ServiceDep,
    study_id: StudyId,
    name: Annotated[str, example_path("compensation")],
    query: Annotated[TableQuery, Query()],
) -> Response:
    """Any list of rows in the study's result: a page of JSON, or all of it as CSV or Parquet."""
    tables = study_tables(downloads.finished_study(service, study_id)[2])
    if name not in tables:
        raise NotFoundError(f"there is no table '{name}', only {', '.join(tables)}")
    return table_response(tables[name], query, f"{study_id}-{name}")
