"""Files, sent as the raw body or as multipart."""

from collections.abc import Collection
from typing import Any

from fastapi import Request
from starlette.datastructures import UploadFile

from app.domain.errors import Fault, InputError

MAIN_FILE = "file"
_BINARY = {"type": "string", "format": "binary"}


async def uploaded_files(request: Request, others: Collection[str] = ()) -> dict[str, bytes]:
    """The main file under `MAIN_FILE`, whatever its part is called, and those of the `others` that were sent."""
    if not request.headers.get("content-type", "").lower().startswith("multipart/form-data"):
        return {MAIN_FILE: await request.body()}
    files: dict[str, bytes] = {}
    largest = request.app.state.service.settings.max_body_bytes
    async with request.form(max_files=8, max_fields=8, max_part_size=largest) as form:
        for name, part in form.multi_items():
            if not isinstance(part, UploadFile) and name not in (MAIN_FILE, *others):
                raise InputError(Fault(f"the form field '{name}' is no file; options go in the query string"))
            data = await part.read() if isinstance(part, UploadFile) else part.encode()
            role = name if name in others else MAIN_FILE
            if role in files:
                raise InputError(Fault(f"the part '{name}' is one file too many"))
            if data or role == MAIN_FILE:
                files[role] = data
    if MAIN_FILE not in files:
        raise InputError(Fault(f"the form has no part '{MAIN_FILE}'"))
    return files


def upload_content(others: Collection[str] = ()) -> dict[str, Any]:
    """The OpenAPI media types of such an upload."""
    parts = dict.fromkeys((MAIN_FILE, *others), _BINARY)
    return {
        "application/octet-stream": {"schema": _BINARY},
        "multipart/form-data": {"schema": {"type": "object", "properties": parts, "required": [MAIN_FILE]}},
    }
