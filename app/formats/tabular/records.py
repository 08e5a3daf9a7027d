"""Rows as the raw fields of a model, whose faults are traced back to their cells."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, Literal, NamedTuple, TypeAlias

from pydantic import BaseModel

from app.domain.errors import Fault, InputError, pointer
from app.domain.parsing import Location, ModelT, parse
from app.formats.tabular.cells.text import Raw, key, to_choice, to_flag, to_id, to_text
from app.formats.tabular.cells.units import YEAR, Unit, split_unit
from app.formats.tabular.column_units import SHARE_FIELDS, converted, own_unit, stated_unit, stem, suits
from app.formats.tabular.reading import Reading
from app.formats.tabular.sheet import HEADER, Sheet

Record: TypeAlias = dict[str, Any]


@dataclass(frozen=True, slots=True)
class ColumnSpec:
    """A field that fits in one cell."""

    path: tuple[str, ...]
    kind: Literal["id", "text", "number", "flag", "choice"]
    required: bool = False
    default: Any = None
    choices: tuple[str, ...] = ()
    description: str = ""

    @property
    def name(self) -> str:
        return "_".join(self.path)

    def reader(self, sheet: Sheet, column: int) -> Callable[[Raw], Any]:
        readers: dict[str, Callable[[Raw], Any]] = {
            "id": to_id,
            "text": to_text,
            "flag": to_flag,
            "choice": partial(to_choice, choices=self.choices),
            "number": partial(sheet.number, column=column, percent=self.name in SHARE_FIELDS),
        }
        return readers[self.kind]


@cache
def column_specs(model: type[BaseModel]) -> dict[str, ColumnSpec]:
    """A column for each plain field, and for each of a model inside it: `cost.linear` is `cost_linear`."""
    schema = model.model_json_schema()
    specs = _specs(schema, schema.get("$defs", {}), ())
    return {spec.name: spec for spec in specs}


def _specs(schema: Record, definitions: Record, parent: tuple[str, ...]) -> Iterable[ColumnSpec]:
    for name, field in schema["properties"].items():
        forms = [form for form in field.get("anyOf", [field]) if form.get("type") != "null"]
        if "$ref" in forms[0]:
            yield from _specs(definitions[forms[0]["$ref"].rpartition("/")[2]], definitions, (*parent, name))
            continue
        kinds: dict[tuple[str | None, ...], Literal["id", "text", "number", "flag", "choice"]] = {
            ("string", "integer"): "id",
            ("string",): "choice" if "enum" in forms[0] else "text",
            ("number",): "number",
            ("boolean",): "flag",
        }
        if kind := kinds.get(tuple(form.get("type") for form in forms)):
            required = name in schema.get("required", ())
            choices, description = tuple(forms[0].get("enum", ())), field.get("description", "")
            yield ColumnSpec((*parent, name), kind, required, field.get("default"), choices, description)


def by_key(names: Iterable[str]) -> dict[str, str]:
    return {key(name): name for name in names}


def field_named(title: Raw, names: Mapping[str, str]) -> str | None:
    """The field that a heading names, with or without a unit: 'Length (miles)' is `length_km`."""
    if (field := names.get(key(title))) is not None or not isinstance(title, str):
        return field
    name, unit = split_unit(title)
    if unit is None:
        return None
    fields = {
        field: own_unit(field) for heading, field in names.items() if key(name) in (heading, stem(field))
    }
    if key(name) == "cost" and "annual_cost" in names.values() and YEAR in unit.per:
        fields = {field: own_unit(field) for field in names.values() if field.startswith("annual_cost")}
    fitting = [
        (len(own.per - unit.per), field) for field, own in fields.items() if own and suits(unit, field)
    ]
    return min(fitting)[1] if fitting else next((field for field, own in fields.items() if own), None)


def find_fields(sheet: Sheet, names: Mapping[str, str], among: Iterable[int] | None = None) -> dict[str, int]:
    """The column of each field that is there, given the field for each heading's key."""
    found: dict[str, int] = {}
    for column in range(len(sheet.header)) if among is None else among:
        title, under = sheet.header[column], sheet.unit_under(column)
        field = field_named(title, names) or (under and field_named(f"{title} [{under.text}]", names))
        if field and found.setdefault(field, column) != column:
            sheet.fault(f"there is already a column for {field}", HEADER, column)
    return found


def read_records(
    sheet: Sheet,
    specs: Mapping[str, ColumnSpec],
    found: Mapping[str, int],
    asked: Unit | None = None,
    mapped: Mapping[int, Unit] | None = None,
) -> list[Record]:
    """A record for each row, with the fields whose cells are filled. The units are those that options give."""
    records: list[Record] = [{} for _ in range(len(sheet))]
    for name, column in found.items():
        spec = specs[name]
        values: list[Any]
        if spec.kind == "number":
            numbers = sheet.numbers(column, required=spec.required, percent=name in SHARE_FIELDS)
            unit = stated_unit(sheet, column, name, asked=asked, mapped=(mapped or {}).get(column))
            numbers = converted(sheet, column, numbers, name, unit)
            sheet.note(column, name, unit=unit.text if unit else None)
            values = [None if math.isnan(number) else number for number in numbers.tolist()]
        else:
            sheet.note(column, name)
            values = sheet.values(column, spec.reader(sheet, column), required=spec.required)
        for record, value in zip(records, values, strict=True):
            if value is not None:
                inner = record.setdefault(spec.path[0], {}) if len(spec.path) > 1 else record
                inner[spec.path[-1]] = value
        if spec.default and None in values:
            message = f"Blank cells in column '{name}' of {sheet.label} were read as {spec.default}."
            sheet.reading.warn("default_assumed", message)
    return records


class Place(NamedTuple):
    sheet: Sheet
    row: int
    columns: Mapping[str, int]
    """Of the fields below it. The first stands for any other."""


class Origins:
    """Where each part of a raw document came from."""

    def __init__(self, reading: Reading) -> None:
        self._reading = reading
        self._places: dict[Location, Place] = {}

    def note(self, location: Location, place: Place) -> None:
        self._places.setdefault(location, place)

    def parse(self, model: type[ModelT], raw: Record) -> ModelT:
        """The model, unless it or the reading so far has faults."""
        try:
            parsed = parse(model, raw)
        except InputError as error:
            raise self.traced(error) from None
        self._reading.refuse()
        return parsed

    def traced(self, error: InputError) -> InputError:
        places = {pointer(*location): place for location, place in self._places.items()}
        for fault in error.faults:
            self._trace(fault, places)
        return InputError(*dict.fromkeys(self._reading.faults))

    def _trace(self, fault: Fault, places: Mapping[str, Place]) -> None:
        steps = (fault.pointer or "").split("/")
        for depth in range(len(steps), 1, -1):
            if place := places.get("/".join(steps[:depth])):
                column = place.columns.get("_".join(steps[depth:]), next(iter(place.columns.values())))
                place.sheet.fault(fault.message, place.row, column, cure=fault.cure)
                return
        self._reading.add(Fault(fault.message, cure=fault.cure))
