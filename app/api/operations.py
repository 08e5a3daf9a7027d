"""Readiness, metrics, the audit log, and who is calling."""

from collections.abc import Iterator
from typing import Annotated, get_args

from anyio import CapacityLimiter, move_on_after, to_thread
from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import generate_latest
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector
from sqlalchemy.exc import SQLAlchemyError

from app import __version__
from app.api.access import CallerDep
from app.api.health import Health
from app.api.inputs import ServiceDep
from app.api.outputs import json_response
from app.services.errors import UnavailableError
from app.services.operations import audit_log, monitoring
from app.services.operations.audit_log import AuditEntry, AuditQuery
from app.services.operations.keys import Caller
from app.services.paging import Page
from app.services.queue.jobs import Status
from app.services.store import Store

router = APIRouter(tags=["Operations"])

_READY_SECONDS = 5
_METRICS_TYPE = "text/plain; version=0.0.4"


@router.get("/readyz")
async def check_readiness(service: ServiceDep) -> Health:
    """503 unless the database answers within five seconds."""
    with move_on_after(_READY_SECONDS):
        try:
            await to_thread.run_sync(
                monitoring.check_database, service, abandon_on_cancel=True, limiter=CapacityLimiter(1)
            )
        except SQLAlchemyError:
            raise UnavailableError("the database is not available") from None
        return Health(status="ok", version=__version__)
    raise UnavailableError(f"the database did not answer within {_READY_SECONDS} s")


class _StoredState(Collector):
    def __init__(self, store: Store) -> None:
        self._store = store

    def collect(self) -> Iterator[Metric]:
        try:
            jobs, steps = monitoring.jobs_by_status(self._store), monitoring.open_steps(self._store)
        except SQLAlchemyError:
            jobs = {}
        yield GaugeMetricFamily("gridtoll_database_up", "Whether the database answered.", bool(jobs))
        for name, counts in jobs.items():
            gauge = GaugeMetricFamily(f"gridtoll_{name}", f"Stored {name} by status.", labels=["status"])
            for status in get_args(Status):
                gauge.add_metric([status], counts.get(status, 0))
            yield gauge
        if jobs:
            yield GaugeMetricFamily("gridtoll_queue_steps", "Pieces of queued jobs that are not done.", steps)


@router.get("/metrics", response_class=PlainTextResponse)
def read_metrics(service: ServiceDep, request: Request) -> Response:
    """In Prometheus's text format."""
    text = generate_latest(request.app.state.metrics.registry) + generate_latest(_StoredState(service))
    return Response(text, media_type=_METRICS_TYPE)


@router.get("/v1/audit-log", response_model=Page[AuditEntry])
def list_audit_entries(service: ServiceDep, query: Annotated[AuditQuery, Query()]) -> Response:
    """Who did what, newest first. Entries are only ever added."""
    return json_response(audit_log.list_entries(service, query))


@router.get("/v1/caller")
async def read_caller(caller: CallerDep) -> Caller:
    """Whose key this is, and its role."""
    return caller
