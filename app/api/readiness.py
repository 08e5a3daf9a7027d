"""Whether a request that came now would be served."""

import asyncio
import time

from anyio import move_on_after, to_thread
from sqlalchemy.exc import SQLAlchemyError

from app.api.admission import KeyLines
from app.services.errors import StorageError, UnavailableError
from app.services.operations import monitoring
from app.services.store import Store

_READY_SECONDS = 5


class Readiness:
    def __init__(self, store: Store, lines: KeyLines) -> None:
        self._store, self._lines = store, lines
        self._trial: asyncio.Future[UnavailableError | None] | None = None

    async def check(self) -> None:
        """Probes that come together share one trial: they need no key, and must not add up to a load."""
        if self._trial is None or self._trial.done():
            self._trial = asyncio.ensure_future(self._try())
        if fault := await asyncio.shield(self._trial):
            raise fault

    async def _try(self) -> UnavailableError | None:
        if self._lines.seconds_stuck > _READY_SECONDS:
            return UnavailableError(
                f"the service is stalled: an operator's requests got no turn in {_READY_SECONDS} s"
            )
        began, got_thread = time.monotonic(), False

        def check() -> None:
            nonlocal got_thread
            got_thread = True
            monitoring.check_ready(self._store)

        with move_on_after(_READY_SECONDS):
            try:
                # It waits for a thread and for a connection like any request, so it fails when they would.
                await to_thread.run_sync(check, abandon_on_cancel=True)
            except (StorageError, SQLAlchemyError) as error:
                return StorageError.of(error) or UnavailableError("the database is not available")
            if time.monotonic() - began < _READY_SECONDS:
                return None
        late = "the database did not answer" if got_thread else "the service is stalled: no thread was free"
        return UnavailableError(f"{late} within {_READY_SECONDS} s")
