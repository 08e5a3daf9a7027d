"""Takes steps from the queue and sees each through a worker process."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import TypeVar

from app.db.database import is_outage
from app.services.errors import Failure, UnavailableError
from app.services.queue import leases
from app.services.queue.leases import Lease, LeaseLostError
from app.services.queue.pool import WorkerPool
from app.services.runs.chunks import finish_step, solve_step
from app.services.store import Store
from app.services.studies.steps import piece_step, study_step

Result = TypeVar("Result")

_STEPS: dict[str, Callable[[Store, Lease], None]] = {
    "chunk": solve_step,
    "finish": finish_step,
    "study": study_step,
    "study_piece": piece_step,
}
# Renewing is also how a worker learns that its job was cancelled.
# A step that has just been stored has no lease either, and its worker is about to answer.
_LAST_WORD_SECONDS = 0.7
_LONGEST_RENEWAL_SECONDS = 1.0
_FIRST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 1.0, 8.0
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
    def __init__(
        self, store: Store, pool: WorkerPool, on_job_moved: Callable[[], None] = lambda: None
    ) -> None:
        """`on_job_moved` hears that a job has ended, or has new steps for the other workers."""
        self._store, self._pool, self._on_job_moved = store, pool, on_job_moved
        self.stopping = threading.Event()

    def work_while_due(self) -> None:
        """One step after another, until none is due. Any number of threads may do so."""
        pause_seconds = _FIRST_PAUSE_SECONDS
        with surviving("work on the queue"):
            while not self.stopping.is_set() and (lease := self._once_writable(leases.claim)):
                if self._see_through(lease):
                    pause_seconds = _FIRST_PAUSE_SECONDS
                else:
                    # The step is free meanwhile, for a machine whose disk has room.
                    self.stopping.wait(pause_seconds)
                    pause_seconds = min(2 * pause_seconds, _LONGEST_PAUSE_SECONDS)

    def _once_writable(self, write: Callable[[Store], Result]) -> Result | None:
        """Waits out a full disk or a read-only database. None if the process stops first."""
        while True:
            try:
                return write(self._store)
            except Exception as error:
                if not self._store.failed_writes.note(error):
                    raise
            if self.stopping.wait(_FIRST_PAUSE_SECONDS):
                return None

    def _see_through(self, lease: Lease) -> bool:
        """False if its result could not be stored, which costs no attempt."""
        store = self._store
        try:
            self._pool.call(store.settings, _STEPS[lease.kind], (lease,), self._watcher(lease))
            store.failed_writes.note_success()
        except LeaseLostError:
            _log.info("Step %d of job %s is no longer wanted", lease.number, lease.job_id)
        except Exception as error:
            unstored = store.failed_writes.note(error)
            if unstored or self.stopping.is_set():
                record = partial(leases.hand_back, lease=lease)
            elif isinstance(error, UnavailableError):
                _log.warning("Step %d of job %s was broken off: %s", lease.number, lease.job_id, error)
                record = partial(leases.retry, lease=lease, failure=Failure.of(error))
            else:
                record = partial(leases.fail, lease=lease, failure=Failure.of(error))
            with surviving(f"record how step {lease.number} of job {lease.job_id} ended"):
                self._once_writable(record)
            return not unstored
        if lease.kind in ("study", "finish"):
            with surviving("tell others of a job's progress"):
                self._on_job_moved()
        return True

    def _watcher(self, lease: Lease) -> Callable[[], None]:
        interval = min(self._store.settings.lease_seconds / 4, _LONGEST_RENEWAL_SECONDS)
        renewed, is_lost = time.monotonic(), False

        def watch() -> None:
            nonlocal renewed, is_lost
            if self.stopping.is_set():
                raise _StoppingError
            if is_lost and time.monotonic() - renewed >= _LAST_WORD_SECONDS:
                raise LeaseLostError
            if not is_lost and time.monotonic() - renewed >= interval:
                try:
                    leases.renew(self._store, lease)
                except LeaseLostError:
                    is_lost = True
                except Exception as error:
                    # The database may well be back by the time that there is something to store.
                    if not is_outage(error):
                        raise
                    self._store.failed_writes.note(error)
                renewed = time.monotonic()

        return watch
