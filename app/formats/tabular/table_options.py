"""The options that say how a table of any layout is read, and the account of how it was."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Annotated, Any, Literal

import orjson
from pydantic import AfterValidator, BeforeValidator

from app.domain.errors import Fault, listing
from app.domain.fields import Model, Text
from app.formats.tabular.cells.text import Raw, key, plain_text
from app.formats.tabular.cells.units import Unit, to_unit
from app.formats.tabular.column_units import checked_unit
from app.formats.tabular.matching import MatchBy
from app.formats.tabular.sheet import Sheet

IGNORE = "ignore"


def _as_json(given: Any) -> Any:
    return orjson.dumps(dict(given)).decode() if isinstance(given, Mapping) else given


def _pairs(text: str | None) -> dict[str, str]:
    try:
        pairs = orjson.loads(text or "{}")
    except orjson.JSONDecodeError:
        pairs = None
    if not isinstance(pairs, dict) or not all(type(value) in (str, int) for value in pairs.values()):
        raise ValueError('give a JSON object from heading to text, such as {"Zeit": "start"}')
    return {heading.strip(): str(value).strip() for heading, value in pairs.items()}


def _checked_pairs(text: str) -> str:
    _pairs(text)
    return text


_ByHeading = Annotated[str, BeforeValidator(_as_json), AfterValidator(_checked_pairs)]


class TableOptions(Model):
    columns: _ByHeading | None = None
    """A JSON object from heading to role (start, end, date, period, id, value), field or element id."""
    other_columns: Literal["refuse", "ignore"] = "refuse"
    """What becomes of columns that are not known or, once `columns` names values, not named there."""
    other_ids: Literal["refuse", "ignore"] = "refuse"
    """What becomes of rows whose key is not in the network."""
    only_rows: _ByHeading | None = None
    """A JSON object from heading to text. Only the rows that hold it there are read."""
    match_by: MatchBy | None = None
    """What the table's keys are. Absent: ids, or else names, areas or a branch's two buses."""
    unit: Annotated[Text, AfterValidator(checked_unit)] | None = None
    """Of the values: MW, kW, MWh or kWh, or the like of miles or thousands."""


class Guide:
    """The options, applied to the sheets of one reading."""

    def __init__(self, options: TableOptions) -> None:
        self.options = options
        self.unit: Unit | None = to_unit(options.unit) if options.unit else None
        self.unit_used = False
        self._given = {"columns": _pairs(options.columns), "only_rows": _pairs(options.only_rows)}
        self._found: set[str] = set()
        self._headings: list[str] = []

    @cached_property
    def heading_keys(self) -> frozenset[str]:
        return frozenset(key(heading) for pairs in self._given.values() for heading in pairs) - {""}

    def targets(self, sheet: Sheet, option: str = "columns") -> dict[int, str]:
        """By column. A heading is found as it is written, or else whatever its case and punctuation."""
        if not self._given[option]:
            return {}
        written = [plain_text(title) for title in sheet.header]
        self._headings += written
        places: dict[str | tuple[str], list[int]] = {}
        for column, title in enumerate(written):
            places.setdefault(title, []).append(column)
            places.setdefault((key(title),), []).append(column)
        targets = {}
        for heading, target in self._given[option].items():
            alike = places.get((key(heading),), []) if key(heading) else []
            for column in places.get(heading) or (alike if len(alike) == 1 else ()):
                targets[column] = target
                self._found.add(heading)
        return targets

    def chosen_rows(self, sheet: Sheet) -> Sheet:
        for column, text in self.targets(sheet, "only_rows").items():
            sheet = sheet.where(column, lambda cell, text=text: _says(cell, text))  # type: ignore[misc]
        return sheet

    def faults(self) -> Iterable[Fault]:
        """Once every sheet is read: an option that found nothing to apply to was meant for something."""
        for option, pairs in self._given.items():
            if lacking := [heading for heading in pairs if heading not in self._found]:
                known = listing([heading for heading in dict.fromkeys(self._headings) if heading])
                yield Fault(
                    f"{option}: no column is headed {listing(lacking)}; there are {known}", f"/{option}"
                )

    def unit_faults(self) -> Iterable[Fault]:
        if self.unit and not self.unit_used:
            yield Fault(f"unit: nothing in the file can be given in '{self.unit.text}'", "/unit")


def _says(cell: Raw, text: str) -> bool:
    return plain_text(cell).casefold() == text.casefold()
