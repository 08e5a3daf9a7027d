"""Some of a run's periods that stand for all. No report uses it: it is for programs written against release 0.1.0."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby, pairwise

from app.plan import Plan
from app.studies.parts.run_figures import Reading
from app.studies.runner import FinishedRun

_FEWEST_PERIODS = 24
# Steps of this size never fall into step with a day or a week, as equal ones would.
_GOLDEN_RATIO = (math.sqrt(5) - 1) / 2


@dataclass(frozen=True, slots=True)
class Sample:
    weights: dict[int, float]
    """Period to the hours that it stands for, over its own."""
    run_periods: int

    @classmethod
    def whole(cls, plan: Plan) -> "Sample":
        periods = plan.case.dispatch.periods
        return cls(dict.fromkeys(range(periods), 1.0), periods)

    @classmethod
    def within(cls, plan: Plan, most_periods: int, most_values: int) -> "Sample":
        """One period from each of equal stretches of the run, or all of them if they are few enough."""
        hours, size = plan.case.dispatch.hours, plan.grid.bus_count + plan.grid.branch_count
        count = min(len(hours), most_periods, max(_FEWEST_PERIODS, most_values // size))
        weights = {}
        for number, (first, stop) in enumerate(pairwise(n * len(hours) // count for n in range(count + 1))):
            period = first + int(number * _GOLDEN_RATIO % 1 * (stop - first))
            weights[period] = math.fsum(hours[first:stop]) / hours[period]
        return cls(weights, len(hours))

    @property
    def description(self) -> str:
        return f"a sample of {len(self.weights):,} of the {self.run_periods:,} periods, spread over the run"

    @property
    def is_whole(self) -> bool:
        return len(self.weights) == self.run_periods

    def readings(self, run: FinishedRun) -> Iterator[tuple[Reading, float]]:
        plan = run.plan
        for stretch, periods in groupby(self.weights, plan.timeline.stretch):
            scope = plan.scope(plan.timeline.first_periods[stretch])
            for period in periods:
                given = next(plan.inputs(range(period, period + 1)))
                yield Reading.of(run, scope, given), self.weights[period]
