"""One dispatch under several methods, side by side."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from decimal import Decimal
from typing import Annotated, Literal

from pydantic import Field

from app.case import Case
from app.domain.errors import Fault, InputError, Notice, listing, pointer, refuse
from app.domain.fields import Id, Model
from app.domain.money import Money
from app.domain.results import ParticipantKind
from app.methods.registry import DEFAULT_METHOD, AnyMethod
from app.plan import Plan
from app.studies.base import Study, StudyOutcome, option_fault, run_warnings
from app.studies.parts.examples import two_areas
from app.studies.parts.payments import Purse, verify_sums
from app.studies.parts.run_figures import bills
from app.studies.parts.variants import changed
from app.studies.runner import FinishedRun, Runner

DispatchKind = Literal["as_requested", "without_transactions"]
_MOST_METHODS = 30


class ComparisonOptions(Model):
    methods: Annotated[tuple[AnyMethod, ...], Field(min_length=1, max_length=_MOST_METHODS)]
    """They take the place of the request's `method`."""
    labels: tuple[Id, ...] | None = None
    """One for each method; they name its run too. Absent: its name, and `name_2` for a second of that name."""

    def label_faults(self) -> Iterator[Fault]:
        if self.labels is not None and len(self.labels) != len(self.methods):
            yield option_fault(
                f"there are {len(self.labels)} labels for {len(self.methods)} methods", "labels"
            )
        if twice := [label for label, count in Counter(self.labels).items() if count > 1]:
            yield option_fault(f"label(s) {listing(twice)} are used more than once", "labels")

    def roles(self) -> list[str]:
        names = [method.name for method in self.methods]
        counts = (names[: place + 1].count(name) for place, name in enumerate(names))
        return list(
            self.labels or (name if n == 1 else f"{name}_{n}" for name, n in zip(names, counts, strict=True))
        )


class MethodTotals(Model):
    method: str
    """Its label."""
    name: str
    dispatch: DispatchKind
    """A method that charges transactions alone does so on the dispatch without them."""
    total: Money
    unrecovered: Money
    cost_to_recover: Money
    recovered_share: float | None
    """Null for a method that does not read the branches' costs."""
    generators: Money
    """With the next three: the part of `total` that each kind of participant pays."""
    loads: Money
    transactions: Money
    areas: Money


class MethodBill(Model):
    participant: str
    kind: ParticipantKind
    method: str
    amount: Money


class BillRange(Model):
    """Over the methods that charge the same dispatch."""

    participant: str
    kind: ParticipantKind
    dispatch: DispatchKind
    lowest: Money
    lowest_method: str
    highest: Money
    highest_method: str
    spread: Money


class MethodIncome(Model):
    owner: str
    method: str
    amount: Money


class ComparisonResult(Model):
    hours: float
    dispatches_solved: int
    methods: tuple[MethodTotals, ...]
    bills: tuple[MethodBill, ...]
    ranges: tuple[BillRange, ...]
    incomes: tuple[MethodIncome, ...]


def _plans(case: Case, options: ComparisonOptions) -> list[Plan]:
    """Every method is checked against the case before any is run."""
    plans, faults = [], list(options.label_faults())
    for place, method in enumerate(options.methods):
        try:
            plans.append(Plan(changed(case, method=method)))
        except InputError as error:
            faults += (_under_options(fault, place) for fault in error.faults)
    refuse(dict.fromkeys(faults))
    return plans


def _under_options(fault: Fault, place: int) -> Fault:
    if fault.pointer is None or not fault.pointer.startswith("/method"):
        return fault
    return replace(
        fault, pointer=pointer("options", "methods", place) + fault.pointer.removeprefix("/method")
    )


def _dispatch_kind(plan: Plan) -> DispatchKind:
    return "without_transactions" if plan.method.charges_transactions_alone else "as_requested"


def _conduct(case: Case, options: ComparisonOptions, runner: Runner) -> StudyOutcome[ComparisonResult]:
    plans = _plans(case, options)
    runs: dict[str, FinishedRun] = {}
    solved: dict[DispatchKind, FinishedRun] = {}
    for place, (label, plan) in enumerate(zip(options.roles(), plans, strict=True)):
        try:
            runs[label] = runner.run(label, plan.case, solved.get(_dispatch_kind(plan)))
        except InputError as error:
            faults = (replace(fault, message=f"under {label}: {fault.message}") for fault in error.faults)
            raise type(error)(*(_under_options(fault, place) for fault in faults)) from None
        solved.setdefault(_dispatch_kind(plan), runs[label])

    result = _result(runs, plans[0], len(solved))
    for row in result.methods:
        verify_sums(
            {
                f"the bills of {row.method}": (
                    (b.amount for b in result.bills if b.method == row.method),
                    row.total,
                ),
                f"the incomes of {row.method}": (
                    (i.amount for i in result.incomes if i.method == row.method),
                    row.total,
                ),
            }
        )
    notices = run_warnings(runs)
    if len(solved) > 1:
        alone = listing([row.method for row in result.methods if row.dispatch == "without_transactions"])
        problem = (
            f"method(s) {alone} charge the transactions alone, on the dispatch without them, and the others "
            "everyone, on the dispatch with them: bills are ranked only within each group"
        )
        notices.append(Notice("two_dispatches", problem))
    if case.method not in (DEFAULT_METHOD, *options.methods):
        problem = (
            f"the request's method {case.method.name} is not among options.methods, and so is not compared"
        )
        notices.append(Notice("method_not_compared", problem))
    return StudyOutcome(result, tuple(notices))


def _result(runs: dict[str, FinishedRun], plan: Plan, dispatch_count: int) -> ComparisonResult:
    purse = Purse(plan.currency)
    billed = {label: bills(run.result) for label, run in runs.items()}
    groups: defaultdict[DispatchKind, list[str]] = defaultdict(list)
    for label, run in runs.items():
        groups[_dispatch_kind(run.plan)].append(label)
    rows, ranges = [], []
    for who in plan.participants:
        for dispatch, labels in groups.items():
            if not any((who.kind, who.id) in billed[label] for label in labels):
                continue
            amounts = {label: billed[label].get((who.kind, who.id), purse.zero) for label in labels}
            rows += [
                MethodBill(participant=who.id, kind=who.kind, method=m, amount=a) for m, a in amounts.items()
            ]
            lowest, highest = min(labels, key=amounts.__getitem__), max(labels, key=amounts.__getitem__)
            ranges.append(
                BillRange(
                    participant=who.id,
                    kind=who.kind,
                    dispatch=dispatch,
                    lowest=amounts[lowest],
                    lowest_method=lowest,
                    highest=amounts[highest],
                    highest_method=highest,
                    spread=amounts[highest] - amounts[lowest],
                )
            )
    return ComparisonResult(
        hours=next(iter(runs.values())).result.hours,
        dispatches_solved=dispatch_count,
        methods=tuple(_totals(label, run, purse) for label, run in runs.items()),
        bills=tuple(rows),
        ranges=tuple(ranges),
        incomes=tuple(
            MethodIncome(
                owner=owner,
                method=label,
                amount=purse.total(row.get(owner) for row in run.result.settlement.values()),
            )
            for owner in plan.timeline.owners
            for label, run in runs.items()
        ),
    )


def _totals(label: str, run: FinishedRun, purse: Purse) -> MethodTotals:
    result = run.result
    cost = result.total + result.unrecovered

    def paid_by(kind: ParticipantKind) -> Decimal:
        return purse.total(charge.amount for charge in result.charges if charge.kind == kind)

    return MethodTotals(
        method=label,
        name=run.plan.method.name,
        dispatch=_dispatch_kind(run.plan),
        total=result.total,
        unrecovered=result.unrecovered,
        cost_to_recover=cost,
        recovered_share=float(result.total / cost) if cost and run.plan.method.reads_costs else None,
        generators=paid_by("generator"),
        loads=paid_by("load"),
        transactions=paid_by("transaction"),
        areas=paid_by("area"),
    )


COMPARISON = Study(
    kind="comparison",
    summary="One dispatch under several methods: each participant's bill and the cost recovered, side by side.",
    options_type=ComparisonOptions,
    result_type=ComparisonResult,
    example={
        "network": two_areas(),
        "options": {
            "methods": [
                {"name": "nodal_tracing"},
                {"name": "average_participation", "cost_basis": "used_capacity"},
                {"name": "postage_stamp", "load_share": 0.5},
            ]
        },
    },
    run_count=lambda options: len(options.methods),
    conduct=_conduct,
)
