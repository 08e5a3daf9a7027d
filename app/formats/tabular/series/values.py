"""The values of a sheet of series, long or wide, and an account of its other columns."""

from app.domain.errors import listing
from app.domain.fields import IntArray
from app.formats.tabular.cells.text import key, plain_text
from app.formats.tabular.cells.units import split_unit
from app.formats.tabular.layout.schema import QUANTITIES
from app.formats.tabular.series.column_roles import COLUMNS_CURE, Block, ColumnRoles
from app.formats.tabular.series.headings import (
    DESCRIPTIVE_HEADINGS,
    ID_HEADINGS,
    VALUE_HEADINGS,
)
from app.formats.tabular.series.long_values import long_blocks
from app.formats.tabular.series.wide_values import wide_blocks
from app.formats.tabular.table_options import IGNORE


def value_blocks(roles: ColumnRoles) -> tuple[list[Block], IntArray | None]:
    """The values and, in a long table, a number for the series that each row belongs to."""
    sheet = roles.sheet
    is_long = bool(roles.keys.keys() & {"id", "from_bus"})
    blocks, series = long_blocks(roles) if is_long else (list(wide_blocks(roles)), None)
    ignoring = roles.options.other_columns == IGNORE
    for column in roles.free:
        stem = key(split_unit(plain_text(sheet.header[column]))[0])
        is_known = stem in DESCRIPTIVE_HEADINGS or stem in ID_HEADINGS or (is_long and stem in VALUE_HEADINGS)
        if column not in roles.used and (ignoring or is_known or roles.says_nothing(column)):
            roles.skipped.add(column)
    known = ["timestamp", "id", "quantity", "value", *QUANTITIES]
    sheet.account_for(roles.used, known, COLUMNS_CURE, roles.skipped)
    if (asked := roles.wanted.quantity) and (other := {block.quantity for block in blocks} - {asked}):
        sheet.fault(f"quantity is set to {asked}, but the table holds {listing(sorted(other))}")
    return blocks, series
