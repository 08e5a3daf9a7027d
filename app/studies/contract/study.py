"""The charge for a bilateral contract, as the change that it causes (Zhao 2012, 5.2.3)."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from decimal import Decimal

import numpy as np

from app.case import Case
from app.domain.errors import Notice, UnsolvableError
from app.domain.fields import FloatArray, Model
from app.domain.money import Money
from app.domain.results import ParticipantKind, RunResult
from app.grid.solver import TOLERANCE_MW
from app.studies.base import Study, StudyOutcome, in_context, run_warnings
from app.studies.contract.terms import Contract, ContractOptions, contract_of
from app.studies.parts.examples import two_areas
from app.studies.parts.payments import Party, Payment, Purse, payments_of, verify_payments, verify_sums
from app.studies.parts.run_figures import Reading, bills, number, readings
from app.studies.parts.sums import Sums, over_all_periods
from app.studies.runner import FinishedRun, Runner


class ContractBranch(Model):
    branch: str | None
    """Absent: a residual, which no branch earns."""
    flow_change_mw: float | None
    """The mean change in the branch's flow, towards `to_bus`."""
    before: Money
    """What the contract's parties pay for the branch."""
    after: Money
    change: Money


class ContractOwner(Model):
    owner: str
    before: Money
    after: Money
    change: Money


class SideEffect(Model):
    """The change in the bill of somebody who is no party to the contract."""

    participant: str
    kind: ParticipantKind
    before: Money
    after: Money
    change: Money


class ContractResult(Model):
    hours: float
    transaction: str
    """The id under which the run `after` bills the contract."""
    energy_mwh: float
    charge: Money
    charge_per_mwh: float | None
    seller_charge: Money | None
    """With `buyer_charge`: the parts of the named generator and load, where the method charges them."""
    buyer_charge: Money | None
    others_change: Money
    total_change: Money
    """The change in all charges: `charge` and `others_change`."""
    dispatch_cost_change: Money | None
    """With what it costs the named generator to serve the contract."""
    branches: tuple[ContractBranch, ...]
    owners: tuple[ContractOwner, ...]
    others: tuple[SideEffect, ...]
    payments: tuple[Payment, ...]


class _Totals(Sums):
    ADDED = ("paid", "flow_change_mwh", "buyer_change", "production_cost")

    def __init__(self, contract: Contract) -> None:
        self._contract, plan = contract, contract.after
        self.parties: list[Party] = [("transaction", contract.deal.id)]
        self.named = [n for n in (contract.seller, contract.buyer) if n is not None]
        if plan.method.charges_transactions_alone:
            self.named = []
        self.parties += [(plan.participants[n].kind, plan.participants[n].id) for n in self.named]
        self.paid = np.zeros((2, plan.grid.branch_count + 1))
        """Before and after, by branch and then the residual."""
        self.flow_change_mwh = np.zeros(plan.grid.branch_count)
        self.buyer_change = np.zeros(len(plan.timeline.owners))
        self.production_cost = 0.0

    def add(self, before: Reading, after: Reading) -> None:
        self.paid += [self._paid(before), self._paid(after)]
        self.flow_change_mwh += (after.period.point.flow_mw - before.period.point.flow_mw) * after.hours
        if not self.named:
            return
        (seller, buyer), given = self.named, after.period.given
        merged = self._as_their_own(after, seller, buyer)
        self.buyer_change += merged.wheeling[buyer] - before.wheeling[buyer]
        self.production_cost += merged.generator_cost[seller] - after.generator_cost[seller]
        dispatch = after.plan.case.dispatch
        if not dispatch.is_opf or after.scope.grid.generators[seller].id in dispatch.p_mw:
            self._contract.refuse_beyond_capacity(
                given.index, given.p_max_mw[seller] - after.output_mw[seller]
            )

    def _paid(self, reading: Reading) -> FloatArray:
        ids, deal = reading.scope.schedule.participant_ids, self._contract.deal.id
        parties = np.array([*self.named, *([ids.index(deal)] if deal in ids else [])], dtype=np.intp)
        if not len(parties):
            return np.zeros(self.paid.shape[1])
        by_branch = reading.allocation.usage(parties, np.arange(reading.scope.grid.branch_count))[1].sum(
            axis=0
        )
        return np.append(by_branch, reading.wheeling[parties].sum() - by_branch.sum())

    def _as_their_own(self, after: Reading, seller: int, buyer: int) -> Reading:
        """The same state, with the contract's MW booked to the generator and the load themselves."""
        schedule, period = after.scope.schedule, after.period
        legs = schedule.terminal_participant == schedule.participant_ids.index(self._contract.deal.id)
        injection_mw = np.where(legs, 0.0, period.point.injection_mw)
        injection_mw[[seller, buyer]] += period.point.injection_mw[legs]
        return replace(after, period=replace(period, point=replace(period.point, injection_mw=injection_mw)))


def _conduct(case: Case, options: ContractOptions, runner: Runner) -> StudyOutcome[ContractResult]:
    contract = contract_of(case, options)
    method = contract.after.method
    before = runner.run("before", contract.before)
    try:
        after = runner.run("after", contract.after.case)
    except UnsolvableError as error:
        raise in_context(error, f"{contract.description} cannot be delivered") from None

    def totals_of(periods: range) -> _Totals:
        totals = _Totals(contract)
        for pair in zip(readings(before, periods=periods), readings(after, periods=periods), strict=True):
            totals.add(*pair)
        return totals

    totals = over_all_periods(runner, contract.after, totals_of)
    result = _result(contract, before, after, totals)
    _verify(result, totals.parties)
    notices = run_warnings({"before": before, "after": after})
    if method.charges_transactions_alone:
        problem = "charges transactions on the dispatch without them, so no change in flows or cost is shown"
        notices.append(Notice("contract_not_dispatched", f"{method.name} {problem}"))
    elif any(charge.kind == "area" for charge in after.result.charges):
        problem = "charges areas, so what the contract changes stands under others, and not in its own charge"
        notices.append(Notice("areas_are_charged", f"{method.name} {problem}"))
    if (shed_mwh := after.result.unserved_mwh - before.result.unserved_mwh) > TOLERANCE_MW * result.hours:
        problem = f"is delivered only by shedding {shed_mwh:.6g} MWh more of other load"
        notices.append(Notice("contract_sheds_load", f"{contract.description} {problem}"))
    return StudyOutcome(result, tuple(notices))


def _by_owner(result: RunResult, parties: list[Party], purse: Purse) -> defaultdict[str, Decimal]:
    amounts: defaultdict[str, Decimal] = defaultdict(lambda: purse.zero)
    for charge in result.charges:
        for owner, amount in charge.by_owner.items() if (charge.kind, charge.participant) in parties else ():
            amounts[owner] += amount
    return amounts


def _result(contract: Contract, before: FinishedRun, after: FinishedRun, totals: _Totals) -> ContractResult:
    plan, parties = contract.after, totals.parties
    purse, owners = Purse(plan.currency), plan.timeline.owners
    old, new = (_by_owner(run.result, parties, purse) for run in (before, after))
    change = {owner: new[owner] - old[owner] for owner in owners}
    charge = purse.total(change.values())
    if totals.named:
        bought = dict(zip(owners, purse.parts(totals.buyer_change), strict=True))
        owed = {parties[1]: {owner: change[owner] - bought[owner] for owner in owners}, parties[2]: bought}
    else:
        owed = {parties[0]: change}
    seller_charge, buyer_charge = (
        [purse.total(part.values()) for part in owed.values()] if totals.named else [None] * 2
    )

    cost_change = None
    if after.result.dispatch_cost is not None and not plan.method.charges_transactions_alone:
        cost_change = after.result.dispatch_cost - purse.total([before.result.dispatch_cost])
        cost_change += purse.of(totals.production_cost)
    energy_mwh = number(contract.mw @ np.array(plan.case.dispatch.hours))
    others = tuple(_side_effects(before.result, after.result, parties, purse))
    return ContractResult(
        hours=after.result.hours,
        transaction=contract.deal.id,
        energy_mwh=energy_mwh,
        charge=charge,
        charge_per_mwh=float(charge) / energy_mwh if energy_mwh else None,
        seller_charge=seller_charge,
        buyer_charge=buyer_charge,
        others_change=purse.total(row.change for row in others),
        total_change=after.result.total - before.result.total,
        dispatch_cost_change=cost_change,
        branches=tuple(_branches(after, totals, purse.total(old.values()), charge)),
        owners=tuple(
            ContractOwner(owner=owner, before=old[owner], after=new[owner], change=change[owner])
            for owner in owners
        ),
        others=others,
        payments=payments_of(
            (party, ("owner", owner), "wheeling", amount)
            for party, amounts in owed.items()
            for owner, amount in amounts.items()
        ),
    )


def _branches(
    after: FinishedRun, totals: _Totals, paid_before: Decimal, charge: Decimal
) -> Iterator[ContractBranch]:
    plan, purse = after.plan, Purse(after.plan.currency)
    # Each bill was rounded by owner, in each of the two runs.
    roundings = 2 * len(totals.parties) * len(plan.timeline.owners) * len(plan.timeline.first_periods)
    old = purse.parts(totals.paid[0], paid_before, roundings=roundings)
    change = purse.parts(totals.paid[1] - totals.paid[0], charge, roundings=roundings)
    flow_mw = [number(mwh / after.result.hours) for mwh in totals.flow_change_mwh]
    for branch, mw, was, more in zip(
        [*plan.grid.branch_ids, None], [*flow_mw, None], old, change, strict=True
    ):
        if was or more:
            yield ContractBranch(branch=branch, flow_change_mw=mw, before=was, after=was + more, change=more)


def _side_effects(
    before: RunResult, after: RunResult, parties: list[Party], purse: Purse
) -> Iterator[SideEffect]:
    old, new = bills(before), bills(after)
    for kind, name in old | new:
        was, now = old.get((kind, name), purse.zero), new.get((kind, name), purse.zero)
        if was != now and (kind, name) not in parties:
            yield SideEffect(participant=name, kind=kind, before=was, after=now, change=now - was)


def _verify(result: ContractResult, parties: list[Party]) -> None:
    charges = (
        [result.charge] if result.seller_charge is None else [None, result.seller_charge, result.buyer_charge]
    )
    receipts: list[tuple[Party, Decimal]] = [(("owner", row.owner), row.change) for row in result.owners]
    receipts += [(party, -amount) for party, amount in zip(parties, charges, strict=True) if amount]
    verify_payments(result.payments, receipts)
    verify_sums(
        {
            "charge": ((row.change for row in result.branches), result.charge),
            "total_change": ((result.charge, result.others_change), result.total_change),
        }
    )


CONTRACT = Study(
    kind="contract",
    summary="The charge for a bilateral contract, as the change that it causes, by branch and by owner.",
    options_type=ContractOptions,
    result_type=ContractResult,
    example={
        "network": two_areas(),
        "dispatch": {"area_exports_mw": {"North": 50}},
        "options": {"generator": "GS", "load": "LS", "mw": 20},
    },
    run_count=lambda _: 2,
    conduct=_conduct,
)
