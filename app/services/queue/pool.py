"""Warm worker processes, so that a solver that crashes or hangs costs one process and nothing else."""

import os
import pickle
import queue
import subprocess
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import IO, Any, cast

from app.services.errors import UnavailableError, WorkerLostError
from app.services.operations.allowance import out_of_time
from app.services.queue.children import child_command
from app.services.settings import Settings

_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# glibc would hand each block's arrays back to the system, and fault them in again for the next: a fifth of a long run.
_KEEP_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(32 * 2**20), "MALLOC_TRIM_THRESHOLD_": str(512 * 2**20)}
_WATCH_SECONDS = 0.25
_START_SECONDS = 120
_IDLE_SECONDS = 60
_MOST_KEPT_WARM = 4


class _Worker:
    """Pickles pass only over the private pipes between a process and its own child."""

    def __init__(self) -> None:
        self._process = subprocess.Popen(
            child_command("app.services.queue.pool_process"),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=_KEEP_MEMORY | os.environ | _ONE_THREAD,
        )
        self._requests: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        self._replies: queue.SimpleQueue[tuple[str, Any]] = queue.SimpleQueue()
        self._started = False
        self.idle_since = time.monotonic()
        # Either pipe can block for good on a process that hangs, so the caller touches neither.
        for relay in (self._send, self._receive):
            threading.Thread(target=relay, daemon=True).start()

    def _send(self) -> None:
        with suppress(OSError), cast(IO[bytes], self._process.stdin) as pipe:
            while request := self._requests.get():
                pipe.write(request)
                pipe.flush()
                del request

    def _receive(self) -> None:
        with suppress(Exception), cast(IO[bytes], self._process.stdout) as pipe:
            while True:
                self._replies.put(pickle.load(pipe))
        self._replies.put(("lost", None))

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def ask(self, request: bytes, seconds: float, watch: Callable[[], None] | None) -> tuple[str, Any]:
        self._requests.put(request)
        deadline = time.monotonic() + (seconds if self._started else _START_SECONDS)
        while time.monotonic() < deadline:
            with suppress(queue.Empty):
                kind, value = self._replies.get(timeout=_WATCH_SECONDS)
                if kind == "lost":
                    self.kill()
                    code = self._process.returncode
                    raise WorkerLostError(f"the worker process ended with code {code} before it had finished")
                if kind != "progress":
                    return kind, value
                self._started, deadline = True, time.monotonic() + seconds
            if watch:
                watch()
        raise out_of_time(seconds)

    def kill(self) -> None:
        self._process.kill()
        self._process.wait()
        self._requests.put(None)


class WorkerPool:
    """Starts a process when none is idle, and always takes the one used last, whose caches are warm."""

    def __init__(self) -> None:
        self._idle: list[_Worker] = []
        self._all: set[_Worker] = set()
        self._lock = threading.Lock()
        self._closed = False
        self._kept_warm = 1
        # Linux ends a worker with the thread that started it, so one lasting thread starts them all.
        self._starter = ThreadPoolExecutor(1)

    def call(
        self,
        settings: Settings,
        function: Callable[..., Any],
        arguments: tuple[Any, ...],
        watch: Callable[[], None] | None = None,
    ) -> Any:
        """`function(store, *arguments)` in a worker. `watch` is called meanwhile, and stops it by raising."""
        request = pickle.dumps((settings, function, arguments), pickle.HIGHEST_PROTOCOL)
        worker = self._take()
        try:
            kind, value = worker.ask(request, settings.max_solve_seconds, watch)
        except BaseException:
            self._discard(worker)
            raise
        self._give_back(worker)
        if kind == "error":
            raise value
        return value

    def warm(self, count: int = 1) -> None:
        """Have so many processes, up to four, start now and stay, so that no job waits for their imports."""
        self._kept_warm = min(count, _MOST_KEPT_WARM)
        taken = [self._take() for _ in range(self._kept_warm)]
        for worker in reversed(taken):
            self._give_back(worker)

    def trim(self) -> None:
        """End the processes that have long been idle, but for those that are kept warm."""
        with self._lock:
            stale = [
                worker
                for worker in self._idle[: -self._kept_warm]
                if time.monotonic() - worker.idle_since > _IDLE_SECONDS
            ]
            self._idle = [worker for worker in self._idle if worker not in stale]
        for worker in stale:
            self._discard(worker)

    def close(self) -> None:
        with self._lock:
            self._closed = True
        for worker in list(self._all):
            self._discard(worker)
        self._starter.shutdown()

    def _take(self) -> _Worker:
        with self._lock:
            if self._closed:
                raise UnavailableError("the service is stopping")
            while self._idle:
                if (worker := self._idle.pop()).alive:
                    return worker
                self._discard(worker)
            try:
                worker = self._starter.submit(_Worker).result()
            except (OSError, RuntimeError) as error:
                raise UnavailableError(f"no worker process could be started: {error}") from error
            self._all.add(worker)
            return worker

    def _give_back(self, worker: _Worker) -> None:
        worker.idle_since = time.monotonic()
        with self._lock:
            self._idle.append(worker)

    def _discard(self, worker: _Worker) -> None:
        worker.kill()
        self._all.discard(worker)
