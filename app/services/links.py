"""The service's own paths, as the client of the request in hand must write them."""

from contextvars import ContextVar

ROOT_PATH: ContextVar[str] = ContextVar("root_path", default="")


def link(path: str) -> str:
    """For answers only: a stored document must not hold the sub-path of today's proxy."""
    return ROOT_PATH.get() + path
