"""The tables of a pandapower file, as rows whose figures are checked when they are read."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from app.domain.errors import Fault, Faults, InputError
from app.domain.fields import LARGEST_NUMBER
from app.formats.imported import ReadLimits
from app.formats.json_text import load_json


@dataclass(frozen=True, slots=True)
class Record:
    table: str
    index: str
    cells: Mapping[str, Any]

    @property
    def id(self) -> str:
        return f"{self.table}_{self.index}"

    @property
    def in_service(self) -> bool:
        return self.flag("in_service", True)

    def error(self, problem: str) -> InputError:
        return InputError(Fault(f"{self.table} {self.index}: {problem}".replace(" :", ":")))

    def optional(self, column: str) -> float | None:
        value = self.cells.get(column)
        if value is None:
            return None
        if not isinstance(value, int | float):
            raise self.error(f"{column} is {str(value)[:40]!r}, which is not a number")
        return max(-LARGEST_NUMBER, min(float(value), LARGEST_NUMBER))

    def number(self, column: str, default: float | None = None) -> float:
        value = self.optional(column)
        if value is not None:
            return value
        if default is None:
            raise self.error(f"{column} has no value")
        return default

    def above_zero(self, column: str, default: float | None = None) -> float:
        if (value := self.number(column, default)) <= 0:
            raise self.error(f"{column} is {value:g}, and must be above 0")
        return value

    def flag(self, column: str, default: bool = False) -> bool:
        value = self.optional(column)
        return default if value is None else bool(value)

    def text(self, column: str) -> str | None:
        return label(self.cells.get(column))


def label(value: Any) -> str | None:
    """An index, a zone or a name as text. pandas turns the integers of a column with gaps into floats."""
    if isinstance(value, float) and value == math.floor(value):
        value = int(value)
    return (str(value).strip() or None) if isinstance(value, str | int | float) else None


class Tables:
    def __init__(self, document: Mapping[str, Any], limits: ReadLimits) -> None:
        self._limits = limits
        net = self.embedded(document.get("_object", document), "the network")
        if not isinstance(net, dict):
            raise InputError(Fault("the pandapower file holds no tables; it may be encrypted"))
        self._frames = {name: value for name, value in net.items() if is_frame(value)}
        self._read: dict[str, list[Record]] = {}
        self._steps: dict[str, dict[tuple[str | None, float | None], Record]] = {}
        # A NumPy number is wrapped like a table.
        plain = {
            key: value.get("_object") if isinstance(value, dict) else value for key, value in net.items()
        }
        self.settings = Record("the network", "", plain)
        self.faults = Faults()

    @property
    def names(self) -> list[str]:
        return list(self._frames)

    def embedded(self, value: Any, name: str) -> Any:
        """pandapower writes JSON inside strings."""
        try:
            return load_json(value.encode(), self._limits) if isinstance(value, str) else value
        except InputError as error:
            raise InputError(Fault(f"{name} cannot be read: {error}")) from None

    def rows(self, table: str) -> list[Record]:
        if table not in self._read:
            self._read[table] = self._records(table) if table in self._frames else []
        return self._read[table]

    def by_index(self, table: str) -> dict[str, Record]:
        return {row.index: row for row in self.rows(table)}

    def each(self, table: str, convert: Callable[[Record], None]) -> None:
        """Convert every row, gathering the faults of all."""
        for row in self.rows(table):
            try:
                convert(row)
            except InputError as error:
                self.faults.extend(error.faults)
            except ArithmeticError:
                self.faults.extend(row.error("its figures give no finite result").faults)

    def step(self, table: str, row: Record, position: float) -> Record:
        """The row of a characteristic table for an element's tap or step."""
        if table not in self._steps:
            self._steps[table] = {
                (s.text("id_characteristic"), s.optional("step")): s for s in self.rows(table)
            }
        if step := self._steps[table].get((row.text("id_characteristic_table"), position)):
            return step
        raise row.error(f"{table} has no row for its step {position:g}")

    def _records(self, table: str) -> list[Record]:
        frame = self.embedded(self._frames[table].get("_object"), f"table '{table}'")
        try:
            if self._frames[table].get("orient") == "columns":
                indices = dict.fromkeys(index for cells in frame.values() for index in cells)
                return [
                    Record(table, i, {name: cells.get(i) for name, cells in frame.items()}) for i in indices
                ]
            return [
                Record(table, label(index) or str(index), dict(zip(frame["columns"], cells, strict=True)))
                for index, cells in zip(frame["index"], frame["data"], strict=True)
            ]
        except (AttributeError, KeyError, TypeError, ValueError):
            raise InputError(Fault(f"table '{table}' is not laid out as pandapower writes it")) from None


def is_frame(value: Any) -> bool:
    return isinstance(value, dict) and value.get("_class") in ("DataFrame", "GeoDataFrame")
