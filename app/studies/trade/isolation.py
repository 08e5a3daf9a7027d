"""Areas on their own: a case with every tie open."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from app.case import Case
from app.domain.errors import Fault, UnsolvableError, listing
from app.grid.solver import describe_island
from app.plan import Plan
from app.studies.parts.variants import ties, with_dispatch, without_branches, without_transactions
from app.studies.runner import FinishedRun, Runner


def crossing_transactions(plan: Plan) -> list[str]:
    """Those with buses in more than one area."""
    grid, area = plan.grid, plan.scope(0).ownership.bus_area
    return [
        deal.id
        for deal in plan.schedule.transactions
        if np.ptp(area[grid.bus_indices([*deal.injections, *deal.withdrawals])])
    ]


def isolated(plan: Plan) -> Case:
    opened = {plan.grid.branch_ids[branch] for branch in np.flatnonzero(ties(plan))}
    case = without_transactions(plan, set(crossing_transactions(plan)))
    return with_dispatch(without_branches(case, opened), area_exports_mw={})


def run_isolated(runner: Runner, role: str, plan: Plan) -> FinishedRun:
    """Takes the plan of an `isolated` case, and names the area in whatever makes it unsolvable."""
    try:
        return runner.run(role, plan.case)
    except UnsolvableError as error:
        raise UnsolvableError(*(_with_area(fault, plan) for fault in error.faults)) from None


def _with_area(fault: Fault, plan: Plan) -> Fault:
    ownership = plan.scope(0).ownership
    areas = sorted({ownership.areas[ownership.bus_area[bus]] for bus in _buses_named(fault, plan)})
    who = f"area {listing(areas)}" if areas else "an area"
    return replace(fault, message=f"with its ties open, {who} cannot supply itself: {fault.message}")


def _buses_named(fault: Fault, plan: Plan) -> Iterator[int]:
    """A solver's fault names a branch, an interface, an island or some buses."""
    grid = plan.grid
    match (fault.pointer or "").split("/"):
        case ["", "network", "branches", row, _]:
            yield grid.bus_index[plan.case.network.branches[int(row)].from_bus]
            return
        case ["", "network", "interfaces", row, _]:
            branches = plan.case.network.interfaces[int(row)].branches
            yield from (grid.from_bus[grid.branch_index[name]] for name in branches)
            return
    named = [bus for bus, name in enumerate(grid.bus_ids) if f"'{name}'" in fault.message]
    # A load may have the id of another island's bus.
    yield from [bus for bus in named if describe_island(grid, grid.island[bus]) in fault.message] or named
