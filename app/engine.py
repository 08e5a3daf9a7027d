"""A case in, a result out. It is pure: no file, clock, setting or database.

`settle` does it all. A service takes the three steps itself: `Plan(case)`, `try_chunk` for each chunk in any
process and order, and `finish`. Both ways give the same cents.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from app.case import Case
from app.domain.errors import InputError, Notice, UnbalancedError, UnsolvableError, listing
from app.domain.fields import FloatArray, IntArray, series_values
from app.domain.operating_point import OperatingPoint
from app.domain.results import RunResult
from app.domain.table import Table
from app.grid.modes import new_solver
from app.grid.solver import MOST_PERIODS_EXPLAINED, NOISE_MW
from app.grid.volumes import estimated_periods
from app.methods.parts.scope import Allocation, Period, Scope, billed_mw, bus_net_mw
from app.plan import Plan
from app.settlement.audit import verify
from app.settlement.bills import Addressees, settle_ledger
from app.settlement.ledger import Ledger
from app.tables.catalogue import build_table
from app.unsolved import Unsolved, in_period, refuse_unsolved

__all__ = [
    "ChunkTotals",
    "Outcome",
    "Plan",
    "Recurring",
    "Settled",
    "finish",
    "settle",
    "solve_chunk",
    "try_chunk",
]


@dataclass(frozen=True, slots=True)
class Recurring:
    """A warning as it was first given, and in how many periods: 0 if it is about the whole run."""

    code: str
    message: str
    first_period: int
    periods: int
    varies: bool = False
    """Whether a later period gave it in other words."""


@dataclass(frozen=True, slots=True)
class ChunkTotals:
    ledger: Ledger
    warnings: tuple[Recurring, ...]
    unsolved: tuple[Unsolved, ...] = ()


@dataclass(frozen=True, slots=True)
class Outcome:
    result: RunResult
    warnings: tuple[Notice, ...]


@dataclass(frozen=True, slots=True)
class Settled:
    """A finished run with all of its operating points in memory."""

    plan: Plan
    result: RunResult
    warnings: tuple[Notice, ...]
    points: tuple[OperatingPoint, ...]

    @property
    def assumptions(self) -> tuple[Notice, ...]:
        return self.plan.assumptions

    def point(self, period: int) -> OperatingPoint:
        return self.points[period]

    def table(self, name: str, period: int | None = None, filters: Mapping[str, str] | None = None) -> Table:
        return build_table(self.plan, name, self.point, period, filters or {})


def settle(case: Case, solved: Callable[[int], OperatingPoint] | None = None) -> Settled:
    """Raises `InputError` for a case that cannot be settled. See `solve_chunk` for `solved`."""
    plan = Plan(case)
    points: dict[int, OperatingPoint] = {}
    chunks = range(len(plan.chunks))
    outcome = finish(plan, (try_chunk(plan, chunk, points.__setitem__, solved) for chunk in chunks))
    return Settled(plan, outcome.result, outcome.warnings, tuple(points.values()))


def solve_chunk(
    plan: Plan,
    chunk: int,
    keep: Callable[[int, OperatingPoint], None],
    solved: Callable[[int], OperatingPoint] | None = None,
) -> ChunkTotals:
    """Solve and charge a chunk's periods, handing each operating point to `keep` as it is found.

    With `solved`, the points are taken from there instead, to charge one dispatch by another method.
    """
    totals = try_chunk(plan, chunk, keep, solved)
    refuse_unsolved(plan, totals.unsolved)
    return totals


def try_chunk(
    plan: Plan,
    chunk: int,
    keep: Callable[[int, OperatingPoint], None],
    solved: Callable[[int], OperatingPoint] | None = None,
) -> ChunkTotals:
    """As `solve_chunk`, but periods without a solution are left for `finish`, which names those of all chunks."""
    periods = plan.chunks[chunk]
    heard: dict[str, str] = {}
    warnings: dict[str, Recurring] = {}
    unsolved: list[Unsolved] = []

    def warn(code: str, message: str) -> None:
        heard.setdefault(code, message)

    scope = plan.scope(periods.start, warn)
    solve = (lambda given: solved(given.index)) if solved else new_solver(scope.solver_setup).solve
    ledger = Ledger(np.zeros(scope.participant_count))
    _count(warnings, (Recurring(code, message, periods.start, 0) for code, message in heard.items()))
    heard.clear()
    for given in plan.inputs(periods):
        try:
            point = plan.method.completed(scope, given, solve(given))
            if unsolved:
                continue  # Nothing will be billed.
            period = plan.period(given, point)
            allocation = plan.method.charge(scope.during(given), period)
        except UnsolvableError as error:
            told = (
                in_period(plan, error, given.index).faults if len(unsolved) < MOST_PERIODS_EXPLAINED else ()
            )
            unsolved.append(Unsolved(given.index, told))
            continue
        except InputError as error:
            raise in_period(plan, error, given.index) from None
        ledger.add(_entry(scope, period, allocation))
        _count(warnings, (Recurring(code, message, given.index, 1) for code, message in heard.items()))
        heard.clear()
        keep(given.index, point)
    return ChunkTotals(ledger, tuple(warnings.values()), tuple(unsolved))


def _count(warnings: dict[str, Recurring], more: Iterable[Recurring]) -> None:
    for warning in more:
        if first := warnings.get(warning.code):
            varies = first.varies or warning.varies or first.message != warning.message
            warning = replace(first, periods=first.periods + warning.periods, varies=varies)
        warnings[warning.code] = warning


def _entry(scope: Scope, period: Period, allocation: Allocation) -> Ledger:
    point, hours = period.point, period.hours
    unrecovered = float(allocation.unrecovered.sum())
    if allocation.due is not None:
        charged = sum(amounts.sum() for amounts in allocation.amounts.values())
        gap = abs(charged + unrecovered - allocation.due)
        if gap > 1e-6 and gap > 1e-8 * (
            sum(np.abs(a).sum() for a in allocation.amounts.values()) + abs(unrecovered)
        ):
            raise UnbalancedError(f"period {period.given.index}: the charges miss what is due by {gap:.6g}")

    net_mw = bus_net_mw(scope, point)
    return Ledger(
        billed_mw(scope, period, net_mw) * hours,
        allocation.amounts,
        allocation.loss_mwh,
        unrecovered,
        0.0 if point.loss_mw is None else float(point.loss_mw.sum()) * hours,
        None if point.cost_per_hour is None else point.cost_per_hour * hours,
        None if point.price is None else -_paid_per_hour(point.price, net_mw) * hours,
        list(allocation.tariffs),
        _shed_mw(scope, period) * hours,
    )


def _paid_per_hour(price: FloatArray, mw: FloatArray) -> float:
    paid = float((price * mw).sum())
    return float(np.nansum(price * mw)) if np.isnan(paid) else paid


def _shed_mw(scope: Scope, period: Period) -> float:
    """In all, with its warning."""
    if (value := scope.schedule.dispatch.value_of_lost_load) is None:
        return 0.0
    shed_mw = (period.point.injection_mw - period.given.injection_mw)[scope.schedule.load_terminals]
    if not len(shed := np.flatnonzero(shed_mw > NOISE_MW)):
        return 0.0
    names = listing(
        [scope.grid.loads[load].id for load in shed[np.argsort(-shed_mw[shed], kind="stable")]], 10
    )
    total_mw = float(shed_mw[shed].sum())
    scope.warn(
        "load_shed", f"{total_mw:.6g} MW of load(s) {names} were shed at {value:g} a MWh, and are not billed"
    )
    return total_mw


def finish(plan: Plan, totals: Iterable[ChunkTotals]) -> Outcome:
    """Add up every chunk's totals, which must come in the chunks' order, and round them to money."""
    area_count, parties = len(plan.timeline.areas), plan.parties
    party_count = max((len(parties.of(number)) for number in parties.divided), default=1)
    # A bill is a participant in an area under a party, so that either can change within the run.
    keys = [
        (np.arange(len(plan.participants)) * area_count + plan.scope(first).participant_area) * party_count
        + parties.places(first)
        for first in plan.timeline.first_periods
    ]
    bills = np.unique(keys)
    ledger = Ledger(np.zeros(len(bills)))
    warnings: dict[str, Recurring] = {}
    unsolved: list[Unsolved] = []
    for periods, chunk in zip(plan.chunks, totals, strict=True):
        unsolved += chunk.unsolved
        rows = np.searchsorted(bills, keys[plan.timeline.stretch(periods.start)])
        ledger.add(_as_bills(chunk.ledger, rows, len(bills)))
        _count(warnings, chunk.warnings)
    refuse_unsolved(plan, unsolved)

    undivided, place = np.divmod(bills, party_count)
    participant, area = np.divmod(undivided, area_count)
    billed = [plan.participants[number] for number in participant.tolist()]
    for row in np.flatnonzero(place).tolist():
        billed[row] = billed[row]._replace(party=parties.of(int(participant[row]))[place[row]])
    addressees = Addressees(
        billed,
        area,
        plan.method.listed(plan.scope(0))[participant],
        plan.timeline.areas,
        plan.timeline.owners,
        plan.levels,
        _estimated_mwh(plan, keys, bills),
        np.unique(undivided, return_inverse=True)[1] if parties.divided else None,
    )
    result = settle_ledger(ledger, addressees, plan.currency, plan.case.dispatch.hours)
    verify(result)
    notices = [*plan.warnings, *(_notice(w, plan.case.dispatch.periods) for w in warnings.values())]
    if result.unrecovered < 0 < result.total and "untraced_flow" not in warnings:
        message = f"the charges are {-result.unrecovered} more than the cost, so unrecovered is negative"
        notices.append(Notice("over_recovery", message))
    return Outcome(result, tuple(notices))


def _estimated_mwh(plan: Plan, keys: Sequence[IntArray], bills: IntArray) -> dict[int, float]:
    """By bill. `keys` has each participant's bill, for each stretch of unchanged ownership."""
    dispatch, by_bill = plan.case.dispatch, dict[int, float]()
    if not (estimated := estimated_periods(dispatch, "p_mw")):
        return by_bill
    hours, scale = np.array(dispatch.hours), series_values(dispatch.load_scale, dispatch.periods)
    stretches = list(pairwise([*plan.timeline.first_periods, dispatch.periods]))
    for number, who in enumerate(plan.participants):
        if who.kind in ("generator", "load") and (marked := estimated.get(who.id)) is not None:
            mw = series_values(dispatch.p_mw[who.id], dispatch.periods) * (scale if who.kind == "load" else 1)
            mwh = np.abs(mw) * hours * marked
            for key, (first, stop) in zip(keys, stretches, strict=True):
                if marked[first:stop].any():
                    bill = int(np.searchsorted(bills, key[number]))
                    by_bill[bill] = by_bill.get(bill, 0) + float(mwh[first:stop].sum())
    return by_bill


def _as_bills(ledger: Ledger, rows: IntArray, bill_count: int) -> Ledger:
    def placed(values: FloatArray) -> FloatArray:
        spread = np.zeros((bill_count, *values.shape[1:]))
        spread[rows] = values
        return spread

    return replace(
        ledger,
        energy_mwh=placed(ledger.energy_mwh),
        amounts={component: placed(amounts) for component, amounts in ledger.amounts.items()},
        loss_mwh=None if ledger.loss_mwh is None else placed(ledger.loss_mwh),
    )


def _notice(warning: Recurring, run_periods: int) -> Notice:
    if run_periods == 1 or warning.periods == 0 or (warning.periods == run_periods and not warning.varies):
        return Notice(warning.code, warning.message)
    others = f" (and in {warning.periods - 1} later period(s))" if warning.periods > 1 else ""
    return Notice(warning.code, f"period {warning.first_period}{others}: {warning.message}")
