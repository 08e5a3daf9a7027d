"""How long a request may work, and whether its client still waits."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from app.services.errors import ClientLeftError, TimeLimitError


class Allowance:
    def __init__(self, seconds: float) -> None:
        self.client_left = False
        self._seconds = seconds
        self._began = time.monotonic()

    def check(self) -> None:
        if self.client_left:
            raise ClientLeftError("the client left before the answer was ready")
        if time.monotonic() - self._began > self._seconds:
            raise TimeLimitError(f"the request passed the limit of {self._seconds:g} s")


_CURRENT: ContextVar[Allowance | None] = ContextVar("allowance", default=None)


@contextmanager
def working_under(allowance: Allowance) -> Iterator[None]:
    token = _CURRENT.set(allowance)
    try:
        yield
    finally:
        _CURRENT.reset(token)


def checkpoint() -> None:
    """Call it in a long loop: it raises once the client has left or the time is up. Outside a request, never."""
    if allowance := _CURRENT.get():
        allowance.check()
