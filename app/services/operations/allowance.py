"""How long a request may work, and whether its client still waits."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from math import inf

from app.services.errors import ClientLeftError, TimeLimitError


@dataclass
class Allowance:
    seconds: float = inf
    """Of work. The time spent waiting for a turn, or for the client to read, does not count."""
    key_id: str = ""
    only_reads: bool = False
    will_be_retried: bool = False
    """A change with an Idempotency-Key: its client can come back for the answer."""
    on_waiting: Callable[[], None] = lambda: None
    """Hears, in any thread, that the request joins a lane."""
    client_left: bool = False
    _since: float = field(default_factory=time.monotonic)

    @property
    def seconds_used(self) -> float:
        return time.monotonic() - self._since

    def check_client(self) -> None:
        if self.client_left:
            raise ClientLeftError("the client left before the answer was ready")

    def check(self) -> None:
        if not self.will_be_retried:
            self.check_client()
        if self.seconds_used > self.seconds:
            raise out_of_time(self.seconds)

    def start_anew(self) -> None:
        self._since = time.monotonic()

    @contextmanager
    def paused(self) -> Iterator[None]:
        used = self.seconds_used
        try:
            yield
        finally:
            self._since = time.monotonic() - used


def out_of_time(seconds: float) -> TimeLimitError:
    return TimeLimitError(f"the work passed the limit of {seconds:g} s (GRIDTOLL_MAX_SOLVE_SECONDS)")


_CURRENT: ContextVar[Allowance | None] = ContextVar("allowance", default=None)


@contextmanager
def working_under(allowance: Allowance) -> Iterator[None]:
    token = _CURRENT.set(allowance)
    try:
        yield
    finally:
        _CURRENT.reset(token)


def current_allowance() -> Allowance:
    """Outside a request, one without limits."""
    return _CURRENT.get() or Allowance()


def checkpoint() -> None:
    """Call it in a long loop: it raises once the client has left or the time is up. Outside a request, never."""
    if allowance := _CURRENT.get():
        allowance.check()
