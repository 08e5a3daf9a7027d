"""The section of a run's report on the limits that held the dispatch back."""

from collections import defaultdict
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from app.plan import Plan
from app.settlement.rounding import rounded
from app.studies.parts.limits import interface_rents, interface_shadow_prices
from app.studies.parts.run_figures import Reading
from app.web.reports.listing import Listing, listing
from app.web.reports.page import Block

_MOST_LOADED = 10
_MOST_CONGESTED = 15


@dataclass(slots=True)
class _Binding:
    hours: float = 0.0
    shadow_price_hours: float = 0.0
    rent: float = 0.0

    def add(self, hours: float, shadow_price: float, rent: float) -> None:
        self.hours += hours
        self.shadow_price_hours += shadow_price * hours
        self.rent += rent


class Congestion:
    """A branch's flow and rating are those of the period in which it is most heavily loaded."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._rent, self._hours, self._loading, self._flow_mw = np.zeros((4, plan.grid.branch_count))
        self._rating_mw = plan.grid.rating_mw.copy()
        self._interfaces = defaultdict[int, _Binding](_Binding)
        self._contingencies = defaultdict[tuple[int, int], _Binding](_Binding)

    def add(self, reading: Reading, weight: float) -> None:
        grid, hours = reading.scope.grid, reading.hours * weight
        self._rent += reading.congestion_rent * weight
        self._hours += (reading.congestion_rent > 0) * hours
        flow_mw = np.where(grid.is_link, np.abs(reading.carried_mw), np.abs(reading.end_flows_mw).max(axis=0))
        higher = flow_mw / grid.rating_mw > self._loading + 1e-9
        self._flow_mw[higher], self._rating_mw[higher] = flow_mw[higher], grid.rating_mw[higher]
        self._loading = self._flow_mw / self._rating_mw
        shadow_price, rent = interface_shadow_prices(reading), interface_rents(reading)
        for row in np.flatnonzero(shadow_price).tolist():
            self._interfaces[row].add(hours, shadow_price[row], rent[row] * weight)
        for lost, full, after_mw, price in reading.contingencies.tolist():
            self._contingencies[int(lost), int(full)].add(hours, price, abs(after_mw) * price * hours)

    @property
    def lead(self) -> str:
        if not self._plan.case.dispatch.is_opf:
            return "The dispatch was given, so ratings did not shape it."
        if not (self._rent.any() or self._interfaces or self._contingencies):
            return "More room on any one branch would have saved nothing in the periods read."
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

    def _figures(self, binding: _Binding) -> dict[str, object]:
        return {
            "binding_hours": float(binding.hours),
            "mean_shadow_price": float(binding.shadow_price_hours / binding.hours),
            "rent": self._money(binding.rent),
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
