"""Tables as answers. They are worked out in short turns, so that no table holds up anything else."""

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from itertools import islice
from math import inf
from typing import TypeVar

from anyio import CapacityLimiter, move_on_after, to_thread
from fastapi import Response
from starlette.types import Message, Receive, Scope, Send

from app.domain.table import Row, Table
from app.services.errors import ClientLeftError, Failure, TimeLimitError
from app.services.json_bytes import to_json
from app.services.operations.allowance import current_allowance
from app.services.operations.lanes import Lane
from app.services.paging import table_page
from app.services.service import Service

Result = TypeVar("Result")

_TURN_SECONDS = 0.05
_log = logging.getLogger(__name__)


class _Turns:
    """One request's work on a table. It holds a place in the lane only while it works."""

    def __init__(self, lane: Lane, before_batch: Callable[[], None]) -> None:
        self._lane, self._before_batch = lane, before_batch
        self._allowance = current_allowance()
        self._place = ExitStack()
        self._count, self._ends = 0, 0.0

    def paced(self, table: Table) -> Table:
        def batch(number: int) -> Sequence[Row]:
            if time.monotonic() > self._ends:
                self._take()
            self._before_batch()
            return table.batch(number)

        return replace(table, batch=batch)

    async def run(self, work: Callable[[], Result]) -> Result:
        def in_turns() -> Result:
            with self._place:
                self._take()
                return work()

        # A thread of its own, as it mostly waits: the common ones are for short requests.
        return await to_thread.run_sync(in_turns, limiter=CapacityLimiter(1))

    def _take(self) -> None:
        self._place.close()
        self._place.enter_context(self._lane.place(self._allowance, self._count))
        self._count, self._ends = self._count + 1, time.monotonic() + _TURN_SECONDS


class PageResponse(Response):
    """A page of JSON. If its time runs out it ends early, with a `next` that goes on from there."""

    def __init__(self, table: Table, limit: int, cursor: str | None) -> None:
        super().__init__(media_type="application/json")
        self._table, self._limit, self._cursor = table, limit, cursor

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        service: Service = scope["app"].state.service
        settings, allowance = service.settings, current_allowance()
        ends = time.monotonic() + min(settings.max_page_seconds, settings.max_solve_seconds / 2)
        turns = _Turns(service.table_lane, allowance.check_client)

        def page() -> bytes:
            table = turns.paced(self._table)
            return to_json(table_page(table, self._limit, self._cursor, lambda: time.monotonic() > ends))

        self.body = await turns.run(page)
        self.headers["Content-Length"] = str(len(self.body))
        await super().__call__(scope, receive, send)


class StreamResponse(Response):
    """A whole table as a file. One that cannot be finished is broken off, and so never looks whole."""

    def __init__(
        self, table: Table, write: Callable[[Table], Iterator[bytes]], media_type: str, file_name: str
    ) -> None:
        super().__init__(
            None, 200, {"Content-Disposition": f'attachment; filename="{file_name}"'}, media_type
        )
        del self.headers["Content-Length"]
        self._table, self._write = table, write

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        service: Service = scope["app"].state.service
        settings, allowance = service.settings, current_allowance()
        of_a_party = scope["state"]["identity"].role == "party"
        seconds = settings.party_download_seconds if of_a_party else inf

        def check() -> None:
            allowance.check_client()
            if allowance.seconds_used > seconds:
                raise TimeLimitError(
                    f"the download passed the limit of {seconds:g} s (GRIDTOLL_MAX_PARTY_DOWNLOAD_SECONDS): "
                    "ask for one `period`, or for pages of JSON"
                )
            # Reading a period must not end a download that is getting on.
            allowance.seconds = allowance.seconds_used + settings.max_solve_seconds

        async def deliver(message: Message) -> None:
            with allowance.paused(), move_on_after(settings.max_solve_seconds):
                return await send(message)
            raise ClientLeftError(f"the client read nothing for {settings.max_solve_seconds:g} s")

        turns = _Turns(service.table_lane, check)
        pieces = self._write(turns.paced(self._table))
        # The first rows are worked out now, while an error can still be answered as one.
        ready = await turns.run(lambda: list(islice(pieces, 2)))
        await send({"type": "http.response.start", "status": 200, "headers": self.raw_headers})
        try:
            while ready:
                await deliver({"type": "http.response.body", "body": b"".join(ready), "more_body": True})
                ready = await turns.run(lambda: _next_pieces(pieces))
        except ClientLeftError as error:
            _log.info("A download was broken off: %s", error)
            return
        except Exception as error:
            # The server drops the connection, but over HTTP/1.0 that looks like the end. An open quote never does.
            mark = f'"INCOMPLETE: {Failure.of(error).detail}'.encode()
            await deliver({"type": "http.response.body", "body": mark, "more_body": True})
            raise
        await send({"type": "http.response.body", "body": b""})


def _next_pieces(pieces: Iterator[bytes]) -> list[bytes]:
    """A turn's worth, or none at the end."""
    ends, ready = time.monotonic() + _TURN_SECONDS / 2, []
    for piece in pieces:
        ready.append(piece)
        if time.monotonic() > ends:
            break
    return ready
