"""Gives each request an id, a line in the log and a place in the metrics."""

import logging
import re
import secrets
import time

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector
from starlette.datastructures import Headers, MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.api.problems import error_response
from app.services.operations.logs import REQUEST_ID

_HEADER = "X-Request-ID"
_HARMLESS_ID = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]{0,63}")
_METHODS = {"GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"}
_POLLED = ("/healthz", "/readyz", "/metrics")
_SECONDS = (0.005, 0.025, 0.1, 0.5, 2.5, 10, 60, 300)
_LONGEST_LOGGED_PATH = 500
_log = logging.getLogger(__name__)


class RequestMetrics:
    def __init__(self) -> None:
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        labels = ["method", "route"]
        self.count = Counter(
            "gridtoll_http_requests", "Requests answered.", [*labels, "status"], registry=self.registry
        )
        self.seconds = Histogram(
            "gridtoll_http_request_seconds",
            "Time to answer.",
            labels,
            registry=self.registry,
            buckets=_SECONDS,
        )


class Observer:
    def __init__(self, app: ASGIApp, metrics: RequestMetrics) -> None:
        self._app, self._metrics = app, metrics

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        given = Headers(scope=scope).get(_HEADER, "")
        request_id = given if _HARMLESS_ID.fullmatch(given) else secrets.token_hex(16)
        # It is left set, so that the server's own report of an exception carries it too.
        REQUEST_ID.set(request_id)
        status, began = 0, time.perf_counter()

        async def marked(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status, headers = message["status"], MutableHeaders(scope=message)
                headers[_HEADER] = request_id
                headers.setdefault("X-Content-Type-Options", "nosniff")
                if scope["path"].startswith("/v1/"):
                    headers.setdefault("Cache-Control", "no-store")
            await send(message)

        try:
            return await self._app(scope, receive, marked)
        except Exception as error:
            if not status:
                await error_response(error)(scope, receive, marked)
            raise
        finally:
            self._note(scope, status, time.perf_counter() - began)

    def _note(self, scope: Scope, status: int, seconds: float) -> None:
        # No label holds anything of a client's choosing, so their number is bounded.
        method = scope["method"] if scope["method"] in _METHODS else "other"
        route = getattr(scope.get("route"), "path_format", "other")
        self._metrics.count.labels(method, route, status).inc()
        self._metrics.seconds.labels(method, route).observe(seconds)
        fields = {
            "method": method,
            "path": scope["path"][:_LONGEST_LOGGED_PATH],
            "route": route,
            "status": status,
            "duration_ms": round(seconds * 1000, 2),
            "key_id": scope.get("state", {}).get("caller") or None,
            "client": (scope.get("client") or (None,))[0],
        }
        level = logging.DEBUG if route in _POLLED and status == 200 else logging.INFO
        _log.log(logging.ERROR if status >= 500 else level, "request", extra={"fields": fields})
