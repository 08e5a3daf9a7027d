"""What the ratings cost, and who makes the generators whole (Zhao 2012, 6.2 and 6.3)."""

from collections.abc import Iterator
from decimal import Decimal

import numpy as np

from app.case import Case
from app.domain.errors import Notice, refuse
from app.domain.fields import Flag, Model
from app.plan import Plan
from app.studies.base import Study, StudyOutcome, opf_faults, run_warnings
from app.studies.congestion.reinforcement import Reinforcement
from app.studies.congestion.result import (
    Compensation,
    CongestedBranch,
    CongestionResult,
    OwnerCompensation,
    Redispatch,
    Refund,
)
from app.studies.parts.compensation import lost_revenue_compensation, wheeling_refunds
from app.studies.parts.examples import four_bus_ring
from app.studies.parts.payments import Party, Purse, payments_of, verify_payments, verify_sums
from app.studies.parts.run_figures import (
    Reading,
    affected_participants,
    bills,
    coupled_parts,
    number,
    readings,
)
from app.studies.parts.variants import with_dispatch
from app.studies.runner import FinishedRun, Runner


class CongestionOptions(Model):
    keep_savings: Flag = True
    """Whether a participant keeps the wheeling charges that congestion saves it, or gives them back."""
    refund_loads: Flag = True
    """Whether loads, transactions and areas get their extra wheeling charges back too, as generators do."""
    reinforcement: Reinforcement | None = None


class _Totals:
    """Where two figures stand in one array, the unconstrained comes first."""

    def __init__(self, plan: Plan, options: CongestionOptions) -> None:
        self._options = options
        generators, owners = len(plan.grid.generators), len(plan.timeline.owners)
        self.congested_hours = 0.0
        self.energy_mwh, self.revenue = np.zeros((2, 2, generators))
        self.up_mwh, self.down_mwh, self.cost_change = np.zeros((3, generators))
        self.branch_hours, self.branch_rent = np.zeros((2, plan.grid.branch_count))
        self.owner_rent = np.zeros(owners)
        self.lost_revenue, self.refunds = np.zeros((2, len(plan.participants), owners))

    def add(self, free: Reading, held: Reading) -> None:
        self.energy_mwh += np.array([free.output_mw, held.output_mw]) * held.hours
        self.revenue += [free.generator_revenue, held.generator_revenue]
        # Without congestion the two dispatches can differ only as equals do, which is nobody's loss.
        if held.congestion_rent.any():
            self._add_congested(free, held)

    def _add_congested(self, free: Reading, held: Reading) -> None:
        scope, rent = held.scope, held.congestion_rent
        grid, schedule = scope.grid, scope.schedule
        self.congested_hours += held.hours
        self.branch_hours += (rent > 0) * held.hours
        self.branch_rent += rent
        self.owner_rent += held.by_owner(rent)

        part = coupled_parts(scope)
        for each in np.unique(part[grid.from_bus[rent > 0]]):
            units = np.flatnonzero(part[grid.generator_bus] == each)
            self.lost_revenue[units] += lost_revenue_compensation(
                free.generator_revenue[units],
                held.generator_revenue[units],
                held.by_owner(rent * (part[grid.from_bus] == each)),
            )
        affected = affected_participants(scope, rent > 0)
        generators = schedule.generator_terminals
        moved_mwh = (held.output_mw - free.output_mw) * affected[generators] * held.hours
        self.up_mwh += np.maximum(moved_mwh, 0)
        self.down_mwh += np.maximum(-moved_mwh, 0)
        self.cost_change += (held.generator_cost - free.generator_cost) * affected[generators]
        affected[generators.stop :] &= self._options.refund_loads
        refunds = wheeling_refunds(free.wheeling, held.wheeling, keep_savings=self._options.keep_savings)
        self.refunds += refunds * affected[:, None]


def _conduct(case: Case, options: CongestionOptions, runner: Runner) -> StudyOutcome[CongestionResult]:
    refuse(opf_faults(case, "congestion"))
    case = with_dispatch(case, enforce_limits=True)
    plan, reinforcement = Plan(case), options.reinforcement
    refuse(reinforcement.faults(plan.grid) if reinforcement else ())
    free = runner.run("unconstrained", with_dispatch(case, enforce_limits=False))
    held = runner.run("constrained", case)
    runs = {"unconstrained": free, "constrained": held}
    totals, purse = _Totals(plan, options), Purse(plan.currency)
    for pair in zip(readings(free), readings(held), strict=True):
        totals.add(*pair)
    result = _result(free, held, totals, purse)
    notices: list[Notice] = []
    if reinforcement:
        runs["reinforced"] = reinforced = runner.run("reinforced", reinforcement.applied_to(case))
        saving = result.constrained_cost - purse.total([reinforced.result.dispatch_cost])
        fields, notices = reinforcement.payback(saving if result.uplift else purse.zero, case.dispatch, purse)
        result = result.model_copy(update=fields)
    _verify(result)
    return StudyOutcome(result, (*run_warnings(runs, expected={"unconstrained": "overload"}), *notices))


def _result(free: FinishedRun, held: FinishedRun, totals: _Totals, purse: Purse) -> CongestionResult:
    plan = held.plan
    owners = plan.timeline.owners
    free_cost, held_cost = (purse.total([run.result.dispatch_cost]) for run in (free, held))
    uplift = held_cost - free_cost if totals.congested_hours else purse.zero

    rows, columns = cells = np.nonzero((totals.lost_revenue != 0) | (totals.refunds != 0))
    amounts = (purse.parts(totals.lost_revenue[cells]), purse.parts(totals.refunds[cells]))
    owed = [
        (plan.participants[row], owners[column], energy, wheeling)
        for row, column, energy, wheeling in zip(rows.tolist(), columns.tolist(), *amounts, strict=True)
        if energy or wheeling
    ]
    energy_by, wheeling_by = dict.fromkeys(owners, purse.zero), dict.fromkeys(owners, purse.zero)
    for _, owner, energy, wheeling in owed:
        energy_by[owner] += energy
        wheeling_by[owner] += wheeling
    congested = np.flatnonzero(totals.branch_hours)
    branch_rents = purse.parts(totals.branch_rent[congested])
    return CongestionResult(
        hours=held.result.hours,
        congested_hours=number(totals.congested_hours),
        unconstrained_cost=free_cost,
        constrained_cost=held_cost,
        uplift=uplift,
        merchandising_surplus=purse.total([held.result.merchandising_surplus]),
        total_compensation=purse.of(totals.lost_revenue.sum()) + purse.of(totals.refunds.sum()),
        redispatch=tuple(_redispatch(free, held, totals, purse, uplift)),
        congested_branches=tuple(
            CongestedBranch(
                branch=plan.grid.branch_ids[branch],
                congested_hours=number(totals.branch_hours[branch]),
                congestion_rent=rent,
            )
            for branch, rent in zip(congested, branch_rents, strict=True)
        ),
        compensation=tuple(
            Compensation(generator=who.id, owner=owner, energy_revenue=energy, wheeling=wheeling)
            for who, owner, energy, wheeling in owed
            if who.kind == "generator"
        ),
        refunds=tuple(
            Refund(participant=who.id, kind=who.kind, owner=owner, wheeling=wheeling)
            for who, owner, _, wheeling in owed
            if who.kind != "generator"
        ),
        owners=tuple(
            OwnerCompensation(
                owner=owner,
                congestion_rent=rent,
                energy_revenue=energy_by[owner],
                wheeling=wheeling_by[owner],
                total=energy_by[owner] + wheeling_by[owner],
            )
            for owner, rent in zip(
                owners, purse.parts(totals.owner_rent, purse.total(branch_rents)), strict=True
            )
        ),
        payments=payments_of(
            (("owner", owner), (who.kind, who.id), purpose, amount)
            for who, owner, energy, wheeling in owed
            for purpose, amount in (("energy_revenue", energy), ("wheeling", wheeling))
        ),
    )


def _redispatch(
    free: FinishedRun, held: FinishedRun, totals: _Totals, purse: Purse, uplift: Decimal
) -> Iterator[Redispatch]:
    free_bills, held_bills = bills(free.result), bills(held.result)
    free_revenue, held_revenue = map(purse.parts, totals.revenue)
    cost_change = purse.parts(totals.cost_change, uplift, scale=held.result.dispatch_cost)
    for row, unit in enumerate(held.plan.grid.generators):
        yield Redispatch(
            generator=unit.id,
            unconstrained_mwh=number(totals.energy_mwh[0, row]),
            constrained_mwh=number(totals.energy_mwh[1, row]),
            up_mwh=number(totals.up_mwh[row]),
            down_mwh=number(totals.down_mwh[row]),
            cost_change=cost_change[row],
            unconstrained_revenue=free_revenue[row],
            constrained_revenue=held_revenue[row],
            unconstrained_wheeling=free_bills.get(("generator", unit.id), purse.zero),
            constrained_wheeling=held_bills.get(("generator", unit.id), purse.zero),
        )


def _verify(result: CongestionResult) -> None:
    receipts: list[tuple[Party, Decimal]] = [(("owner", row.owner), -row.total) for row in result.owners]
    receipts += [
        (("generator", row.generator), row.energy_revenue + row.wheeling) for row in result.compensation
    ]
    receipts += [((row.kind, row.participant), row.wheeling) for row in result.refunds]
    verify_payments(result.payments, receipts)
    verify_sums(
        {
            "total_compensation": ((row.total for row in result.owners), result.total_compensation),
            "uplift": ((row.cost_change for row in result.redispatch), result.uplift),
        }
    )


CONGESTION = Study(
    kind="congestion",
    summary="What the branch ratings cost, and what their owners owe the generators for it.",
    options_type=CongestionOptions,
    result_type=CongestionResult,
    example={
        "network": four_bus_ring(),
        "options": {"reinforcement": {"added_rating_mw": {"1-4": 10}, "cost": 240_900}},
    },
    run_count=lambda options: 3 if options.reinforcement else 2,
    conduct=_conduct,
)
