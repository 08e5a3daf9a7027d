from collections.abc import Iterator
from typing import Literal

import numpy as np

from app.domain.errors import Fault
from app.domain.fields import FloatArray, IntArray
from app.methods.base import LOCATIONAL, EitherMethod
from app.methods.parts.costs import cost_faults, period_costs, ratio
from app.methods.parts.scope import Allocation, Period, Scope
from app.methods.parts.stamp import capacity_mw, side_weights, stamp_mw


class PostageStamp(EitherMethod):
    """The whole cost by MW, wherever they are put in or taken out (Hassan 2011, eq. 1 and 12)."""

    name: Literal["postage_stamp"] = "postage_stamp"
    basis: Literal["gross", "net_of_local_load"] = "gross"
    """Whether a participant pays for the MW that stay at its own bus."""

    @property
    def _needs_peak(self) -> bool:
        return self.charges_transactions_alone

    def faults(self, scope: Scope) -> Iterator[Fault]:
        yield from super().faults(scope)
        yield from cost_faults(scope, self.name)
        if self.charges_transactions_alone and self.basis != "gross":
            yield Fault("basis net_of_local_load needs users to be participants", "/method/basis")

    def unread(self, scope: Scope) -> Iterator[str]:
        yield from super().unread(scope)
        if not self.charges_transactions_alone:
            yield from self.reservations_unread(scope)

    def allocate(self, scope: Scope, period: Period) -> Allocation:
        if self.charges_transactions_alone:
            mw = capacity_mw(scope, period)
            parts = ratio(mw, self.peak_mw or 0)
        else:
            mw, parts = np.zeros((2, scope.participant_count))
            for side, weight in side_weights(self.load_share):
                size_mw = stamp_mw(scope, period, side, net_of_local=self.basis != "gross")
                mw += size_mw
                parts += weight * ratio(size_mw, size_mw.sum())
        return allocate_whole_cost(scope, period, parts, mw)


def allocate_whole_cost(scope: Scope, period: Period, parts: FloatArray, mw: FloatArray) -> Allocation:
    """Each participant pays its part of every branch's cost."""
    costs = period_costs(scope, period)

    def usage(participants: IntArray, branches: IntArray) -> tuple[FloatArray, FloatArray]:
        branch_cost = scope.ownership.by_branch(costs)[branches]
        return np.outer(mw[participants], branch_cost > 0), np.outer(parts[participants], branch_cost)

    amounts = np.outer(parts, scope.ownership.by_account(costs))
    return Allocation({LOCATIONAL: amounts}, costs * (1 - parts.sum()), usage)
