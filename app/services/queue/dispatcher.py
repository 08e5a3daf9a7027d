"""The service's threads that keep the queue moving."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from app.services.queue.pool import WorkerPool
from app.services.queue.presence import Presence
from app.services.queue.supervisor import Supervisor, surviving
from app.services.store import Store

# For what no request announces: a lease that ran out, or a job that another process queued.
_POLL_SECONDS = 1.0
_STOP_SECONDS = 10.0


class Dispatcher:
    """Without a broker it has the local workers do the steps. With one, it tells remote workers of them."""

    def __init__(self, store: Store, pool: WorkerPool) -> None:
        self._store, self._pool = store, pool
        self._supervisor = Supervisor(store, pool, self._job_moved)
        self._presence = Presence(store)
        self._threads: dict[threading.Thread, threading.Event] = {}
        self._watchers: set[Callable[[], object]] = set()

    def start(self) -> None:
        settings = self._store.settings
        if settings.broker_url:
            from app.services.queue.broker import Announcer

            self._keep_doing(Announcer(self._store).announce)
        else:
            self._pool.warm(settings.workers)
            self._presence.start()
            for _ in range(settings.workers):
                self._keep_doing(self._supervisor.work_while_due)
        self._keep_doing(self._pool.trim)

    def wake(self) -> None:
        for woken in list(self._threads.values()):
            woken.set()

    @contextmanager
    def watching(self, hear: Callable[[], object]) -> Iterator[None]:
        self._watchers.add(hear)
        try:
            yield
        finally:
            self._watchers.discard(hear)

    def _job_moved(self) -> None:
        self.wake()
        for hear in list(self._watchers):
            hear()

    def stop(self) -> None:
        """Steps in hand are given back, so that the next start goes on with them at once."""
        self._supervisor.stopping.set()
        self.wake()
        self._presence.stop()
        deadline = time.monotonic() + _STOP_SECONDS
        for thread in self._threads:
            thread.join(max(0, deadline - time.monotonic()))

    def _keep_doing(self, work: Callable[[], None]) -> None:
        woken = threading.Event()

        def loop() -> None:
            while not self._supervisor.stopping.is_set():
                with surviving("look at the queue"):
                    work()
                woken.wait(_POLL_SECONDS)
                woken.clear()

        thread = threading.Thread(target=loop, name="dispatcher", daemon=True)
        self._threads[thread] = woken
        thread.start()
