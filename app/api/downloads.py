"""Networks, templates, runs and studies as files."""

from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query, Response
from pydantic import AwareDatetime

from app.api.inputs import NetworkId, RunId, ServiceDep, example_path
from app.api.outputs import TABLE_RESPONSES, TableQuery, table_response
from app.api.studies import StudyId
from app.domain.parsing import parse
from app.formats.export.network_file import MEDIA_TYPES, NetworkFormat, write_template
from app.formats.export.results import study_tables
from app.formats.export.templates import TemplateFormat
from app.formats.tabular.series.template import SeriesTemplateOptions
from app.series.selection import Window
from app.services import downloads
from app.services.errors import NotFoundError

router = APIRouter(prefix="/v1", tags=["Files"])


class _SeriesTemplateQuery(SeriesTemplateOptions):
    format: TemplateFormat = "xlsx"


def _gives(*forms: str) -> dict[str, Any]:
    return {
        "response_class": Response,
        "responses": {200: {"content": {MEDIA_TYPES[form]: {} for form in forms}}},
    }


def _download(content: bytes, stem: str, form: str) -> Response:
    """`stem` goes into a header: a stored id is the service's own text, and was found before this is called."""
    headers = {"Content-Disposition": f'attachment; filename="{stem}.{form}"'}
    return Response(content, headers=headers, media_type=MEDIA_TYPES[form])


@router.get("/networks/{network_id}/file", **_gives("xlsx", "zip", "json"))
def download_network(
    service: ServiceDep,
    network_id: NetworkId,
    format: NetworkFormat = "xlsx",
    start: Annotated[AwareDatetime | None, Query(description="Only the series from this time.")] = None,
    end: Annotated[AwareDatetime | None, Query(description="Only the series before this time.")] = None,
) -> Response:
    """The network and its own dispatch, as a workbook, a zip of CSV files or JSON, ready to edit and upload."""
    window = parse(Window, {"start": start, "end": end}) if start or end else None
    content = service.in_worker(downloads.network_file, network_id, format, window)
    return _download(content, f"network-{network_id}", format)


@router.get("/networks/{network_id}/templates/attributes", **_gives("xlsx", "csv", "zip"))
def download_attribute_template(
    service: ServiceDep, network_id: NetworkId, format: TemplateFormat = "xlsx"
) -> Response:
    """Tables to fill in with costs, owners and parties, a row for each element. One CSV file has the branches."""
    return _download(service.in_worker(downloads.template_file, network_id, format), "attributes", format)


@router.get("/networks/{network_id}/templates/series", **_gives("xlsx", "csv", "zip"))
def download_series_template(
    service: ServiceDep, network_id: NetworkId, query: Annotated[_SeriesTemplateQuery, Query()]
) -> Response:
    """A table to fill in, with a column for each element and a row for each period."""
    options = SeriesTemplateOptions(**query.model_dump(exclude={"format"}))
    content = service.in_worker(downloads.template_file, network_id, query.format, options)
    return _download(content, query.quantity, query.format)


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
