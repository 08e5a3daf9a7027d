"""Timestamped series from CSV, xlsx or Parquet."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field

from app.domain.dispatch import MAX_PERIOD_HOURS, Dispatch
from app.domain.errors import Fault, InputError, Notice, listing, refuse
from app.domain.fields import Model, Text
from app.domain.network import Network
from app.domain.parsing import parse
from app.formats.imported import ReadLimits
from app.formats.tabular.layout.schema import LOAD_SCALE, QUANTITIES
from app.formats.tabular.reading import Reading
from app.formats.tabular.series.periods import Clock, checked_zone
from app.formats.tabular.series.tables import SERIES_HEADINGS, read_series_sheets
from app.formats.tabular.sources.detect import read_sheets

Quantity = Literal[
    "p_mw", "p_max_mw", "q_mvar", "flow_mw", "loss_mw", "price", "area_exports_mw", "load_scale"
]


class SeriesOptions(Model):
    """What a table of series cannot say for itself. Each is a query parameter and a command-line flag."""

    quantity: Quantity | None = None
    """What the values are, where no column or sheet name says so."""
    time_zone: Annotated[Text, AfterValidator(checked_zone)] | None = None
    """The IANA zone of timestamps that have no offset, such as Europe/Berlin. Absent: UTC."""
    day_first: bool | None = None
    """Whether 01/02/2026 is in February, where no other date shows it."""
    period_minutes: Annotated[float, Field(ge=1 / 60, le=MAX_PERIOD_HOURS * 60)] | None = None
    """The length of a period. Absent: the usual step between the timestamps."""
    stamp_marks: Literal["start", "end"] = "start"
    """Which end of its period a timestamp marks."""
    encoding: Text | None = None
    """Of a text file that has no byte-order mark and is not UTF-8, such as cp1252."""
    decimal: Literal["point", "comma"] | None = None
    """The decimal mark, where a table leaves it in doubt."""


@dataclass(frozen=True, slots=True)
class ImportedSeries:
    dispatch: Dispatch
    """Only `start`, `hours` and the series that the file gives are set."""
    warnings: tuple[Notice, ...] = ()


def read_series(data: bytes, network: Network, options: SeriesOptions, limits: ReadLimits) -> ImportedSeries:
    clock = Clock(options.time_zone, options.day_first, options.period_minutes, options.stamp_marks == "end")

    def read(reading: Reading) -> dict[str, Any]:
        sheets = read_sheets(data, reading, SERIES_HEADINGS)
        return read_series_sheets(sheets, network, options.quantity, clock, reading)

    fields, warnings = Reading(limits, options.encoding, options.decimal).run(read)
    periods = parse(Dispatch, {name: fields.pop(name) for name in ("start", "hours")})
    # The series are checked and packed already, and a year of them is slow to validate number by number.
    return ImportedSeries(periods.model_copy(update=fields), warnings)


def merge_series(parts: Iterable[ImportedSeries | Dispatch]) -> Dispatch:
    """The series of several uploads as one dispatch. They must cover the same periods, and not overlap."""
    dispatches = [part if isinstance(part, Dispatch) else part.dispatch for part in parts]
    if not dispatches:
        raise InputError(Fault("there are no series to merge"))
    first = dispatches[0]
    merged: dict[str, Any] = {}
    faults = []
    for number, dispatch in enumerate(dispatches, 1):
        if (dispatch.start, dispatch.hours) != (first.start, first.hours):
            faults.append(Fault(f"series {number} has {_span(dispatch)}, but series 1 has {_span(first)}"))
        for quantity in QUANTITIES:
            given = getattr(dispatch, quantity)
            if quantity == LOAD_SCALE and given != 1.0:
                if quantity in merged:
                    faults.append(Fault(f"series {number} gives {quantity} again"))
                merged[quantity] = given
            elif quantity != LOAD_SCALE and given:
                if again := [element for element in given if element in merged.get(quantity, ())]:
                    faults.append(Fault(f"series {number} gives {quantity} of {listing(again)} again"))
                merged[quantity] = merged.get(quantity, {}) | given
    refuse(faults)
    return first.model_copy(update=merged)


def _span(dispatch: Dispatch) -> str:
    start = dispatch.start.isoformat() if dispatch.start else "no stated start"
    return f"{dispatch.periods} periods in {sum(dispatch.hours):g} hours from {start}"
