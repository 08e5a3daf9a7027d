"""Timestamped series from CSV, a workbook or Parquet."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field

from app.domain.dispatch import LOAD_SCALE, MAX_PERIOD_HOURS, Dispatch, Quantity
from app.domain.errors import Fault, InputError, Notice, listing, refuse
from app.domain.fields import Text
from app.domain.network import Network
from app.domain.parsing import parse
from app.formats.content import Content
from app.formats.imported import ReadLimits
from app.formats.tabular.cells.zones import checked_zone
from app.formats.tabular.layout.schema import OUTAGES, QUANTITIES
from app.formats.tabular.outages.reader import read_outage_sheets
from app.formats.tabular.reading import ColumnReading, Reading
from app.formats.tabular.series.column_roles import Wanted
from app.formats.tabular.series.conventions import read_differently
from app.formats.tabular.series.headings import SeriesVocabulary
from app.formats.tabular.series.row_times import Clock
from app.formats.tabular.series.tables import dispatch_fields, read_layer
from app.formats.tabular.shelf import Shelf
from app.formats.tabular.sources.detect import read_sheets
from app.formats.tabular.table_options import Guide, TableOptions
from app.series.adding import add_layer
from app.series.estimating import Gaps
from app.series.history import History, in_memory
from app.series.layer import Layer
from app.series.outage_lists import OutageList


class SeriesOptions(TableOptions):
    """What a table of series cannot say for itself. Each is a query parameter and a command-line flag."""

    quantity: Literal[Quantity, "outages"] | None = None
    """What the values are, where no column or sheet name says so; or that the table is a list of outages."""
    element: Text | None = None
    """Whose the values are, in a table of one series that does not say."""
    time_zone: Annotated[Text, AfterValidator(checked_zone)] | None = None
    """The IANA zone of timestamps that have no offset, such as Europe/Berlin. Absent: UTC."""
    day_first: bool | None = None
    """Whether 01/02/2026 is in February, where no other date shows it."""
    period_minutes: Annotated[float, Field(ge=1 / 60, le=MAX_PERIOD_HOURS * 60)] | None = None
    """The length of a period. Absent: the usual step between the timestamps."""
    stamp_marks: Literal["start", "end"] | None = None
    """Which end of its period a timestamp marks. Absent: what the file says, or else the start."""
    end_dates: Literal["inclusive", "exclusive"] | None = None
    """Whether an end without a time of day is its period's last day. Absent: what the dates show."""
    gaps: Gaps = "refuse"
    """What becomes of a period without a value. Estimates stay marked."""
    encoding: Text | None = None
    """Of a text file that has no byte-order mark and is not UTF-8, such as cp1252."""
    decimal: Literal["point", "comma"] | None = None
    """The decimal mark, where a table leaves it in doubt."""


@dataclass(frozen=True, slots=True)
class SeriesFile:
    """As it was read, before any gap is filled."""

    layer: Layer | None
    """None if it only lists outages."""
    columns: list[ColumnReading]
    warnings: tuple[Notice, ...]
    outages: OutageList | None = None


@dataclass(frozen=True, slots=True)
class ImportedSeries:
    dispatch: Dispatch
    """Only `start`, `hours` and the series that the file gives are set, and `estimates` if there are any."""
    warnings: tuple[Notice, ...] = ()


def read_series_file(
    data: Content,
    network: Network,
    options: SeriesOptions,
    limits: ReadLimits,
    corrected: History | None = None,
    shelf: Shelf | None = None,
) -> SeriesFile:
    """`corrected` are the stored series, if the file is a correction to them. The values stay on the `shelf`."""
    marks_end = None if options.stamp_marks is None else options.stamp_marks == "end"
    clock = Clock(
        options.time_zone,
        options.day_first,
        options.period_minutes,
        marks_end,
        options.end_dates,
        fills_by_clock=options.gaps == "previous_day",
    )

    asks_outages = options.quantity == OUTAGES

    def read(reading: Reading) -> SeriesFile:
        wanted = Wanted(network, Guide(options), None if asks_outages else options.quantity, options.element)
        sheets = read_sheets(data, reading, SeriesVocabulary(wanted.guide.heading_keys), shelving=True)
        outages, others = read_outage_sheets(sheets, wanted, clock, asked=asks_outages)
        layer = read_layer(
            others,
            wanted,
            clock,
            reading,
            estimating=options.gaps != "refuse",
            corrected=corrected,
            beside_outages=outages is not None,
        )
        return SeriesFile(layer, reading.column_readings(), (), outages)

    reading = Reading(
        limits, options.encoding, options.decimal, currency=network.currency, shelf=shelf or Shelf()
    )
    file, warnings = reading.run(read)
    differences = read_differently(corrected, file.layer) if corrected and file.layer else ()
    return replace(file, warnings=(*warnings, *differences))


def read_series(data: bytes, network: Network, options: SeriesOptions, limits: ReadLimits) -> ImportedSeries:
    file = read_series_file(data, network, options, limits)
    if file.layer is None or file.outages is not None:
        raise InputError(
            Fault("a list of outages has no periods of its own: add it to a network, as an upload")
        )
    if options.gaps != "refuse":
        added = add_layer(History(), file.layer, gaps=options.gaps)
        return ImportedSeries(in_memory(added.history.dispatch()), file.warnings + added.warnings)
    fields = dispatch_fields(file.layer)
    periods = parse(Dispatch, {name: fields.pop(name) for name in ("start", "hours")})
    # The series are checked and packed already, and a year of them is slow to validate number by number.
    return ImportedSeries(periods.model_copy(update=fields), file.warnings)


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
    if estimates := tuple(estimate for dispatch in dispatches for estimate in dispatch.estimates):
        merged["estimates"] = estimates
    return first.model_copy(update=merged)


def _span(dispatch: Dispatch) -> str:
    start = dispatch.start.isoformat() if dispatch.start else "no stated start"
    return f"{dispatch.periods} periods in {sum(dispatch.hours):g} hours from {start}"
