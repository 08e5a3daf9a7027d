"""Refuses what is too large or too frequent, before any work is done on it."""

import math
import time

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.api.problems import error_response, problem_response
from app.domain.errors import Fault, InputError, TooLargeError
from app.services.errors import BusyError, Failure
from app.services.settings import Settings

_NEVER_THROTTLED = ("/healthz", "/readyz")
_MOST_CLIENTS = 10_000


class Guard:
    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self._app = app
        self._largest = settings.max_body_bytes
        self._most_held = max(settings.max_held_body_bytes, self._largest)
        self._held = 0
        self._per_minute = settings.max_requests_per_minute
        self._buckets: dict[str, tuple[float, float]] = {}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        received = 0

        async def counted() -> Message:
            nonlocal received
            message = await receive()
            size = len(message.get("body", b""))
            received, self._held = received + size, self._held + size
            if received > self._largest:
                raise self._too_large()
            if size and self._held > self._most_held:
                raise BusyError("too many large bodies are in hand at once (GRIDTOLL_MAX_HELD_BODY_BYTES)")
            return message

        try:
            return await (self._refusal(scope) or self._app)(scope, counted, send)
        finally:
            self._held -= received

    def _refusal(self, scope: Scope) -> ASGIApp | None:
        if scope["path"] not in _NEVER_THROTTLED and (wait := self._seconds_to_wait(scope)):
            problem = f"more than {self._per_minute} requests a minute (GRIDTOLL_MAX_REQUESTS_PER_MINUTE)"
            failure = Failure.listing("rate_limit", Fault(problem))
            return problem_response(429, failure, {"Retry-After": str(math.ceil(wait))})
        length = Headers(scope=scope).get("content-length", "")
        if length.isdecimal() and float(length) > self._largest:
            return error_response(self._too_large())
        # PostgreSQL cannot even compare text that holds one.
        if "\0" in scope["path"] or b"%00" in scope["query_string"]:
            return error_response(InputError(Fault("the URL holds a NUL character")))
        return None

    def _too_large(self) -> TooLargeError:
        limit = f"the limit of {self._largest:,} bytes (GRIDTOLL_MAX_BODY_BYTES)"
        return TooLargeError(Fault(f"the body is larger than {limit}"))

    def _seconds_to_wait(self, scope: Scope) -> float:
        """A token bucket for each client address, which holds a minute's requests."""
        client, now = (scope.get("client") or ("",))[0], time.monotonic()
        tokens, then = self._buckets.pop(client, (self._per_minute, now))
        tokens = min(self._per_minute, tokens + (now - then) * self._per_minute / 60)
        self._buckets[client] = (tokens - 1 if tokens >= 1 else tokens), now
        if len(self._buckets) > _MOST_CLIENTS:
            del self._buckets[next(iter(self._buckets))]
        return max(0, 1 - tokens) * 60 / self._per_minute
