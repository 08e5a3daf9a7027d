"""The workings of the tracing methods: a participant's share of a branch is its traced part of the flow."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from app.domain.fields import FloatArray, IntArray
from app.grid.tracing import Side, entries
from app.methods.parts.costs import ratio
from app.methods.parts.scope import Scope
from app.methods.parts.workings import BranchCosts, Cost, Earning, Term, Use

if TYPE_CHECKING:
    from app.methods.parts.traced import Payers


class TracedCost(NamedTuple):
    costs: BranchCosts
    side_parts: list[tuple[Side, float]]


class SideShares:
    """One side's shares of every branch, found once for all components."""

    def __init__(self, payers: "Payers", side: Side, flow_mw: FloatArray) -> None:
        self._payers, self._side, self._flow_mw = payers, side, flow_mw
        self._each = lru_cache(maxsize=1)(lambda *rows: entries(payers.shares, np.array(rows), payers.home))
        self._joint = lru_cache(maxsize=1)(self._summed)

    def _summed(self, *participants: int) -> FloatArray:
        chosen = np.bincount(participants, minlength=self._payers.shares.shape[0]).astype(float)
        return np.asarray(self._payers.shares.rmatvec(chosen))[None, self._payers.home]

    def term(self, component: str, cost: Cost, side_part: float) -> Term:
        def use(share: FloatArray) -> Use:
            return Use(cost, share, self._flow_mw, share * self._flow_mw)

        return Term(
            component,
            lambda participants: use(self._each(*participants.tolist())),
            side=self._side,
            side_part=side_part,
            joint_use=lambda participants: use(self._joint(*participants.tolist())),
        )

    def term_by_head(
        self, component: str, cost: Cost, side_part: float, heads: FloatArray, least_share: float
    ) -> Term:
        """`heads` are by branch how many have more than `least_share` of it."""

        def use(participants: IntArray) -> Use:
            share = self._each(*participants.tolist())
            return Use(
                cost, ratio((share > least_share).astype(np.float64), heads), heads, share * self._flow_mw
            )

        return Term(component, use, "users", self._side, side_part)


@dataclass(frozen=True, slots=True)
class TracedWorkings:
    scope: Scope
    payers: Mapping[Side, "Payers"]
    flow_mw: FloatArray
    components: Mapping[str, TracedCost]

    def terms(self) -> Iterator[Term]:
        shares = {side: SideShares(payers, side, self.flow_mw) for side, payers in self.payers.items()}
        for component, (costs, side_parts) in self.components.items():
            cost = costs.by_branch(self.scope)
            yield from (shares[side].term(component, cost, part) for side, part in side_parts)

    def earnings(self) -> Iterator[Earning]:
        for component, (costs, side_parts) in self.components.items():
            reached = np.add.reduce([part * self.payers[side].reached for side, part in side_parts])
            paid_part = (reached * costs.charged_part)[self.scope.ownership.branch]
            yield costs.earning(self.scope, component, costs.by_holding * paid_part)
