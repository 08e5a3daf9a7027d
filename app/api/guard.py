"""Refuses what is too large or too frequent, before any work is done on it."""

import math
import time

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.api.problems import error_response, problem_response
from app.api.spool import is_series_upload
from app.api.uploads import body_too_large, is_form
from app.domain.errors import Fault, InputError, TooLargeError
from app.formats.content import PARQUET_MARK
from app.services.errors import BusyError, Failure
from app.services.settings import Settings

_NEVER_THROTTLED = ("/healthz", "/readyz")
_MOST_CLIENTS = 10_000


class Guard:
    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self._app = app
        self._largest = settings.max_body_bytes
        self._most_held = max(settings.max_held_body_bytes, self._largest)
        self._largest_parquet = settings.parquet_bytes
        self._held = self._held_beyond = 0
        self._per_minute = settings.max_requests_per_minute
        self._buckets: dict[str, tuple[float, float]] = {}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        received, head, headers = 0, b"", Headers(scope=scope)
        length = headers.get("content-length", "")
        stated = float(length) if length.isdecimal() else 0
        # Until its first bytes, or its form, show what it is, a file of series may be Parquet.
        may_be_parquet = is_series_upload(scope)

        async def counted() -> Message:
            nonlocal received, head, may_be_parquet
            message = await receive()
            body = message.get("body", b"")
            self._count(received, received := received + len(body))
            if may_be_parquet and len(head) < len(PARQUET_MARK) and not is_form(headers):
                head += body[: len(PARQUET_MARK) - len(head)]
                may_be_parquet = PARQUET_MARK.startswith(head)
            if error := self._too_large(max(received, stated), may_be_parquet):
                raise error
            if body and received <= self._largest and self._held > self._most_held:
                raise BusyError("too many large bodies are in hand at once (GRIDTOLL_MAX_HELD_BODY_BYTES)")
            if body and received > self._largest and self._held_beyond > self._largest_parquet:
                raise BusyError("too many large files are in hand at once (GRIDTOLL_MAX_PARQUET_BYTES)")
            return message

        try:
            refusal = self._refusal(scope, self._too_large(stated, may_be_parquet))
            return await (refusal or self._app)(scope, counted, send)
        finally:
            self._count(received, 0)

    def _count(self, before: int, after: int) -> None:
        """What a body has beyond the usual limit is only ever on disk, and has a budget of its own."""
        within = min(after, self._largest) - min(before, self._largest)
        self._held += within
        self._held_beyond += after - before - within

    def _refusal(self, scope: Scope, too_large: TooLargeError | None) -> ASGIApp | None:
        if scope["path"] not in _NEVER_THROTTLED and (wait := self._seconds_to_wait(scope)):
            problem = f"more than {self._per_minute} requests a minute (GRIDTOLL_MAX_REQUESTS_PER_MINUTE)"
            failure = Failure.listing("rate_limit", Fault(problem))
            return problem_response(429, failure, {"Retry-After": str(math.ceil(wait))})
        if too_large:
            return error_response(too_large)
        # PostgreSQL cannot even compare text that holds one.
        if "\0" in scope["path"] or b"%00" in scope["query_string"]:
            return error_response(InputError(Fault("the URL holds a NUL character")))
        return None

    def _too_large(self, size: float, may_be_parquet: bool) -> TooLargeError | None:
        if may_be_parquet and self._largest_parquet > self._largest:
            limit, setting = self._largest_parquet, "MAX_PARQUET_BYTES"
        else:
            limit, setting = self._largest, "MAX_BODY_BYTES"
        return body_too_large(limit, setting) if size > limit else None

    def _seconds_to_wait(self, scope: Scope) -> float:
        """A token bucket for each client address, which holds a minute's requests."""
        client, now = (scope.get("client") or ("",))[0], time.monotonic()
        tokens, then = self._buckets.pop(client, (self._per_minute, now))
        tokens = min(self._per_minute, tokens + (now - then) * self._per_minute / 60)
        self._buckets[client] = (tokens - 1 if tokens >= 1 else tokens), now
        if len(self._buckets) > _MOST_CLIENTS:
            del self._buckets[next(iter(self._buckets))]
        return max(0, 1 - tokens) * 60 / self._per_minute
