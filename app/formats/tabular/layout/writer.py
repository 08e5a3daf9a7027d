"""A network and its dispatch as the tables of the product's own layout."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from typing import Any

from pydantic import BaseModel

from app.domain.dispatch import Dispatch
from app.domain.errors import Fault, InputError
from app.domain.network import Network
from app.domain.table import Cell, ColumnKind, Row, Table
from app.formats.export.workbook import SHEET_COLUMNS
from app.formats.tabular.cells.text import protected
from app.formats.tabular.layout import schema
from app.formats.tabular.records import ColumnSpec, column_specs
from app.series.history import in_memory
from app.series.outages import Outage


def layout_tables(
    network: Network, dispatch: Dispatch | None, outages: Sequence[Outage] = ()
) -> dict[str, Table]:
    settings: list[Row] = []
    for model, specs in zip((network, dispatch), schema.setting_specs(), strict=True):
        settings += [(name, _value(model, spec)) for name, spec in specs.items() if model is not None]
    tables = {schema.SETTINGS: Table.of({"setting": "text", "value": "text"}, settings)}
    for name, kind in schema.ELEMENTS.items():
        fields = column_specs(kind).values()
        tables[name] = filled_table(
            name, ([_value(row, spec) for spec in fields] for row in getattr(network, name))
        )
    tables["owners"] = filled_table(
        "owners", ((b.id, *owner) for b in network.branches for owner in (b.owners or {}).items())
    )
    if shares := [(b.id, *share) for b in network.branches for share in (b.cost_shares or {}).items()]:
        tables["cost_shares"] = filled_table("cost_shares", shares)
    tables["cost_points"] = filled_table(
        "cost_points", ((g.id, *point) for g in network.generators if g.cost for point in g.cost.points or ())
    )
    weights = [(i.id, *weight) for i in network.interfaces for weight in i.branches.items()]
    if weights:
        tables["interface_branches"] = filled_table("interface_branches", weights)
    else:
        del tables["interfaces"]
    if dispatch is not None:
        if isinstance(dispatch.contingencies, tuple) and dispatch.contingencies:
            tables["contingencies"] = filled_table("contingencies", zip(dispatch.contingencies))
        tables["periods"] = filled_table("periods", enumerate(dispatch.hours))
        tables |= _series_tables(in_memory(dispatch))
        if dispatch.estimates:
            tables["estimated_periods"] = filled_table(
                "estimated_periods", (list(dict(e).values()) for e in dispatch.estimates)
            )
    if outages:
        tables[schema.OUTAGES] = outage_table(outages)
    return {name: _written(table) for name, table in tables.items()}


def outage_table(outages: Sequence[Outage]) -> Table:
    rows: list[Row] = [
        (o.id, o.kind, o.start.isoformat(), o.end.isoformat() if o.end else None) for o in outages
    ]
    return Table.of(dict.fromkeys(("element", "kind", "from", "until"), "text"), rows)


def _value(model: BaseModel, spec: ColumnSpec) -> Cell:
    value: Any = model
    for name in spec.path:
        value = getattr(value, name, None)
    if isinstance(value, tuple):
        return None  # A list has a sheet of its own.
    if isinstance(value, bool):
        return str(value).lower()
    cell: Cell = value.isoformat() if isinstance(value, datetime) else value
    return cell


def filled_table(name: str, rows: Iterable[Sequence[Cell]]) -> Table:
    specs = column_specs(schema.TABLES[name])
    columns: dict[str, ColumnKind] = {n: "number" if s.kind == "number" else "text" for n, s in specs.items()}
    return Table.of(columns, [tuple(row) for row in rows])


def _written(table: Table) -> Table:
    def batch(index: int) -> list[Row]:
        return [tuple(protected(c) if isinstance(c, str) else c for c in row) for row in table.batch(index)]

    return Table(table.columns, table.batch_count, batch)


def _series_tables(dispatch: Dispatch) -> Iterator[tuple[str, Table]]:
    for quantity in schema.QUANTITIES:
        given = getattr(dispatch, quantity)
        if quantity == schema.LOAD_SCALE:
            given = {} if given == 1.0 else {quantity: given}
        items = list(given.items())
        for part, first in enumerate(range(0, len(items), SHEET_COLUMNS - 1), 1):
            table = _series_table(dict(items[first : first + SHEET_COLUMNS - 1]), quantity, dispatch.periods)
            yield quantity if part == 1 else f"{quantity} ({part})", table


def _series_table(series: Mapping[str, float | Sequence[float]], quantity: str, periods: int) -> Table:
    constants = [values if isinstance(values, float) else None for values in series.values()]
    lists = [None if isinstance(values, float) else values for values in series.values()]
    for element, values in zip(series, lists, strict=True):
        if values is not None and len(values) != periods:
            raise InputError(
                Fault(f"{quantity} of '{element}' has {len(values)} values for {periods} periods")
            )

    def batch(index: int) -> list[Row]:
        if index == 0:
            return [(schema.EVERY_PERIOD, *constants)] if None in lists else []
        return [(index - 1, *(None if values is None else values[index - 1] for values in lists))]

    columns: dict[str, ColumnKind] = {"period": "text"}
    columns |= {'"period"' if element == "period" else protected(element): "number" for element in series}
    return Table(columns, 1 + (periods if None in constants else 0), batch)
