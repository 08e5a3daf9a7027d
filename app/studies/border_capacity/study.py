"""A border's congestion, settled by auction, redispatch or counter trading (Zhao 2012, 6.2.3)."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from decimal import Decimal
from functools import partial

import numpy as np

from app.case import Case
from app.domain.errors import Fault, Notice, UnsolvableError, refuse
from app.domain.fields import LARGEST_NUMBER, NonNegative, Share
from app.grid.schedule_checks import length_faults
from app.methods.average_participation import AverageParticipation
from app.plan import Plan
from app.studies.base import (
    Study,
    StudyOutcome,
    in_context,
    opf_faults,
    option_fault,
    repeated_id_faults,
    run_warnings,
)
from app.studies.border_capacity.auction import AuctionPricing, Bid
from app.studies.border_capacity.border import border_halves, border_sides
from app.studies.border_capacity.result import (
    BidResult,
    BorderCapacityResult,
    GeneratorMove,
    LoadMove,
    Mechanism,
    MechanismTotal,
    Position,
)
from app.studies.border_capacity.totals import BorderTotals
from app.studies.parts.borders import AreaPair
from app.studies.parts.examples import two_areas
from app.studies.parts.halves import Circuits
from app.studies.parts.market import BorderCapacity, area_zones, market_of
from app.studies.parts.payments import OPERATOR, Party, Purse, payments_of, verify_payments
from app.studies.parts.run_figures import number, readings
from app.studies.parts.sums import over_all_periods
from app.studies.parts.variants import (
    changed,
    span_role,
    spans,
    with_dispatch,
    with_transactions,
    without_limits,
)
from app.studies.runner import FinishedRun, Runner


class BorderCapacityOptions(AreaPair):
    mechanism: Mechanism = "implicit_auction"
    """The one whose payments are listed. The totals of all stand side by side."""
    capacity_mw: NonNegative | None = None
    """What may be traded either way, each area being one bus. Absent: what the real network can carry."""
    bids: tuple[Bid, ...] = ()
    """For capacity from `from_area` to `to_area`, in an explicit auction."""
    auction_pricing: AuctionPricing = "marginal"
    from_area_share: Share = 0.5
    """The part of the cost of redispatch or counter trading that `from_area` bears; `to_area` bears the rest."""

    def faults(self, plan: Plan) -> Iterator[Fault]:
        wrong_areas = list(self.area_faults(plan))
        yield from wrong_areas
        scopes = map(plan.scope, plan.timeline.first_periods)
        if not wrong_areas and not any(border_sides(scope, *self.pair(plan)).any() for scope in scopes):
            yield option_fault(
                "no branch in service joins area '{}' to area '{}'".format(*self.pair(plan)), "to_area"
            )
        if self.mechanism == "explicit_auction" and not self.bids:
            yield option_fault("an explicit auction needs bids", "bids")
        if not self.has_direction and (self.bids or self.from_area_share != 0.5):
            yield option_fault(
                "from_area is needed with bids, and with an unequal from_area_share", "from_area"
            )
        yield from repeated_id_faults((bid.id for bid in self.bids), "bid", "bids")
        for row, bid in enumerate(self.bids):
            yield from length_faults(
                bid.mw, plan.case.dispatch.periods, f"bid '{bid.id}': mw", "options", "bids", row, "mw"
            )
            if np.min(bid.mw) < 0:
                yield option_fault(f"bid '{bid.id}': mw must not be negative", "bids", row, "mw")


def _lifted(plan: Plan, areas: tuple[str, str]) -> Case:
    halves = border_halves(Circuits(plan), plan.scope(0), areas)
    return without_limits(
        plan.case, {plan.grid.branch_ids[half] for ways in halves.values() for half in ways}
    )


def _cases(
    span: Plan, areas: tuple[str, str], capacity_mw: float | None
) -> tuple[Case, Case, tuple[Notice, ...]]:
    """Without the border's limits, and with them; and what the two leave out. Every other limit holds in both."""
    if capacity_mw is None:
        # The request's method may need the ratings that are lifted, and no charge of this run is read.
        deals = () if span.method.charges_transactions_alone else span.case.transactions
        return (
            changed(with_transactions(_lifted(span, areas), deals), method=AverageParticipation()),
            span.case,
            (),
        )
    free, held = (
        market_of(
            span,
            area_zones(span),
            [BorderCapacity(from_zone=areas[0], to_zone=areas[1], capacity_mw=mw)],
            keep_exports=True,
        )
        for mw in (LARGEST_NUMBER, capacity_mw)
    )
    return free.case, held.case, held.notices


def _conduct(
    case: Case, options: BorderCapacityOptions, runner: Runner
) -> StudyOutcome[BorderCapacityResult]:
    refuse(opf_faults(case, "border_capacity"))
    plan = Plan(with_dispatch(case, enforce_limits=True))
    refuse(options.faults(plan))
    areas = options.pair(plan)
    runs: dict[str, FinishedRun] = {}
    notices: dict[Notice, None] = {}
    new_totals = partial(BorderTotals, plan, areas, options.bids, options.auction_pricing)
    totals, cost, first_period = new_totals(), _Costs(Purse(plan.currency)), 0

    def totals_of(free: FinishedRun, held: FinishedRun, span_start: int, periods: range) -> BorderTotals:
        some = new_totals(span_start + periods.start)
        for pair in zip(readings(free, periods=periods), readings(held, periods=periods), strict=True):
            some.add(*pair)
        return some

    for number_of_span, span in enumerate(spans(plan)):
        roles = [span_role(role, number_of_span) for role in ("unconstrained", "constrained")]
        *cases, left_out = _cases(span, areas, options.capacity_mw)
        notices |= dict.fromkeys(left_out)
        try:
            free, held = map(runner.run, roles, cases)
        except UnsolvableError as error:
            raise in_context(error, "at the border of area '{}' and area '{}'".format(*areas)) from None
        runs |= dict(zip(roles, (free, held), strict=True))
        of_span = over_all_periods(runner, span, partial(totals_of, free, held, first_period))
        totals.add_figures(of_span.figures_so_far())
        first_period += span.case.dispatch.periods
        if of_span.congested_hours:
            cost.add(free, held)
    result = _result(plan, options, totals, cost)
    verify_payments(result.payments, (((row.kind, row.party), row.net) for row in result.positions))
    return StudyOutcome(result, (*run_warnings(runs), *notices))


class _Costs:
    """The dispatch costs of the runs in which the border is congested."""

    def __init__(self, purse: Purse) -> None:
        self._purse, self.free, self.held, self.run_count = purse, purse.zero, purse.zero, 0

    def add(self, free: FinishedRun, held: FinishedRun) -> None:
        self.free = self._purse.total([self.free, free.result.dispatch_cost])
        self.held = self._purse.total([self.held, held.result.dispatch_cost])
        self.run_count += 2


def _result(
    plan: Plan, options: BorderCapacityOptions, totals: BorderTotals, cost: _Costs
) -> BorderCapacityResult:
    purse, areas, schedule = Purse(plan.currency), options.pair(plan), plan.schedule
    owners: list[Party] = [("owner", owner) for owner in plan.timeline.owners]
    participants: list[Party] = [(who.kind, who.id) for who in plan.participants[: len(totals.surcharge)]]
    bidders: list[Party] = [("bidder", bid.bidder or bid.id) for bid in options.bids]
    generators, loads = (
        participants[group] for group in (schedule.generator_terminals, schedule.load_terminals)
    )
    moved, operators = [*generators, *loads], list[Party](("area", area) for area in areas)

    bid_amounts, surcharges = purse.parts(totals.bid_amount), purse.parts(totals.surcharge)
    redispatch = purse.parts(
        np.concatenate([totals.redispatch, totals.shed_cost, totals.hurdle_change]),
        cost.held - cost.free,
        scale=cost.held,
        roundings=cost.run_count,
    )
    counter_trading = purse.parts(np.append(totals.counter_trading, totals.shed_at_price))
    pay = list(zip(redispatch, counter_trading, strict=False))
    revenue, rent, redispatch_cost, counter_cost = map(
        purse.total, (bid_amounts, surcharges, redispatch, counter_trading)
    )
    shares = np.array([options.from_area_share, 1 - options.from_area_share])
    # Payers with what they pay, and payees with what they get.
    sides: dict[Mechanism, tuple[Sequence[Party], Sequence[Decimal], Sequence[Party], Sequence[Decimal]]] = {
        "explicit_auction": (bidders, bid_amounts, owners, purse.parts(totals.auction_income, revenue)),
        "implicit_auction": (participants, surcharges, owners, purse.parts(totals.rent_income, rent)),
        "redispatch": (operators, purse.pro_rata(redispatch_cost, shares), [*moved, *owners], redispatch),
        "counter_trading": (operators, purse.pro_rata(counter_cost, shares), moved, counter_trading),
    }
    payers, paid, payees, received = sides[options.mechanism]
    net: defaultdict[Party, Decimal] = defaultdict(Decimal)
    for party, amount in zip([*payers, *payees], [*(-amount for amount in paid), *received], strict=True):
        net[party] += amount
    mechanisms = (
        MechanismTotal(mechanism="explicit_auction", owner_income=revenue, operator_cost=purse.zero),
        MechanismTotal(mechanism="implicit_auction", owner_income=rent, operator_cost=purse.zero),
        MechanismTotal(mechanism="redispatch", owner_income=purse.zero, operator_cost=redispatch_cost),
        MechanismTotal(mechanism="counter_trading", owner_income=purse.zero, operator_cost=counter_cost),
    )
    return BorderCapacityResult(
        hours=number(np.sum(plan.case.dispatch.hours)),
        from_area=areas[0],
        to_area=areas[1],
        mechanism=options.mechanism,
        congested_hours=number(totals.congested_hours),
        auction_revenue=revenue if options.bids else None,
        congestion_rent=rent,
        redispatch_cost=redispatch_cost,
        counter_trading_cost=counter_cost,
        mechanisms=mechanisms if options.bids else mechanisms[1:],
        periods=tuple(totals.periods),
        bids=tuple(
            BidResult(
                bid=bid.id, bidder=bidder, asked_mwh=number(asked), allocated_mwh=number(got), amount=amount
            )
            for bid, (_, bidder), asked, got, amount in zip(
                options.bids, bidders, totals.asked_mwh, totals.allocated_mwh, bid_amounts, strict=True
            )
        ),
        moves=tuple(
            GeneratorMove(
                generator=name,
                up_mwh=number(up),
                down_mwh=number(down),
                redispatch=at_cost,
                counter_trading=at_price,
            )
            for (_, name), up, down, (at_cost, at_price) in zip(
                generators, totals.up_mwh, totals.down_mwh, pay[schedule.generator_terminals], strict=True
            )
            if number(up) or number(down) or at_cost or at_price
        ),
        shed=tuple(
            LoadMove(load=name, shed_mwh=number(mwh), redispatch=at_value, counter_trading=at_price)
            for (_, name), mwh, (at_value, at_price) in zip(
                loads, totals.shed_mwh, pay[schedule.load_terminals], strict=True
            )
            if number(mwh) or at_value or at_price
        ),
        hurdle_change=purse.total(redispatch[len(moved) :]) if plan.grid.hurdle_per_mwh.any() else None,
        positions=tuple(
            Position(party=name, kind=kind, net=amount) for (kind, name), amount in net.items() if amount
        ),
        payments=payments_of((OPERATOR, party, options.mechanism, amount) for party, amount in net.items()),
    )


BORDER_CAPACITY = Study(
    kind="border_capacity",
    summary="A border's congestion settled by explicit auction, implicit auction, redispatch or counter trading.",
    options_type=BorderCapacityOptions,
    result_type=BorderCapacityResult,
    example={
        "network": two_areas(),
        "options": {
            "from_area": "North",
            "to_area": "South",
            "mechanism": "explicit_auction",
            "bids": [
                {"id": "B1", "bidder": "GN", "mw": 60, "price_per_mwh": 4.5},
                {"id": "B2", "bidder": "LS", "mw": 80, "price_per_mwh": 4},
            ],
        },
    },
    run_count=lambda _: 2,
    conduct=_conduct,
)
