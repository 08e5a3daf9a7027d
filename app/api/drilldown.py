"""Checking a run: a party's charges, an owner's branches, and replay."""

from typing import Annotated

from fastapi import APIRouter, Query, Response
from pydantic import Field

from app.api.access import CallerDep
from app.api.inputs import RunId, ServiceDep
from app.api.outputs import TABLE_RESPONSES, TableQuery, json_response, table_response
from app.services.paging import Page
from app.services.runs import drilldown, replay
from app.services.runs.drilldown import ChargeQuery, RunCharge
from app.services.runs.reading import StoredRun
from app.services.runs.replay import Replay
from app.tables.own import own_table

router = APIRouter(prefix="/v1/runs", tags=["Billing"])


class _HoldingsQuery(TableQuery):
    period: int | None = Field(None, ge=0)
    """From 0. Absent: every period in turn."""
    owner: str | None = None
    """Absent: every owner."""


@router.get("/{run_id}/charges", response_model=Page[RunCharge])
def list_run_charges(
    service: ServiceDep, caller: CallerDep, run_id: RunId, query: Annotated[ChargeQuery, Query()]
) -> Response:
    """The run's charges, or one party's, each with the link to its periods and branches."""
    own = query.model_copy(update={"party": caller.party or query.party})
    return json_response(drilldown.list_charges(service, run_id, own))


@router.get("/{run_id}/holdings", responses=TABLE_RESPONSES)
def read_run_holdings(
    service: ServiceDep, caller: CallerDep, run_id: RunId, query: Annotated[_HoldingsQuery, Query()]
) -> Response:
    """Who owns what share of each branch in each period, its flow, and what all users paid for it, unrounded.

    That is other owners' money too, so an owner's own key gets its table of earnings instead.
    """
    run = StoredRun(service, run_id)
    if caller.party is None:
        table = drilldown.holdings_table(run, query.owner, query.period)
    else:
        table = own_table(run.plan, "earnings", caller.party, run.point, query.period)
    return table_response(table, query, f"{run.summary.id}-holdings")


@router.post("/{run_id}/replay", response_model=Replay)
def replay_run(service: ServiceDep, run_id: RunId) -> Response:
    """Solve the run again from its stored input, and report every amount that differs. The run stays as it is."""
    return json_response(service.in_worker(replay.replay_run, run_id))
