"""Higher ratings, and how soon they pay for themselves."""

import math
from collections.abc import Iterator
from decimal import Decimal
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from app.case import Case
from app.domain.dispatch import Dispatch
from app.domain.errors import Fault, Notice
from app.domain.fields import Id, Model, NonNegative, Positive
from app.domain.network import Branch
from app.domain.periods import year_shares
from app.grid.model import Grid
from app.studies.base import option_fault
from app.studies.parts.payments import Purse
from app.studies.parts.variants import size_limits, with_branches


class Reinforcement(Model):
    added_rating_mw: Annotated[dict[Id, Positive], Field(min_length=1)]
    """Branch id to the MW added to its rating. Its reactance stays as it is."""
    cost: NonNegative
    """The investment, paid once."""

    def faults(self, grid: Grid) -> Iterator[Fault]:
        for name, added_mw in self.added_rating_mw.items():
            if (index := grid.branch_index.get(name)) is None:
                problem = f"there is no branch '{name}'"
            elif not grid.in_service[index]:
                problem = f"branch '{name}' is out of service"
            elif not _raised_limits(grid.branches[index], added_mw):
                problem = f"branch '{name}' has no rating to add to"
            else:
                continue
            yield option_fault(problem, "reinforcement", "added_rating_mw", name)

    def applied_to(self, case: Case) -> Case:
        added = self.added_rating_mw
        reinforced = (branch for branch in case.network.branches if branch.id in added)
        return with_branches(
            case, {branch.id: _raised_limits(branch, added[branch.id]) for branch in reinforced}
        )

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
