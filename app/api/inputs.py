"""What routes take from a request."""

import re
from collections.abc import Iterator
from typing import Annotated, Any

from anyio import to_thread
from fastapi import Depends, Header, Path, Request
from pydantic import BaseModel

from app.api.example_routing import service_for, store_examples_named
from app.domain.errors import Fault, InputError, listing, pointer, refuse
from app.services.examples import ensure_example_network, ensure_example_run
from app.services.idempotency import RetryKey, unquoted
from app.services.paging import EXAMPLE_ID
from app.services.service import Service

_EXAMPLE_TEXT = f'"{EXAMPLE_ID}'.encode()
_LONGEST_RETRY_KEY = 255
_RESPOND_ASYNC = re.compile(r"(^|,)\s*respond-async\s*($|[,;])", re.IGNORECASE)


ServiceDep = Annotated[Service, Depends(service_for)]


async def _body(request: Request, service: ServiceDep) -> bytes:
    """Whatever its Content-Type. It is parsed later, away from the event loop."""
    body = await request.body()
    if _EXAMPLE_TEXT in body and request.state.identity.role == "operator":
        await to_thread.run_sync(store_examples_named, service, body)
    return body


async def _retry_key(
    request: Request,
    idempotency_key: Annotated[
        str | None,
        Header(
            alias="Idempotency-Key",
            min_length=1,
            description="A retry with the same key and body returns what the first request made. "
            f"At most {_LONGEST_RETRY_KEY} characters, bare or in double quotes.",
        ),
    ] = None,
) -> RetryKey:
    key = idempotency_key and unquoted(idempotency_key)
    if key and len(key) > _LONGEST_RETRY_KEY:
        raise InputError(
            Fault(f"Idempotency-Key: a key has at most {_LONGEST_RETRY_KEY} characters", "/Idempotency-Key")
        )
    return RetryKey(key, getattr(request.state, "caller", ""), sent_quoted=key != idempotency_key)


async def _prefers_queue(
    request: Request,
    _: Annotated[
        str | None, Header(alias="Prefer", description="`respond-async` queues the work and answers 202.")
    ] = None,
) -> bool:
    return any(map(_RESPOND_ASYNC.search, request.headers.getlist("prefer")))


def example_path(value: object = EXAMPLE_ID) -> Any:
    """A path parameter whose example /docs fills in."""
    return Path(openapi_examples={"example": {"value": value}})


RawBody = Annotated[bytes, Depends(_body)]
RetryKeyDep = Annotated[RetryKey, Depends(_retry_key)]
PrefersQueue = Annotated[bool, Depends(_prefers_queue)]


def _network_id(service: ServiceDep, network_id: Annotated[str, example_path()]) -> str:
    if network_id == EXAMPLE_ID:
        ensure_example_network(service)
    return network_id


def _run_id(service: ServiceDep, run_id: Annotated[str, example_path()]) -> str:
    if run_id == EXAMPLE_ID:
        service.in_worker(ensure_example_run)
    return run_id


NetworkId = Annotated[str, Depends(_network_id)]
RunId = Annotated[str, Depends(_run_id)]


def _query_names(dependant: Any) -> Iterator[str]:
    for parameter in dependant.query_params:
        kind = parameter.field_info.annotation
        if isinstance(kind, type) and issubclass(kind, BaseModel):
            yield from (field.alias or name for name, field in kind.model_fields.items())
        else:
            yield parameter.alias
    for inner in dependant.dependencies:
        yield from _query_names(inner)


async def refuse_unknown_query(request: Request) -> None:
    """A misspelt or repeated parameter must never change an answer in silence."""
    if not request.query_params:
        return
    known = list(_query_names(request.scope["route"].dependant))
    takes = f"takes {listing(known)}" if known else "takes none"
    faults = []
    for name in request.query_params:
        if name not in known:
            faults.append(Fault(f"{name}: unknown query parameter; this route {takes}", pointer(name)))
        elif len(request.query_params.getlist(name)) > 1:
            faults.append(Fault(f"{name}: this query parameter is given more than once", pointer(name)))
    refuse(faults)
