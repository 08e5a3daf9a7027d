"""Builds the web application."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from anyio import to_thread
from fastapi import Depends, FastAPI

from app import __version__
from app.api.access import Access
from app.api.admission import Admission, KeyLines
from app.api.guard import Guard
from app.api.inputs import refuse_unknown_query
from app.api.observing import Observer, RequestMetrics
from app.api.openapi import serve_docs
from app.api.problems import answer_with_problems
from app.api.proxy import BehindProxy
from app.api.readiness import Readiness
from app.api.routers import ROUTERS
from app.services.queue.pool import WorkerPool
from app.services.scratch import Scratch, remove_abandoned
from app.services.service import Service
from app.services.settings import Settings
from app.web.routes import serve_pages

_THREADS_FOR_READING = 40
_DESCRIPTION = (
    "Settles electricity transmission charges. Every example here runs as it stands: "
    "the id `example` names a small built-in network, run, study and cycle."
)


def create_app(settings: Settings | None = None, pool: WorkerPool | None = None) -> FastAPI:
    """The database is migrated, and the workers are started, when the application starts."""
    service = Service(settings or Settings(), pool)
    app = FastAPI(
        title="Gridtoll",
        version=__version__,
        description=_DESCRIPTION,
        lifespan=_lifespan,
        openapi_url=None,
        docs_url=None,
        redoc_url=None,
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.service, app.state.scratch = service, Scratch(service)
    for router in ROUTERS:
        app.include_router(router, dependencies=[Depends(refuse_unknown_query)])
    serve_pages(app)
    serve_docs(app)
    answer_with_problems(app)
    app.state.metrics = RequestMetrics()
    app.state.lines = KeyLines(service.settings)
    app.state.readiness = Readiness(service, app.state.lines)
    # The last one added sees a request first.
    app.add_middleware(Admission, settings=service.settings, lines=app.state.lines)
    app.add_middleware(Access, store=service)
    app.add_middleware(Guard, settings=service.settings)
    app.add_middleware(Observer, metrics=app.state.metrics)
    app.add_middleware(BehindProxy, settings=service.settings)
    return app


@asynccontextmanager
async def _lifespan(app: FastAPI) -> AsyncIterator[None]:
    service: Service = app.state.service
    # A request that waits for a worker holds a thread, and must leave some for those that only read.
    waiting = service.most_waiting_threads
    to_thread.current_default_thread_limiter().total_tokens = waiting + _THREADS_FOR_READING
    try:
        await to_thread.run_sync(service.start)
        await to_thread.run_sync(remove_abandoned)
        yield
    finally:
        await to_thread.run_sync(service.close)
        app.state.scratch.close()
