"""Transactions as transfers from one bus to one other."""

from dataclasses import dataclass

import numpy as np

from app.domain.fields import BoolArray, FloatArray, IntArray
from app.grid.topology import sums
from app.methods.parts.costs import ratio
from app.methods.parts.scope import Period, Scope
from app.methods.parts.stamp import capacity_mw


@dataclass(frozen=True, slots=True)
class Legs:
    """A leg for each pair of an injection and a withdrawal of one transaction. Both are terminals."""

    participant: IntArray
    source: IntArray
    sink: IntArray

    @classmethod
    def of(cls, scope: Scope) -> "Legs":
        def work_out() -> Legs:
            rows, first = [], scope.schedule.first_transaction
            for participant, transaction in enumerate(scope.schedule.transactions, first):
                middle = first + len(transaction.injections)
                stop = middle + len(transaction.withdrawals)
                rows += [(participant, i, w) for i in range(first, middle) for w in range(middle, stop)]
                first = stop
            return cls(*np.array(rows, dtype=np.intp).reshape(-1, 3).T)

        return scope.once_for_all_grids("legs", work_out)

    def is_scheduled(self, scope: Scope, leg: int) -> BoolArray:
        """By period: whether both of its ends have MW."""
        source_mw, sink_mw = map(scope.schedule.scheduled_mw, (self.source[leg], self.sink[leg]))
        return np.asarray(source_mw * sink_mw != 0)

    def mw(self, scope: Scope, period: Period) -> FloatArray:
        """Each injection serves the withdrawals pro rata. An idle reservation is spread evenly."""
        size_mw, count = np.abs(period.given.transaction_mw), scope.participant_count
        weight = size_mw[self.source] * size_mw[self.sink]
        weight[np.bincount(self.participant, weight, count)[self.participant] == 0] = 1
        total = sums(self.participant, weight, count)
        return np.asarray(weight * ratio(capacity_mw(scope, period), total)[self.participant])
