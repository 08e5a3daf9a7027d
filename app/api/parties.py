"""The register of parties, and the issuer of invoices."""

from typing import Annotated

from fastapi import APIRouter, Query, Response

from app.api.inputs import RawBody, RetryKeyDep, ServiceDep, example_path
from app.api.openapi import json_body
from app.api.outputs import json_response
from app.domain.errors import Fault, TooLargeError
from app.domain.parsing import ModelT, parse
from app.formats.json_text import load_json
from app.services.billing import parties
from app.services.billing.parties import (
    EXAMPLE_ISSUER,
    EXAMPLE_PARTY,
    IssuerEntry,
    IssuerRequest,
    PartyEntry,
    PartyRequest,
)
from app.services.billing.statements import name_segment
from app.services.paging import EXAMPLE_ID, Page, PageQuery
from app.services.store import Store

router = APIRouter(prefix="/v1", tags=["Billing"])

# In every example, so that trying one out leaves no made-up company in force.
DRY_RUN = {"dry_run": True}
_LARGEST_BODY_BYTES = 65_536
_Party = Annotated[str, example_path()]
_Version = Annotated[int | None, Query(ge=1, le=10**9, description="An earlier one, from 1.")]


def parsed_body(store: Store, model: type[ModelT], body: bytes) -> ModelT:
    """For a body that is small enough to need no worker."""
    if len(body) > _LARGEST_BODY_BYTES:
        raise TooLargeError(Fault(f"this route takes a body of at most {_LARGEST_BODY_BYTES:,} bytes"))
    return parse(model, load_json(body, store.settings.read_limits))


@router.post(
    "/parties",
    status_code=201,
    response_model=PartyEntry,
    responses={200: {"model": PartyEntry, "description": "A dry run"}},
    openapi_extra=json_body(PartyRequest, {**DRY_RUN, "party": EXAMPLE_ID, **EXAMPLE_PARTY}),
)
def register_party(service: ServiceDep, key: RetryKeyDep, body: RawBody) -> Response:
    """Add a party to the register. 409 if it is there already."""
    entry = parties.save_party(service, parsed_body(service, PartyRequest, body), key, only_new=True)
    if entry.version is None:
        return json_response(entry)
    return json_response(entry, 201, f"/v1/parties/{name_segment(entry.party)}")


@router.get("/parties", response_model=Page[PartyEntry])
def list_parties(service: ServiceDep, query: Annotated[PageQuery, Query()]) -> Response:
    """The entries in force, by name."""
    return json_response(parties.list_parties(service, query))


@router.put(
    "/parties/{party:path}",
    response_model=PartyEntry,
    openapi_extra=json_body(PartyRequest, {**DRY_RUN, **EXAMPLE_PARTY}),
)
def put_party(service: ServiceDep, party: _Party, body: RawBody) -> Response:
    """Add a party, or replace its whole entry. Earlier versions are kept for good."""
    request = parties.named(parsed_body(service, PartyRequest, body), party)
    return json_response(parties.save_party(service, request))


@router.get("/parties/{party:path}", response_model=PartyEntry)
def read_party(service: ServiceDep, party: _Party, version: _Version = None) -> Response:
    """Percent-encode its name."""
    return json_response(parties.read_party(service, party, version))


@router.put(
    "/issuer",
    response_model=IssuerEntry,
    openapi_extra=json_body(IssuerRequest, {**DRY_RUN, **EXAMPLE_ISSUER}),
)
def put_issuer(service: ServiceDep, body: RawBody) -> Response:
    """Say who issues the invoices, and on what terms. Earlier versions are kept for good."""
    return json_response(parties.save_issuer(service, parsed_body(service, IssuerRequest, body)))


@router.get("/issuer", response_model=IssuerEntry | None)
def read_issuer(service: ServiceDep, version: _Version = None) -> Response:
    """Null until one is set."""
    return json_response(parties.read_issuer(service, version) or b"null")
