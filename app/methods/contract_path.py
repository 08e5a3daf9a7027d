from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import sparse

from app.domain.errors import Fault, listing, refuse
from app.domain.fields import BoolArray, FloatArray, IntArray
from app.methods.base import LOCATIONAL, TransactionMethod
from app.methods.parts.costs import cost_faults, period_costs, rating_faults, ratio
from app.methods.parts.legs import Legs
from app.methods.parts.paths import Paths, stated_path_problems
from app.methods.parts.scope import Allocation, Period, Scope
from app.methods.parts.workings import BranchCosts, Term, Use, Workings

_NEEDED_BY = "a contract path over it"


@dataclass(frozen=True, slots=True)
class _Steps:
    """One for each leg and each branch that carries some of it."""

    leg: IntArray
    branch: IntArray
    direction: FloatArray
    share: FloatArray

    @classmethod
    def of(cls, scope: Scope) -> "_Steps":
        rating_mw, columns = scope.grid.rating_mw, [np.zeros((4, 0))]
        # A branch without a rating is refused once it is known to be used.
        stand_in_mw = rating_mw[np.isfinite(rating_mw)].max(initial=1)
        for leg, path in enumerate(Paths.of(scope).by_leg):
            if not isinstance(path, str):
                share = path.shares(np.minimum(rating_mw[path.branches], stand_in_mw))
                columns.append(
                    np.array([np.full(len(share), leg), path.branches, path.direction, share])[:, share > 0]
                )
        legs, branches, direction, share = np.hstack(columns)
        return cls(legs.astype(np.intp), branches.astype(np.intp), direction, share)


class ContractPath(TransactionMethod):
    """A transaction pays for the branches of its `path`, or of the shortest ones (Hassan 2011, eq. 2)."""

    name: Literal["contract_path"] = "contract_path"
    capacity: Literal["branch", "bottleneck"] = "branch"
    """Whether the MW are set against each branch's own rating, or against the lowest on the path."""

    def faults(self, scope: Scope) -> Iterator[Fault]:
        yield from super().faults(scope)
        schedule, legs = scope.schedule, Legs.of(scope)
        problems = {
            (number, problem): problem
            for number, transaction in enumerate(schedule.transactions)
            if transaction.path is not None
            for problem in stated_path_problems(scope.grid, transaction)
        }
        used = np.zeros(scope.grid.branch_count, dtype=bool)
        for during, periods in scope.topologies():
            used[_Steps.of(during).branch] = True
            for leg, path in enumerate(Paths.of(during).by_leg):
                if isinstance(path, str) and len(cut := periods[legs.is_scheduled(scope, leg)[periods]]):
                    number = int(legs.participant[leg]) - schedule.first_transaction
                    problems.setdefault((number, path), path + scope.in_period(cut[0]))
        for (number, _), problem in problems.items():
            transaction = schedule.transactions[number]
            yield Fault(
                f"transaction '{transaction.id}' {problem}", schedule.transaction_pointer(transaction, "path")
            )
        yield from _data_faults(scope, used)
        if self.residual != "none":
            yield from cost_faults(scope, "the residual", ~used)

    def allocate(self, scope: Scope, period: Period) -> Allocation:
        grid, ownership, legs = scope.grid, scope.ownership, Legs.of(scope)
        steps, leg_mw = scope.once(_Steps, lambda: _checked_steps(scope)), legs.mw(scope, period)
        _warn_of_paths(scope, leg_mw)
        mw, costs = leg_mw[steps.leg] * steps.share, period_costs(scope, period)
        loading = mw / grid.rating_mw[steps.branch]
        if self.capacity == "bottleneck":
            highest = np.zeros(len(leg_mw))
            np.maximum.at(highest, steps.leg, loading)
            loading = highest[steps.leg]
        along = steps.direction * period.point.flow_mw[steps.branch] >= 0

        def matrix(values: FloatArray) -> sparse.csr_array:
            shape = (scope.participant_count, grid.branch_count)
            return sparse.csr_array((values, (legs.participant[steps.leg], steps.branch)), shape=shape)

        taken = matrix(loading)

        def usage(participants: IntArray, branches: IntArray) -> tuple[FloatArray, FloatArray]:
            signed_mw = matrix(np.where(along, mw, -mw))[participants][:, branches].toarray()
            cost = ownership.by_branch(costs)[branches]
            return signed_mw, taken[participants][:, branches].toarray() * cost

        def use(participants: IntArray) -> Use:
            share, path_mw = taken[participants].toarray(), matrix(mw)[participants].toarray()
            signed_mw = usage(participants, np.arange(grid.branch_count))[0]
            return Use(annual.by_branch(scope), share, ratio(path_mw, share), signed_mw)

        annual, paid_part = BranchCosts.annual(period, costs), taken.sum(axis=0)[ownership.branch]
        workings = Workings(
            lambda: [Term(LOCATIONAL, use)], lambda: [annual.earning(scope, LOCATIONAL, costs * paid_part)]
        )
        amounts = (taken @ ownership.as_matrix(costs)).toarray()
        return Allocation(
            {LOCATIONAL: amounts}, costs * (1 - paid_part), usage, costs.sum(), workings=workings
        )


def _data_faults(scope: Scope, used: BoolArray) -> Iterator[Fault]:
    yield from cost_faults(scope, _NEEDED_BY, used)
    yield from rating_faults(scope, _NEEDED_BY, used)


def _checked_steps(scope: Scope) -> _Steps:
    """The period's own ratings may give a share to a branch of a mesh that has none at the highest ratings."""
    steps = _Steps.of(scope)
    refuse(_data_faults(scope, np.bincount(steps.branch, minlength=scope.grid.branch_count) > 0))
    return steps


def _warn_of_paths(scope: Scope, leg_mw: FloatArray) -> None:
    paths = Paths.of(scope)
    if paths.ignores_lengths:
        scope.warn("path_by_count", "some branches have no length, so the path of fewest branches is taken")
    is_cut = np.array([isinstance(path, str) for path in paths.by_leg], dtype=bool)
    if len(cut := np.unique(Legs.of(scope).participant[is_cut & (leg_mw > 0)])):
        names = listing([scope.schedule.participant_ids[number] for number in cut])
        scope.warn(
            "path_cut",
            f"transaction(s) {names} are idle and have no path, so their reserved_mw is not charged",
        )
