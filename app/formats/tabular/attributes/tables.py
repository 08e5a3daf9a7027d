"""Sheets keyed by element, by voltage level or by owner, as the raw fields of `Attributes`."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache

from app.domain.errors import Fault, InputError, listing
from app.domain.network import Network
from app.domain.parsing import ELEMENT_KINDS
from app.formats.tabular.attributes.keys import ids_by_buses, ids_by_key
from app.formats.tabular.attributes.model import RevenueRequirement, SpreadKey, VoltageLevel
from app.formats.tabular.cells.text import key, shown
from app.formats.tabular.cells.units import Unit, split_unit
from app.formats.tabular.column_units import applies, column_of_units, is_bare_currency, stem
from app.formats.tabular.layout import schema
from app.formats.tabular.matching import Elements
from app.formats.tabular.records import (
    ColumnSpec,
    Origins,
    Place,
    Record,
    by_key,
    column_specs,
    field_named,
    find_fields,
    read_records,
)
from app.formats.tabular.sheet import HEADER, Sheet
from app.formats.tabular.sources.blocks import blocks
from app.formats.tabular.table_options import IGNORE, Guide, TableOptions

_LEVELS, _REVENUES, _INTERFACES = "voltage_levels", "revenue_requirements", "interfaces"
_LEVEL_KEYS = dict.fromkeys(("basekv", "voltagekv", "voltage", "voltagelevel", "kv"), "base_kv")
# In this order, because a table of generators may have a column 'bus', and one of buses a column 'area'.
_KEYED = ("branches", "generators", "loads", "buses", "areas")
_DETAIL_COLUMNS = {
    "branches": {"owner": ColumnSpec(("owner",), "id"), "share": ColumnSpec(("share",), "number")},
    "generators": {name: ColumnSpec((name,), "number") for name in ("mw", "cost_per_hour")},
    _INTERFACES: {"branch": ColumnSpec(("branch",), "id"), "weight": ColumnSpec(("weight",), "number")},
}
_OTHER_HEADINGS = {
    "buses": {"lat": "latitude", "busname": "name", **dict.fromkeys(("lon", "lng", "long"), "longitude")},
    "branches": {"from": "from_bus", "to": "to_bus"},
    _LEVELS: _LEVEL_KEYS,
    _REVENUES: {"key": "spread_by", "area": "owner", "revenue": "revenue_requirement"},
}
_ENDS = ("from_bus", "to_bus")
_COLUMNS_CURE = (
    "Say in columns what it is, with its unit in brackets if it has one, or set other_columns to ignore"
)


@cache
def _specs(table: str) -> dict[str, ColumnSpec]:
    if table == _LEVELS:
        return column_specs(VoltageLevel) | {"owner": _DETAIL_COLUMNS["branches"]["owner"]}
    if table == _REVENUES:
        return {
            name: replace(spec, required=False) for name, spec in column_specs(RevenueRequirement).items()
        }
    specs = column_specs(schema.ELEMENTS[table])
    optional = {name: replace(spec, required=False, default=None) for name, spec in specs.items()}
    return optional | _DETAIL_COLUMNS.get(table, {})


@cache
def _headings(table: str) -> dict[str, str]:
    keys = (
        dict.fromkeys((kind := ELEMENT_KINDS[table], f"{kind}id"), "id") if table in schema.ELEMENTS else {}
    )
    return _OTHER_HEADINGS.get(table, {}) | by_key(_specs(table)) | keys


def attribute_headings() -> frozenset[str]:
    return frozenset(
        heading for table in (*schema.ELEMENTS, _LEVELS, _REVENUES) for heading in _headings(table)
    )


class AttributeVocabulary:
    """The known headings, also with a unit after them."""

    def __init__(self, more: frozenset[str] = frozenset()) -> None:
        self._known = attribute_headings() | more
        self._stems = ("annualcost", "revenuerequirement", *(stem(f) for f in ("length_km", "rating_mw")))

    def __contains__(self, heading_key: object) -> bool:
        return heading_key in self._known or (
            str(heading_key).startswith(self._stems) and len(str(heading_key)) < 30
        )


@dataclass
class _Columns:
    """A sheet as one kind of table."""

    sheet: Sheet
    table: str
    found: dict[str, int]
    units: dict[int, Unit]
    """That the option `columns` gives."""
    skipped: set[int]


def read_attribute_sheets(
    sheets: Sequence[Sheet],
    network: Network,
    origins: Origins,
    guide: Guide | None = None,
    spread_by: SpreadKey | None = None,
) -> Record:
    guide = guide or Guide(TableOptions())
    elements = {table: Elements(network, ELEMENT_KINDS[table]) for table in _KEYED}
    raw: Record = {}
    indexes: dict[tuple[str, str], int] = {}
    tables = [
        guide.chosen_rows(b) for sheet in sheets for b in blocks(sheet, AttributeVocabulary(), least_known=2)
    ]
    for sheet in tables:
        targets = dict.fromkeys(guide.targets(sheet, "only_rows"), "") | guide.targets(sheet)
        if (table := _table_of(sheet, targets, elements)) is None:
            if len(tables) == 1 or schema.is_stray_table(sheet, attribute_headings()) or "id" in sheet.keys:
                cure = "If it is there under another heading, give it that role in columns"
                problem = "the table's key is unclear: head it branch, bus, generator, load, area, interface or base_kv"
                sheet.fault(problem, cure=cure)
            else:
                sheet.leave_out()
            continue
        columns = _columns(sheet, table, targets, guide)
        if table in _KEYED:
            _read_elements(
                columns, elements[table], guide, raw.setdefault(table, []), indexes, origins, len(tables) == 1
            )
        elif table == _INTERFACES:
            _read_interfaces(columns, network, guide, raw.setdefault(table, []), indexes, origins)
        else:
            _read_rows(columns, guide, spread_by, raw.setdefault(table, []), origins)
    for fault in guide.faults():
        sheets[0].reading.add(fault)
    if not any(raw.values()):
        sheets[0].reading.refuse()
        raise InputError(Fault("the file holds no attributes under its header"))
    for fault in guide.unit_faults():
        sheets[0].reading.add(fault)
    return raw


def _fields(sheet: Sheet, table: str, targets: Mapping[int, str]) -> Iterator[tuple[int, str | None]]:
    for column, title in enumerate(sheet.header):
        yield column, field_named(targets.get(column) or title, _headings(table))


def _table_of(sheet: Sheet, targets: Mapping[int, str], elements: Mapping[str, Elements]) -> str | None:
    fields = {
        table: {field: column for column, field in _fields(sheet, table, targets) if field}
        for table in (*_KEYED, _LEVELS, _REVENUES)
    }
    headings = {key(targets.get(column) or title) for column, title in enumerate(sheet.header)}
    if "revenue_requirement" in fields[_REVENUES]:
        return _REVENUES
    is_named = sheet.role == _INTERFACES or not headings.isdisjoint(("minmw", "maxmw", "weight"))
    if not headings.isdisjoint(("interface", "interfaceid")) or (is_named and "id" in headings):
        return _INTERFACES
    if "id" not in headings:
        if keyed := next((table for table in _KEYED if "id" in fields[table] and table != "areas"), None):
            return keyed
        if fields["branches"].keys() >= set(_ENDS):
            return "branches"
        if "id" in fields["areas"] or "name" not in headings:
            return "areas" if "id" in fields["areas"] else _LEVELS if "base_kv" in fields[_LEVELS] else None
    if sheet.role in _KEYED:
        return sheet.role
    cells, _ = sheet.columns[fields["loads"]["id" if "id" in headings else "name"]].distinct()
    # Ids alone may mislead, since bus 1 and branch 1 can both exist.
    fits = {
        t: (
            len(fields[t]),
            sum(cell in elements[t].ids for cell in cells),
            sum(cell in elements[t] for cell in cells),
        )
        for t in _KEYED
    }
    best = [table for table, fit in fits.items() if fit == max(fits.values())]
    return best[0] if len(best) == 1 else None


def _columns(sheet: Sheet, table: str, targets: Mapping[int, str], guide: Guide) -> _Columns:
    names, columns = _headings(table), _Columns(sheet, table, {}, {}, set())
    for column, target in targets.items():
        if target.lower() == IGNORE or (
            not target and not field_named(sheet.header[column], names) and not column_of_units(sheet, column)
        ):
            columns.skipped.add(column)
        elif target and (field := field_named(target, names)) is None:
            problem = f"columns: {shown(target)} is no field of {table}, which has {', '.join(_specs(table))}"
            sheet.fault(problem, HEADER, column)
            columns.skipped.add(column)
        elif target and field:
            if columns.found.setdefault(field, column) != column:
                sheet.fault(f"there is already a column for {field}", HEADER, column)
            if target.lower() != field and (unit := split_unit(target)[1]):
                columns.units[column] = unit
    free = [
        column
        for column in range(len(sheet.header))
        if not targets.get(column) and column not in columns.skipped
    ]
    known = {
        name: column for name, column in find_fields(sheet, names, free).items() if name not in columns.found
    }
    of_units = {c: units for c in free if c not in known.values() and (units := column_of_units(sheet, c))}
    if guide.options.other_columns == IGNORE:
        columns.skipped.update(free)
        keys = _key_fields(table, {**known, **columns.found})
        if columns.found.keys() - keys:
            known = {name: column for name, column in known.items() if name in keys}
    columns.found |= known
    _take_units(columns, of_units)
    sheet.account_for([*columns.found.values(), *of_units], _specs(table), _COLUMNS_CURE, columns.skipped)
    guide.unit_used |= bool(guide.unit) and any(
        guide.unit and applies(guide.unit, name) for name in columns.found
    )
    return columns


def _take_units(columns: _Columns, of_units: Mapping[int, list[Unit]]) -> None:
    sheet = columns.sheet
    for column, units in of_units.items():
        sheet.note(column, "unit")
        is_used = any(applies(units[0], field) for field in columns.found)
        if len(set(units)) > 1:
            problem = f"the rows are in different units, {listing([unit.text for unit in units])}"
            sheet.fault(problem, HEADER, column, cure="Upload those of each unit apart, with only_rows")
        elif not is_used and not is_bare_currency(units[0]):
            cure = "If it is that of another column, give this one the role ignore in columns"
            sheet.fault(
                f"nothing that is read can be given in {shown(units[0].text)}", HEADER, column, cure=cure
            )
    if of_units:
        columns.sheet = replace(sheet, units_in_rows=tuple(units[0] for units in of_units.values()))


def _key_fields(table: str, found: Mapping[str, int]) -> tuple[str, ...]:
    if table == _INTERFACES:
        return ("id", "branch")
    if table not in _KEYED:
        return ("base_kv", "kind") if table == _LEVELS else ("owner", "spread_by")
    return ("id",) if "id" in found else _ENDS if found.keys() >= set(_ENDS) else ("name",)


def _read_rows(
    columns: _Columns, guide: Guide, spread_by: str | None, rows: list[Record], origins: Origins
) -> None:
    """Of voltage levels, or of revenue requirements."""
    sheet, specs = columns.sheet, _specs(columns.table)
    found = {name: columns.found[name] for name in specs if name in columns.found}
    if columns.table == _REVENUES and "owner" in found:
        sheet = sheet.without_total(found["owner"])
    for row, record in enumerate(read_records(sheet, specs, found, guide.unit, columns.units)):
        if columns.table == _LEVELS and "owner" in record:
            record["owners"] = {record.pop("owner"): 1.0}
        if columns.table == _REVENUES and record.setdefault("spread_by", spread_by) is None:
            cure = f"Give a column or the option spread_by: {', '.join(specs['spread_by'].choices)}"
            sheet.fault(
                "nothing says how this is spread over the branches",
                row,
                next(iter(found.values())),
                cure=cure,
            )
            continue
        origins.note((columns.table, len(rows)), Place(sheet, row, found))
        rows.append(record)


def _read_elements(
    columns: _Columns,
    known: Elements,
    guide: Guide,
    elements: list[Record],
    indexes: dict[tuple[str, str], int],
    origins: Origins,
    is_alone: bool,
) -> None:
    """Rows with the same id add to one another, as those of a branch's owners do."""
    sheet, table, found = columns.sheet, columns.table, dict(columns.found)
    keys = _key_fields(table, found)
    if not sheet.require(found, keys):
        return
    first, *second = (found.pop(name) for name in keys)
    for number, cells in sheet.above:
        if first < len(cells) and cells[first] in known.ids and sum(cell != "" for cell in cells) > 1:
            sheet.fault(
                f"row {number}, above this header, looks like data: give the table one header, at its top"
            )
    sheet = sheet.without_total(first, known.ids)
    if second:
        ids = ids_by_buses(sheet, (first, second[0]), known, guide.options)
    else:
        ids = ids_by_key(sheet, first, known, guide.options, keys == ("name",))
    places = {"id": first} | found
    records = read_records(sheet, _specs(table), found, guide.unit, columns.units)
    for row, (name, record) in enumerate(zip(ids, records, strict=True)):
        if name is None or not (record or is_alone):
            continue
        index, place = indexes.setdefault((table, name), len(elements)), Place(sheet, row, places)
        if index == len(elements):
            elements.append({"id": name})
            origins.note((table, index), place)
        detail = {field: record.pop(field) for field in _DETAIL_COLUMNS.get(table, ()) if field in record}
        _merge(elements[index], record, (table, index), place, origins)
        if detail:
            _add_detail(elements[index], index, table, detail, place, origins)
    if len(sheet) and all(map(sheet.is_blank_column, found.values())):
        if is_alone:
            sheet.fault("the table gives ids, but no values for them")
        else:
            sheet.leave_out()


def _read_interfaces(
    columns: _Columns,
    network: Network,
    guide: Guide,
    interfaces: list[Record],
    indexes: dict[tuple[str, str], int],
    origins: Origins,
) -> None:
    """A row for each branch of an interface, which may be new."""
    sheet, found, specs = columns.sheet, columns.found, _specs(_INTERFACES)
    specs = specs | {"id": replace(specs["id"], required=True)}
    branches = Elements(network, "branch")
    for row, record in enumerate(read_records(sheet, specs, found, guide.unit, columns.units)):
        if "id" not in record:
            continue
        index = indexes.setdefault((_INTERFACES, record["id"]), len(interfaces))
        place = Place(sheet, row, {"id": found["id"]} | found)
        if index == len(interfaces):
            interfaces.append({"id": record["id"]})
            origins.note((_INTERFACES, index), place)
        branch, weight = record.pop("branch", None), record.pop("weight", None)
        _merge(interfaces[index], record, (_INTERFACES, index), place, origins)
        if branch is None and weight is not None:
            sheet.fault("weight is given without branch", row, found["weight"])
        elif branch is not None:
            # Not by its buses, which would leave open which way it counts.
            named = branches.ways(branch).keys() & {"id", "name"} and branches.only(branch)
            detail = {"branch": named or branch, "weight": 1.0 if weight is None else weight}
            schema.add_interface_branch(interfaces[index], index, detail, place, origins)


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
