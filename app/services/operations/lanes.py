"""Places for one kind of work, which the keys that want them get in turn."""

import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import count
from math import inf

from app.services.errors import BusyError
from app.services.operations.allowance import Allowance

_WATCH_SECONDS = 0.25


@dataclass(eq=False)
class _Ticket:
    key_id: str
    turns_had: int
    called: threading.Event = field(default_factory=threading.Event)


class Lane:
    def __init__(self, places: int, most_waiting: float = inf, *, spare: bool = False) -> None:
        """A `spare` place is one more, for a key that has none: then no single key can keep the others out."""
        self._places, self._most_waiting, self._spare = places, most_waiting, spare
        self._lock = threading.Lock()
        self._waiting: list[_Ticket] = []
        self._held = Counter[str]()
        self._last_called: dict[str, int] = {}
        self._calls = count(1)

    @contextmanager
    def place(self, allowance: Allowance, turns_had: int = 0) -> Iterator[None]:
        """Waits, for as long as the client does. Of one key's requests, that with the fewest turns goes first."""
        allowance.check_client()
        ticket = _Ticket(allowance.key_id, turns_had)
        try:
            self._join(ticket)
            allowance.on_waiting()
            with allowance.paused():
                while not ticket.called.wait(_WATCH_SECONDS):
                    allowance.check_client()
            allowance.check_client()
            yield
        finally:
            self._leave(ticket)

    def _join(self, ticket: _Ticket) -> None:
        with self._lock:
            self._waiting.append(ticket)
            self._call_next()
            if len(self._waiting) > self._most_waiting:
                raise BusyError("too many requests are waiting for a worker (GRIDTOLL_MAX_WAITING_REQUESTS)")

    def _leave(self, ticket: _Ticket) -> None:
        with self._lock:
            if ticket.called.is_set():
                self._held -= Counter([ticket.key_id])
                self._call_next()
            else:
                self._waiting.remove(ticket)

    def _call_next(self) -> None:
        while self._waiting:
            ticket = min(self._waiting, key=self._rank)
            if self._held.total() >= self._places + (self._spare and not self._held[ticket.key_id]):
                return
            self._waiting.remove(ticket)
            self._held[ticket.key_id] += 1
            self._last_called[ticket.key_id] = next(self._calls)
            ticket.called.set()

    def _rank(self, ticket: _Ticket) -> tuple[int, int, int]:
        return self._held[ticket.key_id], self._last_called.get(ticket.key_id, 0), ticket.turns_had
