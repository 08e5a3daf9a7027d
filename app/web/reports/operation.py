"""The sections of a run's report on how the network ran: prices, congestion, shed load and flows between areas."""

import numpy as np

from app.studies.parts.run_figures import figure, quotient
from app.studies.runner import FinishedRun
from app.totals.kept import blocks_of, operation_over
from app.web.reports.congestion import Congestion
from app.web.reports.line_chart import LineChart, line_chart
from app.web.reports.listing import Listing, listing
from app.web.reports.page import Block, Section
from app.web.reports.sampling import Sample
from app.web.reports.totals import kept_totals
from app.web.reports.wording import period_start

_LEAST_MWH = 1e-6


class Operation:
    """What all the periods add up to."""

    def __init__(self, run: FinishedRun, sample: Sample | None = None) -> None:
        """`sample` is taken from programs written against release 0.1.0, and not used."""
        self._plan, self._hours, kept = run.plan, run.result.hours, kept_totals(run)
        self._totals = (
            kept.operation if kept else operation_over(blocks_of(run.plan, run.point, run.plan.chunks))
        )
        self._congestion = Congestion(run.plan, self._totals)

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
        without = (
            " This is the dispatch without the transactions." * self._plan.method.charges_transactions_alone
        )
        return [Section(title, lead + without, blocks) for title, lead, blocks in parts if any(blocks)]

    def _prices(self) -> Listing | None:
        lowest, highest = self._totals.price_range.tolist()
        figures = zip(lowest, map(figure, quotient(*self._totals.area_price)), highest, strict=True)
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
            range(dispatch.periods),
            dict(zip(names, self._totals.price_over_time.T.tolist(), strict=True)),
            period_name=lambda period: period_start(dispatch, period) or f"{period:,}",
        )

    def _unserved(self) -> Listing | None:
        grid, (shed_mwh, shed_hours) = self._plan.grid, self._totals.shed
        rows = [
            {
                "load": grid.loads[load].id,
                "bus": grid.loads[load].bus,
                "shed_hours": float(shed_hours[load]),
                "unserved_mwh": float(shed_mwh[load]),
            }
            for load in np.flatnonzero(shed_mwh).tolist()
        ]
        columns = "load bus shed_hours unserved_mwh"
        return listing("Load shed", rows, columns, bars="unserved_mwh", largest="unserved_mwh", total=True)

    def _flows(self) -> Listing | None:
        areas, sent = self._plan.timeline.areas, self._totals.sent_mwh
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
