"""Financial transmission rights: what they pay, and whether the network and the surplus bear them (Zhao, 6.2.2.2)."""

from collections.abc import Iterator
from decimal import Decimal
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from app.case import Case
from app.domain.errors import Fault, Notice, listing, refuse
from app.domain.fields import FloatArray, Id, Model, Series, series_values
from app.domain.money import Money
from app.grid.schedule_checks import length_faults
from app.grid.solver import TOLERANCE_MW
from app.plan import Plan
from app.studies.base import Study, StudyOutcome, option_fault, repeated_id_faults, run_warnings
from app.studies.ftr.feasibility import SimultaneousFlows
from app.studies.parts.examples import four_bus_ring
from app.studies.parts.payments import (
    OPERATOR,
    Party,
    Payment,
    Purse,
    payments_of,
    verify_payments,
    verify_sums,
)
from app.studies.parts.run_figures import Reading, number, readings, systems
from app.studies.runner import FinishedRun, Runner

_MARKET: Party = ("market", "market")
# A gap of this share of the money that changes hands is the solvers' rounding, and no shortfall.
_NOISE = 1e-9


class Right(Model):
    id: Id
    holder: Id | None = None
    """Absent: its own id."""
    source_bus: Id
    sink_bus: Id
    mw: Series
    kind: Literal["obligation", "option"] = "obligation"
    """Where the price at the sink is the lower, an obligation's holder pays, and an option's does not."""


class FtrOptions(Model):
    rights: Annotated[tuple[Right, ...], Field(min_length=1)]
    shortfall_rule: Literal["owners_pay", "prorate"] = "owners_pay"
    """Where a period's surplus does not cover the rights: the owners pay the rest, or the payouts are cut."""

    def faults(self, plan: Plan) -> Iterator[Fault]:
        grid, system = plan.grid, systems(plan.grid)
        yield from repeated_id_faults((right.id for right in self.rights), "right", "rights")
        for row, right in enumerate(self.rights):
            name, ends = f"right '{right.id}'", {"source_bus": right.source_bus, "sink_bus": right.sink_bus}
            for field, bus in ends.items():
                if bus not in grid.bus_index:
                    yield option_fault(f"{name}: there is no bus '{bus}'", "rights", row, field)
            if len({system[grid.bus_index[bus]] for bus in ends.values() if bus in grid.bus_index}) > 1:
                problem = f"{name}: no path leads from bus '{right.source_bus}' to bus '{right.sink_bus}'"
                yield option_fault(problem, "rights", row, "sink_bus")
            yield from length_faults(
                right.mw, plan.case.dispatch.periods, f"{name}: mw", "options", "rights", row, "mw"
            )
            if np.min(right.mw) < 0:
                yield option_fault(
                    f"{name}: mw must not be negative; swap its buses instead", "rights", row, "mw"
                )


class RightPayout(Model):
    right: str
    holder: str
    energy_mwh: float
    average_price_difference: float | None
    """Sink less source, without the part that is due to losses, weighted by MWh."""
    entitlement: Money
    payout: Money
    """What the holder receives; negative if it pays."""


class Overload(Model):
    """A branch that could not carry the rights, in its worst period."""

    branch: str
    period: int
    flow_mw: float
    limit_mw: float
    excess_mw: float


class OwnerSurplus(Model):
    owner: str
    amount: Money
    """Its part of `surplus_left`."""


class FtrResult(Model):
    hours: float
    merchandising_surplus: Money
    total_entitlement: Money
    total_payout: Money
    surplus_left: Money
    """The surplus less the payouts. It goes to the owners, or if negative comes from them."""
    shortfall: Money
    """What the entitlements pass the surplus by, added over the periods in which they do."""
    covered: bool
    feasible: bool
    """Whether the network could carry all the rights at once, in every period."""
    rights: tuple[RightPayout, ...]
    overloads: tuple[Overload, ...]
    owners: tuple[OwnerSurplus, ...]
    payments: tuple[Payment, ...]


class _Totals:
    def __init__(self, plan: Plan, options: FtrOptions) -> None:
        grid, rights = plan.grid, options.rights
        self._prorate = options.shortfall_rule == "prorate"
        self._source = grid.bus_indices(right.source_bus for right in rights)
        self._sink = grid.bus_indices(right.sink_bus for right in rights)
        self._is_option = np.array([right.kind == "option" for right in rights])
        self._sizes = [series_values(right.mw, plan.case.dispatch.periods) for right in rights]
        self._network = SimultaneousFlows(grid, self._source, self._sink, self._is_option)
        self._tested_mw: FloatArray | None = None
        self.energy_mwh, self.difference, self.entitlement, self.payout = np.zeros((4, len(rights)))
        self.owner_left = np.zeros(len(plan.timeline.owners))
        self.shortfall = 0.0
        self.overloads: dict[int, Overload] = {}

    def add(self, reading: Reading) -> None:
        mw = np.array([sizes[reading.period.given.index] for sizes in self._sizes])
        if self._tested_mw is None or (mw != self._tested_mw).any():
            self._test(reading, mw)
        difference = reading.prices_at(self._sink, mw > 0) - reading.prices_at(self._source, mw > 0)
        if (loss_price := reading.period.point.loss_price) is not None:
            difference -= np.nan_to_num(loss_price[self._sink] - loss_price[self._source])
        value = difference * mw * reading.hours
        entitlement = np.where(self._is_option, np.maximum(value, 0), value)
        surplus, payout = reading.merchandising_surplus, entitlement
        if (short := entitlement.sum() - surplus) > _NOISE * np.abs(reading.energy_revenue).sum():
            self.shortfall += short
            if self._prorate and (claims := np.maximum(entitlement, 0)).any():
                payout = entitlement - claims * min(short / claims.sum(), 1)
        self.energy_mwh += mw * reading.hours
        self.difference += value
        self.entitlement += entitlement
        self.payout += payout
        # Each owner has the part that its branches earned; where none earned anything, the part that it owns.
        weight = reading.by_owner(np.maximum(reading.price_rent, 0))
        if not weight.any():
            weight = reading.by_owner(np.ones(reading.scope.grid.branch_count))
        self.owner_left += (surplus - payout.sum()) * (
            weight / weight.sum() if weight.any() else 1 / len(weight)
        )

    def _test(self, reading: Reading, mw: FloatArray) -> None:
        self._tested_mw, network = mw, self._network
        lowest_mw, highest_mw = network.extremes_mw(mw)
        excess_mw = network.excess_mw(lowest_mw, highest_mw)
        for branch in np.flatnonzero(excess_mw > TOLERANCE_MW).tolist():
            if (
                branch not in self.overloads
                or excess_mw[branch] > self.overloads[branch].excess_mw + TOLERANCE_MW
            ):
                forward = highest_mw[branch] - network.high_mw[branch] >= excess_mw[branch]
                self.overloads[branch] = Overload(
                    branch=reading.scope.grid.branch_ids[branch],
                    period=reading.period.given.index,
                    flow_mw=number((highest_mw if forward else lowest_mw)[branch]),
                    limit_mw=number((network.high_mw if forward else network.low_mw)[branch]),
                    excess_mw=number(excess_mw[branch]),
                )


def _price_faults(case: Case) -> Iterator[Fault]:
    if not case.dispatch.is_opf and not case.dispatch.price:
        problem = f"the ftr study needs prices, which mode {case.dispatch.mode} does not compute"
        yield Fault(f"{problem}: use dc_opf or ac_opf, or give dispatch.price", "/dispatch/mode")


def _conduct(case: Case, options: FtrOptions, runner: Runner) -> StudyOutcome[FtrResult]:
    refuse(_price_faults(case))
    plan = Plan(case)
    refuse([*options.faults(plan), *plan.grid.lacking_reactance("the test of the rights' feasibility")])
    run = runner.run("market", case)
    totals = _Totals(plan, options)
    for reading in readings(run):
        totals.add(reading)
    result = _result(run, options, totals)
    _verify(result)
    notices = run_warnings({"market": run})
    if result.overloads:
        names = listing([row.branch for row in result.overloads])
        notices.append(
            Notice("rights_not_feasible", f"together, the rights would overload branch(es) {names}")
        )
    if result.shortfall:
        notices.append(
            Notice("rights_not_covered", f"the surplus falls {result.shortfall} short of the rights")
        )
    return StudyOutcome(result, tuple(notices))


def _result(run: FinishedRun, options: FtrOptions, totals: _Totals) -> FtrResult:
    purse = Purse(run.plan.currency)
    surplus = purse.total([run.result.merchandising_surplus])
    entitlements, payouts = purse.parts(totals.entitlement), purse.parts(totals.payout)
    left, shortfall = surplus - purse.total(payouts), purse.of(totals.shortfall)
    rights = tuple(
        RightPayout(
            right=right.id,
            holder=right.holder or right.id,
            energy_mwh=number(mwh),
            average_price_difference=number(value / mwh) if mwh else None,
            entitlement=entitlement,
            payout=payout,
        )
        for right, mwh, value, entitlement, payout in zip(
            options.rights, totals.energy_mwh, totals.difference, entitlements, payouts, strict=True
        )
    )
    owners = tuple(
        OwnerSurplus(owner=owner, amount=amount)
        for owner, amount in zip(run.plan.timeline.owners, purse.parts(totals.owner_left, left), strict=True)
    )
    transfers: list[tuple[Party, Party, str, Decimal]] = [
        (_MARKET, OPERATOR, "merchandising_surplus", surplus)
    ]
    transfers += [(OPERATOR, ("holder", row.holder), "transmission_right", row.payout) for row in rights]
    transfers += [(OPERATOR, ("owner", row.owner), "surplus_left", row.amount) for row in owners]
    return FtrResult(
        hours=run.result.hours,
        merchandising_surplus=surplus,
        total_entitlement=purse.total(entitlements),
        total_payout=purse.total(payouts),
        surplus_left=left,
        shortfall=shortfall,
        covered=not shortfall,
        feasible=not totals.overloads,
        rights=rights,
        overloads=tuple(row for _, row in sorted(totals.overloads.items())),
        owners=owners,
        payments=payments_of(transfers),
    )


def _verify(result: FtrResult) -> None:
    """The operator passes on all that it gets."""
    receipts: list[tuple[Party, Decimal]] = [(_MARKET, -result.merchandising_surplus)]
    receipts += [(("holder", row.holder), row.payout) for row in result.rights]
    receipts += [(("owner", row.owner), row.amount) for row in result.owners]
    verify_payments(result.payments, receipts)
    verify_sums(
        {"merchandising_surplus": ((result.total_payout, result.surplus_left), result.merchandising_surplus)}
    )


FTR = Study(
    kind="ftr",
    summary="What financial transmission rights pay, whether they are feasible together, and whether the "
    "surplus covers them.",
    options_type=FtrOptions,
    result_type=FtrResult,
    example={
        "network": four_bus_ring(),
        "options": {
            "rights": [
                {"id": "R1", "holder": "L4", "source_bus": "1", "sink_bus": "4", "mw": 99.9},
                {"id": "R3", "holder": "L4", "source_bus": "3", "sink_bus": "4", "mw": 1.1},
            ]
        },
    },
    run_count=lambda _: 1,
    conduct=_conduct,
)
