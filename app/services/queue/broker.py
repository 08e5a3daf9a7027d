"""Celery over RabbitMQ.

A message only says that a step is due; which one a worker gets, the database decides. So a message that is
lost costs a delay, and one that is delivered twice costs nothing.
"""

import logging
import time
from datetime import timedelta
from typing import Any

from celery import Celery, signals
from sqlalchemy import select, tuple_
from sqlalchemy.exc import SQLAlchemyError

from app.db.database import shared_now
from app.db.migrate import migrate
from app.db.models import StepRow
from app.services.operations.logs import log_as_json
from app.services.queue.leases import due_steps
from app.services.queue.pool import WorkerPool
from app.services.queue.presence import Presence
from app.services.queue.supervisor import Supervisor
from app.services.settings import Settings
from app.services.store import Store

WORK_TASK = "gridtoll.work"
_MOST_ANNOUNCED = 256
_LONGEST_QUIET_SECONDS = 10
_log = logging.getLogger(__name__)


def celery_app(settings: Settings) -> Any:
    app = Celery("gridtoll", broker=settings.broker_url, set_as_current=False)
    app.conf.update(
        task_default_queue=settings.broker_queue,
        task_ignore_result=True,
        task_publish_retry=False,
        broker_connection_retry_on_startup=True,
        broker_connection_max_retries=None,
        broker_channel_error_retry=True,
        worker_prefetch_multiplier=1,
        # Remote control needs a kind of queue that RabbitMQ 4.3 refuses.
        worker_enable_remote_control=False,
    )
    return app


class Announcer:
    """Sends a message for each step that is due, and again if nobody has taken it after a lease's length."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._app = celery_app(store.settings)
        self._broker_was_away = False
        self._quiet_until = 0.0

    def announce(self) -> None:
        seconds = self._store.settings.lease_seconds
        with self._store.db.read() as session:
            long_ago = shared_now(session) - timedelta(seconds=seconds)
            steps = session.scalars(due_steps(session).limit(_MOST_ANNOUNCED))
            keys = [
                (step.job_id, step.number) for step in steps if (step.announced_at or long_ago) <= long_ago
            ]
        if keys and time.monotonic() >= self._quiet_until:
            self._send(keys, seconds)

    def _send(self, keys: list[tuple[str, int]], expiry_seconds: float) -> None:
        options = {"max_retries": 0, "read_timeout": 10, "write_timeout": 10}
        try:
            with self._app.connection_for_write(transport_options=options) as connection:
                connection.ensure_connection(max_retries=0)
                # Before the messages go: a worker passes over a step that is locked for this, and its message is spent.
                self._mark_as_sent(keys, expiry_seconds)
                for _ in keys:
                    self._app.send_task(WORK_TASK, connection=connection, expiration=expiry_seconds)
        except SQLAlchemyError:
            raise
        except Exception as error:
            if not self._broker_was_away:
                _log.warning("The broker is not available, so queued jobs wait: %s", error)
            self._broker_was_away = True
        else:
            self._broker_was_away = False

    def _mark_as_sent(self, keys: list[tuple[str, int]], expiry_seconds: float) -> None:
        sent = select(StepRow).where(tuple_(StepRow.job_id, StepRow.number).in_(keys))
        try:
            with self._store.db.write() as session:
                now = shared_now(session)
                for step in session.scalars(sent.with_for_update(skip_locked=True)):
                    step.announced_at = now
        except SQLAlchemyError as error:
            if not self._store.failed_writes.note(error):
                raise
            # Nothing says that they were sent, and they must not go out again every second.
            self._quiet_until = time.monotonic() + min(expiry_seconds, _LONGEST_QUIET_SECONDS)


def run_worker(settings: Settings) -> int:
    """Work on queued jobs until a signal stops it. Gives the exit code."""
    store, pool = Store(settings), WorkerPool()
    presence = Presence(store)
    try:
        pool.warm(settings.workers)
        migrate(store.db)
        supervisor = Supervisor(store, pool, Announcer(store).announce)
        app = celery_app(settings)

        def work() -> None:
            supervisor.work_while_due()
            pool.trim()

        app.task(name=WORK_TASK, shared=False)(work)
        signals.worker_shutting_down.connect(lambda **_: supervisor.stopping.set(), weak=False)
        signals.setup_logging.connect(lambda **_: log_as_json(settings.log_level), weak=False)
        signals.worker_ready.connect(lambda **_: presence.start(), weak=False)
        # Celery's threads only watch over the pool's processes, which do the solving.
        worker = app.Worker(
            pool="threads",
            concurrency=settings.workers,
            loglevel="WARNING",
            without_gossip=True,
            without_mingle=True,
            without_heartbeat=True,
        )
        worker.start()
        return int(worker.exitcode or 0)
    finally:
        presence.stop()
        pool.close()
        store.close()
