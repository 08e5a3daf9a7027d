"""What routes answer with."""

from typing import Annotated, Any, Literal

from fastapi import Response
from pydantic import BaseModel, Field

from app.api.table_responses import PageResponse, StreamResponse
from app.domain.fields import Model
from app.domain.table import Table
from app.formats.export.csv_file import write_csv
from app.formats.export.parquet_file import write_parquet
from app.services.json_bytes import to_json
from app.services.links import link
from app.services.paging import Page
from app.services.queue.jobs import Answer
from app.services.service import Service

_FILE_FORMATS = {"csv": (write_csv, "text/csv"), "parquet": (write_parquet, "application/vnd.apache.parquet")}
TABLE_RESPONSES: dict[int | str, dict[str, Any]] = {
    200: {
        "model": Page[dict[str, Any]],
        "content": {media_type: {} for _, media_type in _FILE_FORMATS.values()},
    }
}


class TableQuery(Model):
    format: Literal["json", "csv", "parquet"] = "json"
    """CSV and Parquet stream the whole table."""
    limit: Annotated[int, Field(ge=1, le=100_000)] = 1000
    """The most rows on a JSON page. One that takes long ends early, so follow `next` until it is null."""
    cursor: str | None = None
    """The `next` of the JSON page before."""


def json_response(document: bytes | BaseModel, status: int = 200, location: str | None = None) -> Response:
    """`location` gets a proxy's sub-path, unless it has it."""
    if location and not location.startswith(link("/v1/")):
        location = link(location)
    body = document if isinstance(document, bytes) else to_json(document)
    return Response(body, status, {"Location": location} if location else None, "application/json")


def accepted_response(service: Service, answer: Answer, collection: str) -> Response:
    """201 for a run or study that has succeeded. With 202 the client must look at its status."""
    if not answer.finished:
        service.wake_queue()
    return json_response(
        answer.json, 201 if answer.status == "succeeded" else 202, f"{collection}/{answer.id}"
    )


def table_response(table: Table, query: TableQuery, file_stem: str) -> Response:
    """`file_stem` goes into a header, so it must hold no text of a user's."""
    if query.format == "json":
        return PageResponse(table, query.limit, query.cursor)
    return StreamResponse(table, *_FILE_FORMATS[query.format], f"{file_stem}.{query.format}")
