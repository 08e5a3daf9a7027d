"""Readiness, metrics, the audit log, and who is calling."""

from collections.abc import Iterator
from typing import Annotated, get_args

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import generate_latest
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector
from sqlalchemy.exc import SQLAlchemyError

from app import __version__
from app.api.access import CallerDep
from app.api.admission import KeyLines
from app.api.health import Health
from app.api.inputs import ServiceDep
from app.api.outputs import json_response
from app.services.operations import audit_log, monitoring
from app.services.operations.audit_log import AuditEntry, AuditQuery
from app.services.operations.keys import Caller
from app.services.paging import Page
from app.services.queue.jobs import Status
from app.services.queue.presence import live_workers
from app.services.store import Store

router = APIRouter(tags=["Operations"])

_METRICS_TYPE = "text/plain; version=0.0.4"


@router.head("/readyz", include_in_schema=False)
@router.get("/readyz")
async def check_readiness(request: Request) -> Health:
    """503, with the cause, if the service is stalled, or its database is away, full or read-only."""
    await request.app.state.readiness.check()
    return Health(status="ok", version=__version__)


class _StoredState(Collector):
    def __init__(self, store: Store, lines: KeyLines) -> None:
        self._store, self._lines = store, lines

    def collect(self) -> Iterator[Metric]:
        in_hand = self._lines.open_requests
        yield GaugeMetricFamily("gridtoll_http_requests_open", "Requests in hand or waiting.", in_hand)
        try:
            jobs, steps = monitoring.jobs_by_status(self._store), monitoring.open_steps(self._store)
            age, workers = monitoring.oldest_job_seconds(self._store), live_workers(self._store)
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
            yield GaugeMetricFamily(
                "gridtoll_queue_oldest_age_seconds", "Age of the oldest unfinished job.", age
            )
            yield GaugeMetricFamily(
                "gridtoll_live_workers", "Workers that take steps from the queue.", workers
            )


@router.get("/metrics", response_class=PlainTextResponse)
def read_metrics(service: ServiceDep, request: Request) -> Response:
    """In Prometheus's text format."""
    state = request.app.state
    text = generate_latest(state.metrics.registry) + generate_latest(_StoredState(service, state.lines))
    return Response(text, media_type=_METRICS_TYPE)


@router.get("/v1/audit-log", response_model=Page[AuditEntry])
def list_audit_entries(service: ServiceDep, query: Annotated[AuditQuery, Query()]) -> Response:
    """Who did what, newest first. Entries are only ever added."""
    return json_response(audit_log.list_entries(service, query))


@router.get("/v1/caller")
async def read_caller(caller: CallerDep) -> Caller:
    """Whose key this is, and its role."""
    return caller
