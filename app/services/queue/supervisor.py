"""Takes steps from the queue and sees each through a worker process."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from app.db.database import is_outage
from app.services.errors import Failure, UnavailableError
from app.services.queue import leases
from app.services.queue.leases import Lease, LeaseLostError
from app.services.queue.pool import WorkerPool
from app.services.runs.chunks import finish_step, solve_step
from app.services.store import Store
from app.services.studies.accepting import study_step

_STEPS: dict[str, Callable[[Store, Lease], None]] = {
    "chunk": solve_step,
    "finish": finish_step,
    "study": study_step,
}
# Renewing is also how a worker learns that its job was cancelled.
_LONGEST_RENEWAL_SECONDS = 1.0
_log = logging.getLogger(__name__)


class _StoppingError(Exception):
    pass


@contextmanager
def surviving(doing: str) -> Iterator[None]:
    """For a loop that must go on. Whatever is left undone falls due again when its lease runs out."""
    try:
        yield
    except LeaseLostError:
        pass
    except Exception as error:
        _log.warning("Could not %s: %s", doing, getattr(error, "orig", error), exc_info=not is_outage(error))


class Supervisor:
    def __init__(self, store: Store, pool: WorkerPool) -> None:
        self._store, self._pool = store, pool
        self.stopping = threading.Event()

    def work_while_due(self) -> None:
        """One step after another, until none is due. Any number of threads may do so."""
        with surviving("work on the queue"):
            while not self.stopping.is_set() and (lease := leases.claim(self._store)):
                self._see_through(lease)

    def _see_through(self, lease: Lease) -> None:
        store = self._store
        try:
            self._pool.call(store.settings, _STEPS[lease.kind], (lease,), self._watcher(lease))
        except LeaseLostError:
            _log.info("Step %d of job %s is no longer wanted", lease.number, lease.job_id)
        except Exception as error:
            with surviving(f"record how step {lease.number} of job {lease.job_id} ended"):
                if self.stopping.is_set():
                    leases.hand_back(store, lease)
                elif isinstance(error, UnavailableError):
                    _log.warning("Step %d of job %s was broken off: %s", lease.number, lease.job_id, error)
                    leases.retry(store, lease, Failure.of(error))
                else:
                    leases.fail(store, lease, Failure.of(error))

    def _watcher(self, lease: Lease) -> Callable[[], None]:
        interval = min(self._store.settings.lease_seconds / 4, _LONGEST_RENEWAL_SECONDS)
        renewed = time.monotonic()

        def watch() -> None:
            nonlocal renewed
            if self.stopping.is_set():
                raise _StoppingError
            if time.monotonic() - renewed >= interval:
                try:
                    leases.renew(self._store, lease)
                except Exception as error:
                    # The database may well be back by the time that there is something to store.
                    if not is_outage(error):
                        raise
                renewed = time.monotonic()

        return watch
