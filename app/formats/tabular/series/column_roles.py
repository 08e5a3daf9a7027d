"""Which columns of a sheet of series hold keys and units, and which are left for values."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from app.domain.dispatch import LOAD_SCALE, SWITCH_FIELDS
from app.domain.fields import BoolArray, FloatArray, IntArray
from app.domain.network import Network
from app.formats.tabular.cells.text import Raw, is_blank, is_switch, is_total, key
from app.formats.tabular.cells.units import Unit, split_unit
from app.formats.tabular.column_units import (
    column_of_units,
    is_bare_currency,
)
from app.formats.tabular.layout.schema import QUANTITIES
from app.formats.tabular.matching import Elements, Match
from app.formats.tabular.series.headings import (
    ID_HEADINGS,
    OWN_ID_HEADINGS,
    QUANTITY_HEADINGS,
    VALUE_HEADINGS,
    is_figure,
)
from app.formats.tabular.series.time_columns import TIME_ROLES, TimeColumns
from app.formats.tabular.series.value_units import ValueUnits
from app.formats.tabular.sheet import HEADER, Sheet, is_note
from app.formats.tabular.shelf import Shelved
from app.formats.tabular.table_options import IGNORE, Guide

_KEY_ROLES = ("id", "from_bus", "to_bus", "quantity", "unit")
_BUS_HEADINGS = {"frombus": "from_bus", "from": "from_bus", "tobus": "to_bus", "to": "to_bus"}
COLUMNS_CURE = "Say in columns what it is, or set other_columns to ignore"
NO_ELEMENT = Match.one("id", "")


@dataclass(frozen=True, slots=True)
class Block:
    """Values of one quantity from one column."""

    column: int
    quantity: str
    matches: list[Match]
    match_of_row: IntArray
    rows: IntArray | slice
    values: Shelved
    is_energy: BoolArray | bool
    """Then its period's hours make it MW."""
    unit: str | None
    """That was stated."""


@dataclass
class Wanted:
    """What holds for every sheet of one file."""

    network: Network
    guide: Guide
    quantity: str | None = None
    element: str | None = None
    _elements: dict[str, Elements] = field(default_factory=dict)

    def elements(self, quantity: str) -> Elements:
        if quantity not in self._elements:
            self._elements[quantity] = Elements(self.network, QUANTITIES[quantity], quantity)
        return self._elements[quantity]

    def is_element(self, cell: Raw, quantity: str | None = None) -> bool:
        quantities = (
            [quantity or self.quantity] if quantity or self.quantity else ["p_mw", "flow_mw", "price"]
        )
        return any(q and q != LOAD_SCALE and self.elements(q).ways(cell, any_case=True) for q in quantities)


class ValueColumn(NamedTuple):
    quantity: str | None
    """None leaves it to the option, the sheet's name, or each row."""
    mapped_unit: Unit | None = None
    element: str | None = None


class ColumnRoles:
    def __init__(self, sheet: Sheet, wanted: Wanted, targets: Mapping[int, str], times: TimeColumns) -> None:
        self.sheet, self.wanted, self.options = sheet, wanted, wanted.guide.options
        self.quantity = QUANTITY_HEADINGS.get(sheet.role, wanted.quantity)
        self.keys: dict[str, int] = {}
        self.mapped: dict[int, ValueColumn] = {}
        self._currencies: list[Unit] = []
        self.used, self.skipped = set(times.roles.values()), set(times.spare)
        for column, target in targets.items():
            self._take(column, target)
        self.free = [
            c for c in range(len(sheet.header)) if c not in {*self.used, *self.skipped, *self.mapped}
        ]
        self.only_mapped = bool(self.mapped) and self.options.other_columns == IGNORE
        self._find_keys()

    def _take(self, column: int, target: str) -> None:
        name, unit = (target, None) if self.wanted.is_element(target, self.quantity) else split_unit(target)
        if target.lower() in _KEY_ROLES:
            self._key(target.lower(), column)
        elif target.lower() == IGNORE:
            self.skipped.add(column)
        elif quantity := QUANTITY_HEADINGS.get(key(target)):
            self.mapped[column] = ValueColumn(quantity)
        elif name.lower() in ("value", "", *QUANTITIES):
            self.mapped[column] = ValueColumn(QUANTITY_HEADINGS.get(key(name)), unit)
        elif target.lower() not in TIME_ROLES:
            self.mapped[column] = ValueColumn(None, unit, name)

    def _key(self, role: str, column: int) -> None:
        if self.keys.setdefault(role, column) != column:
            self.sheet.fault(f"there is already a column for {role}", HEADER, column)
        self.used.add(column)
        self.sheet.note(column, role)

    @cached_property
    def _is_own_long_form(self) -> bool:
        headings = {self.sheet.keys[column] for column in self.free}
        return bool(headings & set(OWN_ID_HEADINGS) and headings & {"value", *QUANTITY_HEADINGS})

    def _find_keys(self) -> None:
        sheet, keys = self.sheet, self.sheet.keys
        ends = {_BUS_HEADINGS[keys[c]]: c for c in (*self.free, *self.skipped) if keys[c] in _BUS_HEADINGS}
        for column in self.free:
            units = column_of_units(sheet, column)
            if not units or self.wanted.is_element(sheet.columns[column].cell(0), self.quantity):
                continue
            if all(map(is_bare_currency, units)):
                self._currencies += units
                self.used.add(column)
                sheet.note(column, "unit")
            else:
                self._key("unit", column)
        if not self.keys.keys() & {"id", "from_bus", "to_bus"} and not any(
            v.element for v in self.mapped.values()
        ):
            if (keyed := self._id_column()) is not None:
                self._key("id", keyed)
            elif len(ends) == 2 and not self.wanted.element:
                for role, end in ends.items():
                    self._key(role, end)
        if len(self.keys.keys() & {"from_bus", "to_bus"}) == 1:
            sheet.fault("a branch is named by both from_bus and to_bus, and only one is given")
            sheet.reading.refuse()
        for column in self.free if self.keys.keys() & {"id", "from_bus"} else ():
            if keys[column] == "quantity" and (
                self.mapped or "value" in keys or QUANTITY_HEADINGS.keys() & set(keys)
            ):
                self._key("quantity", column)
        self.free = [column for column in self.free if column not in self.used]

    def _id_column(self) -> int | None:
        """Of several, such as a zone and a node, the one whose cells are most surely elements."""
        sheet, wanted, fits, is_wide = self.sheet, self.wanted, {}, False
        keys = sheet.keys
        for column in self.free:
            title, heading = sheet.header[column], keys[column]
            is_own = self._is_own_long_form and heading in OWN_ID_HEADINGS
            holds_text = not (is_figure(first := sheet.columns[column].cell(0)) or is_blank(first))
            if not is_own and self.names_element(title):
                is_wide = True
            elif is_own or holds_text or (heading in ID_HEADINGS and heading not in VALUE_HEADINGS):
                cells = sheet.columns[column].distinct()[0][:200]
                known = sum(wanted.is_element(cell, self.quantity) for cell in cells)
                if (known or heading in ID_HEADINGS) and not is_note(title):
                    fits[column] = (known > 0, is_own, known, holds_text, -column)
        best = max(fits, key=fits.__getitem__, default=None)
        if best is None:
            return None
        is_known, is_own = fits[best][:2]
        return None if (is_wide and not is_own) or (wanted.element and not is_known) else best

    def names_element(self, title: Raw) -> bool:
        names = (title, split_unit(title)[0]) if isinstance(title, str) else (title,)
        return any(self.wanted.is_element(name, self.quantity) for name in names)

    def needed_quantity(self) -> str:
        if self.quantity is None:
            self.sheet.fault(
                f"the table does not say what it holds: set quantity to one of {', '.join(QUANTITIES)}, "
                "or to outages for a list of them"
            )
            self.sheet.reading.refuse()
        return self.quantity or ""

    def numbers(self, column: int, quantity: str, rows: IntArray | None = None) -> FloatArray:
        """With `rows`, the other cells are not read, and are NaN."""
        self.used.add(column)
        if rows is None:
            return self.sheet.series_values(column, quantity)
        values = np.full(len(self.sheet), np.nan)
        values[rows] = self.sheet.take(rows).series_values(column, quantity)
        return values

    @cached_property
    def units(self) -> ValueUnits:
        return ValueUnits(self.sheet, self.wanted.guide, self.keys.get("unit"), self._currencies)

    def says_nothing(self, column: int) -> bool:
        """Of a column that names no element: it is empty, or the sum of the others."""
        sheet = self.sheet
        return is_total(sheet.header[column]) or (
            not is_blank(sheet.header[column]) and sheet.is_blank_column(column)
        )

    def with_figures(self, columns: list[int]) -> list[int]:
        is_value = is_switch if self.quantity in SWITCH_FIELDS else is_figure
        return [c for c in columns if any(map(is_value, self.sheet.columns[c].distinct()[0][:50]))]
