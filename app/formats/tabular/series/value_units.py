"""The values of a series in their quantity's own unit, where each row may state another."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from app.domain.fields import BoolArray, FloatArray
from app.formats.tabular.cells.text import Raw, plain_text, shown
from app.formats.tabular.cells.units import Unit, to_unit
from app.formats.tabular.column_units import ENERGY_OF, applies, converted, in_currency, stated_unit
from app.formats.tabular.sheet import Sheet
from app.formats.tabular.table_options import Guide
from app.series.layer import ENERGY_FIELDS

_ENERGY_WORDS = re.compile(r"energ|volume|consumption|usage|arbeit|verbrauch|menge", re.IGNORECASE)


@dataclass(frozen=True, slots=True)
class ValueUnits:
    sheet: Sheet
    guide: Guide
    unit_column: int | None
    currencies: Sequence[Unit]
    """Those in columns of their own."""

    def in_own_unit(
        self, column: int, values: FloatArray, quantity: str, mapped: Unit | None, is_name: bool = False
    ) -> tuple[FloatArray, BoolArray | bool, str | None]:
        """The values, whether they are energy, and the unit that they were in."""
        sheet, guide = self.sheet, self.guide
        guide.unit_used |= bool(guide.unit and applies(guide.unit, quantity, energy=True))
        if quantity in ("price", "cost_per_mwh"):
            in_currency(sheet, column, list(self.currencies), None)
        in_rows: list[Unit | None] = [None]
        codes = np.zeros(len(sheet), np.intp)
        if self.unit_column is not None:
            in_rows, codes = sheet.coded(self.unit_column, _unit_cell)
        result, is_energy, texts = values, np.zeros(len(values), bool), []
        for code, in_row in enumerate(in_rows):
            if in_rows[1:] and np.isnan(values[codes == code]).all():
                continue
            unit = stated_unit(
                sheet,
                column,
                quantity,
                asked=guide.unit,
                mapped=mapped,
                in_row=in_row,
                is_name=is_name,
                energy=True,
            )
            own = converted(sheet, column, values, quantity, unit)
            result = np.where(codes == code, own, result) if in_rows[1:] else own
            if unit:
                is_energy[codes == code] = unit.measures in ENERGY_OF.values()
                texts.append(unit.text)
        title = plain_text(sheet.header[column])
        if not texts and not is_name and quantity in ENERGY_FIELDS and _ENERGY_WORDS.search(title):
            message = f"Column {shown(title)} of {sheet.label} states no unit, and was read as MW"
            sheet.reading.warn("unit_assumed", f"{message}. If it holds energy, set unit to MWh or kWh.")
        energy = False if not is_energy.any() else True if is_energy.all() else is_energy
        return result, energy, ", ".join(dict.fromkeys(texts)) or None


def _unit_cell(cell: Raw) -> Unit:
    if (unit := to_unit(plain_text(cell))) is None:
        raise ValueError(f"{shown(cell)} is not a known unit")
    return unit
