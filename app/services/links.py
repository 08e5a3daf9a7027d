"""The service's own paths, as the client of the request in hand must write them."""

import re
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, TypeVar
from urllib.parse import unquote

Result = TypeVar("Result")

ROOT_PATH: ContextVar[str] = ContextVar("root_path", default="")
# Nothing that a header, a page or a script would have to escape.
_SEGMENT = re.compile(r"([A-Za-z0-9._~@+-]|%[0-9A-Fa-f]{2})+")
_LONGEST_ROOT_PATH = 500


def link(path: str) -> str:
    """For answers only: a stored document must not hold the sub-path of today's proxy."""
    return ROOT_PATH.get() + path


def checked_root_path(text: str) -> str:
    """With a slash before it and none after; empty for the root."""
    segments = text.removeprefix("/").removesuffix("/").split("/")
    if segments == [""]:
        return ""
    plain = all(_SEGMENT.fullmatch(s) and unquote(s).strip(".") and "/" not in unquote(s) for s in segments)
    if not plain or len(text) > _LONGEST_ROOT_PATH:
        raise ValueError(
            "give a path such as /gridtoll, without a host, and percent-encode unusual characters"
        )
    return "/" + "/".join(segments)


def call_under(root_path: str, function: Callable[..., Result], /, *arguments: Any, **named: Any) -> Result:
    """Carries the sub-path into a worker process."""
    before = ROOT_PATH.set(root_path)
    try:
        return function(*arguments, **named)
    finally:
        ROOT_PATH.reset(before)
