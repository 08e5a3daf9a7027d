"""The store, together with the processes that work on it."""

import threading
from collections.abc import Callable
from functools import partial
from typing import Concatenate, ParamSpec, TypeVar, cast

from app.db.migrate import migrate
from app.services.errors import BusyError
from app.services.operations.audit_log import call_as, current_actor
from app.services.queue.dispatcher import Dispatcher
from app.services.queue.pool import WorkerPool
from app.services.settings import Settings
from app.services.store import Store

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class Service(Store):
    def __init__(self, settings: Settings, pool: WorkerPool | None = None) -> None:
        """A pool that is handed in may serve others too, and is left open."""
        super().__init__(settings)
        self.pool = pool or WorkerPool()
        self._owns_pool = pool is None
        self._dispatcher = Dispatcher(self, self.pool)
        self._working = threading.Semaphore(settings.workers)
        self._admitted = threading.Semaphore(settings.workers + settings.max_waiting_requests)

    def start(self) -> None:
        self.pool.warm()
        migrate(self.db)
        self._dispatcher.start()

    def close(self) -> None:
        self._dispatcher.stop()
        if self._owns_pool:
            self.pool.close()
        super().close()

    def in_worker(
        self,
        function: Callable[Concatenate[Store, Arguments], Result],
        *arguments: Arguments.args,
        **named: Arguments.kwargs,
    ) -> Result:
        """Wait for a module's `function(store, ...)` to run in a worker process, under the time limit.

        Whatever solves, or reads a user's file, goes through here. Queued jobs never hold it up.
        """
        if not self._admitted.acquire(blocking=False):
            raise BusyError("too many requests are waiting for a worker (GRIDTOLL_MAX_WAITING_REQUESTS)")
        try:
            with self._working:
                work = partial(call_as, current_actor(), function, **named)
                return cast(Result, self.pool.call(self.settings, work, arguments))
        finally:
            self._admitted.release()

    def wake_queue(self) -> None:
        """Say that a job was queued."""
        self._dispatcher.wake()
