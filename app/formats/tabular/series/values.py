"""The values of a sheet of series, long or wide: whose they are, of which quantity, and in which unit."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from app.domain.dispatch import LOAD_SCALE
from app.domain.errors import listing
from app.domain.fields import BoolArray, FloatArray, IntArray
from app.domain.network import Network
from app.formats.tabular.cells.columns import paired
from app.formats.tabular.cells.text import Raw, is_blank, is_total, key, plain_text, to_choice
from app.formats.tabular.cells.units import Unit, split_unit
from app.formats.tabular.column_units import (
    column_of_units,
    is_bare_currency,
)
from app.formats.tabular.layout.schema import QUANTITIES
from app.formats.tabular.matching import UNKNOWN_KEY_CURE, Elements, Match, chosen_matches, warn_left_out
from app.formats.tabular.series.headings import (
    DESCRIPTIVE_HEADINGS,
    ID_HEADINGS,
    OWN_ID_HEADINGS,
    PLAIN_VALUE_HEADINGS,
    QUANTITY_HEADINGS,
    VALUE_HEADINGS,
    is_figure,
)
from app.formats.tabular.series.time_columns import TIME_ROLES, TimeColumns
from app.formats.tabular.series.value_units import ValueUnits
from app.formats.tabular.sheet import HEADER, Sheet, is_note
from app.formats.tabular.table_options import IGNORE, Guide

_KEY_ROLES = ("id", "from_bus", "to_bus", "quantity", "unit")
_BUS_HEADINGS = {"frombus": "from_bus", "from": "from_bus", "tobus": "to_bus", "to": "to_bus"}
_COLUMNS_CURE = "Say in columns what it is, or set other_columns to ignore"
_NO_ELEMENT = Match.one("id", "")


@dataclass(frozen=True, slots=True)
class Block:
    """Values of one quantity from one column."""

    column: int
    quantity: str
    matches: list[Match]
    match_of_row: IntArray
    rows: IntArray | slice
    values: FloatArray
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


class _ValueColumn(NamedTuple):
    quantity: str | None
    """None leaves it to the option, the sheet's name, or each row."""
    mapped_unit: Unit | None = None
    element: str | None = None


class SheetValues:
    def __init__(self, sheet: Sheet, wanted: Wanted, targets: Mapping[int, str], times: TimeColumns) -> None:
        self._sheet, self._wanted, self._options = sheet, wanted, wanted.guide.options
        self._quantity = QUANTITY_HEADINGS.get(sheet.role, wanted.quantity)
        self._keys: dict[str, int] = {}
        self._mapped: dict[int, _ValueColumn] = {}
        self._currencies: list[Unit] = []
        self._used, self._skipped = set(times.roles.values()), set(times.spare)
        for column, target in targets.items():
            self._take(column, target)
        self._free = [
            c for c in range(len(sheet.header)) if c not in {*self._used, *self._skipped, *self._mapped}
        ]
        self._only_mapped = bool(self._mapped) and self._options.other_columns == IGNORE

    def _take(self, column: int, target: str) -> None:
        name, unit = (target, None) if self._wanted.is_element(target, self._quantity) else split_unit(target)
        if target.lower() in _KEY_ROLES:
            self._key(target.lower(), column)
        elif target.lower() == IGNORE:
            self._skipped.add(column)
        elif quantity := QUANTITY_HEADINGS.get(key(target)):
            self._mapped[column] = _ValueColumn(quantity)
        elif name.lower() in ("value", "", *QUANTITIES):
            self._mapped[column] = _ValueColumn(QUANTITY_HEADINGS.get(key(name)), unit)
        elif target.lower() not in TIME_ROLES:
            self._mapped[column] = _ValueColumn(None, unit, name)

    def _key(self, role: str, column: int) -> None:
        if self._keys.setdefault(role, column) != column:
            self._sheet.fault(f"there is already a column for {role}", HEADER, column)
        self._used.add(column)
        self._sheet.note(column, role)

    def blocks(self) -> tuple[list[Block], IntArray | None]:
        """The values and, in a long table, a number for the series that each row belongs to."""
        sheet = self._sheet
        self._find_keys()
        is_long = bool(self._keys.keys() & {"id", "from_bus"})
        blocks, series = self._long() if is_long else (list(self._wide()), None)
        ignoring = self._options.other_columns == IGNORE
        for column in self._free:
            stem = key(split_unit(plain_text(sheet.header[column]))[0])
            is_known = (
                stem in DESCRIPTIVE_HEADINGS or stem in ID_HEADINGS or (is_long and stem in VALUE_HEADINGS)
            )
            if column not in self._used and (ignoring or is_known or self._says_nothing(column)):
                self._skipped.add(column)
        known = ["timestamp", "id", "quantity", "value", *QUANTITIES]
        sheet.account_for(self._used, known, _COLUMNS_CURE, self._skipped)
        if (asked := self._wanted.quantity) and (other := {block.quantity for block in blocks} - {asked}):
            sheet.fault(f"quantity is set to {asked}, but the table holds {listing(sorted(other))}")
        return blocks, series

    @cached_property
    def _is_own_long_form(self) -> bool:
        headings = {self._sheet.keys[column] for column in self._free}
        return bool(headings & set(OWN_ID_HEADINGS) and headings & {"value", *QUANTITY_HEADINGS})

    def _find_keys(self) -> None:
        sheet, keys = self._sheet, self._sheet.keys
        ends = {_BUS_HEADINGS[keys[c]]: c for c in (*self._free, *self._skipped) if keys[c] in _BUS_HEADINGS}
        for column in self._free:
            units = column_of_units(sheet, column)
            if not units or self._wanted.is_element(sheet.columns[column].cell(0), self._quantity):
                continue
            if all(map(is_bare_currency, units)):
                self._currencies += units
                self._used.add(column)
                sheet.note(column, "unit")
            else:
                self._key("unit", column)
        if not self._keys.keys() & {"id", "from_bus", "to_bus"} and not any(
            v.element for v in self._mapped.values()
        ):
            if (keyed := self._id_column()) is not None:
                self._key("id", keyed)
            elif len(ends) == 2 and not self._wanted.element:
                for role, end in ends.items():
                    self._key(role, end)
        if len(self._keys.keys() & {"from_bus", "to_bus"}) == 1:
            sheet.fault("a branch is named by both from_bus and to_bus, and only one is given")
            sheet.reading.refuse()
        for column in self._free if self._keys.keys() & {"id", "from_bus"} else ():
            if keys[column] == "quantity" and (
                self._mapped or "value" in keys or QUANTITY_HEADINGS.keys() & set(keys)
            ):
                self._key("quantity", column)
        self._free = [column for column in self._free if column not in self._used]

    def _id_column(self) -> int | None:
        """Of several, such as a zone and a node, the one whose cells are most surely elements."""
        sheet, wanted, fits, is_wide = self._sheet, self._wanted, {}, False
        keys = sheet.keys
        for column in self._free:
            title, heading = sheet.header[column], keys[column]
            is_own = self._is_own_long_form and heading in OWN_ID_HEADINGS
            holds_text = not (is_figure(first := sheet.columns[column].cell(0)) or is_blank(first))
            if not is_own and self._names_element(title):
                is_wide = True
            elif is_own or holds_text or (heading in ID_HEADINGS and heading not in VALUE_HEADINGS):
                cells = sheet.columns[column].distinct()[0][:200]
                known = sum(wanted.is_element(cell, self._quantity) for cell in cells)
                if (known or heading in ID_HEADINGS) and not is_note(title):
                    fits[column] = (known > 0, is_own, known, holds_text, -column)
        best = max(fits, key=fits.__getitem__, default=None)
        if best is None:
            return None
        is_known, is_own = fits[best][:2]
        return None if (is_wide and not is_own) or (wanted.element and not is_known) else best

    def _names_element(self, title: Raw) -> bool:
        names = (title, split_unit(title)[0]) if isinstance(title, str) else (title,)
        return any(self._wanted.is_element(name, self._quantity) for name in names)

    def _needed_quantity(self) -> str:
        if self._quantity is None:
            self._sheet.fault(
                f"the table does not say what it holds: set quantity to one of {', '.join(QUANTITIES)}"
            )
            self._sheet.reading.refuse()
        return self._quantity or ""

    def _numbers(self, column: int, quantity: str) -> FloatArray:
        self._used.add(column)
        return self._sheet.numbers(column, percent=quantity == LOAD_SCALE, no_reading=True)

    @cached_property
    def _units(self) -> ValueUnits:
        return ValueUnits(self._sheet, self._wanted.guide, self._keys.get("unit"), self._currencies)

    def _wide(self) -> Iterator[Block]:
        sheet, found = self._sheet, dict[int, tuple[str, Match]]()
        for column, mapped in self._mapped.items():
            quantity = mapped.quantity or self._needed_quantity()
            found |= self._named(column, quantity, mapped.element or self._wanted.element)
        if not self._only_mapped:
            found |= self._headed()
        same = np.zeros(len(sheet), np.intp)
        for column, (quantity, match) in sorted(found.items()):
            title, given = sheet.header[column], self._mapped.get(column)
            is_name = quantity != LOAD_SCALE and bool(
                self._wanted.elements(quantity).ways(title, any_case=True)
            )
            numbers = self._numbers(column, quantity)
            values, is_energy, unit = self._units.in_own_unit(
                column, numbers, quantity, given and given.mapped_unit, is_name
            )
            elements = tuple(element for element, _ in match.shares if element)
            sheet.note(column, "value", quantity=quantity, elements=elements, matched_by=match.by, unit=unit)
            yield Block(column, quantity, [match], same, slice(None), values, is_energy, unit)

    def _named(self, column: int, quantity: str, name: str | None) -> dict[int, tuple[str, Match]]:
        """A column whose element an option names."""
        if quantity == LOAD_SCALE:
            return {column: (quantity, _NO_ELEMENT)}
        self._used.add(column)
        elements, by = self._wanted.elements(quantity), self._options.match_by
        ways = elements.ways(name) if name else {}
        match = (ways.get(by) if by else None) or next(iter(ways.values()), None)
        if name is None:
            cure = "Add a column 'id', or name the element with the option element or in columns"
            self._sheet.fault(
                "a column for a quantity needs a column 'id' beside it", HEADER, column, cure=cure
            )
        elif match is None or match.problem:
            self._sheet.fault(
                match.problem if match and match.problem else elements.unknown(name), HEADER, column
            )
        else:
            chosen_matches(self._sheet, [name], [{match.by: match}], None)
            return {column: (quantity, match)}
        return {}

    def _headed(self) -> dict[int, tuple[str, Match]]:
        """The columns that their own headings give to an element."""
        sheet, found, names = self._sheet, dict[int, tuple[str, Match]](), dict[int, Raw]()
        element = self._wanted.element
        for column in self._free:
            title = sheet.header[column]
            stem = key(split_unit(title)[0]) if isinstance(title, str) else "-"
            if is_blank(title):
                continue
            if self._wanted.is_element(title, self._quantity) and self._quantity:
                names[column] = title
            elif quantity := QUANTITY_HEADINGS.get(key(title)) or QUANTITY_HEADINGS.get(stem):
                if quantity == LOAD_SCALE or element or self._options.other_columns != IGNORE:
                    found |= self._named(column, quantity, element)
            elif self._quantity == LOAD_SCALE and stem in ("", *PLAIN_VALUE_HEADINGS):
                found[column] = LOAD_SCALE, _NO_ELEMENT
            elif self._names_element(title) or not (
                is_note(title)
                or stem in DESCRIPTIVE_HEADINGS
                or self._is_label(column)
                or self._says_nothing(column)
            ):
                names[column] = split_unit(title)[0] or title if isinstance(title, str) else title
        if not names or self._needed_quantity() == LOAD_SCALE:
            return found
        quantity = self._needed_quantity()
        if (
            element
            and not found
            and not self._mapped
            and len(figures := self._with_figures(list(names))) == 1
        ):
            return self._named(figures[0], quantity, element)
        elements, by = self._wanted.elements(quantity), self._options.match_by
        ways = [elements.ways(name, any_case=True) for name in names.values()]
        for (column, name), match in zip(
            names.items(), chosen_matches(sheet, list(names.values()), ways, by), strict=True
        ):
            if match and not match.problem:
                found[column] = quantity, match
                if match.by == "id":
                    sheet.heading_id(column, elements.ids, name)
            elif match or self._options.other_columns != IGNORE:
                self._used.add(column)
                problem = match.problem if match and match.problem else elements.unknown(name, by)
                sheet.fault(problem, HEADER, column, cure=self._cure(name, quantity))
        return found

    def _says_nothing(self, column: int) -> bool:
        """Of a column that names no element: it is empty, or the sum of the others."""
        sheet = self._sheet
        return is_total(sheet.header[column]) or (
            not is_blank(sheet.header[column]) and sheet.is_blank_column(column)
        )

    def _is_label(self, column: int) -> bool:
        return self._sheet.keys[column] in ID_HEADINGS and not is_figure(self._sheet.columns[column].cell(0))

    def _with_figures(self, columns: list[int]) -> list[int]:
        return [c for c in columns if any(map(is_figure, self._sheet.columns[c].distinct()[0][:50]))]

    def _cure(self, name: Raw, quantity: str) -> str:
        fitting = [
            q for q in ("p_mw", "price", "flow_mw") if q != quantity and self._wanted.is_element(name, q)
        ]
        return f"It would match with quantity {fitting[0]}. {_COLUMNS_CURE}" if fitting else _COLUMNS_CURE

    def _value_columns(self) -> dict[int, _ValueColumn]:
        sheet, found, asked = self._sheet, dict(self._mapped), self._quantity
        usual: dict[int, _ValueColumn] = {}
        for column in () if self._only_mapped else self._free:
            if is_note(title := plain_text(sheet.header[column])):
                continue
            name, unit = split_unit(title)
            if quantity := QUANTITY_HEADINGS.get(key(title)) or QUANTITY_HEADINGS.get(key(name)):
                if self._options.other_columns != IGNORE or asked in (None, quantity):
                    found[column] = _ValueColumn(quantity)
            elif key(name) == "value" and not self._mapped:
                found[column] = _ValueColumn(None)
            elif key(name) in PLAIN_VALUE_HEADINGS or (unit and not name) or key(name) in VALUE_HEADINGS:
                is_price = VALUE_HEADINGS.get(key(name), asked) == "price"
                usual |= {column: _ValueColumn(None)} if is_price == (asked == "price") or not asked else {}
        others = [
            c for c in self._free if sheet.keys[c] not in DESCRIPTIVE_HEADINGS | ID_HEADINGS and sheet.keys[c]
        ]
        if not found and len(choice := list(usual) or self._with_figures(others)) != 1:
            among = (
                f"it could be {listing([plain_text(sheet.header[c]) for c in choice])}"
                if choice
                else "none is known"
            )
            sheet.fault(f"the column of values is unclear: {among}", cure="Give it the role value in columns")
            sheet.reading.refuse()
        return found or {choice[0]: _ValueColumn(None)}

    def _row_keys(self) -> tuple[list[Raw], IntArray]:
        """The different keys, and which each row holds. Two buses are put as one key."""
        columns = self._sheet.columns
        if "id" in self._keys:
            return columns[self._keys["id"]].distinct()
        (tails, tail_codes), (heads, head_codes) = (
            columns[self._keys[end]].distinct() for end in ("from_bus", "to_bus")
        )
        first, second, codes = paired(tail_codes, head_codes)
        return [
            f"{plain_text(tails[a])} → {plain_text(heads[b])}" for a, b in zip(first, second, strict=True)
        ], codes

    def _long(self) -> tuple[list[Block], IntArray]:
        sheet, columns, (cells, codes) = self._sheet, self._value_columns(), self._row_keys()
        named = [value.quantity for value in columns.values() if value.quantity]
        if len(columns) > max(len(set(named)), 1) or (named and "quantity" in self._keys):
            self._used.update(columns)
            sheet.fault("give either one column 'value' or a column for each quantity", cure=_COLUMNS_CURE)
            return [], codes
        series, blocks, unused = codes, [], np.full(len(sheet), len(named) > 1)
        selections: list[tuple[str, int, IntArray | slice]] = []
        if "quantity" in self._keys:
            names, kinds = sheet.coded(
                self._keys["quantity"], lambda c: to_choice(c, QUANTITIES), required=True
            )
            numbered = np.array([list(QUANTITIES).index(name) if name else -1 for name in names])[kinds]
            series = (numbered + 1) * len(cells) + codes
            present = (
                (name, np.flatnonzero(numbered == n)) for n, name in enumerate(QUANTITIES) if name in names
            )
            selections = [(name, next(iter(columns)), rows) for name, rows in present]
            self._used.update(columns)
        else:
            selections = [
                (v.quantity or self._needed_quantity(), column, slice(None)) for column, v in columns.items()
            ]
        for quantity, column, rows in selections:
            numbers = self._numbers(column, quantity)
            if len(named) > 1:
                # An id may leave a quantity's column blank, but only in all of its rows.
                rows = np.flatnonzero(np.isin(codes, codes[~np.isnan(numbers)], kind="table"))
                unused[rows] = False
            if not isinstance(rows, slice):
                numbers = np.where(np.isin(np.arange(len(sheet)), rows, kind="table"), numbers, np.nan)
            values, is_energy, unit = self._units.in_own_unit(
                column, numbers, quantity, columns[column].mapped_unit
            )
            sheet.note(column, "value", quantity=None if "quantity" in self._keys else quantity, unit=unit)
            matches, match_of_row, rows = self._matched(quantity, cells, codes, rows)
            energy = is_energy if isinstance(is_energy, bool) else is_energy[rows]
            blocks += [
                Block(column, quantity, matches, match_of_row, rows, values[rows], energy, unit)
            ] * bool(matches)
        sheet.fault_rows(np.flatnonzero(unused), self._key_column, lambda _: "this row has no value")
        return blocks, series

    @property
    def _key_column(self) -> int:
        return self._keys["id" if "id" in self._keys else "from_bus"]

    def _matched(
        self, quantity: str, cells: list[Raw], codes: IntArray, rows: IntArray | slice
    ) -> tuple[list[Match], IntArray, IntArray | slice]:
        sheet, by = self._sheet, self._options.match_by
        present = np.flatnonzero(np.bincount(codes[rows], minlength=len(cells))).tolist()
        keys = [cells[code] for code in present]
        found: list[Match | None]
        if quantity == LOAD_SCALE:
            blank_only = Match("id", problem="load_scale holds for every load, so its id stays blank")
            found = [_NO_ELEMENT if is_blank(cell) else blank_only for cell in keys]
        else:
            elements = self._wanted.elements(quantity)
            ways = [elements.ways(cell) for cell in keys]
            if by is None and sheet.keys[self._key_column] == "area" and all("area" in way for way in ways):
                by = "area"
            found = chosen_matches(sheet, keys, ways, by)
        matches, left_out, renumbered = list[Match](), list[str](), np.full(len(cells), -1)
        for code, cell, match in zip(present, keys, found, strict=True):
            if match and not match.problem:
                renumbered[code] = len(matches)
                matches.append(match)
            elif match is None and self._options.other_ids == IGNORE:
                left_out.append(plain_text(cell))
            else:
                problem = match.problem if match else self._wanted.elements(quantity).unknown(cell, by)
                row = int(np.arange(len(sheet))[rows][np.argmax(codes[rows] == code)])
                cure = None if match else UNKNOWN_KEY_CURE
                sheet.fault(f"{quantity}: {problem}", row, self._key_column, cure=cure)
        warn_left_out(sheet, left_out)
        if matches and "id" in self._keys:
            sheet.note(
                self._keys["id"], "id", matched_by=", ".join(dict.fromkeys(match.by for match in matches))
            )
        if len(matches) < len(present):
            rows = np.arange(len(sheet))[rows][renumbered[codes[rows]] >= 0]
        return matches, renumbered[codes[rows]], rows
