"""The store, together with the processes that work on it."""

import time
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from functools import partial
from typing import Concatenate, ParamSpec, TypeVar, cast

from app.db.migrate import migrate
from app.services.links import ROOT_PATH, call_under
from app.services.operations.allowance import Allowance, current_allowance
from app.services.operations.audit_log import call_as, current_actor
from app.services.operations.lanes import Lane
from app.services.queue.dispatcher import Dispatcher
from app.services.queue.pool import WorkerPool
from app.services.runs.replay import replay_run
from app.services.settings import Settings
from app.services.store import Store

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

# Stopping work ends its process, and short work costs less than starting another.
_GRACE_SECONDS = 1.0


class Service(Store):
    def __init__(self, settings: Settings, pool: WorkerPool | None = None) -> None:
        """A pool that is handed in may serve others too, and is left open."""
        super().__init__(settings)
        self.pool = pool or WorkerPool()
        self._owns_pool = pool is None
        self._dispatcher = Dispatcher(self, self.pool)
        workers, waiting = settings.workers, settings.max_waiting_requests
        self._changes = Lane(workers, waiting)
        self._reads = Lane(workers, waiting, spare=True)
        self._replays = Lane(max(workers // 2, 1), waiting)
        self.most_waiting_threads = 3 * (workers + waiting) + 1
        """Each request in one of those lanes holds a thread."""
        # Tables are worked out in this process, where threads only slow each other down.
        self.table_lane = Lane(1, spare=True)
        self.until_closed = ExitStack()

    def start(self) -> None:
        self.pool.warm()
        migrate(self.db)
        self._dispatcher.start()

    def close(self) -> None:
        self._dispatcher.stop()
        if self._owns_pool:
            self.pool.close()
        self.until_closed.close()
        super().close()

    def in_worker(
        self,
        function: Callable[Concatenate[Store, Arguments], Result],
        *arguments: Arguments.args,
        **named: Arguments.kwargs,
    ) -> Result:
        """Wait for a module's `function(store, ...)` to run in a worker process, under the time limit.

        Whatever solves, or reads a user's file, goes through here. Changes, reads and replays each have a lane, so
        none holds up another, and queued jobs hold up none.
        """
        allowance = current_allowance()
        lane = self._reads if allowance.only_reads else self._changes
        if cast(object, function) is replay_run:
            lane = self._replays
        work = partial(call_under, ROOT_PATH.get(), call_as, current_actor(), function, **named)
        with lane.place(allowance), allowance.paused():
            # A change that is stopped is rolled back. One that its client will ask for again had better finish.
            finishes = lane is self._changes and allowance.will_be_retried
            watch = None if finishes else _watcher(allowance)
            return cast(Result, self.pool.call(self.settings, work, arguments, watch))

    def wake_queue(self) -> None:
        """Say that a job was queued."""
        self._dispatcher.wake()

    def watching_jobs(self, hear: Callable[[], object]) -> AbstractContextManager[None]:
        """`hear` is called, from another thread, when a local worker may have finished a job."""
        return self._dispatcher.watching(hear)


def _watcher(allowance: Allowance) -> Callable[[], None]:
    began = time.monotonic()

    def watch() -> None:
        if time.monotonic() - began > _GRACE_SECONDS:
            allowance.check_client()

    return watch
