"""What a use case works with, in whichever process it runs."""

import threading
from collections.abc import Callable
from typing import Generic, TypeVar

from sqlalchemy.orm import Session

from app.db.base import Base
from app.db.database import Database
from app.domain.network import Network
from app.plan import Plan
from app.services.errors import ConflictError, NotFoundError
from app.services.operations.allowance import checkpoint
from app.services.operations.failed_writes import FailedWrites
from app.services.settings import Settings

Value = TypeVar("Value")
RowT = TypeVar("RowT", bound=Base)

_CACHED_ELEMENTS = 50_000
_SMALLEST_WEIGHT = 1000


class Recent(Generic[Value]):
    """The values last used, up to a total weight. The very last one always stays."""

    def __init__(self, capacity: int, weigh: Callable[[Value], int]) -> None:
        self._capacity, self._weigh = capacity, weigh
        self._values: dict[str, Value] = {}
        self._lock = threading.Lock()
        self._loading = threading.Lock()

    def get(self, key: str, load: Callable[[], Value]) -> Value:
        if (value := self._values.get(key)) is not None:
            return self.put(key, value)
        # Many requests for one large value must not each load a copy of it.
        with self._loading:
            checkpoint()
            value = self._values.get(key)
            return self.put(key, load() if value is None else value)

    def put(self, key: str, value: Value) -> Value:
        with self._lock:
            self._values.pop(key, None)
            self._values[key] = value
            while len(self._values) > 1 and sum(map(self._weigh, self._values.values())) > self._capacity:
                del self._values[next(iter(self._values))]
        return value

    def forget(self, key: str) -> None:
        with self._lock:
            self._values.pop(key, None)


def element_count(network: Network) -> int:
    return len(network.buses) + len(network.branches) + len(network.generators) + len(network.loads)


class Store:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.db = Database(settings.database_url)
        # The engine keeps a network's factors for as long as the same object lives.
        self.networks = Recent[Network](_CACHED_ELEMENTS, lambda n: max(element_count(n), _SMALLEST_WEIGHT))
        self.plans = Recent[Plan](1, lambda _: 1)
        self.studies = Recent[object](2, lambda _: 1)
        """How far this process has followed the queued studies that it last worked on."""
        self.failed_writes = FailedWrites()

    def close(self) -> None:
        self.db.close()


def found(session: Session, model: type[RowT], row_id: str, noun: str, *, lock: bool = False) -> RowT:
    """The row with this id, or `NotFoundError`."""
    row = session.get(model, row_id, with_for_update=lock or None)
    if row is None:
        raise NotFoundError(f"there is no {noun} '{row_id}'")
    return row


def first_made(session: Session, model: type[RowT], row_id: str, noun: str) -> RowT:
    """What a request made that is now sent again."""
    if (row := session.get(model, row_id)) is None:
        raise ConflictError(f"this Idempotency-Key made {noun} '{row_id}', which has been deleted since")
    return row
