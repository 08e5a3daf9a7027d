"""The section of a run's report on the limits that held the dispatch back."""

from decimal import Decimal

import numpy as np

from app.plan import Plan
from app.settlement.rounding import rounded
from app.totals.operation import OperationTotals
from app.web.reports.listing import Listing, listing
from app.web.reports.page import Block

_MOST_LOADED = 10
_MOST_CONGESTED = 15


class Congestion:
    """A branch's flow and rating are those of the period in which it is most heavily loaded."""

    def __init__(self, plan: Plan, totals: OperationTotals) -> None:
        self._plan = plan
        self._rent, self._hours = totals.congestion
        self._flow_mw, self._rating_mw = totals.peak_mw
        self._loading = self._flow_mw / self._rating_mw
        self._interfaces = {
            row: figures for row, figures in enumerate(totals.interfaces.tolist()) if figures[0]
        }
        self._contingencies = {(int(row[0]), int(row[1])): row[2:] for row in totals.contingencies.tolist()}

    @property
    def lead(self) -> str:
        if not self._plan.case.dispatch.is_opf:
            return "The dispatch was given, so ratings did not shape it."
        if not (self._rent.any() or self._interfaces or self._contingencies):
            return "More room on any one branch would have saved nothing."
        return (
            "A branch is congested when its rating holds the dispatch back. "
            "Its rent is its rating times what one more MW of rating would save."
        )

    def blocks(self) -> list[Block | None]:
        return [self._congested(), self._binding_interfaces(), self._binding_contingencies(), self._loaded()]

    def _money(self, amount: float) -> Decimal:
        return self._plan.currency.amount(rounded(amount, self._plan.currency))

    def _branch(self, branch: int) -> dict[str, object]:
        grid, rating_mw = self._plan.grid, float(self._rating_mw[branch])
        return {
            "branch": grid.branch_ids[branch],
            "from_bus": grid.bus_ids[grid.from_bus[branch]],
            "to_bus": grid.bus_ids[grid.to_bus[branch]],
            "rating_mw": rating_mw,
            "flow_mw": float(self._flow_mw[branch]),
            "loading": float(100 * self._loading[branch]),
        }

    @property
    def _rating_note(self) -> str:
        note = "Ratings change by period. That of the branch's most heavily loaded period is shown."
        return note if self._plan.case.dispatch.rating_mw else ""

    def _ranked(
        self, title: str, rows: list[dict[str, object]], columns: str, note: str = ""
    ) -> Listing | None:
        return listing(
            title, rows, columns, bars="rent", largest="rent", most=_MOST_CONGESTED, total=True, note=note
        )

    def _congested(self) -> Listing | None:
        rows = [
            {**self._branch(n), "congested_hours": float(self._hours[n]), "rent": self._money(self._rent[n])}
            for n in np.flatnonzero(self._rent).tolist()
        ]
        columns = "branch from_bus to_bus rating_mw congested_hours rent"
        return self._ranked("Congested branches", rows, columns, self._rating_note)

    def _figures(self, binding: list[float]) -> dict[str, object]:
        hours, shadow_price_hours, rent = binding
        return {
            "binding_hours": hours,
            "mean_shadow_price": shadow_price_hours / hours,
            "rent": self._money(rent),
        }

    def _binding_interfaces(self) -> Listing | None:
        rows = [
            {"interface": limit.id, "min_mw": limit.min_mw, "max_mw": limit.max_mw, **self._figures(binding)}
            for row, binding in sorted(self._interfaces.items())
            for limit in [self._plan.grid.interfaces[row]]
        ]
        return self._ranked(
            "Binding interfaces", rows, "interface min_mw max_mw binding_hours mean_shadow_price rent"
        )

    def _binding_contingencies(self) -> Listing | None:
        ids = self._plan.grid.branch_ids
        rows = [
            {"lost_branch": ids[lost], "full_branch": ids[full], **self._figures(binding)}
            for (lost, full), binding in sorted(self._contingencies.items())
        ]
        columns = "lost_branch full_branch binding_hours mean_shadow_price rent"
        note = "After the loss, the full branch would be at its emergency rating. The branches' rents include these."
        return self._ranked("Binding contingencies", rows, columns, note)

    def _loaded(self) -> Listing | None:
        if self._rent.any():
            return None
        top = np.argsort(-self._loading, kind="stable")[:_MOST_LOADED]
        columns = {"branch": "Branch", "from_bus": "From bus", "to_bus": "To bus", "rating_mw": "Rating MW"}
        columns |= {"flow_mw": "Flow MW", "loading": "Highest % of rating"}
        rows = map(self._branch, top[self._loading[top] > 0].tolist())
        return listing(
            "The most heavily loaded branches", rows, columns, bars="loading", note=self._rating_note
        )
