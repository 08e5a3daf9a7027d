"""Higher ratings, and how soon they pay for themselves."""

import math
from collections.abc import Collection, Iterator
from decimal import Decimal
from functools import partial
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from app.case import Case
from app.domain.dispatch import Dispatch
from app.domain.errors import Fault, Notice, listing
from app.domain.fields import Id, Model, NonNegative, Positive
from app.domain.network import Branch
from app.domain.periods import year_shares
from app.grid.model import Grid
from app.studies.base import option_fault
from app.studies.parts.limits import interface_shadow_prices
from app.studies.parts.payments import Purse
from app.studies.parts.run_figures import readings
from app.studies.parts.sums import Sums, over_all_periods
from app.studies.parts.variants import as_series, size_limits, with_branches, with_dispatch
from app.studies.runner import FinishedRun, Runner


class _InterfacePrices(Sums):
    ADDED = ("shadow_price",)

    def __init__(self, run: FinishedRun, periods: range) -> None:
        self.shadow_price = np.zeros(len(run.plan.grid.interfaces))
        for reading in readings(run, periods=periods):
            self.shadow_price += interface_shadow_prices(reading)


class Reinforcement(Model):
    added_rating_mw: Annotated[dict[Id, Positive], Field(min_length=1)]
    """Branch id to the MW added to its rating, in every period, and its emergency rating. Its reactance stays."""
    cost: NonNegative
    """The investment, paid once."""

    def faults(self, grid: Grid, rated_by_series: Collection[str] = ()) -> Iterator[Fault]:
        for name, added_mw in self.added_rating_mw.items():
            if (index := grid.branch_index.get(name)) is None:
                problem = f"there is no branch '{name}'"
            elif not grid.in_service[index]:
                problem = f"branch '{name}' is out of service"
            elif not (_raised_limits(grid.branches[index], added_mw) or name in rated_by_series):
                problem = f"branch '{name}' has no rating to add to"
            else:
                continue
            yield option_fault(problem, "reinforcement", "added_rating_mw", name)

    def applied_to(self, case: Case) -> Case:
        added = self.added_rating_mw
        reinforced = (branch for branch in case.network.branches if branch.id in added)
        case = with_branches(case, {old.id: _raised_limits(old, added[old.id]) for old in reinforced})
        rating_mw = {
            name: as_series(np.atleast_1d(np.asarray(series)) + added[name]) if name in added else series
            for name, series in case.dispatch.rating_mw.items()
        }
        return with_dispatch(case, rating_mw=rating_mw)

    def notices(self, reinforced: FinishedRun, runner: Runner | None = None) -> Iterator[Notice]:
        interfaces = reinforced.plan.grid.interfaces
        counts_it = np.array([bool(row.branches.keys() & self.added_rating_mw) for row in interfaces])
        if counts_it.any():
            binds = (
                over_all_periods(runner, reinforced.plan, partial(_InterfacePrices, reinforced)).shadow_price
                > 0
            )
            if names := [interfaces[row].id for row in np.flatnonzero(binds & counts_it)]:
                problem = "count a reinforced branch, keep their own limits, and hold the dispatch back"
                yield Notice("interface_not_reinforced", f"interface(s) {listing(names)} {problem}")

    def payback(
        self, saving: Decimal, dispatch: Dispatch, purse: Purse
    ) -> tuple[dict[str, Any], list[Notice]]:
        """The result's fields, and a warning where a year is made up from fewer hours."""
        years = float(year_shares(dispatch).sum())
        yearly = purse.of(float(saving) / years)
        payback_years = self.cost / float(yearly) if yearly > 0 else None
        fields = {"reinforcement_saving": saving, "yearly_saving": yearly, "payback_years": payback_years}
        message = (
            f"yearly_saving takes the study's {np.sum(dispatch.hours):g} hour(s) as typical of a whole year"
        )
        return fields, [Notice("year_extrapolated", message)] if years < 1 - 1e-9 else []


def _raised_limits(branch: Branch, added_mw: float) -> dict[str, float]:
    """A link's range widens too, but only in the directions in which it works."""
    return {field: mw + math.copysign(added_mw, mw) for field, mw in size_limits(branch).items()}
