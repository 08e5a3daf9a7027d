"""A table of series to fill in: a column for each of a network's elements, and a row for each period."""

from datetime import UTC, datetime, time, timedelta
from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, AwareDatetime, Field, model_validator

from app.domain.dispatch import LOAD_SCALE, Quantity
from app.domain.errors import Fault, InputError, TooLargeError
from app.domain.fields import Model, Text
from app.domain.network import Network
from app.domain.table import ColumnKind, Row, Table
from app.formats.tabular.cells.text import protected
from app.formats.tabular.cells.zones import checked_zone

_MOST_CELLS = 5_000_000


class SeriesTemplateOptions(Model):
    quantity: Quantity = "p_mw"
    elements: Literal["loads", "generators"] | None = None
    """For `p_mw`: only these. An OPF holds a generator at its series."""
    start: AwareDatetime | None = None
    """Absent: the last midnight."""
    end: AwareDatetime | None = None
    """Absent: a day after the start."""
    period_minutes: Annotated[int, Field(ge=1, le=1440)] = 60
    time_zone: Annotated[Text, AfterValidator(checked_zone)] | None = None
    """That the timestamps are written in, each with its offset. Absent: that of `start`."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if any(moment and not 1900 < moment.year < 2199 for moment in (self.start, self.end)):
            raise ValueError("start and end must lie between the years 1901 and 2198")
        if self.end and (self.start is None or self.end <= self.start):
            raise ValueError("end must come after a start")
        return self


def series_table(network: Network, options: SeriesTemplateOptions) -> Table:
    generators, loads = (
        [unit.id for unit in units if unit.in_service] for units in (network.generators, network.loads)
    )
    branches = [branch.id for branch in network.branches if branch.in_service]
    ids = {
        "p_mw": [*loads * (options.elements != "generators"), *generators * (options.elements != "loads")],
        "p_max_mw": generators,
        "q_mvar": loads,
        "flow_mw": branches,
        "loss_mw": branches,
        "price": [bus.id for bus in network.buses],
        "area_exports_mw": network.area_ids,
        LOAD_SCALE: [LOAD_SCALE],
        "branch_in_service": [branch.id for branch in network.branches],
        "generator_in_service": [unit.id for unit in network.generators],
        "rating_mw": branches,
        "p_min_mw": generators,
        "cost_per_mwh": generators,
        "shift_deg": [branch.id for branch in network.branches if branch.in_service and branch.kind == "ac"],
    }[options.quantity]
    if not ids:
        raise InputError(
            Fault(f"the network has nothing in service that takes {options.quantity}", "/quantity")
        )
    zone = (
        ZoneInfo(options.time_zone) if options.time_zone else options.start.tzinfo if options.start else UTC
    )
    start = (options.start or datetime.combine(datetime.now(zone).date(), time(), zone)).astimezone(UTC)
    step = timedelta(minutes=options.period_minutes)
    count = -((start - (options.end or start.astimezone(zone) + timedelta(days=1))) // step)
    if count * (len(ids) + 1) > _MOST_CELLS:
        raise TooLargeError(
            Fault(f"{count:,} periods of {len(ids):,} series are more than {_MOST_CELLS:,} cells", "/end")
        )
    columns: dict[str, ColumnKind] = {"timestamp": "text"}
    columns |= {f'"{name}"' if name == "timestamp" else protected(name): "number" for name in ids}
    stamps = (
        (start + number * step).astimezone(zone).isoformat(timespec="minutes") for number in range(count)
    )
    rows: list[Row] = [(stamp, *[None] * len(ids)) for stamp in stamps]
    return Table.of(columns, rows)
