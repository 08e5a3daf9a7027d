from typing import Literal

from app.domain.fields import FloatArray
from app.methods.base import LOCATIONAL
from app.methods.parts.earnings import CostBasisMethod
from app.methods.parts.scope import Period, Scope
from app.methods.parts.traced import TracedMethod, Tracing
from app.methods.parts.workings import BranchCosts


class CostTracedMethod(CostBasisMethod, TracedMethod):
    """Tracing of a rate, or of the branches' own costs."""

    def earnings(self, scope: Scope, period: Period, tracing: Tracing) -> dict[str, FloatArray]:
        return {LOCATIONAL: self.earned(scope, period, tracing.flows.sent_mw)}

    def explained(self, scope: Scope, period: Period, tracing: Tracing, earned: FloatArray) -> BranchCosts:
        return self.branch_costs(scope, period, tracing.flows.sent_mw)


class AverageParticipation(CostTracedMethod):
    """Generators and loads pay for each branch by their traced share of its flow (Zhao 2012, 3.5.1)."""

    name: Literal["average_participation"] = "average_participation"
