"""The limits that the rights would break, each in its worst period."""

from typing import Any

import numpy as np

from app.domain.fields import BoolArray, FloatArray, IntArray, Model
from app.grid.solver import TOLERANCE_MW
from app.studies.ftr.feasibility import NO_LOSS, Breach, SimultaneousFlows
from app.studies.parts.halves import Circuits
from app.studies.parts.run_figures import Reading, flow_range_mw, number
from app.studies.parts.sums import Sums
from app.studies.runner import Figures


class Overload(Model):
    """A branch that could not carry the rights, in its worst period."""

    branch: str
    period: int
    flow_mw: float
    limit_mw: float
    excess_mw: float
    lost_branch: str | None = None
    """The contingency, in a row for its emergency rating."""


class InterfaceOverload(Model):
    interface: str
    period: int
    flow_mw: float
    limit_mw: float
    excess_mw: float


class Overloads(Sums):
    def __init__(self, circuits: Circuits, source: IntArray, sink: IntArray, is_option: BoolArray) -> None:
        self._circuits, self._rights = circuits, (source, sink, is_option)
        self._worst: dict[int, Overload | InterfaceOverload] = {}

    def test(self, reading: Reading, mw: FloatArray) -> None:
        grid, memo = reading.scope.grid, reading.scope.once

        def flows() -> tuple[SimultaneousFlows, set[int]]:
            is_limited = np.isfinite(
                np.fmin(np.abs(flow_range_mw(grid)).min(axis=0), grid.emergency_rating_mw)
            )
            weight = self._circuits.shares(is_limited)
            return SimultaneousFlows(grid, *self._rights, reading.plan.case.dispatch, weight), set()

        network, tested = memo(self, flows)
        if (sizes := hash(mw.tobytes())) in tested:
            return
        tested.add(sizes)
        for breach in network.breaches(mw):
            if self._is_worse(breach.limit, breach.excess_mw):
                self._worst[breach.limit] = _row(reading, breach)

    def _is_worse(self, limit: int, excess_mw: float) -> bool:
        known = self._worst.get(limit)
        return known is None or excess_mw > known.excess_mw + TOLERANCE_MW

    def figures_so_far(self, prefix: str = "") -> Figures:
        return {prefix: [[int(limit), row.model_dump()] for limit, row in self._worst.items()]}

    def add_figures(self, figures: Figures, prefix: str = "") -> None:
        for limit, row in figures[prefix]:
            if self._is_worse(limit, row["excess_mw"]):
                self._worst[limit] = Overload(**row) if "branch" in row else InterfaceOverload(**row)

    @property
    def of_branches(self) -> tuple[Overload, ...]:
        return tuple(row for _, row in sorted(self._worst.items()) if isinstance(row, Overload))

    @property
    def of_interfaces(self) -> tuple[InterfaceOverload, ...]:
        return tuple(row for _, row in sorted(self._worst.items()) if isinstance(row, InterfaceOverload))


def _row(reading: Reading, breach: Breach) -> Overload | InterfaceOverload:
    grid = reading.scope.grid
    figures: dict[str, Any] = {
        name: number(getattr(breach, name)) for name in ("flow_mw", "limit_mw", "excess_mw")
    }
    figures["period"] = reading.period.given.index
    past_branches = breach.limit - grid.branch_count
    if breach.lost != NO_LOSS:
        branch = grid.branch_ids[past_branches - len(grid.interfaces)]
        return Overload(branch=branch, lost_branch=grid.branch_ids[breach.lost], **figures)
    if past_branches >= 0:
        return InterfaceOverload(interface=grid.interfaces[past_branches].id, **figures)
    return Overload(branch=grid.branch_ids[breach.limit], **figures)
