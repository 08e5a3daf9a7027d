"""The values of a table whose rows name their elements."""

import numpy as np

from app.domain.dispatch import LOAD_SCALE, SWITCH_FIELDS
from app.domain.errors import listing
from app.domain.fields import IntArray
from app.formats.tabular.cells.columns import paired
from app.formats.tabular.cells.text import Raw, is_blank, key, plain_text, to_choice
from app.formats.tabular.cells.units import split_unit
from app.formats.tabular.layout.schema import QUANTITIES
from app.formats.tabular.matching import UNKNOWN_KEY_CURE, Match, chosen_matches, warn_left_out
from app.formats.tabular.series.column_roles import COLUMNS_CURE, NO_ELEMENT, Block, ColumnRoles, ValueColumn
from app.formats.tabular.series.headings import (
    DESCRIPTIVE_HEADINGS,
    ID_HEADINGS,
    PLAIN_VALUE_HEADINGS,
    QUANTITY_HEADINGS,
    VALUE_HEADINGS,
)
from app.formats.tabular.sheet import is_note
from app.formats.tabular.table_options import IGNORE


def long_blocks(roles: ColumnRoles) -> tuple[list[Block], IntArray]:
    sheet, columns, (cells, codes) = roles.sheet, _value_columns(roles), _row_keys(roles)
    named = [value.quantity for value in columns.values() if value.quantity]
    if len(columns) > max(len(set(named)), 1) or (named and "quantity" in roles.keys):
        roles.used.update(columns)
        sheet.fault("give either one column 'value' or a column for each quantity", cure=COLUMNS_CURE)
        return [], codes
    series, blocks, unused = codes, [], np.full(len(sheet), len(named) > 1)
    selections: list[tuple[str, int, IntArray | slice]] = []
    if "quantity" in roles.keys:
        names, kinds = sheet.coded(roles.keys["quantity"], lambda c: to_choice(c, QUANTITIES), required=True)
        numbered = np.array([list(QUANTITIES).index(name) if name else -1 for name in names])[kinds]
        series = (numbered + 1) * len(cells) + codes
        present = (
            (name, np.flatnonzero(numbered == n)) for n, name in enumerate(QUANTITIES) if name in names
        )
        selections = [(name, next(iter(columns)), rows) for name, rows in present]
        roles.used.update(columns)
    else:
        selections = [
            (v.quantity or roles.needed_quantity(), column, slice(None)) for column, v in columns.items()
        ]
    # In one column, a switch's 'on' is no number and a price is no switch.
    apart = any(quantity in SWITCH_FIELDS for quantity, _, _ in selections)
    for quantity, column, rows in selections:
        numbers = roles.numbers(column, quantity, rows if apart and not isinstance(rows, slice) else None)
        if len(named) > 1:
            # An id may leave a quantity's column blank, but only in all of its rows.
            rows = np.flatnonzero(np.isin(codes, codes[~np.isnan(numbers)], kind="table"))
            unused[rows] = False
        if not isinstance(rows, slice):
            numbers = np.where(np.isin(np.arange(len(sheet)), rows, kind="table"), numbers, np.nan)
        values, is_energy, unit = roles.units.in_own_unit(
            column, numbers, quantity, columns[column].mapped_unit
        )
        sheet.note(column, "value", quantity=None if "quantity" in roles.keys else quantity, unit=unit)
        matches, match_of_row, rows = _matched(roles, quantity, cells, codes, rows)
        energy = is_energy if isinstance(is_energy, bool) else is_energy[rows]
        if matches:
            shelved = sheet.reading.shelf.put(values[rows])
            blocks.append(Block(column, quantity, matches, match_of_row, rows, shelved, energy, unit))
    sheet.fault_rows(np.flatnonzero(unused), _key_column(roles), lambda _: "this row has no value")
    return blocks, series


def _value_columns(roles: ColumnRoles) -> dict[int, ValueColumn]:
    sheet, found, asked = roles.sheet, dict(roles.mapped), roles.quantity
    usual: dict[int, ValueColumn] = {}
    for column in () if roles.only_mapped else roles.free:
        if is_note(title := plain_text(sheet.header[column])):
            continue
        name, unit = split_unit(title)
        if quantity := QUANTITY_HEADINGS.get(key(title)) or QUANTITY_HEADINGS.get(key(name)):
            if roles.options.other_columns != IGNORE or asked in (None, quantity):
                found[column] = ValueColumn(quantity)
        elif key(name) == "value" and not roles.mapped:
            found[column] = ValueColumn(None)
        elif key(name) in PLAIN_VALUE_HEADINGS or (unit and not name) or key(name) in VALUE_HEADINGS:
            is_price = VALUE_HEADINGS.get(key(name), asked) == "price"
            usual |= {column: ValueColumn(None)} if is_price == (asked == "price") or not asked else {}
    others = [
        c for c in roles.free if sheet.keys[c] not in DESCRIPTIVE_HEADINGS | ID_HEADINGS and sheet.keys[c]
    ]
    if not found and len(choice := list(usual) or roles.with_figures(others)) != 1:
        among = (
            f"it could be {listing([plain_text(sheet.header[c]) for c in choice])}"
            if choice
            else "none is known"
        )
        sheet.fault(f"the column of values is unclear: {among}", cure="Give it the role value in columns")
        sheet.reading.refuse()
    return found or {choice[0]: ValueColumn(None)}


def _row_keys(roles: ColumnRoles) -> tuple[list[Raw], IntArray]:
    """The different keys, and which each row holds. Two buses are put as one key."""
    columns = roles.sheet.columns
    if "id" in roles.keys:
        return columns[roles.keys["id"]].distinct()
    (tails, tail_codes), (heads, head_codes) = (
        columns[roles.keys[end]].distinct() for end in ("from_bus", "to_bus")
    )
    first, second, codes = paired(tail_codes, head_codes)
    return [
        f"{plain_text(tails[a])} → {plain_text(heads[b])}" for a, b in zip(first, second, strict=True)
    ], codes


def _key_column(roles: ColumnRoles) -> int:
    return roles.keys["id" if "id" in roles.keys else "from_bus"]


def _matched(
    roles: ColumnRoles, quantity: str, cells: list[Raw], codes: IntArray, rows: IntArray | slice
) -> tuple[list[Match], IntArray, IntArray | slice]:
    sheet, by = roles.sheet, roles.options.match_by
    present = np.flatnonzero(np.bincount(codes[rows], minlength=len(cells))).tolist()
    keys = [cells[code] for code in present]
    found: list[Match | None]
    if quantity == LOAD_SCALE:
        blank_only = Match("id", problem="load_scale holds for every load, so its id stays blank")
        found = [NO_ELEMENT if is_blank(cell) else blank_only for cell in keys]
    else:
        elements = roles.wanted.elements(quantity)
        ways = [elements.ways(cell) for cell in keys]
        if by is None and sheet.keys[_key_column(roles)] == "area" and all("area" in way for way in ways):
            by = "area"
        found = chosen_matches(sheet, keys, ways, by)
    matches, left_out, renumbered = list[Match](), list[str](), np.full(len(cells), -1)
    for code, cell, match in zip(present, keys, found, strict=True):
        if match and not match.problem:
            renumbered[code] = len(matches)
            matches.append(match)
        elif match is None and roles.options.other_ids == IGNORE:
            left_out.append(plain_text(cell))
        else:
            problem = match.problem if match else roles.wanted.elements(quantity).unknown(cell, by)
            row = int(np.arange(len(sheet))[rows][np.argmax(codes[rows] == code)])
            cure = None if match else UNKNOWN_KEY_CURE
            sheet.fault(f"{quantity}: {problem}", row, _key_column(roles), cure=cure)
    warn_left_out(sheet, left_out)
    if matches and "id" in roles.keys:
        sheet.note(roles.keys["id"], "id", matched_by=", ".join(dict.fromkeys(match.by for match in matches)))
    if len(matches) < len(present):
        rows = np.arange(len(sheet))[rows][renumbered[codes[rows]] >= 0]
    return matches, renumbered[codes[rows]], rows
