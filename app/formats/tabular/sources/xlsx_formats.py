"""Units and currencies that a workbook shows only through the format of its cells."""

import re

from app.formats.tabular.cells.units import MONEY, RATIO, SCALE_ALONE, Unit, is_currency, to_unit
from app.formats.tabular.column_units import ENERGY_OF, heading_unit
from app.formats.tabular.sheet import Sheet
from app.formats.tabular.sources.xlsx_scan import elements

_CELL_STYLES = re.compile(rb"<cellXfs\b.*?</cellXfs>", re.DOTALL)
_FORMAT_OF_STYLE = re.compile(rb'<xf\b(?:[^>]*?\bnumFmtId="(\d+)")?')
_SHOWN_TEXT = re.compile(r'"([^"]+)"|\[\$([^-\]]+)|([£€¥])')
# A comma after the digits shows a figure in thousands, though the cell holds all of it.
_SCALES_ITSELF = re.compile(r"0,+(?![#0])")


def format_units(styles: bytes) -> dict[int, Unit]:
    """By the number of each style that shows one."""
    if b"formatCode" not in styles or (used := _CELL_STYLES.search(styles)) is None:
        return {}
    shown = {
        entry.get("numFmtId", "").encode(): unit
        for entry in elements(styles, "numFmt")
        if "0" in (code := entry.get("formatCode", "")) and not _SCALES_ITSELF.search(code)
        for parts in _SHOWN_TEXT.findall(code)
        if (unit := to_unit("".join(parts))) and unit.measures not in (RATIO, SCALE_ALONE)
    }
    return {n: shown[number] for n, number in enumerate(_FORMAT_OF_STYLE.findall(used[0])) if number in shown}


def warn_of_formats(sheet: Sheet, xml: bytes, units: dict[int, Unit]) -> None:
    """A format is not read, as it often outlives the figures that it was set for."""
    code = sheet.reading.currency
    stated = {*sheet.title_units, *map(heading_unit, sheet.header)} if units else set()
    for style, unit in units.items():
        is_foreign = (
            unit.measures == MONEY and code and unit.currency and not is_currency(unit.currency, code)
        )
        matters = is_foreign or unit.factor != 1 or unit.measures in ENERGY_OF.values()
        if matters and unit not in stated and b' s="%d"' % style in xml:
            message = f"Cells of {sheet.label} are formatted as '{unit.text}', and formats are not read"
            sheet.reading.warn(
                "unit_in_format", f"{message}. If the figures are in it, say so in their heading."
            )
