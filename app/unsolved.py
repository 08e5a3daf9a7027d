"""One refusal for all the periods of a run that have no solution."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

from app.domain.errors import MAX_FAULTS, STOPPED, Fault, InputError, UnsolvableError
from app.grid.solver import MOST_PERIODS_EXPLAINED
from app.plan import Plan

_MOST_NAMED_SINGLY = 5


@dataclass(frozen=True, slots=True)
class Unsolved:
    period: int
    faults: tuple[Fault, ...]
    """Kept for the first few alone."""


def in_period(plan: Plan, error: InputError, period: int) -> InputError:
    if plan.case.dispatch.periods == 1:
        return error
    return type(error)(
        *(replace(fault, message=f"period {period}: {fault.message}") for fault in error.faults)
    )


def period_listing(periods: Sequence[int]) -> str:
    """Every one of them, in rising order: 3, 17 to 20, 41."""
    if len(periods) <= _MOST_NAMED_SINGLY:
        return ", ".join(map(str, periods))
    runs = (
        [period for _, period in run]
        for _, run in groupby(enumerate(periods), lambda pair: pair[1] - pair[0])
    )
    return ", ".join(f"{run[0]} to {run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)


def _cure(plan: Plan) -> str | None:
    dispatch, options = plan.case.dispatch, []
    if dispatch.is_opf and dispatch.value_of_lost_load is None:
        options.append("value_of_lost_load to shed load that cannot be served")
    if (
        dispatch.is_opf
        and not dispatch.relax_minimums
        and (dispatch.p_min_mw or (plan.grid.p_min_mw > 0).any())
    ):
        options.append("relax_minimums if the generators' minimums are in the way")
    if dispatch.area_exports_mw and plan.method.charges_transactions_alone:
        options.insert(0, "area_exports_mw to include the transactions, whose part is taken off it here")
    return f"Set dispatch.{', or '.join(options)}" if options else None


def refuse_unsolved(plan: Plan, unsolved: Iterable[Unsolved]) -> None:
    """They must come in the order of their periods."""
    if not (failed := list(unsolved)):
        return
    faults, cure = [fault for one in failed[:MOST_PERIODS_EXPLAINED] for fault in one.faults], _cure(plan)
    # The cure comes last, and must not be cut off with the faults that are too many.
    faults, stopped = (
        (faults[: MAX_FAULTS - 1], [Fault(STOPPED)]) if len(faults) >= MAX_FAULTS else (faults, [])
    )
    if len(failed) > 1:
        summary = (
            f"{len(failed):,} periods have no solution: {period_listing([one.period for one in failed])}"
        )
        faults.append(Fault(summary, "/dispatch", cure=cure))
    elif cure:
        faults[-1] = replace(faults[-1], message=f"{faults[-1].message}. {cure}")
    raise UnsolvableError(*faults, *stopped)
