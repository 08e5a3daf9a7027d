"""The network, run and study with the id `example`, made when somebody first asks for them."""

from collections.abc import Callable
from typing import Any

import orjson
from sqlalchemy.exc import IntegrityError

from app.case import Case
from app.db.base import Base
from app.db.models import NetworkRow, RunRow, StudyRow
from app.domain.network import Network
from app.formats.imported import Imported
from app.services.networks.storing import network_row
from app.services.paging import EXAMPLE_ID
from app.services.runs.accepting import submit_case
from app.services.runs.request import Source
from app.services.store import Store
from app.services.studies.accepting import submit_study

EXAMPLE_NETWORK: dict[str, Any] = {
    "name": "Three buses in two areas",
    "currency": "EUR",
    "buses": [{"id": "1", "area": "North"}, {"id": "2", "area": "North"}, {"id": "3", "area": "South"}],
    "branches": [
        {"id": "1-2", "from_bus": "1", "to_bus": "2", "x_pu": 0.1, "rate_per_mwh": 1.0},
        {"id": "1-3", "from_bus": "1", "to_bus": "3", "x_pu": 0.1, "rate_per_mwh": 2.0, "rating_mw": 80},
        {"id": "2-3", "from_bus": "2", "to_bus": "3", "x_pu": 0.1, "rate_per_mwh": 2.0},
    ],
    "generators": [
        {"id": "G1", "bus": "1", "p_max_mw": 300, "cost": {"linear": 20}},
        {"id": "G3", "bus": "3", "p_max_mw": 300, "cost": {"linear": 50}},
    ],
    "loads": [{"id": "L2", "bus": "2", "p_mw": 60}, {"id": "L3", "bus": "3", "p_mw": 150}],
}


def is_stored(store: Store, model: type[Base], row_id: str = EXAMPLE_ID) -> bool:
    with store.db.read() as session:
        return session.get(model, row_id) is not None


def store_once(store: Store, model: type[Base], make: Callable[[], object], row_id: str = EXAMPLE_ID) -> None:
    """Call `make` unless the example of this table is there."""
    try:
        if not is_stored(store, model, row_id):
            make()
    except IntegrityError:
        if not is_stored(store, model, row_id):
            raise


def ensure_example_network(store: Store) -> None:
    def make() -> None:
        with store.db.write() as session:
            session.add(network_row(Imported("json", Network.model_validate(EXAMPLE_NETWORK)), EXAMPLE_ID))

    store_once(store, NetworkRow, make)


def ensure_example_run(store: Store) -> None:
    ensure_example_network(store)
    case = Case(network=Network.model_validate(EXAMPLE_NETWORK))
    store_once(store, RunRow, lambda: submit_case(store, case, Source(EXAMPLE_ID), run_id=EXAMPLE_ID))


def ensure_example_study(store: Store) -> None:
    ensure_example_network(store)
    body = orjson.dumps({"network_id": EXAMPLE_ID})
    store_once(store, StudyRow, lambda: submit_study(store, "congestion", body, study_id=EXAMPLE_ID))
