"""The branches that make up one participant's bill."""

from collections import defaultdict
from decimal import Decimal
from typing import Any

import numpy as np

from app.domain.errors import Fault, InputError
from app.domain.results import Charge, ParticipantKind
from app.settlement.ownership import Ownership
from app.settlement.rounding import rounded, split
from app.studies.runner import FinishedRun
from app.web.reports.listing import Listing, listing
from app.web.reports.page import Caution, Section, headline, render_page
from app.web.reports.sampling import Sample
from app.web.reports.wording import period_start, plain, span, words

_MOST_PERIODS = 168
_MOST_VALUES = 500_000
# The wheeling tariff solves a dispatch again for each period that it explains.
_MOST_SOLVED_PERIODS = 24
_MOST_BRANCHES = 50
_LEAST_MW = 1e-6


class _Usage:
    """One participant's use of every branch, added over the sampled periods, unrounded."""

    def __init__(self, run: FinishedRun, number: int, sample: Sample) -> None:
        branches = np.arange(run.plan.grid.branch_count)
        self.mwh, self.amounts = np.zeros((2, len(branches)))
        self.off_branch = self.charged = self.hours = 0.0
        self._ownerships: dict[int, Ownership] = {}
        for reading, weight in sample.readings(run):
            allocation = reading.allocation
            mw, amounts = allocation.usage(np.array([number]), branches)
            self.mwh += mw[0] * reading.hours * weight
            self.amounts += amounts[0] * weight
            self.hours += reading.hours * weight
            self.charged += sum(float(part[number].sum()) for part in allocation.amounts.values()) * weight
            if allocation.off_branch is not None:
                self.off_branch += float(allocation.off_branch[number]) * weight
            self._ownerships[id(reading.scope.ownership)] = reading.scope.ownership

    def owners(self, branch: int) -> str:
        states: list[str] = []
        for ownership in self._ownerships.values():
            held = np.flatnonzero(ownership.branch == branch).tolist()
            state = ", ".join(
                ownership.owners[ownership.owner[holding]]
                + (f" ({plain(round(100 * ownership.share[holding], 2))}%)" if len(held) > 1 else "")
                for holding in held
            )
            states += [] if states[-1:] == [state] else [state]
        return ", then ".join(states)


def _find(run: FinishedRun, name: str, kind: ParticipantKind | None) -> tuple[int, list[Charge]]:
    """Its number in the plan, and its bills. An area may have the id of another participant."""
    numbers = {
        p.kind: n for n, p in enumerate(run.plan.participants) if p.id == name and kind in (None, p.kind)
    }
    bills = [c for c in run.result.charges if c.participant == name and c.kind in numbers]
    kinds = list(dict.fromkeys(bill.kind for bill in bills)) or list(numbers)[:1]
    if not kinds:
        raise InputError(Fault(f"the run has no {kind or 'participant'} '{name}'", "/participant"))
    if len(kinds) > 1:
        raise InputError(Fault(f"'{name}' has a bill as {' and as '.join(kinds)}: give kind", "/kind"))
    return numbers[kinds[0]], bills


def _sample(run: FinishedRun, period: int | None, every_period: bool) -> Sample:
    periods = run.plan.case.dispatch.periods
    if period is not None:
        if not 0 <= period < periods:
            raise InputError(Fault(f"there is no period {period}: the last is {periods - 1}", "/period"))
        return Sample({period: 1.0}, 1)
    if every_period:
        return Sample.whole(run.plan)
    return Sample.within(
        run.plan, _MOST_SOLVED_PERIODS if run.result.tariffs else _MOST_PERIODS, _MOST_VALUES
    )


def _branches(run: FinishedRun, usage: _Usage, bill: Decimal, is_exact: bool) -> Listing | None:
    grid, currency = run.plan.grid, run.plan.currency
    amounts = np.append(usage.amounts, usage.off_branch)
    own_units, bill_units = rounded(float(amounts.sum()), currency), currency.minor_units(bill)
    # A bill is rounded once for each owner and area. A wider gap is shown, never spread over the branches.
    roundings = len(run.plan.timeline.owners) * len(run.plan.timeline.first_periods) + 1
    adds_up = is_exact and abs(bill_units - own_units) <= roundings
    units = split(amounts, bill_units if adds_up else own_units, currency)

    used = np.flatnonzero((units[:-1] != 0) | (np.abs(usage.mwh) > _LEAST_MW * usage.hours))
    used = used[np.lexsort((-np.abs(usage.mwh[used]), -np.abs(units[used])))]
    shown, rest = used[:_MOST_BRANCHES], used[_MOST_BRANCHES:]
    rows: list[dict[str, Any]] = [
        {
            "branch": grid.branch_ids[branch],
            "from_bus": grid.bus_ids[grid.from_bus[branch]],
            "to_bus": grid.bus_ids[grid.to_bus[branch]],
            "owner": usage.owners(branch),
            "used_mw": float(usage.mwh[branch] / usage.hours),
            "amount": currency.amount(int(units[branch])),
        }
        for branch in shown.tolist()
    ]
    further = [
        (f"{len(rest):,} other branches", int(units[rest].sum()), len(rest)),
        ("Not tied to a branch", int(units[-1]), units[-1]),
        (
            "Not explained" if is_exact else "Bill less the estimate",
            gap := bill_units - int(units.sum()),
            gap,
        ),
    ]
    rows += [{"branch": label, "amount": currency.amount(n)} for label, n, wanted in further if wanted]
    return listing(
        f"{'Amounts' if is_exact else 'Estimated amounts'} by branch, {currency.code}",
        rows,
        "branch from_bus to_bus owner used_mw amount",
        bars="amount",
        most=len(rows),
        total=True,
        note="MW is the mean over the hours: positive along the branch's flow, and negative against it.",
    )


def _parts(title: str, heading: str, parts: list[tuple[str, Decimal]]) -> Listing | None:
    sums: dict[str, Decimal] = defaultdict(Decimal)
    for name, amount in parts:
        sums[name] += amount
    rows = [{"name": name, "amount": amount} for name, amount in sums.items()]
    return listing(
        title, rows, {"name": heading, "amount": "Amount"}, bars="amount", largest="amount", total=True
    )


def render_breakdown(
    run: FinishedRun,
    participant: str,
    *,
    kind: ParticipantKind | None = None,
    period: int | None = None,
    every_period: bool = False,
    footer: str = "",
) -> str:
    """One self-contained HTML document, of one period or of all.

    On a long run the amounts by branch are estimated from a sample, and say so, unless `every_period` is set.
    Raises `InputError` for a participant or period that the run lacks.
    """
    plan, currency, dispatch = run.plan, run.plan.currency, run.plan.case.dispatch
    number, bills = _find(run, participant, kind)
    sample = _sample(run, period, every_period)
    usage = _Usage(run, number, sample)
    bill = sum((charge.amount for charge in bills), currency.amount(0))
    headlines = [headline("Bill", bill, currency.code, "For the whole run")]
    if period is None or dispatch.periods == 1:
        when, due = span(dispatch), bill
        energy_mwh = sum(charge.energy_mwh for charge in bills)
        per_mwh = float(bill) / energy_mwh if energy_mwh else None
        headlines += [
            headline("Energy", energy_mwh or None, "MWh"),
            headline("Per MWh", per_mwh, currency.code),
        ]
        owners = [part for charge in bills for part in charge.by_owner.items()]
        components = [(words(name), amount) for charge in bills for name, amount in charge.components.items()]
    else:
        start = period_start(dispatch, period)
        when, owners, components = f"Period {period}" + (f", from {start}" if start else ""), [], []
        due = currency.amount(rounded(usage.charged, currency))
        headlines.insert(0, headline(f"Period {period}", due, currency.code, "Rounded on its own"))

    branches = _branches(run, usage, due, sample.is_whole)
    caution = None
    if not sample.is_whole:
        caution = Caution(
            f"Estimated from {sample.description}. The bill and its parts below are exact.", True
        )
    elif branches is None:
        caution = Caution("It is charged for no branch.")
    who = plan.participants[number]
    areas = "".join(f" · area {area}" for area in dict.fromkeys(c.area for c in bills) if who.kind != "area")
    parties = [t.party for t in plan.parties.tenures(number) if period is None or period in t.periods]
    party = f" · billed to {', then '.join(parties)}" if parties != [who.id] else ""
    return render_page(
        kicker="Breakdown of a bill",
        title=f"{words(who.kind)} {who.id}",
        lead=f"{words(plan.method.name)}{areas}{party} · {when}",
        headlines=headlines,
        sections=[
            Section("The branches behind it", "", [caution, branches], "branches"),
            Section("Who receives it", "", [_parts(f"By owner, {currency.code}", "Owner", owners)]),
            Section(
                "What it is for", "", [_parts(f"By component, {currency.code}", "Component", components)]
            ),
        ],
        footer=footer,
        periods=dispatch.periods,
    )
