"""The examples that their routes use up, and that are made again each time: a draft, and a cycle to delete."""

import orjson
from sqlalchemy import delete

from app.db.backoffice_models import CycleRow
from app.db.draft_models import DraftRow
from app.domain.parsing import parse
from app.services.billing.cycles import CycleRequest, cycle_row, read_cycle
from app.services.billing.drafts import make_draft
from app.services.billing.example import EXAMPLE_CYCLE, EXAMPLE_REVISION
from app.services.examples import store_once
from app.services.paging import EXAMPLE_ID
from app.services.store import Store

UNBILLED_CYCLE_ID = f"{EXAMPLE_ID}-unbilled"


def ensure_example_draft(store: Store) -> None:
    latest = read_cycle(store, EXAMPLE_ID).latest_revision
    with store.db.write() as session:
        session.execute(delete(DraftRow).where(DraftRow.id == EXAMPLE_ID, DraftRow.based_on != latest))
    body = orjson.dumps(EXAMPLE_REVISION)
    store_once(store, DraftRow, lambda: make_draft(store, EXAMPLE_ID, body, draft_id=EXAMPLE_ID))


def ensure_unbilled_cycle(store: Store) -> None:
    def make() -> None:
        with store.db.write() as session:
            session.add(cycle_row(parse(CycleRequest, EXAMPLE_CYCLE), UNBILLED_CYCLE_ID))

    store_once(store, CycleRow, make, UNBILLED_CYCLE_ID)
