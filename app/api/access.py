"""Finds out who is calling, and refuses what their role does not allow. It stands before all routing."""

import re
from ipaddress import ip_address
from typing import Annotated, Any
from urllib.parse import SplitResult, urlsplit

from anyio import CapacityLimiter, to_thread
from fastapi import Depends, Request
from sqlalchemy.exc import SQLAlchemyError
from starlette.datastructures import Headers, QueryParams
from starlette.responses import Response
from starlette.types import ASGIApp, Receive, Scope, Send

from app.api.example_routing import store_of_run
from app.api.permissions import READS, REFUSALS, allows
from app.api.problems import error_response, problem_response
from app.api.proxy import Arrival
from app.domain.errors import Fault
from app.services.errors import Failure
from app.services.operations import keys
from app.services.operations.audit_log import acting_as
from app.services.operations.keys import OPEN_ACCESS, Caller, is_loopback
from app.services.operations.logs import REQUEST_ID
from app.services.store import Store

_PROBES = ("/healthz", "/readyz")
# These hold no data, and a browser must load them before it can send a key.
_PAGES = re.compile(r"/|/docs|/openapi\.json|/favicon\.ico|/(static|docs/assets)/.*")
# Threads of its own, so that requests that wait for a worker cannot hold up the check.
_THREADS = 8


def _refusal(status: int, code: str, message: str) -> Response:
    challenge = {"WWW-Authenticate": "Bearer"} if status == 401 else None
    return problem_response(status, Failure.listing(code, Fault(message)), challenge)


class Access:
    def __init__(self, app: ASGIApp, store: Store) -> None:
        self._app, self._store = app, store
        self._threads = CapacityLimiter(_THREADS)
        self._hosts = set(store.settings.allowed_hosts.lower().replace(",", " ").split())
        # Keys are never deleted, so this never turns back.
        self._keyed = store.settings.require_keys

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            return await self._app(scope, receive, send)
        path = scope["path"]
        if scope.get("method") in READS and path in _PROBES:
            return await self._app(scope, receive, send)
        try:
            verdict = await to_thread.run_sync(self._judge, scope, path, limiter=self._threads)
        except SQLAlchemyError as error:
            verdict = error_response(error)
        if not isinstance(verdict, Caller):
            return await (verdict or self._app)(scope, receive, send)
        with acting_as(verdict.actor(REQUEST_ID.get())):
            return await self._app(scope, receive, send)

    def _judge(self, scope: Scope, path: str) -> Caller | Response | None:
        """None lets a page that needs no key through."""
        headers, method = Headers(scope=scope), scope.get("method")
        if method in READS and _PAGES.fullmatch(path):
            foreign = self._foreign(scope, headers)
            return None if foreign is None or self._needs_key() else foreign
        scheme, _, token = headers.get("authorization", "").partition(" ")
        token = token.strip() if scheme.lower() == "bearer" else ""
        caller = keys.holder_of(self._store, token) if token else None
        if caller is None:
            # Whoever sends a key expects a service that knows it, and not an empty one in the wrong folder.
            if token:
                return _refusal(401, "unauthorized", "the key is unknown or revoked")
            if self._needs_key():
                return _refusal(401, "unauthorized", "send a key as `Authorization: Bearer KEY`")
            if foreign := self._foreign(scope, headers):
                return foreign
            caller = OPEN_ACCESS
        # `caller` keeps one key's Idempotency-Keys apart from another's.
        scope.setdefault("state", {}).update(caller=caller.key_id or "", identity=caller)
        store = store_of_run(self._store, scope["app"].state.scratch, path)
        if allows(store, caller, method, path, QueryParams(scope["query_string"])):
            return caller
        return _refusal(403, "forbidden", REFUSALS[caller.role])

    def _needs_key(self) -> bool:
        if not self._keyed and keys.has_keys(self._store):
            self._keyed = True
        return self._keyed

    def _foreign(self, scope: Scope, headers: Headers) -> Response | None:
        """Without keys, a web page must not reach the service through its visitor's browser."""
        anywhere = self._store.settings.allow_open_access
        arrival: Arrival = scope["arrival"]
        # The second is the one that a trusted proxy was asked for, or else the same.
        host, public = (_address(f"//{name}") for name in (arrival.host, headers.get("host", "")))
        sites = [site for site in (host, public) if self._answers_to(site.hostname or "")]
        if not anywhere and not arrival.local:
            problem = "it answers only on loopback"
        elif host not in sites:
            problem = "it refuses this Host (GRIDTOLL_ALLOWED_HOSTS)"
        elif "origin" in headers and not any(_same_site(_address(headers["origin"]), site) for site in sites):
            problem = "it refuses requests from another Origin"
        else:
            return None
        return _refusal(403, "foreign_request", f"the service has no API keys, so {problem}")

    def _answers_to(self, name: str) -> bool:
        anywhere = self._store.settings.allow_open_access
        return is_loopback(name) or name in self._hosts or (anywhere and _is_ip_address(name))


def _address(url: str) -> SplitResult:
    try:
        parts = urlsplit(url)
        return parts if parts.port != 0 and parts.username is None else urlsplit("")
    except ValueError:
        return urlsplit("")


def _same_site(origin: SplitResult, host: SplitResult) -> bool:
    names = (origin.hostname or "", host.hostname or "")
    return origin.port == host.port and (names[0] == names[1] or all(map(is_loopback, names)))


def _is_ip_address(name: str) -> bool:
    """DNS rebinding needs a name."""
    try:
        ip_address(name)
    except ValueError:
        return False
    return True


async def _caller(request: Request) -> Caller:
    caller: Caller = request.state.identity
    return caller


CallerDep = Annotated[Caller, Depends(_caller)]


def declare_security(document: dict[str, Any]) -> None:
    """Say in the OpenAPI document what is enforced here."""
    about = "A key from `gridtoll keys create`. An open service needs none until the first one is made."
    document["components"]["securitySchemes"] = {
        "ApiKey": {"type": "http", "scheme": "bearer", "description": about}
    }
    for path, operations in document["paths"].items():
        for operation in operations.values():
            operation["security"] = [] if path in _PROBES or _PAGES.fullmatch(path) else [{"ApiKey": []}]
