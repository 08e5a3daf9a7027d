"""`Prefer: wait` (RFC 7240) on a queued job: the answer is held until the job ends. It takes no thread meanwhile."""

import asyncio
import re
import time
from contextlib import suppress
from typing import Annotated, Any

from anyio import to_thread
from fastapi import Depends, Header, Request

from app.api.inputs import ServiceDep
from app.db.models import JobRow
from app.services.operations.allowance import current_allowance
from app.services.queue.jobs import is_unfinished
from app.services.service import Service

# Shorter than the time that a service which is stopping leaves to its requests.
_LONGEST_WAIT_SECONDS = 10
# Only this process's own workers say when a job ends.
_LOOK_SECONDS, _LOOK_SECONDS_WITH_A_BROKER = 0.5, 0.05
_WAIT = re.compile(r'(?:^|,)\s*wait\s*=\s*"?([0-9]{1,9})"?\s*(?:$|[,;])', re.IGNORECASE)
_ABOUT = f"`wait=5` holds the answer until the job ends, for at most so many seconds, up to {_LONGEST_WAIT_SECONDS}."


def waiting_for(job: type[JobRow], path_parameter: str) -> Any:
    """A dependency of the route that reads such a job."""

    async def wait(
        request: Request,
        service: ServiceDep,
        _: Annotated[str | None, Header(alias="Prefer", description=_ABOUT)] = None,
    ) -> None:
        if asked := _WAIT.search(",".join(request.headers.getlist("prefer"))):
            seconds = min(int(asked[1]), _LONGEST_WAIT_SECONDS)
            await _until_ended(service, job, request.path_params[path_parameter], seconds)

    return Depends(wait)


async def _until_ended(service: Service, job: type[JobRow], job_id: str, seconds: float) -> None:
    loop, moved, allowance = asyncio.get_running_loop(), asyncio.Event(), current_allowance()
    deadline = time.monotonic() + seconds
    pause_seconds = _LOOK_SECONDS_WITH_A_BROKER if service.settings.broker_url else _LOOK_SECONDS
    with service.watching_jobs(lambda: loop.call_soon_threadsafe(moved.set)):
        while await to_thread.run_sync(is_unfinished, service, job, job_id):
            if (left_seconds := deadline - time.monotonic()) <= 0 or allowance.client_left:
                return
            allowance.on_waiting()
            with suppress(TimeoutError), allowance.paused():
                await asyncio.wait_for(moved.wait(), min(pause_seconds, left_seconds))
            moved.clear()
