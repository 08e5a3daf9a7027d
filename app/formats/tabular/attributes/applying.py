"""Adds what planning files lack (costs, owners, rates, lengths and so on), giving a new network."""

from collections import defaultdict
from dataclasses import replace

from app.domain.errors import Fault, InputError, Notice, listing, pointer, refuse
from app.domain.network import Network
from app.domain.parsing import ELEMENT_KINDS, parse
from app.formats.imported import Imported, ReadLimits, ReadOptions
from app.formats.tabular.attributes.model import Attributes, VoltageLevel
from app.formats.tabular.attributes.tables import attribute_headings, read_attribute_sheets
from app.formats.tabular.attributes.voltage_levels import figures_by_level
from app.formats.tabular.layout.schema import ELEMENTS
from app.formats.tabular.reading import Reading
from app.formats.tabular.records import Origins, Record
from app.formats.tabular.sources.detect import read_sheets

__all__ = ["Attributes", "VoltageLevel", "add_attributes", "apply_attributes"]

_FORMAT = "attributes"


def add_attributes(network: Network, data: bytes, options: ReadOptions, limits: ReadLimits) -> Imported:
    """From CSV, xlsx, Parquet, or a zip of CSV files. `options` may rename the network or set its currency."""

    def read(reading: Reading) -> Imported:
        origins = Origins(reading)
        raw = read_attribute_sheets(read_sheets(data, reading, attribute_headings()), network, origins)
        attributes = origins.parse(Attributes, raw)
        try:
            return apply_attributes(network, attributes)
        except InputError as error:
            raise origins.traced(error) from None

    imported, warnings = Reading(limits, options.encoding, options.decimal).run(read)
    if options.currency not in (None, network.currency):
        message = f"The currency is now {options.currency}. Figures in {network.currency} were not converted."
        warnings += (Notice("currency_changed", message),)
    renamed = imported.network.model_copy(
        update=options.model_dump(include={"name", "currency"}, exclude_none=True)
    )
    return Imported(_FORMAT, renamed, warnings=warnings + imported.warnings)


def apply_attributes(network: Network, attributes: Attributes) -> Imported:
    """Faults point into `attributes`."""
    edit = _Edit(network)
    for table in ("buses", "branches", "generators", "loads"):
        edit.by_id(table, attributes)
    notices: list[Notice] = []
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
    notices += edit.list_areas(attributes)
    edit.by_id("areas", attributes)
    return Imported(_FORMAT, edit.finished(), warnings=(*notices, *edit.replacements()))


class _Edit:
    def __init__(self, network: Network) -> None:
        self._network = network
        self.raw = network.model_dump(exclude_none=True)
        self.faults: list[Fault] = []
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
