"""Caps what one key has in hand, and tells a request's work when its client has left.

Requests wait here without a thread, so any number of one key's cannot use up those of the others.
"""

import asyncio
import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, closing
from dataclasses import dataclass, field
from typing import Any

from starlette.datastructures import Headers
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.api.permissions import READS
from app.api.problems import error_response
from app.api.spool import Spool, is_series_upload
from app.domain.errors import InputError
from app.services.errors import BusyError, ClientLeftError, ServiceError
from app.services.operations.allowance import Allowance, working_under
from app.services.operations.keys import Caller
from app.services.settings import Settings

_WAIT_SECONDS = 5.0
# How many requests may be open, with those that wait, for each one that a key may have in hand.
_OPEN_A_PLACE, _OPEN_A_PLACE_OF_AN_OPERATOR = 8, 64


@dataclass
class _Line:
    places: asyncio.Semaphore
    of_an_operator: bool
    open: int = 0
    waiting: int = 0
    moved: float = field(default_factory=time.monotonic)
    """When a request last got a place."""


class KeyLines:
    """A line for each key that has a request open. Only the event loop changes them."""

    def __init__(self, settings: Settings) -> None:
        self._places = settings.max_requests_per_key
        self._lines: dict[str | None, _Line] = {}

    @property
    def open_requests(self) -> int:
        return sum(line.open for line in list(self._lines.values()))

    @property
    def seconds_stuck(self) -> float:
        """For how long an operator's line has not moved. Only short work holds its places, so it always should."""
        waited_in = (line for line in self._lines.values() if line.waiting and line.of_an_operator)
        return max((time.monotonic() - line.moved for line in waited_in), default=0)

    @asynccontextmanager
    async def joined(self, caller: Caller) -> AsyncIterator[_Line]:
        line = self._lines.setdefault(
            caller.key_id, _Line(asyncio.Semaphore(self._places), caller.role == "operator")
        )
        share = _OPEN_A_PLACE_OF_AN_OPERATOR if line.of_an_operator else _OPEN_A_PLACE
        if line.open >= self._places * share:
            raise self._too_many()
        line.open += 1
        try:
            yield line
        finally:
            line.open -= 1
            if not line.open:
                del self._lines[caller.key_id]

    @asynccontextmanager
    async def place(self, line: _Line, left: "asyncio.Future[None]") -> AsyncIterator[Callable[[], None]]:
        """Gives a function by which the place can be given up early."""
        if line.places.locked():
            await self._wait(line, left)
        else:
            await line.places.acquire()
        line.moved, held = time.monotonic(), True

        def give_up() -> None:
            nonlocal held
            if held:
                held = False
                line.places.release()

        try:
            yield give_up
        finally:
            give_up()

    async def _wait(self, line: _Line, left: "asyncio.Future[None]") -> None:
        seconds = None if line.of_an_operator else _WAIT_SECONDS
        called = asyncio.ensure_future(line.places.acquire())
        line.waiting += 1
        try:
            either: list[asyncio.Future[Any]] = [called, left]
            await asyncio.wait(either, timeout=seconds, return_when=asyncio.FIRST_COMPLETED)
            if left.done():
                raise ClientLeftError("the client left before its turn")
            if not called.done():
                raise self._too_many()
        except BaseException:
            if not called.cancel():
                line.places.release()
            raise
        finally:
            line.waiting -= 1

    def _too_many(self) -> BusyError:
        return BusyError(
            f"this key has its limit of {self._places} requests in hand (GRIDTOLL_MAX_REQUESTS_PER_KEY): "
            "send fewer at once"
        )


class Admission:
    """It stands behind `Access`, which says who is calling."""

    def __init__(self, app: ASGIApp, settings: Settings, lines: KeyLines) -> None:
        self._app, self._settings, self._lines = app, settings, lines

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        caller = scope.get("state", {}).get("identity") if scope["type"] == "http" else None
        if caller is None or scope["path"] == "/metrics":
            return await self._app(scope, receive, send)
        admitted = False
        try:
            async with (
                self._lines.joined(caller) as line,
                _client(scope, receive) as (replayed, left),
                self._lines.place(line, left) as give_up,
            ):
                admitted = True
                # An operator's long work is bounded by its lane, and must not hold up its short work.
                await self._serve(
                    scope, replayed, send, left, give_up if line.of_an_operator else lambda: None
                )
        except (ServiceError, InputError, ClientDisconnect) as error:
            if admitted:
                raise
            await error_response(error)(scope, receive, send)

    async def _serve(
        self,
        scope: Scope,
        receive: Receive,
        send: Send,
        left: "asyncio.Future[None]",
        step_aside: Callable[[], None],
    ) -> None:
        loop, only_reads = asyncio.get_running_loop(), scope["method"] in READS

        def on_waiting() -> None:
            loop.call_soon_threadsafe(step_aside)

        allowance = Allowance(
            self._settings.max_solve_seconds,
            scope["state"]["caller"],
            only_reads,
            will_be_retried=not only_reads and "idempotency-key" in Headers(scope=scope),
            on_waiting=on_waiting,
        )
        left.add_done_callback(lambda _: setattr(allowance, "client_left", True))

        async def sent(message: Message) -> None:
            step_aside()
            await send(message)

        with working_under(allowance):
            await self._app(scope, receive, sent)


@asynccontextmanager
async def _client(scope: Scope, receive: Receive) -> AsyncIterator[tuple[Receive, "asyncio.Future[None]"]]:
    """Reads the whole body, since only then is a disconnection heard of. Gives the body again, and that news."""
    with closing(Spool(may_use_disk=is_series_upload(scope))) as body:
        scope["state"]["spool"], more = body, True
        while more:
            if (message := await receive())["type"] != "http.request":
                raise ClientDisconnect
            more = message.get("more_body", False)
            if scope["method"] not in READS or not more:
                await body.add(message.get("body", b""), is_last=not more)
        unread = True

        async def leaving() -> None:
            while (await receive())["type"] != "http.disconnect":
                await asyncio.sleep(0)

        async def replayed() -> Message:
            nonlocal unread
            if unread:
                piece, unread = await body.take()
                return {"type": "http.request", "body": piece, "more_body": unread}
            await asyncio.wait([left])
            return {"type": "http.disconnect"}

        left = asyncio.ensure_future(leaving())
        try:
            yield replayed, left
        finally:
            left.cancel()
