"""Cost against the amount that one area sends to another (Zhao 2012, figure 5.3)."""

from collections.abc import Iterator
from functools import partial
from typing import Annotated

import numpy as np
from pydantic import Field

from app.case import Case
from app.domain.errors import Fault, Notice, UnsolvableError, refuse
from app.domain.fields import Model, Number, Positive, Series
from app.domain.money import Money
from app.grid.factors import mid_line_mw
from app.grid.solver import TOLERANCE_MW
from app.plan import Plan
from app.studies.base import Study, StudyOutcome, opf_faults, option_fault, run_warnings
from app.studies.parts.borders import AreaPair, areas_with_buses
from app.studies.parts.examples import two_areas
from app.studies.parts.payments import Purse
from app.studies.parts.run_figures import Mean, readings
from app.studies.parts.sums import Sums, over_all_periods
from app.studies.parts.variants import changed, with_dispatch
from app.studies.runner import FinishedRun, Runner

_MOST_STEPS = 100
_DEFAULT_STEPS = 10


class TradeSweepOptions(AreaPair):
    amounts_mw: Annotated[tuple[Number, ...], Field(min_length=1, max_length=_MOST_STEPS + 1)] | None = None
    """The exports to try, each held in every period. Absent: equal steps from 0 to `max_mw`."""
    max_mw: Positive | None = None
    """Absent: twice the optimal export."""
    steps: Annotated[int, Field(strict=True, ge=1, le=_MOST_STEPS)] | None = None
    """Absent: 10."""

    def faults(self, plan: Plan) -> Iterator[Fault]:
        yield from self.area_faults(plan)
        for field in ("max_mw", "steps") if self.amounts_mw else ():
            if getattr(self, field) is not None:
                yield option_fault(f"{field} is not read when amounts_mw is given", field)

    @property
    def point_count(self) -> int:
        return len(self.amounts_mw) if self.amounts_mw else (self.steps or _DEFAULT_STEPS) + 1


class SweepPoint(Model):
    amount_mw: float
    delivered: bool
    run: str | None = None
    """Its role among the study's runs."""
    dispatch_cost: Money | None = None
    saving: Money | None = None
    """Against the point at 0 MW, where there is one."""
    exporter_price: float | None = None
    """The plain mean of the area's prices, weighted by hours."""
    importer_price: float | None = None
    wheeling_charges: Money | None = None
    problem: str | None = None
    """Why it cannot be delivered."""
    unserved_mwh: float | None = None
    """The load that is shed at this amount, where the dispatch has a value of lost load."""


class TradeSweepResult(Model):
    hours: float
    from_area: str
    to_area: str
    best_amount_mw: float | None
    """The cheapest of the amounts tried, and of equals the smallest. Absent if none can be delivered."""
    best_dispatch_cost: Money | None
    best_saving: Money | None
    optimal_amount_mw: float
    """The mean export when the OPF chooses it, period by period."""
    optimal_dispatch_cost: Money
    points: tuple[SweepPoint, ...]


def _conduct(case: Case, options: TradeSweepOptions, runner: Runner) -> StudyOutcome[TradeSweepResult]:
    refuse(opf_faults(case, "trade_sweep"))
    plan = Plan(case)
    refuse(options.faults(plan))
    purse, (exporter, importer) = Purse(plan.currency), options.pair(plan)
    scheduled = case.dispatch.area_exports_mw
    # The importer is left free to take the balance.
    others: dict[str, Series] = {
        area: scheduled.get(area, 0.0) for area in areas_with_buses(plan) if area not in (exporter, importer)
    }
    runs = {"optimal": runner.run("optimal", with_dispatch(case, area_exports_mw=others))}
    export_mw, load_mw = _mean_export_and_load_mw(runner, runs["optimal"])
    if not options.has_direction:
        price = _mean_prices(runner, runs["optimal"])
        exporter, importer = sorted(
            (exporter, importer),
            key=lambda area: (-round(export_mw[area], 4), round(price[area] or 0, 4), load_mw[area]),
        )
    optimal_mw = export_mw[exporter]
    last_mw = options.max_mw or (2 * optimal_mw if abs(optimal_mw) > TOLERANCE_MW else load_mw[importer])
    amounts_mw = options.amounts_mw or np.linspace(0, last_mw, options.point_count).round(6).tolist()

    points = []
    for place, amount_mw in enumerate(amounts_mw, 1):
        role = f"amount_{place}"
        try:
            runs[role] = runner.run(
                role, with_dispatch(case, area_exports_mw={**others, exporter: amount_mw})
            )
        except UnsolvableError as error:
            points.append(SweepPoint(amount_mw=amount_mw, delivered=False, problem=str(error)))
        else:
            points.append(_point(runner, amount_mw, role, runs[role], exporter, importer))
    base = next((point.dispatch_cost for point in points if point.amount_mw == 0), None)
    if base is not None:
        points = [p if p.dispatch_cost is None else changed(p, saving=base - p.dispatch_cost) for p in points]
    delivered = [point for point in points if point.delivered]
    best = min(delivered, key=lambda point: (point.dispatch_cost, abs(point.amount_mw)), default=None)

    notices = run_warnings(runs)
    if lost := ", ".join(f"{point.amount_mw:g}" for point in points if not point.delivered):
        notices.append(
            Notice("not_delivered", f"area '{exporter}' cannot deliver {lost} MW to area '{importer}'")
        )
    if {exporter, importer} & scheduled.keys():
        problem = f"the sweep takes the place of the scheduled exports of '{exporter}' and '{importer}'"
        notices.append(Notice("schedule_replaced", problem))
    result = TradeSweepResult(
        hours=runs["optimal"].result.hours,
        from_area=exporter,
        to_area=importer,
        best_amount_mw=best.amount_mw if best else None,
        best_dispatch_cost=best.dispatch_cost if best else None,
        best_saving=best.saving if best else None,
        optimal_amount_mw=optimal_mw,
        optimal_dispatch_cost=purse.total([runs["optimal"].result.dispatch_cost]),
        points=tuple(points),
    )
    return StudyOutcome(result, tuple(notices))


class _AreaEnergy(Sums):
    """By area. An export is measured at the middle of the ties, as a schedule is."""

    ADDED = ("export_mwh", "load_mwh")

    def __init__(self, run: FinishedRun, periods: range) -> None:
        grid, count = run.plan.grid, len(run.plan.timeline.areas)
        self.export_mwh, self.load_mwh = np.zeros((2, count))
        for reading in readings(run, periods=periods):
            is_tie = reading.bus_area[grid.from_bus] != reading.bus_area[grid.to_bus]
            middle_mw = mid_line_mw(reading.period.point, run.plan.case.dispatch) * is_tie
            sent_mw = grid.at_buses(middle_mw, -middle_mw)
            self.export_mwh += np.bincount(reading.bus_area, sent_mw, count) * reading.hours
            wanted_mw = reading.load_mw + reading.shed_mw
            self.load_mwh += np.bincount(reading.bus_area[grid.load_bus], wanted_mw, count) * reading.hours


def _mean_export_and_load_mw(runner: Runner, run: FinishedRun) -> tuple[dict[str, float], dict[str, float]]:
    areas, energy = run.plan.timeline.areas, over_all_periods(runner, run.plan, partial(_AreaEnergy, run))
    energy_mwh = np.array([energy.export_mwh, energy.load_mwh])
    export_mw, load_mw = ((energy_mwh / run.result.hours).round(6) + 0.0).tolist()
    return dict(zip(areas, export_mw, strict=True)), dict(zip(areas, load_mw, strict=True))


def _mean_prices(runner: Runner, run: FinishedRun) -> dict[str, float | None]:
    areas = run.plan.timeline.areas

    def mean_of(periods: range) -> Mean:
        mean = Mean(len(areas))
        for reading in readings(run, periods=periods):
            mean.add(reading.mean_prices(), reading.hours)
        return mean

    return dict(zip(areas, over_all_periods(runner, run.plan, mean_of).figures(), strict=True))


def _point(
    runner: Runner, amount_mw: float, role: str, run: FinishedRun, exporter: str, importer: str
) -> SweepPoint:
    price = _mean_prices(runner, run)
    return SweepPoint(
        amount_mw=amount_mw,
        delivered=True,
        run=role,
        dispatch_cost=run.result.dispatch_cost,
        exporter_price=price[exporter],
        importer_price=price[importer],
        wheeling_charges=run.result.total,
        unserved_mwh=run.result.unserved_mwh if run.plan.case.dispatch.value_of_lost_load else None,
    )


TRADE_SWEEP = Study(
    kind="trade_sweep",
    summary="The dispatch cost against the amount that one area exports to another, and the best amount.",
    options_type=TradeSweepOptions,
    result_type=TradeSweepResult,
    example={
        "network": two_areas(),
        "options": {"from_area": "North", "to_area": "South", "max_mw": 125, "steps": 5},
    },
    run_count=lambda options: options.point_count + 1,
    conduct=_conduct,
)
