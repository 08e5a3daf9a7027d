"""Whether a run's stored periods are right for its input, whichever of several equal answers they hold."""

from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

from app.domain.operating_point import OperatingPoint
from app.grid.modes import new_solver
from app.grid.schedule import PeriodInput
from app.plan import Plan

_MOST_FAULTS_A_PERIOD = 5


def _form_faults(plan: Plan, point: OperatingPoint) -> Iterator[str]:
    grid = plan.grid
    sizes = {"injection_mw": len(plan.schedule.terminal_bus), "q_mvar": len(grid.generators)}
    sizes |= dict.fromkeys(("flow_mw", "loss_mw", "shadow_price"), grid.branch_count)
    sizes |= dict.fromkeys(("price", "loss_price", "v_pu", "angle_deg"), grid.bus_count)
    for name, size in sizes.items():
        values = getattr(point, name)
        if values is not None and np.shape(values) != (size,):
            yield f"the stored {name} has {np.size(values):,} values, where {size:,} are due"
        elif values is not None and name.endswith("_mw") and not np.isfinite(values).all():
            yield f"the stored {name} is not all numbers"


def audited_points(
    plan: Plan, chunk: int, stored: Callable[[int], OperatingPoint | None], report: Callable[[int, str], None]
) -> dict[int, OperatingPoint]:
    """A chunk's stored points. One that is missing or has a fault is reported, and solved again."""
    scope = plan.scope(plan.chunks[chunk].start)
    solver = new_solver(scope.solver_setup)

    def faults_in(given: PeriodInput, point: OperatingPoint | None) -> list[str]:
        if point is None:
            return ["it is not stored, or cannot be read"]
        faults = list(_form_faults(plan, point)) or list(
            islice(solver.faults_in(given, point), _MOST_FAULTS_A_PERIOD)
        )
        if point.with_transactions and not faults:
            joint = given.with_transactions(given.transaction_mw, scope.transaction_exports_mw(given))
            return [f"with the transactions, {fault}" for fault in faults_in(joint, point.with_transactions)]
        return faults

    points = {}
    for given in plan.inputs(plan.chunks[chunk]):
        faults = faults_in(given, point := stored(given.index))
        for fault in faults:
            report(given.index, fault)
        points[given.index] = point if point and not faults else solver.solve(given)
    return points
