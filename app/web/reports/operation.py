"""The sections of a run's report on how the network ran: prices, congestion and flows between areas."""

import numpy as np

from app.domain.fields import FloatArray
from app.settlement.rounding import rounded
from app.studies.parts.run_figures import Mean, Reading
from app.studies.runner import FinishedRun
from app.web.reports.line_chart import LineChart, line_chart
from app.web.reports.listing import Listing, listing
from app.web.reports.page import Block, Caution, Section
from app.web.reports.sampling import Sample
from app.web.reports.wording import period_start

_LEAST_MWH = 1e-6
_MOST_LOADED = 10


class Operation:
    """What the sampled periods add up to."""

    def __init__(self, run: FinishedRun, sample: Sample) -> None:
        self._plan, self._sample = run.plan, sample
        self._hours = run.result.hours
        areas, branches = len(run.plan.timeline.areas), run.plan.grid.branch_count
        self._mean_price = Mean(areas)
        self._lowest, self._highest = np.full((2, areas), np.nan)
        self._over_time: list[tuple[float | None, ...]] = []
        self._rent, self._congested_hours, self._peak_mw = np.zeros((3, branches))
        self._sent_mwh: FloatArray = np.zeros((areas, areas))
        for reading, weight in sample.readings(run):
            self._add(reading, weight)

    def _add(self, reading: Reading, weight: float) -> None:
        hours, price = reading.hours * weight, reading.price
        self._rent += reading.congestion_rent * weight
        self._congested_hours += (reading.congestion_rent > 0) * hours
        np.fmax(self._peak_mw, np.abs(reading.period.point.flow_mw), out=self._peak_mw)
        self._sent_mwh += reading.tie_flows_mw() * hours
        if len(known := price[~np.isnan(price)]):
            self._mean_price.add(reading.mean_prices(), hours)
            np.fmin.at(self._lowest, reading.bus_area, price)
            np.fmax.at(self._highest, reading.bus_area, price)
            self._over_time.append((known.mean(), known.max(), known.min()))
        else:
            self._over_time.append((None, None, None))

    def sections(self) -> list[Section]:
        unit = f"{self._plan.currency.code}/MWh"
        parts: list[tuple[str, str, list[Block | None]]] = [
            (
                "Prices",
                f"In {unit}. An area's mean is over its buses and the hours; its spread is over both.",
                [self._prices(), self._prices_over_time(unit)],
            ),
            ("Congestion", self._congestion_lead(), [self._congested(), self._loaded()]),
            (
                "Flows between areas",
                "What crosses each border over its tie lines, measured where it is sent.",
                [self._flows()],
            ),
        ]
        caution = Caution(
            f"Estimated from {self._sample.description}. No bill depends on this estimate.", True
        )
        without = (
            " This is the dispatch without the transactions." * self._plan.method.charges_transactions_alone
        )
        return [
            Section(title, lead + without, [None if self._sample.is_whole else caution, *blocks])
            for title, lead, blocks in parts
            if any(blocks)
        ]

    def _prices(self) -> Listing | None:
        figures = zip(self._lowest.tolist(), self._mean_price.figures(), self._highest.tolist(), strict=True)
        rows = [
            {"area": area, "lowest": low, "mean": mean, "highest": high, "spread": high - low}
            for area, (low, mean, high) in zip(self._plan.timeline.areas, figures, strict=True)
            if mean is not None
        ]
        columns = "area lowest mean highest spread"
        return listing("Prices by area", rows, columns, spread=("lowest", "mean", "highest"), most=40)

    def _prices_over_time(self, unit: str) -> LineChart | None:
        dispatch = self._plan.case.dispatch
        names = ("Mean of all buses", "Dearest bus", "Cheapest bus")
        return line_chart(
            f"Prices over time, {unit}",
            "Period" if dispatch.start is None else "Start of period",
            list(self._sample.weights),
            dict(zip(names, zip(*self._over_time, strict=True), strict=True)),
            period_name=lambda period: period_start(dispatch, period) or f"{period:,}",
        )

    def _congestion_lead(self) -> str:
        if not self._plan.case.dispatch.is_opf:
            return "The dispatch was given, so ratings did not shape it."
        if not self._rent.any():
            return "No rating held the dispatch back in the periods read."
        return (
            "A branch is congested when its rating holds the dispatch back. "
            "Its rent is its rating times what one more MW of rating would save."
        )

    def _branch(self, branch: int) -> dict[str, object]:
        grid = self._plan.grid
        rating_mw = float(grid.rating_mw[branch])
        return {
            "branch": grid.branch_ids[branch],
            "from_bus": grid.bus_ids[grid.from_bus[branch]],
            "to_bus": grid.bus_ids[grid.to_bus[branch]],
            "rating_mw": rating_mw,
            "peak_mw": float(self._peak_mw[branch]),
            "loading": float(100 * self._peak_mw[branch] / rating_mw),
        }

    def _congested(self) -> Listing | None:
        currency = self._plan.currency
        rows = [
            {
                **self._branch(branch),
                "congested_hours": float(self._congested_hours[branch]),
                "rent": currency.amount(rounded(self._rent[branch], currency)),
            }
            for branch in np.flatnonzero(self._rent).tolist()
        ]
        columns = "branch from_bus to_bus rating_mw congested_hours rent"
        return listing("Congested branches", rows, columns, bars="rent", largest="rent", most=15, total=True)

    def _loaded(self) -> Listing | None:
        if self._rent.any():
            return None
        loading = self._peak_mw / self._plan.grid.rating_mw
        top = np.argsort(-loading, kind="stable")[:_MOST_LOADED]
        columns = {"branch": "Branch", "from_bus": "From bus", "to_bus": "To bus", "rating_mw": "Rating MW"}
        columns |= {"peak_mw": "Highest flow MW", "loading": "% of rating"}
        rows = map(self._branch, top[loading[top] > 0].tolist())
        return listing("The most heavily loaded branches", rows, columns, bars="loading")

    def _flows(self) -> Listing | None:
        areas, sent = self._plan.timeline.areas, self._sent_mwh
        leads = (sent > sent.T) | np.triu(sent == sent.T)
        rows = [
            {
                "from_area": areas[sender],
                "to_area": areas[receiver],
                "sent_mwh": float(sent[sender, receiver]),
                "sent_back_mwh": float(sent[receiver, sender]),
                "net_mwh": (net := float(sent[sender, receiver] - sent[receiver, sender])),
                "mean_net_mw": net / self._hours,
            }
            for sender, receiver in np.argwhere(leads & (sent > _LEAST_MWH)).tolist()
        ]
        columns = "from_area to_area sent_mwh sent_back_mwh net_mwh mean_net_mw"
        return listing("Energy by border", rows, columns, bars="net_mwh", largest="net_mwh")
