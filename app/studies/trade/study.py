"""Areas on their own against areas connected, and who makes whom whole (Zhao 2012, 5.2.2 and 5.3)."""

from collections.abc import Iterator, Sequence
from decimal import Decimal
from functools import partial
from typing import Any

import numpy as np

from app.case import Case
from app.domain.errors import Fault, Notice, UnsolvableError, listing, refuse
from app.domain.fields import Model
from app.grid.solver import TOLERANCE_MW
from app.plan import Plan
from app.studies.base import Study, StudyOutcome, in_context, opf_faults, run_warnings
from app.studies.parts.borders import areas_with_buses
from app.studies.parts.compensation import compensate_areas
from app.studies.parts.examples import two_areas
from app.studies.parts.payments import Purse, verify_payments, verify_sums
from app.studies.parts.run_figures import number
from app.studies.parts.sums import over_all_periods
from app.studies.parts.variants import span_role, spans
from app.studies.runner import Runner
from app.studies.trade.isolation import crossing_transactions, isolated, run_isolated
from app.studies.trade.result import AreaFlow, AreaRole, TradeArea, TradeOwner, TradeResult, WheelingChange
from app.studies.trade.totals import LoadPrice, Side, TradeTotals

_PAYMENTS = ("wheeling_charges", "load_payments", "shed_cost")


class TradeOptions(Model):
    load_price: LoadPrice = "nodal"
    """A load pays the price at its bus, or as in the thesis the plain mean of its area's prices."""


def _conduct(case: Case, options: TradeOptions, runner: Runner) -> StudyOutcome[TradeResult]:
    refuse(opf_faults(case, "trade"))
    plan = Plan(case)
    if len(areas := areas_with_buses(plan)) < 2:
        refuse(
            [
                Fault(
                    f"a trade needs two areas or more, and every bus is in {listing(areas)}", "/network/buses"
                )
            ]
        )
    crossing, alone = dict[str, None](), list[Plan]()
    for span in spans(plan):
        crossing |= dict.fromkeys(crossing_transactions(span))
        alone.append(Plan(isolated(span)))
    roles = (span_role("before", number) for number in range(len(alone)))
    before = {role: run_isolated(runner, role, span) for role, span in zip(roles, alone, strict=True)}
    try:
        after = runner.run("after", case)
    except UnsolvableError as error:
        raise in_context(error, "the trade cannot be delivered") from None

    totals_of = partial(TradeTotals, plan, list(before.values()), after, options.load_price)
    result = _result(plan, over_all_periods(runner, plan, totals_of))
    _verify(result)
    notices = run_warnings({**before, "after": after})
    if crossing:
        problem = "cross a border, so they are left out while the areas are on their own"
        notices.append(Notice("transactions_left_out", f"transaction(s) {listing(list(crossing))} {problem}"))
    if result.shortfall:
        problem = (
            f"the savings of {result.savings} fall {result.shortfall} short of the losses of {result.losses}"
        )
        notices.append(Notice("savings_fall_short", problem))
    return StudyOutcome(result, tuple(notices))


def _result(plan: Plan, totals: TradeTotals) -> TradeResult:
    before, after = totals.before, totals.after
    purse, areas, owners = Purse(plan.currency), plan.timeline.areas, plan.timeline.owners
    hours = float(np.sum(plan.case.dispatch.hours))
    rows: list[dict[str, Any]] = [{} for _ in areas]
    (old_money, old_hurdles), (new_money, new_hurdles) = before.money(), after.money()
    for name, amounts in new_money.items():
        for row, old, new in zip(rows, old_money[name], amounts, strict=True):
            row |= {f"{name}_before": old, f"{name}_after": new, f"{name}_change": new - old}
    change: dict[str, Decimal] = {}
    for place, (area, row) in enumerate(zip(areas, rows, strict=True)):
        whole = purse.total(row.get(f"{name}_change") for name in _PAYMENTS)
        idle = totals.uncompensated(place, whole)
        row |= {"payments_change": whole, "uncompensated_change": idle or None}
        change[area] = whole - idle
    stage = compensate_areas(change, purse)
    old_price, new_price = before.price.figures(), after.price.figures()
    has_hurdles = plan.grid.hurdle_per_mwh.any()
    net_mwh = after.sent_mwh.sum(axis=1) - after.sent_mwh.sum(axis=0)
    scheduled = plan.case.dispatch.area_exports_mw
    return TradeResult(
        hours=number(hours),
        exports="scheduled" if scheduled else "optimal",
        dispatch_cost_before=before.dispatch_cost,
        dispatch_cost_after=after.dispatch_cost,
        dispatch_cost_saving=before.dispatch_cost - after.dispatch_cost,
        savings=stage.savings,
        losses=stage.losses,
        compensation=stage.losses - stage.shortfall,
        social_benefit=stage.social_benefit,
        shortfall=stage.shortfall,
        areas=tuple(
            TradeArea(
                area=area,
                role=_role(
                    # Held at no export, an area still takes in what its ties lose.
                    0 if area in scheduled and not np.any(scheduled[area]) else net_mwh[place] / hours,
                    after.transit_mwh[place] / hours,
                ),
                net_export_mwh=number(net_mwh[place]),
                transit_mwh=number(after.transit_mwh[place]),
                average_price_before=old_price[place],
                average_price_after=new_price[place],
                wheeling_income_change=after.income[area] - before.income[area],
                compensation_paid=stage.paid[area],
                compensation_received=stage.received[area],
                social_benefit=max(purse.zero, -change[area]) - stage.paid[area],
                shortfall=max(purse.zero, change[area]) - stage.received[area],
                **rows[place],
            )
            for place, area in enumerate(areas)
        ),
        owners=tuple(
            TradeOwner(
                owner=owner,
                income_before=before.income[owner],
                income_after=after.income[owner],
                income_change=after.income[owner] - before.income[owner],
                from_other_areas=after.income[owner] - after.matrix[owner, owner],
            )
            for owner in owners
        ),
        wheeling=tuple(
            WheelingChange(area=area, owner=owner, before=old, after=new, change=new - old)
            for area in areas
            for owner in owners
            for old, new in [(before.matrix[area, owner], after.matrix[area, owner])]
            if old or new
        ),
        flows=tuple(_flows(areas, after, hours)),
        payments=stage.payments,
        hurdles_before=old_hurdles if has_hurdles else None,
        hurdles_after=new_hurdles if has_hurdles else None,
    )


def _role(net_export_mw: float, transit_mw: float) -> AreaRole:
    if abs(net_export_mw) > TOLERANCE_MW:
        return "exporter" if net_export_mw > 0 else "importer"
    return "transit" if transit_mw > TOLERANCE_MW else "none"


def _flows(areas: Sequence[str], after: Side, hours: float) -> Iterator[AreaFlow]:
    for sender, receiver in np.argwhere(after.sent_mwh > 0).tolist():
        sent_mwh = after.sent_mwh[sender, receiver]
        yield AreaFlow(
            from_area=areas[sender],
            to_area=areas[receiver],
            energy_mwh=number(sent_mwh),
            average_mw=number(sent_mwh / hours),
            loop_mwh=number(after.loop_mwh[sender, receiver]),
            net_mwh=number(sent_mwh - after.sent_mwh[receiver, sender]),
        )


def _verify(result: TradeResult) -> None:
    areas = result.areas
    hurdles_saved = (result.hurdles_before or Decimal()) - (result.hurdles_after or Decimal())
    verify_payments(
        result.payments,
        ((("area", row.area), row.compensation_received - row.compensation_paid) for row in areas),
    )
    verify_sums(
        {
            "dispatch_cost_saving": (
                [*(-row.dispatch_cost_change for row in areas), hurdles_saved],
                result.dispatch_cost_saving,
            ),
            "compensation": ((payment.amount for payment in result.payments), result.compensation),
            "social_benefit": ((row.social_benefit for row in areas), result.social_benefit),
            "shortfall": ((row.shortfall for row in areas), result.shortfall),
        }
    )


TRADE = Study(
    kind="trade",
    summary="Areas on their own against areas connected, and how those that save make the others whole.",
    options_type=TradeOptions,
    result_type=TradeResult,
    example={"network": two_areas(), "dispatch": {"area_exports_mw": {"North": 80}}, "options": {}},
    run_count=lambda _: 2,
    conduct=_conduct,
)
