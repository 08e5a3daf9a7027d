"""The cycle with the id `example`, with one revision. It has a run of its own, as a billed run cannot be deleted."""

from app.case import Case
from app.db.backoffice_models import CycleRow
from app.db.base import new_id
from app.db.models import RunRow
from app.domain.parsing import parse
from app.services.billing.cycles import CycleRequest, cycle_row
from app.services.billing.issuing import RevisionRequest, record_revision
from app.services.examples import EXAMPLE_NETWORK, ensure_example_network, store_once
from app.services.paging import EXAMPLE_ID
from app.services.runs.accepting import submit_case
from app.services.runs.request import Source
from app.services.store import Store

BILLED_RUN_ID = f"{EXAMPLE_ID}-billed"
EXAMPLE_CYCLE = {
    "name": "1 March 2026",
    "currency": "EUR",
    "start": "2026-03-01T00:00:00+01:00",
    "end": "2026-03-02T00:00:00+01:00",
}
EXAMPLE_REVISION = {"run_ids": [BILLED_RUN_ID], "stage": "initial"}


def ensure_billed_run(store: Store) -> None:
    def make_run() -> None:
        dispatch = {"start": EXAMPLE_CYCLE["start"], "hours": [8, 16], "load_scale": [0.7, 1]}
        case = parse(Case, {"network": EXAMPLE_NETWORK, "dispatch": dispatch})
        submit_case(store, case, Source(EXAMPLE_ID), run_id=BILLED_RUN_ID)

    ensure_example_network(store)
    store_once(store, RunRow, make_run, BILLED_RUN_ID)


def ensure_example_cycle(store: Store) -> None:
    def make_cycle() -> None:
        with store.db.write() as session:
            session.add(cycle_row(parse(CycleRequest, EXAMPLE_CYCLE), EXAMPLE_ID))
            session.flush()
            record_revision(session, EXAMPLE_ID, parse(RevisionRequest, EXAMPLE_REVISION), new_id())

    ensure_billed_run(store)
    store_once(store, CycleRow, make_cycle)
