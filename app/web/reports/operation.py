"""The sections of a run's report on how the network ran: prices, congestion, shed load and flows between areas."""

import numpy as np

from app.domain.fields import FloatArray
from app.studies.parts.run_figures import Mean, Reading
from app.studies.runner import FinishedRun
from app.web.reports.congestion import Congestion
from app.web.reports.line_chart import LineChart, line_chart
from app.web.reports.listing import Listing, listing
from app.web.reports.page import Block, Caution, Section
from app.web.reports.sampling import Sample
from app.web.reports.wording import period_start

_LEAST_MWH = 1e-6


class Operation:
    """What the sampled periods add up to."""

    def __init__(self, run: FinishedRun, sample: Sample) -> None:
        self._plan, self._sample = run.plan, sample
        self._hours = run.result.hours
        areas = len(run.plan.timeline.areas)
        self._mean_price = Mean(areas)
        self._lowest, self._highest = np.full((2, areas), np.nan)
        self._over_time: list[tuple[float | None, ...]] = []
        self._congestion = Congestion(run.plan)
        self._shed_mwh, self._shed_hours = np.zeros((2, len(run.plan.grid.loads)))
        self._sent_mwh: FloatArray = np.zeros((areas, areas))
        for reading, weight in sample.readings(run):
            self._add(reading, weight)

    def _add(self, reading: Reading, weight: float) -> None:
        hours, price = reading.hours * weight, reading.price
        self._congestion.add(reading, weight)
        self._shed_mwh += reading.shed_mw * hours
        self._shed_hours += (reading.shed_mw > 0) * hours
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
                f"In {unit}. An area's mean is over its buses with a generator or a load; its spread is over all.",
                [self._prices(), self._prices_over_time(unit)],
            ),
            ("Congestion", self._congestion.lead, self._congestion.blocks()),
            (
                "Unserved energy",
                "Load that the dispatch shed. It is not billed.",
                [self._unserved()],
            ),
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

    def _unserved(self) -> Listing | None:
        grid = self._plan.grid
        rows = [
            {
                "load": grid.loads[load].id,
                "bus": grid.loads[load].bus,
                "shed_hours": float(self._shed_hours[load]),
                "unserved_mwh": float(self._shed_mwh[load]),
            }
            for load in np.flatnonzero(self._shed_mwh).tolist()
        ]
        columns = "load bus shed_hours unserved_mwh"
        return listing("Load shed", rows, columns, bars="unserved_mwh", largest="unserved_mwh", total=True)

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
