from collections.abc import Iterator
from dataclasses import replace
from typing import Literal

import numpy as np

from app.domain.errors import Fault
from app.domain.fields import BoolArray, FloatArray, NonNegative
from app.methods.base import LOCATIONAL
from app.methods.costs import cost_faults, holding_rates, period_costs, rating_faults
from app.methods.scope import Allocation, Period, Scope
from app.methods.traced import TracedMethod, Tracing


class CostTracedMethod(TracedMethod):
    """Tracing of a rate or of the branches' own costs."""

    cost_basis: Literal["rate", "full_cost", "used_capacity", "by_branch", "by_utilisation"] = "rate"
    """A branch earns rate × MW, its cost, or cost × MW / rating. The last two choose between those costs."""
    utilisation_threshold: NonNegative | None = None
    """With `by_utilisation`: the MW / rating from which a branch earns its full cost."""

    def charged(self, scope: Scope) -> BoolArray:
        """The branches whose use is charged. The cost of the other earning ones is unrecovered."""
        return self.earning(scope)

    def _flagged(self, scope: Scope, basis: str | None) -> BoolArray:
        flags = (branch.cost_basis == basis for branch in scope.grid.branches)
        return scope.once(("cost_basis", basis), lambda: np.fromiter(flags, dtype=bool))

    def faults(self, scope: Scope) -> Iterator[Fault]:
        yield from super().faults(scope)
        basis, charged = f"cost_basis {self.cost_basis}", self.charged(scope)
        if (self.cost_basis == "by_utilisation") != (self.utilisation_threshold is not None):
            problem = "utilisation_threshold and cost_basis by_utilisation go together"
            yield Fault(problem, "/method/utilisation_threshold")
        if self.cost_basis != "rate":
            yield from cost_faults(scope, basis, charged)
        # What costs nothing earns nothing, whatever its rating.
        costly = charged & (scope.grid.annual_cost != 0)
        if self.cost_basis == "by_branch":
            yield from scope.grid.lacking("cost_basis", costly & self._flagged(scope, None), basis)
            yield from rating_faults(scope, basis, costly & self._flagged(scope, "used_capacity"))
        elif self.cost_basis in ("used_capacity", "by_utilisation"):
            yield from rating_faults(scope, basis, costly)

    def earnings(self, scope: Scope, period: Period, tracing: Tracing) -> dict[str, FloatArray]:
        sent_mw, branch = tracing.flows.sent_mw, scope.ownership.branch
        if self.cost_basis == "rate":
            return {LOCATIONAL: holding_rates(scope, self.rate_per_mwh) * sent_mw[branch] * period.hours}
        used = sent_mw / scope.grid.rating_mw
        match self.cost_basis:
            case "by_branch":
                in_full: BoolArray | bool = self._flagged(scope, "full_cost")
            case "by_utilisation":
                in_full = used >= (self.utilisation_threshold or 0) * (1 - 1e-12)
            case _:
                in_full = self.cost_basis == "full_cost"
        return {LOCATIONAL: period_costs(scope, period) * np.where(in_full, sent_mw > 0, used)[branch]}

    def allocate(self, scope: Scope, period: Period) -> Allocation:
        allocation = super().allocate(scope, period)
        if self.cost_basis == "rate":
            return allocation
        earned = self.earnings(scope, period, self.tracing(scope, period))[LOCATIONAL]
        unused = (period_costs(scope, period) - earned) * self.earning(scope)[scope.ownership.branch]
        return replace(
            allocation, unrecovered=allocation.unrecovered + unused, due=(allocation.due or 0) + unused.sum()
        )


class AverageParticipation(CostTracedMethod):
    """Generators and loads pay for each branch by their traced share of its flow (Zhao 2012, 3.5.1)."""

    name: Literal["average_participation"] = "average_participation"
