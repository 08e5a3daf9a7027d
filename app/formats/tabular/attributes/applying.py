"""Adds what planning files lack (costs, owners, rates, lengths and so on), giving a new network."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

from app.domain.errors import Fault, Faults, InputError, Notice, listing, pointer, refuse
from app.domain.names import near_miss_notices
from app.domain.network import Generator, Load, Network
from app.domain.parsing import ELEMENT_KINDS, parse
from app.formats.imported import Imported, ReadLimits, ReadOptions
from app.formats.tabular.attributes.model import Attributes, SpreadKey, VoltageLevel
from app.formats.tabular.attributes.revenue import spread_requirements
from app.formats.tabular.attributes.tables import AttributeVocabulary, read_attribute_sheets
from app.formats.tabular.attributes.voltage_levels import figures_by_level
from app.formats.tabular.layout.schema import ELEMENTS
from app.formats.tabular.reading import ColumnReading, Reading
from app.formats.tabular.records import Origins, Record
from app.formats.tabular.sources.detect import read_sheets
from app.formats.tabular.table_options import Guide, TableOptions

__all__ = [
    "AttributeOptions",
    "Attributes",
    "VoltageLevel",
    "add_attributes",
    "apply_attributes",
    "read_attribute_file",
]

_FORMAT = "attributes"


class AttributeOptions(ReadOptions, TableOptions):
    """What a table of attributes cannot say for itself. Each is a query parameter and a command-line flag."""

    spread_by: SpreadKey | None = None
    """For revenue requirements whose table has no such column."""

    @classmethod
    def of(cls, options: ReadOptions) -> "AttributeOptions":
        return options if isinstance(options, cls) else cls(**dict(options))


def add_attributes(network: Network, data: bytes, options: ReadOptions, limits: ReadLimits) -> Imported:
    """From CSV, a workbook, Parquet, or a zip of CSV files. `options` may rename the network or set its currency."""
    return read_attribute_file(network, data, AttributeOptions.of(options), limits)[0]


def read_attribute_file(
    network: Network, data: bytes, options: AttributeOptions, limits: ReadLimits
) -> tuple[Imported, list[ColumnReading]]:
    def read(reading: Reading) -> tuple[Imported, list[ColumnReading]]:
        origins, guide = Origins(reading), Guide(options)
        sheets = read_sheets(data, reading, AttributeVocabulary(guide.heading_keys))
        raw = read_attribute_sheets(sheets, network, origins, guide, options.spread_by)
        attributes = origins.parse(Attributes, raw)
        try:
            return apply_attributes(network, attributes), reading.column_readings()
        except InputError as error:
            raise origins.traced(error) from None

    reading = Reading(
        limits, options.encoding, options.decimal, currency=options.currency or network.currency
    )
    (imported, columns), warnings = reading.run(read)
    if options.currency not in (None, network.currency):
        message = f"The currency is now {options.currency}. Figures in {network.currency} were not converted."
        warnings += (Notice("currency_changed", message),)
    renamed = imported.network.model_copy(
        update=options.model_dump(include={"name", "currency"}, exclude_none=True)
    )
    return Imported(_FORMAT, renamed, warnings=warnings + imported.warnings), columns


def apply_attributes(network: Network, attributes: Attributes) -> Imported:
    """Faults point into `attributes`."""
    edit = _Edit(network)
    notices = edit.list_interfaces(attributes)
    for table in ("buses", "branches", "generators", "loads", "interfaces"):
        edit.by_id(table, attributes)
    if attributes.voltage_levels:
        given = {
            patch.id: patch.model_dump(exclude={"id"}, exclude_none=True) for patch in attributes.branches
        }
        try:
            figures, notices = figures_by_level(edit.raw, attributes.voltage_levels, given)
        except InputError as error:
            raise InputError(*edit.faults, *error.faults) from None
        for branch in edit.raw["branches"]:
            edit.update("branches", branch, figures.get(branch["id"], {}))
    if attributes.revenue_requirements:
        refuse(edit.faults)
        costs, spread = spread_requirements(edit.raw, attributes.revenue_requirements)
        notices += spread
        for branch in edit.raw["branches"]:
            edit.update("branches", branch, costs.get(branch["id"], {}))
    notices += edit.list_areas(attributes)
    edit.by_id("areas", attributes)
    edited = edit.finished()
    return Imported(
        _FORMAT, edited, warnings=(*notices, *edit.replacements(), *_near_misses(network, edited))
    )


def _names(network: Network) -> dict[str, list[str]]:
    units: list[Generator | Load] = [*network.generators, *network.loads]
    return {
        "area": network.area_ids,
        "owner": list(dict.fromkeys(owner for branch in network.branches for owner in branch.owners or ())),
        "party": list(dict.fromkeys(unit.party for unit in units if unit.party)),
    }


def _near_misses(before: Network, after: Network) -> Iterator[Notice]:
    """A new name that is nearly an old one would be paid, or billed, as somebody else."""
    old = dict.fromkeys(name for names in _names(before).values() for name in names)
    new = {noun: [name for name in names if name not in old] for noun, names in _names(after).items()}
    for noun, names in new.items():
        yield from near_miss_notices(noun, names, old)
    for noun, names in new.items():
        yield from near_miss_notices(noun, names, names, typos=False)


class _Edit:
    def __init__(self, network: Network) -> None:
        self._network = network
        self.raw = network.model_dump(exclude_none=True)
        self.faults = Faults()
        self._sources: dict[str, str] = {}
        self._replaced: dict[tuple[str, str], list[str]] = defaultdict(list)

    def by_id(self, table: str, attributes: Attributes) -> None:
        indexes = {element["id"]: index for index, element in enumerate(self.raw[table])}
        for number, patch in enumerate(getattr(attributes, table)):
            kind, source = ELEMENT_KINDS[table], pointer(table, number)
            if (index := indexes.get(patch.id)) is None:
                self.faults.append(Fault(f"there is no {kind} '{patch.id}'", source + "/id"))
            elif self._sources.setdefault(pointer(table, index), source) != source:
                self.faults.append(Fault(f"{kind} '{patch.id}' is given twice", source + "/id"))
            else:
                self.update(table, self.raw[table][index], patch.model_dump(exclude_none=True))

    def update(self, table: str, element: Record, fields: Record) -> None:
        for name, value in fields.items():
            if element.get(name) not in (None, value, ELEMENTS[table].model_fields[name].default):
                self._replaced[table, name].append(element["id"])
        # The owners' parts of a cost hold only for that cost and those owners.
        changed = (
            name
            for name in ("annual_cost", "owners")
            if fields.get(name, element.get(name)) != element.get(name)
        )
        if "cost_shares" in element and "cost_shares" not in fields and any(changed):
            del element["cost_shares"]
            self._replaced[table, "cost_shares"].append(element["id"])
        element.update(fields)

    def list_areas(self, attributes: Attributes) -> list[Notice]:
        """Make the list of areas whole, if there is to be one. An owner joins it to be given a rate."""
        used = dict.fromkeys(bus["area"] for bus in self.raw["buses"])
        before = set(self._network.area_ids)
        if self.raw["areas"] or attributes.areas:
            owners = {owner for branch in self.raw["branches"] for owner in branch.get("owners", ())}
            used |= dict.fromkeys(area.id for area in attributes.areas if area.id in owners)
            listed = {area["id"] for area in self.raw["areas"]}
            self.raw["areas"] = [*self.raw["areas"], *({"id": area} for area in used if area not in listed)]
        new = [area for area in used if area not in before]
        return [Notice("areas_added", f"The areas {listing(new)} are new.")] if new else []

    def list_interfaces(self, attributes: Attributes) -> list[Notice]:
        known = {interface.id for interface in self._network.interfaces}
        new = list(dict.fromkeys(patch.id for patch in attributes.interfaces if patch.id not in known))
        self.raw["interfaces"] = [*self.raw["interfaces"], *({"id": name} for name in new)]
        return [Notice("interfaces_added", f"The interfaces {listing(new)} are new.")] if new else []

    def finished(self) -> Network:
        try:
            network = parse(Network, self.raw)
        except InputError as error:
            raise InputError(*self.faults, *map(self._at_source, error.faults)) from None
        refuse(self.faults)
        return network

    def replacements(self) -> list[Notice]:
        return [
            Notice("values_replaced", f"Replaced the {name} that {table} {listing(ids)} had.")
            for (table, name), ids in self._replaced.items()
        ]

    def _at_source(self, fault: Fault) -> Fault:
        steps = (fault.pointer or "").split("/")
        source = self._sources.get("/".join(steps[:3]))
        return replace(fault, pointer="/".join([source, *steps[3:]]) if source else None)
