"""The values of a table with a column for each element."""

from collections.abc import Iterator

import numpy as np

from app.domain.dispatch import LOAD_SCALE, SWITCH_FIELDS
from app.formats.tabular.cells.text import Raw, is_blank, key
from app.formats.tabular.cells.units import split_unit
from app.formats.tabular.matching import Match, chosen_matches
from app.formats.tabular.series.column_roles import COLUMNS_CURE, NO_ELEMENT, Block, ColumnRoles
from app.formats.tabular.series.headings import (
    DESCRIPTIVE_HEADINGS,
    ID_HEADINGS,
    PLAIN_VALUE_HEADINGS,
    QUANTITY_HEADINGS,
    is_figure,
)
from app.formats.tabular.sheet import HEADER, is_note
from app.formats.tabular.table_options import IGNORE


def wide_blocks(roles: ColumnRoles) -> Iterator[Block]:
    sheet, found = roles.sheet, dict[int, tuple[str, Match]]()
    for column, mapped in roles.mapped.items():
        quantity = mapped.quantity or roles.needed_quantity()
        found |= _named(roles, column, quantity, mapped.element or roles.wanted.element)
    if not roles.only_mapped:
        found |= _headed(roles)
    same = np.zeros(len(sheet), np.intp)
    for column, (quantity, match) in sorted(found.items()):
        title, given = sheet.header[column], roles.mapped.get(column)
        is_name = quantity != LOAD_SCALE and bool(roles.wanted.elements(quantity).ways(title, any_case=True))
        numbers = roles.numbers(column, quantity)
        values, is_energy, unit = roles.units.in_own_unit(
            column, numbers, quantity, given and given.mapped_unit, is_name
        )
        elements = tuple(element for element, _ in match.shares if element)
        sheet.note(column, "value", quantity=quantity, elements=elements, matched_by=match.by, unit=unit)
        yield Block(
            column, quantity, [match], same, slice(None), sheet.reading.shelf.put(values), is_energy, unit
        )


def _named(roles: ColumnRoles, column: int, quantity: str, name: str | None) -> dict[int, tuple[str, Match]]:
    """A column whose element an option names."""
    if quantity == LOAD_SCALE:
        return {column: (quantity, NO_ELEMENT)}
    roles.used.add(column)
    elements, by = roles.wanted.elements(quantity), roles.options.match_by
    ways = elements.ways(name) if name else {}
    match = (ways.get(by) if by else None) or next(iter(ways.values()), None)
    if name is None:
        cure = "Add a column 'id', or name the element with the option element or in columns"
        roles.sheet.fault("a column for a quantity needs a column 'id' beside it", HEADER, column, cure=cure)
    elif match is None or match.problem:
        roles.sheet.fault(
            match.problem if match and match.problem else elements.unknown(name), HEADER, column
        )
    else:
        chosen_matches(roles.sheet, [name], [{match.by: match}], None)
        return {column: (quantity, match)}
    return {}


def _headed(roles: ColumnRoles) -> dict[int, tuple[str, Match]]:
    """The columns that their own headings give to an element."""
    sheet, found, names = roles.sheet, dict[int, tuple[str, Match]](), dict[int, Raw]()
    element = roles.wanted.element
    for column in roles.free:
        title = sheet.header[column]
        stem = key(split_unit(title)[0]) if isinstance(title, str) else "-"
        if is_blank(title):
            continue
        if roles.wanted.is_element(title, roles.quantity) and roles.quantity:
            names[column] = title
        elif quantity := QUANTITY_HEADINGS.get(key(title)) or QUANTITY_HEADINGS.get(stem):
            if quantity == LOAD_SCALE or element or roles.options.other_columns != IGNORE:
                found |= _named(roles, column, quantity, element)
        elif roles.quantity == LOAD_SCALE and stem in ("", *PLAIN_VALUE_HEADINGS):
            found[column] = LOAD_SCALE, NO_ELEMENT
        elif roles.names_element(title) or not (
            is_note(title)
            or stem in DESCRIPTIVE_HEADINGS
            or _is_label(roles, column)
            or roles.says_nothing(column)
        ):
            names[column] = split_unit(title)[0] or title if isinstance(title, str) else title
    if not names or roles.needed_quantity() == LOAD_SCALE:
        return found
    quantity = roles.needed_quantity()
    if element and not found and not roles.mapped and len(figures := roles.with_figures(list(names))) == 1:
        return _named(roles, figures[0], quantity, element)
    elements, by = roles.wanted.elements(quantity), roles.options.match_by
    ways = [elements.ways(name, any_case=True) for name in names.values()]
    for (column, name), match in zip(
        names.items(), chosen_matches(sheet, list(names.values()), ways, by), strict=True
    ):
        if match and not match.problem:
            found[column] = quantity, match
            if match.by == "id":
                sheet.heading_id(column, elements.ids, name)
        elif match or roles.options.other_columns != IGNORE:
            roles.used.add(column)
            problem = match.problem if match and match.problem else elements.unknown(name, by)
            sheet.fault(problem, HEADER, column, cure=_cure(roles, name, quantity))
    return found


def _is_label(roles: ColumnRoles, column: int) -> bool:
    return roles.sheet.keys[column] in ID_HEADINGS and not is_figure(roles.sheet.columns[column].cell(0))


def _cure(roles: ColumnRoles, name: Raw, quantity: str) -> str:
    usual = SWITCH_FIELDS if quantity in SWITCH_FIELDS else ("p_mw", "price", "flow_mw")
    fitting = [q for q in usual if q != quantity and roles.wanted.is_element(name, q)]
    return f"It would match with quantity {fitting[0]}. {COLUMNS_CURE}" if fitting else COLUMNS_CURE
