"""Sheets keyed by id or by voltage level, as the raw fields of `Attributes`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache

from app.domain.errors import Fault, InputError
from app.domain.network import Network
from app.domain.parsing import ELEMENT_KINDS
from app.formats.tabular.attributes.model import VoltageLevel
from app.formats.tabular.cells.text import KnownIds, Raw, to_id
from app.formats.tabular.layout import schema
from app.formats.tabular.records import ColumnSpec, Origins, Place, Record, by_key, column_specs, read_records
from app.formats.tabular.sheet import Sheet, is_note

_LEVELS = "voltage_levels"
_LEVEL_KEYS = dict.fromkeys(("basekv", "voltagekv", "voltage", "voltagelevel", "kv"), "base_kv")
# In this order, because a table of generators may have a column 'bus', and one of buses a column 'area'.
_KEYED = ("branches", "generators", "loads", "buses", "areas")
_DETAIL_COLUMNS = {
    "branches": {"owner": ColumnSpec(("owner",), "id"), "share": ColumnSpec(("share",), "number")},
    "generators": {name: ColumnSpec((name,), "number") for name in ("mw", "cost_per_hour")},
}


@cache
def _specs(table: str) -> dict[str, ColumnSpec]:
    if table == _LEVELS:
        return column_specs(VoltageLevel) | {"owner": _DETAIL_COLUMNS["branches"]["owner"]}
    specs = column_specs(schema.ELEMENTS[table])
    optional = {name: replace(spec, required=False, default=None) for name, spec in specs.items()}
    return optional | _DETAIL_COLUMNS.get(table, {})


@cache
def _headings(table: str) -> dict[str, str]:
    if table == _LEVELS:
        return by_key(_specs(table)) | _LEVEL_KEYS
    return by_key(_specs(table)) | dict.fromkeys((ELEMENT_KINDS[table], ELEMENT_KINDS[table] + "id"), "id")


def attribute_headings() -> frozenset[str]:
    return frozenset(heading for table in (*_KEYED, _LEVELS) for heading in _headings(table))


def read_attribute_sheets(sheets: Sequence[Sheet], network: Network, origins: Origins) -> Record:
    ids = {table: KnownIds(ELEMENT_KINDS[table], (e.id for e in getattr(network, table))) for table in _KEYED}
    ids["areas"] = KnownIds("area", network.area_ids)
    raw: Record = {}
    indexes: dict[tuple[str, str], int] = {}
    for sheet in sheets:
        table = _table_of(sheet, ids)
        if table == _LEVELS:
            _read_levels(sheet, raw.setdefault(table, []), origins)
        elif table:
            _read_elements(sheet, table, ids[table], raw.setdefault(table, []), indexes, origins)
        elif len(sheets) == 1 or schema.is_stray_table(sheet, attribute_headings()) or "id" in sheet.keys:
            sheet.fault("the table's key is unclear: head it branch, bus, generator, load, area or base_kv")
        else:
            sheet.leave_out()
    if not any(raw.values()):
        sheets[0].reading.refuse()
        raise InputError(Fault("the file holds no attributes under its header"))
    return raw


def _table_of(sheet: Sheet, ids: Mapping[str, KnownIds]) -> str | None:
    headings = {
        heading for heading, title in zip(sheet.keys, sheet.header, strict=True) if not is_note(title)
    }
    if "id" not in headings:
        keyed = (t for t in _KEYED if any(_headings(t).get(heading) == "id" for heading in headings))
        return next(keyed, _LEVELS if headings & set(_LEVEL_KEYS) else None)
    if sheet.role in _KEYED:
        return sheet.role
    cells, _ = sheet.columns[sheet.keys.index("id")].distinct()
    # Ids alone may mislead, since bus 1 and branch 1 can both exist.
    fits = {t: (len(headings & set(_headings(t))), sum(cell in ids[t] for cell in cells)) for t in _KEYED}
    best = [table for table, fit in fits.items() if fit == max(fits.values())]
    return best[0] if len(best) == 1 else None


def _read_levels(sheet: Sheet, levels: list[Record], origins: Origins) -> None:
    specs = _specs(_LEVELS)
    found = sheet.find(_headings(_LEVELS))
    sheet.account_for(found.values(), specs)
    found = {name: found[name] for name in specs if name in found}
    for row, record in enumerate(read_records(sheet, specs, found)):
        if "owner" in record:
            record["owners"] = {record.pop("owner"): 1.0}
        origins.note((_LEVELS, len(levels)), Place(sheet, row, found))
        levels.append(record)


def _read_elements(
    sheet: Sheet,
    table: str,
    known: KnownIds,
    elements: list[Record],
    indexes: dict[tuple[str, str], int],
    origins: Origins,
) -> None:
    """Rows with the same id add to one another, as those of a branch's owners do."""
    specs = _specs(table)
    found = sheet.find(_headings(table))
    sheet.account_for(found.values(), specs)
    id_column = found.pop("id")
    sheet = sheet.without_total(id_column, known)

    def element_id(cell: Raw) -> str:
        # An area may be new: another sheet can move buses into it.
        return to_id(cell) if table == "areas" and cell not in known else known.find(cell)

    ids = sheet.values(id_column, element_id, required=True)
    columns = {"id": id_column} | found
    for row, (name, record) in enumerate(zip(ids, read_records(sheet, specs, found), strict=True)):
        if name is None:
            continue
        index, place = indexes.setdefault((table, name), len(elements)), Place(sheet, row, columns)
        if index == len(elements):
            elements.append({"id": name})
            origins.note((table, index), place)
        detail = {field: record.pop(field) for field in _DETAIL_COLUMNS.get(table, ()) if field in record}
        _merge(elements[index], record, (table, index), place, origins)
        if detail:
            _add_detail(elements[index], index, table, detail, place, origins)
    blank = [title for title, column in found.items() if sheet.is_blank_column(column)]
    if len(blank) == len(found) and len(sheet):
        sheet.fault("the table gives ids, but no values for them")


def _merge(
    element: Record, record: Record, location: tuple[str, int], place: Place, origins: Origins
) -> None:
    fields: list[tuple[tuple[str, ...], object]] = [
        ((name,), value) for name, value in record.items() if name != "cost"
    ]
    fields += [(("cost", name), value) for name, value in record.get("cost", {}).items()]
    for path, value in fields:
        column = place.columns["_".join(path)]
        target = element.setdefault("cost", {}) if len(path) > 1 else element
        if target.setdefault(path[-1], value) != value:
            message = f"'{element['id']}' already has another {'_'.join(path)}: {target[path[-1]]}"
            place.sheet.fault(message, place.row, column)
        origins.note((*location, *path), place._replace(columns={"": column}))


def _add_detail(element: Record, index: int, table: str, row: Record, place: Place, origins: Origins) -> None:
    if table == "branches" and "owner" in row:
        row.setdefault("share", 1.0)
    if missing := [name for name in _DETAIL_COLUMNS[table] if name not in row]:
        column = place.columns.get(missing[0], place.columns[next(iter(row))])
        place.sheet.fault(f"{next(iter(row))} is given without {missing[0]}", place.row, column)
    else:
        add = schema.add_owner if table == "branches" else schema.add_cost_point
        add(element, index, row, place, origins)
