"""Whether a run's stored periods are right for its input, whichever of several equal answers they hold."""

from collections.abc import Callable
from itertools import islice

from app.domain.errors import InputError
from app.domain.operating_point import OperatingPoint
from app.grid.modes import new_solver
from app.grid.point_checks import form_faults
from app.grid.schedule import PeriodInput
from app.plan import Plan

_MOST_FAULTS_A_PERIOD = 5


def audited_points(
    plan: Plan, chunk: int, stored: Callable[[int], OperatingPoint | None], report: Callable[[int, str], None]
) -> dict[int, OperatingPoint]:
    """A chunk's stored points. One that is missing or has a fault is reported, and solved again if it can be."""
    scope = plan.scope(plan.chunks[chunk].start)
    solver = new_solver(scope.solver_setup)

    def faults_in(given: PeriodInput, point: OperatingPoint | None) -> list[str]:
        if point is None:
            return ["it is not stored, or cannot be read"]
        faults = list(form_faults(plan.schedule, point)) or list(
            islice(solver.faults_in(given, point), _MOST_FAULTS_A_PERIOD)
        )
        if point.with_transactions and not faults:
            joint = given.with_transactions(given.transaction_mw, scope.transaction_exports_mw(given))
            return [f"with the transactions, {fault}" for fault in faults_in(joint, point.with_transactions)]
        return faults

    points = {}
    for given in plan.inputs(plan.chunks[chunk]):
        point = stored(given.index)
        try:
            faults = faults_in(given, point)
            points[given.index] = point if point and not faults else solver.solve(given)
        except InputError as error:
            if point is None or any(form_faults(plan.schedule, point)):
                raise
            faults, points[given.index] = [f"it has no right answer: {error}"], point
        for fault in faults:
            report(given.index, fault)
    return points
