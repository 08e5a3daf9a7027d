"""Tables of attributes to fill in, with a network's ids and what it has already."""

from app.domain.network import Network
from app.domain.table import Cell, ColumnKind, Row, Table
from app.formats.tabular.cells.text import protected
from app.formats.tabular.layout.schema import ELEMENTS
from app.formats.tabular.records import column_specs

_COLUMNS = {
    "branches": "branch name from_bus to_bus length_km rating_mw annual_cost rate_per_mwh owner share",
    "buses": "bus name area base_kv latitude longitude",
    "generators": "generator name bus party",
    "loads": "load name bus party",
    "areas": "area name rate_per_mwh",
}


def attribute_tables(network: Network) -> dict[str, Table]:
    tables = {}
    for table, headings in _COLUMNS.items():
        _, *fields = columns = headings.split()
        listed = {element.id: dict(element) for element in getattr(network, table)}
        rows: list[Row] = []
        for name in network.area_ids if table == "areas" else listed:
            element = listed.get(name, {})
            for owner, share in (element.get("owners") or {None: None}).items():
                cells: list[Cell] = [name, *map((element | {"owner": owner, "share": share}).get, fields)]
                rows.append(tuple(protected(cell) if isinstance(cell, str) else cell for cell in cells))
        numbers = {
            "share",
            *(name for name, spec in column_specs(ELEMENTS[table]).items() if spec.kind == "number"),
        }
        kinds: dict[str, ColumnKind] = {name: "number" if name in numbers else "text" for name in columns}
        tables[table] = Table.of(kinds, rows)
    return tables
