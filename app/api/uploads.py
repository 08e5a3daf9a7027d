"""Files, sent as the raw body or as multipart."""

from collections.abc import AsyncIterator, Collection
from contextlib import asynccontextmanager
from io import BytesIO
from typing import Any

from fastapi import Request
from starlette.datastructures import Headers, UploadFile

from app.api.spool import Spool
from app.domain.errors import Fault, InputError, TooLargeError
from app.formats.content import Content, is_parquet, size_of

MAIN_FILE = "file"
_BINARY = {"type": "string", "format": "binary"}


def is_form(headers: Headers) -> bool:
    return headers.get("content-type", "").lower().startswith("multipart/form-data")


def body_too_large(limit: int, setting: str = "MAX_BODY_BYTES") -> TooLargeError:
    return TooLargeError(Fault(f"the body is larger than the limit of {limit:,} bytes (GRIDTOLL_{setting})"))


async def uploaded_files(request: Request, others: Collection[str] = ()) -> dict[str, bytes]:
    """The main file under `MAIN_FILE`, whatever its part is called, and those of the `others` that were sent."""
    if not is_form(request.headers):
        return {MAIN_FILE: await request.body()}
    async with _parts(request, others) as parts:
        return {role: await part.read() for role, part in parts.items()}


async def uploaded_series(request: Request) -> Content:
    """A large file stays on disk, until the request ends."""
    spool: Spool = request.state.spool
    if spool.path is None:
        return (await uploaded_files(request))[MAIN_FILE]
    if is_form(request.headers):
        async with _parts(request, ()) as parts:
            await spool.replace_with(parts[MAIN_FILE].file)
    largest = request.app.state.service.settings.max_body_bytes
    if size_of(spool.path) > largest and not is_parquet(spool.path):
        raise body_too_large(largest)
    return spool.path


@asynccontextmanager
async def _parts(request: Request, others: Collection[str]) -> AsyncIterator[dict[str, UploadFile]]:
    files: dict[str, UploadFile] = {}
    largest = request.app.state.service.settings.max_body_bytes
    async with request.form(max_files=8, max_fields=8, max_part_size=largest) as form:
        for name, part in form.multi_items():
            if not isinstance(part, UploadFile):
                if name not in (MAIN_FILE, *others):
                    raise InputError(
                        Fault(f"the form field '{name}' is no file; options go in the query string")
                    )
                part = UploadFile(BytesIO(part.encode()), size=len(part))
            role = name if name in others else MAIN_FILE
            if role in files:
                raise InputError(Fault(f"the part '{name}' is one file too many"))
            if part.size or role == MAIN_FILE:
                files[role] = part
        if MAIN_FILE not in files:
            raise InputError(Fault(f"the form has no part '{MAIN_FILE}'"))
        yield files


def upload_content(others: Collection[str] = ()) -> dict[str, Any]:
    """The OpenAPI media types of such an upload."""
    parts = dict.fromkeys((MAIN_FILE, *others), _BINARY)
    return {
        "application/octet-stream": {"schema": _BINARY},
        "multipart/form-data": {"schema": {"type": "object", "properties": parts, "required": [MAIN_FILE]}},
    }
