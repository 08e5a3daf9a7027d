"""Which database answers a request: the user's, or the scratch one of the examples."""

import re
from collections.abc import Callable, Mapping

from anyio import to_thread
from fastapi import Request
from sqlalchemy import select, union_all

from app.db.backoffice_models import CycleRow
from app.db.base import Base
from app.db.catalogue import metadata
from app.db.models import NetworkRow, RunRow, StudyRow
from app.services.billing.example import BILLED_RUN_ID, ensure_billed_run, ensure_example_cycle
from app.services.examples import ensure_example_network, ensure_example_study, is_stored
from app.services.paging import EXAMPLE_ID
from app.services.scratch import Scratch
from app.services.service import Service
from app.services.store import Store

# These are names, and a party may be called `example`.
_NOT_IDS = ("party", "name", "kind")
# Other filters, such as `network_id=example`, ask for the user's own rows that rest on an example.
_QUERY_IDS = ("cycle_id", "study_id")
_MADE_ID = re.compile(r"[0-9a-f]{32}")
_ROWS: dict[str, type[Base]] = {"network_id": NetworkRow, "run_id": RunRow, "study_id": StudyRow}
_RUN_IDS = re.compile(rb'"run_ids"\s*:\s*\[([^][]*)')
_NAMED_IN_A_BODY: dict[re.Pattern[bytes], Callable[[Store], None]] = {
    re.compile(rb'"network_id"\s*:\s*"%b"' % EXAMPLE_ID.encode()): ensure_example_network,
    re.compile(rb'"run_ids"\s*:\s*\[[^][]*"%b"' % BILLED_RUN_ID.encode()): ensure_billed_run,
}


def _is_example(row_id: str) -> bool:
    return row_id == EXAMPLE_ID or row_id.startswith(f"{EXAMPLE_ID}-")


async def service_for(request: Request) -> Service:
    own: Service = request.app.state.service
    scratch: Scratch = request.app.state.scratch
    ids = {name: request.query_params[name] for name in _QUERY_IDS if name in request.query_params}
    ids |= {name: str(value) for name, value in request.path_params.items() if name not in _NOT_IDS}
    if examples := {name: row_id for name, row_id in ids.items() if _is_example(row_id)}:
        return await to_thread.run_sync(_for_examples, own, scratch, request, examples)
    # What was made in the scratch database has an id like any other: a study's runs, say, or a dispute.
    if scratch.in_use and (made := [row_id for row_id in ids.values() if _MADE_ID.fullmatch(row_id)]):
        return await to_thread.run_sync(_holder_of, own, scratch, made[0])
    return own


def _for_examples(own: Service, scratch: Scratch, request: Request, ids: Mapping[str, str]) -> Service:
    # Every other example, such as a draft or a dispute, belongs to the example cycle.
    of_cycle = not ids.keys() <= _ROWS.keys()
    if of_cycle:
        if ids == {"cycle_id": EXAMPLE_ID} and is_stored(own, CycleRow):
            return own
    elif request.method == "POST" and ids == {"network_id": EXAMPLE_ID}:
        # A series, a cost or an owner for the example network is the start of the user's own work.
        return own
    elif all(is_stored(own, _ROWS[name], row_id) for name, row_id in ids.items()):
        return own

    service = scratch.service()
    if of_cycle and not is_stored(service, CycleRow):
        service.in_worker(ensure_example_cycle)
    if ids.get("run_id") == BILLED_RUN_ID and not is_stored(service, RunRow, BILLED_RUN_ID):
        service.in_worker(ensure_billed_run)
    if ids.get("study_id") == EXAMPLE_ID and not is_stored(service, StudyRow):
        service.in_worker(ensure_example_study)
    return service


def _holder_of(own: Service, scratch: Scratch, row_id: str) -> Service:
    service = scratch.service()
    columns = (table.c.id for table in metadata.tables.values() if "id" in table.c)
    with service.db.read() as session:
        held = session.scalar(union_all(*(select(column).where(column == row_id) for column in columns)))
    return own if held is None else service


def store_of_run(own: Store, scratch: Scratch, path: str) -> Store:
    """Where a party's right to a run is looked up, before routing."""
    if scratch.in_use and path.startswith(f"/v1/runs/{BILLED_RUN_ID}/"):
        return own if is_stored(own, RunRow, BILLED_RUN_ID) else scratch.service()
    return own


def store_examples_named(service: Service, body: bytes) -> None:
    """A run or a bill of the user's must rest on rows of its own database."""
    for pattern, ensure in _NAMED_IN_A_BODY.items():
        if pattern.search(body):
            service.in_worker(ensure)


def service_to_bill(request: Request, chosen: Service, cycle_id: str, body: bytes) -> Service:
    """To bill a run of the user's, the example cycle moves into the user's database."""
    own: Service = request.app.state.service
    if cycle_id != EXAMPLE_ID or not (run_ids := _RUN_IDS.search(body)):
        return chosen
    first = _MADE_ID.search(run_ids[1].decode("latin-1"))
    if not (first and is_stored(own, RunRow, first[0])):
        return chosen
    own.in_worker(ensure_example_cycle)
    return own
