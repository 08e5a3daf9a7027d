"""What a study adds up over all periods. It does so piece by piece, so that workers can share the pieces."""

from collections.abc import Callable, Iterable
from typing import Any, ClassVar, TypeVar

import numpy as np

from app.plan import Plan
from app.studies.runner import Figures, Runner, SpreadingRunner

# The order of the additions shows in the last bit, so the pieces depend on the case alone.
_MOST_PERIODS_A_PIECE = 168
_MOST_VALUES_A_PIECE = 1_000_000


class Sums:
    ADDED: ClassVar[tuple[str, ...]]
    """The attributes that grow with each period: numbers, arrays, lists of rows of plain JSON, and other `Sums`."""

    def figures_so_far(self, prefix: str = "") -> Figures:
        figures: Figures = {}
        for name in self.ADDED:
            if isinstance(value := getattr(self, name), Sums):
                figures |= value.figures_so_far(f"{prefix}{name}/")
            else:
                figures[prefix + name] = value if isinstance(value, list) else np.asarray(value, dtype=float)
        return figures

    def add_figures(self, figures: Figures, prefix: str = "") -> None:
        """Those of the periods that come next."""
        for name in self.ADDED:
            if isinstance(value := getattr(self, name), Sums):
                value.add_figures(figures, f"{prefix}{name}/")
            else:
                setattr(self, name, value + figures[prefix + name])


SumsT = TypeVar("SumsT", bound=Sums)


def added_in_order(pieces: Iterable[Figures]) -> Figures:
    """Arrays are added, and lists are joined."""
    whole: dict[str, Any] = {}
    for piece in pieces:
        for name, value in piece.items():
            if name in whole:
                whole[name] += value
            else:
                whole[name] = value.copy()
    return whole


def over_all_periods(runner: Runner | None, plan: Plan, sums_of: Callable[[range], SumsT]) -> SumsT:
    """`sums_of` may be called in any process and order, so it must start from nothing and change nothing else."""
    periods, size = plan.case.dispatch.periods, plan.grid.bus_count + plan.grid.branch_count
    length = min(_MOST_PERIODS_A_PIECE, max(1, _MOST_VALUES_A_PIECE // size))
    pieces = [range(first, min(first + length, periods)) for first in range(0, periods, length)]

    def figures_of(piece: int) -> Figures:
        return sums_of(pieces[piece]).figures_so_far()

    whole = sums_of(range(0))
    if isinstance(runner, SpreadingRunner):
        whole.add_figures(runner.add_up(len(pieces), figures_of))
    else:
        whole.add_figures(added_in_order(map(figures_of, range(len(pieces)))))
    return whole
