"""JSON that is written once and then passed on as bytes."""

from hashlib import sha256
from typing import Any

import orjson
from pydantic import BaseModel


def to_json(model: BaseModel, **options: Any) -> bytes:
    return model.__pydantic_serializer__.to_json(model, by_alias=True, **options)


def extended(document: bytes, **members: bytes | None) -> bytes:
    """A JSON object that is not empty, with more members that are JSON already."""
    parts: list[bytes | memoryview] = [memoryview(document)[:-1]]
    for name, member in members.items():
        parts += [b",", orjson.dumps(name), b":", member or b"null"]
    return b"".join([*parts, b"}"])


def canonical(raw: Any) -> bytes:
    """The same for two documents that differ only in spacing and in the order of keys."""
    return orjson.dumps(raw, lambda series: {"sha256": sha256(series).hexdigest()}, orjson.OPT_SORT_KEYS)
