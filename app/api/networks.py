"""Networks and their ownership records."""

from typing import Annotated

from fastapi import APIRouter, Depends, Query, Request, Response

from app.api.inputs import NetworkId, RawBody, RetryKeyDep, ServiceDep
from app.api.openapi import json_body
from app.api.outputs import json_response
from app.api.uploads import MAIN_FILE, upload_content, uploaded_files
from app.domain.network import Network
from app.domain.ownership import OwnershipChange
from app.formats.imported import ReadOptions
from app.services.examples import EXAMPLE_NETWORK
from app.services.networks import lineage, ownerships, storing
from app.services.networks.ownerships import OwnershipQuery, OwnershipRecord
from app.services.networks.storing import NetworkQuery, NetworkSummary, StoredNetwork
from app.services.paging import Page

router = APIRouter(prefix="/v1/networks", tags=["Networks"])

_EXAMPLE_CHANGE = {
    "valid_from": "2026-03-15T00:00:00+01:00",
    "branch_owners": {"1-3": {"North": 0.4, "Link Ltd": 0.6}},
}


async def _files(request: Request) -> dict[str, bytes]:
    return await uploaded_files(request, ["control"])


@router.post(
    "",
    status_code=201,
    response_model=NetworkSummary,
    openapi_extra=json_body(Network, EXAMPLE_NETWORK, upload_content(["control"])),
)
def create_network(
    service: ServiceDep,
    options: Annotated[ReadOptions, Query()],
    key: RetryKeyDep,
    files: Annotated[dict[str, bytes], Depends(_files)],
) -> Response:
    """Store a network: JSON, or a file as the raw body or as multipart. The format is recognised from the content."""
    stored = service.in_worker(storing.import_network, files[MAIN_FILE], options, files.get("control"), key)
    return json_response(stored, 201, f"{router.prefix}/{stored.id}")


@router.get("", response_model=Page[NetworkSummary])
def list_networks(service: ServiceDep, query: Annotated[NetworkQuery, Query()]) -> Response:
    """Newest first."""
    return json_response(storing.list_networks(service, query))


@router.get("/{network_id}", response_model=StoredNetwork)
def read_network(service: ServiceDep, network_id: NetworkId) -> Response:
    return json_response(storing.network_json(service, network_id))


@router.delete("/{network_id}", status_code=204)
def delete_network(service: ServiceDep, network_id: NetworkId) -> None:
    """Delete a network, unless a run, a study, an ownership record or another network rests on it."""
    lineage.delete_network(service, network_id)


@router.post(
    "/{network_id}/ownerships",
    status_code=201,
    response_model=OwnershipRecord,
    openapi_extra=json_body(OwnershipChange, _EXAMPLE_CHANGE),
)
def record_ownership(service: ServiceDep, network_id: NetworkId, key: RetryKeyDep, body: RawBody) -> Response:
    """Record a change of areas or owners, for its descendants too. A record never alters a stored run."""
    return json_response(service.in_worker(ownerships.add_ownership, network_id, body, key), 201)


@router.get("/{network_id}/ownerships", response_model=Page[OwnershipRecord])
def list_ownerships(
    service: ServiceDep, network_id: NetworkId, query: Annotated[OwnershipQuery, Query()]
) -> Response:
    """In the order of recording, with those of its ancestors."""
    return json_response(ownerships.list_ownerships(service, network_id, query))
