"""Whether a sheet is a list of outages, and which of its columns say what."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from app.domain.dispatch import SWITCH_FIELDS
from app.formats.tabular.cells.text import Raw, is_blank, is_switch, key, says_no_reading, to_switch
from app.formats.tabular.cells.time_parts import is_clock, is_dated, range_parts
from app.formats.tabular.cells.timestamps import is_basic_date, is_serial
from app.formats.tabular.layout.schema import OUTAGES
from app.formats.tabular.series.column_roles import Wanted
from app.formats.tabular.series.headings import (
    PLAIN_VALUE_HEADINGS,
    QUANTITY_HEADINGS,
    VALUE_HEADINGS,
    is_figure,
    loose_time_heading,
    time_heading,
)
from app.formats.tabular.sheet import Sheet, is_note
from app.formats.tabular.table_options import IGNORE
from app.series.outages import OutageKind

_SHEET_NAMES = (OUTAGES, "outage", "outagelist")
_BRANCH_WORDS = "branch line circuit transformer cable link hvdc acline dcline transmission leitung"
_GENERATOR_WORDS = (
    "generator gen unit generation generationunit generatingunit productionunit plant kraftwerk"
)
KIND_WORDS: dict[str, OutageKind] = {
    **dict.fromkeys(_BRANCH_WORDS.split(), "branch"),
    **dict.fromkeys(_GENERATOR_WORDS.split(), "generator"),
}
_ANY_ELEMENT = ("", "element", "equipment", "asset", "facility", "resource", "betriebsmittel")
# By heading: the kind of element that it promises, if any.
KEY_HEADINGS: dict[str, OutageKind | None] = {
    word + ending: KIND_WORDS.get(word)
    for word in (*_ANY_ELEMENT, *KIND_WORDS)
    for ending in ("", "id", "name")
    if word + ending
}
_KIND_HEADINGS = {word + ending for word in _ANY_ELEMENT for ending in ("kind", "type")}
_STATUS_HEADINGS = ("status", "state", "outagestatus", "docstatus")
_BUS_HEADINGS = {"frombus": "from_bus", "from": "from_bus", "tobus": "to_bus", "to": "to_bus"}
_DESCRIPTIVE = re.compile(
    r"(outage)?(id|no|number|ticket|ticketid|reference|ref|reason|cause|type|nature|category|description|grund)"
    r"|owner|operator|company|area|duration\w*|hours|days|planned|forced|voltage\w*|kv"
)
_SIDES = ("start", "end")
_CELLS_LOOKED_AT = 50


@dataclass
class OutageColumns:
    sheet: Sheet
    roles: dict[str, int] = field(default_factory=dict)
    """start, end, start_time, end_time, range, time_zone, kind, status, from_bus and to_bus."""
    keys: dict[int, OutageKind | None] = field(default_factory=dict)
    """Those that may name the elements."""
    skipped: set[int] = field(default_factory=set)
    doubled: list[int] = field(default_factory=list)
    """Further starts or ends, such as the actual beside the planned."""

    @property
    def has_times(self) -> bool:
        return "range" in self.roles or self.roles.keys() >= set(_SIDES)

    @property
    def unknown(self) -> list[int]:
        known = {*self.roles.values(), *self.keys, *self.skipped, *self.doubled}
        return [column for column in range(len(self.sheet.header)) if column not in known]


def outage_columns(sheet: Sheet, targets: Mapping[int, str]) -> OutageColumns:
    """`targets` are the roles that the option `columns` gives, which come before any heading."""
    columns, named = OutageColumns(sheet), set[str]()
    for column in sorted(range(len(sheet.header)), key=lambda c: (c not in targets, not _is_utc(sheet, c))):
        title = targets.get(column, sheet.header[column])
        role = IGNORE if key(title) == IGNORE or is_note(title) else _role(sheet, column, title)
        if role == "key" and (column in targets or role not in named):
            columns.keys[column] = KEY_HEADINGS[key(title)]
        elif role == IGNORE or (role in named and column not in targets):
            columns.skipped.add(column)
        elif role and (first := columns.roles.setdefault(role, column)) != column:
            if role.startswith(_SIDES) and _is_utc(sheet, first) == _is_utc(sheet, column):
                columns.doubled.append(column)
            else:
                columns.skipped.add(column)
        if role and column in targets:
            named.add(role)
    return columns


def _is_utc(sheet: Sheet, column: int) -> bool:
    zone = (time_heading(sheet.header[column]) or loose_time_heading(sheet.header[column])).zone
    return zone is not None and zone.text.lower() in ("utc", "gmt")


def _filled(sheet: Sheet, column: int) -> list[Raw]:
    return [cell for cell in sheet.columns[column].distinct()[0][:_CELLS_LOOKED_AT] if not is_blank(cell)]


def _role(sheet: Sheet, column: int, title: Raw) -> str | None:
    heading, known = key(title), time_heading(title)
    if heading in KEY_HEADINGS:
        return "key"
    # Mere numbers under any other heading show nothing, and a file of series has thousands of such columns.
    is_telling = (
        known or _marks(title) or any(heading in h for h in (_KIND_HEADINGS, _STATUS_HEADINGS, _BUS_HEADINGS))
    )
    cells = _filled(sheet, column) if is_telling or not sheet.columns[column].plain_numbers(None) else []
    if heading in ("frombus", "tobus"):
        return _BUS_HEADINGS[heading]
    if heading in _KIND_HEADINGS and (heading == "kind" or any(key(cell) in KIND_WORDS for cell in cells)):
        return "kind"
    if heading in _STATUS_HEADINGS:
        return None if any(is_figure(c) or (is_switch(c) and to_switch(c)) for c in cells) else "status"
    if known and known.kind == "time_zone":
        return "time_zone"
    if cells and (parts := range_parts(cells[0])) and all(map(is_dated, parts)):
        return "range"
    is_date = any(is_dated(cell) or is_serial(cell) or is_basic_date(cell) for cell in cells)
    is_time = not is_date and any(map(is_clock, cells))
    if heading in _BUS_HEADINGS and cells and not (is_date or is_time) and _has_other_start(sheet):
        return _BUS_HEADINGS[heading]
    if side := known.marks if known else loose_time_heading(title).marks:
        is_clock_column = is_time or (not cells and known is not None and heading.endswith(("time", "zeit")))
        return f"{side}_time" if is_clock_column and _has_date_of(sheet, column, side) else side
    return IGNORE if heading in _KIND_HEADINGS or _DESCRIPTIVE.fullmatch(heading) else None


def _has_other_start(sheet: Sheet) -> bool:
    return any(_marks(title) == "start" and key(title) not in _BUS_HEADINGS for title in sheet.header)


def _marks(title: Raw) -> str | None:
    return (time_heading(title) or loose_time_heading(title)).marks


def _has_date_of(sheet: Sheet, column: int, side: str) -> bool:
    return any(_marks(title) == side for other, title in enumerate(sheet.header) if other != column)


def is_outage_list(columns: OutageColumns, wanted: Wanted) -> bool:
    """By its name, or else by having elements, starts and ends, and nothing that could be a value."""
    sheet = columns.sheet
    if sheet.role in _SHEET_NAMES:
        return True
    asked = {wanted.quantity, QUANTITY_HEADINGS.get(sheet.role)} - {None}
    is_keyed = columns.keys or "from_bus" in columns.roles or wanted.element
    if asked - set(SWITCH_FIELDS) or not (columns.has_times and is_keyed):
        return False

    def could_be_values(column: int) -> bool:
        cells, heading = _filled(sheet, column), sheet.keys[column]
        is_headed = heading in {*PLAIN_VALUE_HEADINGS, *QUANTITY_HEADINGS, *VALUE_HEADINGS}
        is_words = cells and not any(is_figure(c) or is_switch(c) or says_no_reading(c) for c in cells)
        return bool(heading) and (is_headed or not is_words)

    status = [columns.roles["status"]] if asked and "status" in columns.roles else []
    others = (*columns.keys, *columns.skipped, *columns.unknown)
    is_wide = any(wanted.is_element(sheet.header[c], quantity) for c in others for quantity in SWITCH_FIELDS)
    return not is_wide and not any(map(could_be_values, [*columns.unknown, *status]))
