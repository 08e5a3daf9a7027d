"""Finds the unit that a table states for a column, and converts the column to its field's own."""

import re
import unicodedata
from fractions import Fraction
from functools import cache

import numpy as np

from app.domain.fields import LARGEST_NUMBER, FloatArray
from app.formats.tabular.cells.text import Raw, is_blank, key, plain_text, shown
from app.formats.tabular.cells.units import (
    MONEY,
    RATIO,
    SCALE_ALONE,
    YEAR,
    Unit,
    is_currency,
    split_unit,
    to_unit,
    units_in,
)
from app.formats.tabular.sheet import HEADER, Sheet, is_note
from app.series.layer import LIMIT_FIELDS

_OWN_UNITS = {"mw": "MW", "mvar": "Mvar", "mva": "MVA", "mwh": "MWh", "kv": "kV", "km": "km", "hour": "h"}
_OTHER_FIELDS = {
    "price": Unit(MONEY, per=frozenset({"MWh"})),
    "cost_constant": Unit(MONEY, per=frozenset({"h"})),
    "cost_linear": Unit(MONEY, per=frozenset({"MWh"})),
    "cost_quadratic": Unit(MONEY, per=frozenset({"h"})),
    "revenue_requirement": Unit(MONEY, per=frozenset({YEAR})),
    "hours": Unit("h"),
    "mw": Unit("MW"),
    **dict.fromkeys(("share", "loss_share", "load_scale", "tap_ratio"), Unit(RATIO)),
    **dict.fromkeys(("latitude", "longitude"), Unit("deg")),
}
_UNIT_HEADINGS = frozenset(map(key, ["unit", "units", "einheit", "uom", "currency", "ccy", "währung"]))
_RATINGS = ("rating_mw", "emergency_rating_mw")
SHARE_FIELDS = ("share", "loss_share")
"""Their cells may have a per cent sign."""
ENERGY_OF = {"MW": "MWh", "Mvar": "Mvarh"}
# No share is above 1, no load is scaled to 2 per cent throughout, and no link loses just 0.1 per cent.
_LARGEST_FRACTION = {"share": 1, "load_scale": 2, "loss_share": 0.1}
_HINT_OF_A_UNIT = re.compile(r"[kg]wh?(?![a-z])|mwh", re.IGNORECASE)
_UNIT_IN_NAME = re.compile(r"(_per_[a-z]+)+$|_(mw|mvar|mva|kv|km|pu|deg)$")


@cache
def own_unit(field: str) -> Unit | None:
    """Fields carry their units in their names."""
    name, *per = field.split("_per_")
    if field in _OTHER_FIELDS:
        return _OTHER_FIELDS[field]
    if per or name == "annual_cost":
        return Unit(
            MONEY, per=frozenset([*map(_OWN_UNITS.__getitem__, per), *[YEAR] * (name == "annual_cost")])
        )
    measures = (_OWN_UNITS | {"pu": RATIO, "deg": "deg"}).get(field.rpartition("_")[2])
    return Unit(measures) if measures else None


def stem(field: str) -> str:
    return key(_UNIT_IN_NAME.sub("", field))


def suits(unit: Unit, field: str, *, energy: bool = False) -> bool:
    """With `energy`, MWh will do for MW, except in a limit."""
    if (own := own_unit(field)) is None:
        return False
    if own.measures == MONEY:
        return unit.measures in (MONEY, SCALE_ALONE) and unit.per <= own.per
    others: list[str | None] = ["MVA"] * (field in _RATINGS)
    if energy and field not in LIMIT_FIELDS and own.measures != "deg":
        others += [ENERGY_OF.get(own.measures), SCALE_ALONE]
    return not unit.per and unit.measures in (own.measures, *others)


def heading_unit(title: Raw) -> Unit | None:
    if not isinstance(title, str):
        return None
    return split_unit(title)[1] or next(units_in(title), None)


def column_of_units(sheet: Sheet, column: int) -> list[Unit]:
    """Its different units, if it holds nothing else. Under another heading, a V or an M is rather a status."""
    is_headed = sheet.keys[column] in _UNIT_HEADINGS
    if (
        not len(sheet)
        or is_note(sheet.header[column])
        or not (is_headed or _plain_unit(sheet.columns[column].cell(0)))
    ):
        return []
    texts = [plain_text(cell) for cell in sheet.columns[column].distinct()[0] if not is_blank(cell)]
    units = [to_unit(text) if is_headed else _plain_unit(text) for text in texts]
    return list(filter(None, units)) if all(units) and not any(text.isdigit() for text in texts) else []


def _plain_unit(cell: Raw) -> Unit | None:
    name, unit = split_unit(cell) if isinstance(cell, str) and not cell[:1].isdigit() else ("", None)
    return None if name or unit is None or unit.measures == SCALE_ALONE else unit


def stated_unit(
    sheet: Sheet,
    column: int,
    field: str,
    *,
    asked: Unit | None = None,
    mapped: Unit | None = None,
    in_row: Unit | None = None,
    is_name: bool = False,
    energy: bool = False,
) -> Unit | None:
    """What `columns` says, or else the heading, the row of units, the option `unit` and the title, which must agree.

    `is_name` is for a heading that is an element's id or name as it stands.
    """
    title, usual = sheet.header[column], own_unit(field) or Unit(SCALE_ALONE)
    is_field = isinstance(title, str) and title.strip().lower() == field
    own = [None if is_name or is_field else heading_unit(title), sheet.unit_under(column), in_row]
    near = [mapped] if mapped else [unit for unit in own if unit]
    is_hinted = (key(title) != key(field) and _HINT_OF_A_UNIT.search(str(title))) or any(
        c == "%" or unicodedata.category(c) == "Sc" for c in str(title)
    )
    if is_hinted and not near and not is_name:
        sheet.fault(f"the unit in {shown(title)} is not known: give one in columns", HEADER, column)
    if unsuited := [unit for unit in near if not suits(unit, field, energy=energy)]:
        sheet.fault(f"{field} cannot be given in {shown(unsuited[0].text)}", HEADER, column)
        return None
    if mapped:
        return in_currency(sheet, column, [mapped, *filter(None, own)], mapped)
    titled = [unit for unit in sheet.title_units if applies(unit, field, energy)]
    said = [*near, *([asked] if asked and applies(asked, field, energy) else [])]
    if all(map(is_bare_currency, near)):
        said += titled
    if is_field and titled and len(said) == len(titled) and usual.measures not in (MONEY, RATIO):
        # A heading such as length_km names a unit too, which only the option may overrule.
        said.append(Unit(usual.measures, text=field))
    sizing = [unit for unit in said if not is_bare_currency(unit)] or said
    if len(different := list({(u.measures in ENERGY_OF.values(), u.factor): u for u in sizing}.values())) > 1:
        problem = f"the unit is given both as {shown(different[0].text)} and as {shown(different[1].text)}"
        cure = "Take one away, or settle it in columns, with the unit in brackets after the field or element"
        sheet.fault(problem, HEADER, column, cure=cure)
        return None
    # Whatever else a title says, its currency is that of all the table's money.
    is_in_title = usual.measures == MONEY and not any(unit.currency for unit in near)
    return in_currency(sheet, column, [*said, *sheet.title_units * is_in_title], next(iter(sizing), None))


def is_bare_currency(unit: Unit) -> bool:
    """It leaves open whether the figures are thousands."""
    return unit.measures == MONEY and unit.factor == 1 and unit.per <= {YEAR}


def applies(unit: Unit, field: str, energy: bool = False) -> bool:
    """Of a unit stated for a whole table, whose thousands are those of the costs and not of a rate beside them."""
    if not suits(unit, field, energy=energy) or (own := own_unit(field)) is None:
        return False
    if own.measures == MONEY:
        return unit.per - {YEAR} == own.per - {YEAR} or (not unit.per and YEAR in own.per)
    return own.measures != RATIO or field in _LARGEST_FRACTION


def in_currency(sheet: Sheet, column: int, stated: list[Unit], unit: Unit | None) -> Unit | None:
    code = sheet.reading.currency
    if code and (foreign := [u for u in stated if u.currency and not is_currency(u.currency, code)]):
        sheet.fault(
            f"the figures are in {shown(foreign[0].text)}, and the network's currency is {code}",
            HEADER,
            column,
            cure="Convert them, or give the network that currency with the option currency",
        )
    return unit


def converted(sheet: Sheet, column: int, values: FloatArray, field: str, unit: Unit | None) -> FloatArray:
    """In the field's own unit, but that energy stays energy: MWh, which only a period's length makes MW."""
    if unit and unit.measures == "MVA" and field in _RATINGS:
        sheet.reading.warn("rating_in_mva", f"The ratings in {sheet.label} are in MVA, and are taken as MW.")
    if unit is None or (unit.factor == 1 and unit.measures not in ENERGY_OF.values()):
        return values
    factor: Fraction = unit.factor
    result = values * factor.numerator / factor.denominator
    if field in _LARGEST_FRACTION:
        cells, codes = sheet.columns[column].distinct()
        signed = np.array([str(cell).rstrip().endswith("%") for cell in cells], bool)[codes]
        result = np.where(signed, values, result)
        # A spreadsheet saves a cell that shows 95% as 0.95.
        bare = values[~signed & ~np.isnan(values)]
        if bare.any() and np.abs(bare).max() <= _LARGEST_FRACTION[field]:
            where = f"column {shown(sheet.header[column])} of {sheet.label}"
            sheet.reading.warn(
                "fractions_assumed", f"The figures in {where} are so small that 1 was read as 100%."
            )
            return values
    for row in np.flatnonzero(np.abs(result) > LARGEST_NUMBER)[:1]:
        sheet.fault(f"converted, this is more than {LARGEST_NUMBER:g}", int(row), column)
    sheet.reading.warn("units_converted", f"Converted {field} in {sheet.label} from {unit.text}.")
    return result


def checked_unit(text: str) -> str:
    if to_unit(text) is None:
        raise ValueError(f"{shown(text)} is not a known unit, such as MW, kW, MWh, kWh, miles or thousands")
    return text
