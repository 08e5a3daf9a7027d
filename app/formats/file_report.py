"""How an uploaded file was read."""

from collections.abc import Sequence
from datetime import datetime

import numpy as np
from pydantic import Field

from app.domain.errors import Notice
from app.domain.fields import Model
from app.domain.periods import fixed_offset
from app.formats.tabular.column_units import own_unit
from app.formats.tabular.reading import ColumnReading
from app.formats.tabular.series.reader import SeriesFile
from app.series.adding import Changes
from app.series.layer import ENERGY_FIELDS
from app.series.outages import Outage


class PeriodSpan(Model):
    start: datetime
    end: datetime


class SeriesReading(Model):
    quantity: str
    id: str | None
    values: int
    """How many the file has, before any gap is filled."""
    mwh: float | None
    """Their sum over time, for a quantity in MW."""
    lowest: float | None
    highest: float | None


class FileReport(Model):
    columns: list[ColumnReading]
    unit: str | None = None
    """That the values were read in. Null if the columns differ, or for attributes."""
    periods: int | None = None
    first_period: PeriodSpan | None = None
    last_period: PeriodSpan | None = None
    series: list[SeriesReading] = Field(default_factory=list)
    changes: Changes | None = None
    """With `correct`."""
    outages: list[Outage] | None = None
    """Those that the file lists, if it is such a list."""
    warnings: list[Notice]
    """Of this file alone."""


def series_report(file: SeriesFile, warnings: Sequence[Notice], changes: Changes | None) -> FileReport:
    layer, series = file.layer, []
    outages = None if file.outages is None else list(file.outages.outages)
    if layer is None:
        return FileReport(columns=file.columns, outages=outages, warnings=list(warnings))
    periods, hours = layer.periods, layer.periods.hours
    for key in layer.given:
        column = layer.read(key, slice(None))
        values = column[given := ~np.isnan(column)]
        series.append(
            SeriesReading(
                quantity=key.quantity,
                id=key.element or None,
                values=len(values),
                mwh=round(float(values @ hours[given]), 9) if key.quantity in ENERGY_FIELDS else None,
                lowest=float(values.min()) if len(values) else None,
                highest=float(values.max()) if len(values) else None,
            )
        )

    def span(place: int) -> PeriodSpan:
        start, end = (
            fixed_offset(datetime.fromtimestamp(int(e[place]), layer.zone))
            for e in (periods.starts, periods.ends)
        )
        return PeriodSpan(start=start, end=end)

    columns = [
        column.model_copy(update={"unit": _usual_unit(column.quantity)})
        if column.quantity and not column.unit
        else column
        for column in file.columns
    ]
    units = {column.unit for column in columns if column.role == "value"}
    return FileReport(
        columns=columns,
        unit=units.pop() if len(units) == 1 else None,
        periods=len(periods),
        first_period=span(0),
        last_period=span(-1),
        series=series,
        changes=changes,
        outages=outages,
        warnings=list(warnings),
    )


def _usual_unit(quantity: str) -> str:
    if (unit := own_unit(quantity)) is None:
        return "0 or 1"
    return "per MWh" if unit.per else unit.measures
