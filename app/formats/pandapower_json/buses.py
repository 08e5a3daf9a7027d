"""Buses, with the switches and service flags that decide what is connected to them."""

import math
from dataclasses import dataclass
from statistics import median
from typing import Any

from app.domain.errors import InputError
from app.formats.imported import ReadOptions
from app.formats.pandapower_json.tables import Record, Tables
from app.formats.planning import Draft, Remark, Row, positive, present

_SWITCHED_TABLES = {"l": "line", "t": "trafo", "t3": "trafo3w"}
_KM_PER_DEGREE = 111.2
# How much farther apart than a line is long its ends may be drawn, on a map.
_MOST_STRETCH = 3.0
_NOT_A_MAP = Remark(
    "coordinates_dropped",
    "The coordinates are not longitudes and latitudes that fit the lines' lengths, and were left out for buses",
)


@dataclass(frozen=True, slots=True)
class Node:
    id: str
    base_kv: float
    in_service: bool
    row: Row


class Buses:
    def __init__(self, tables: Tables, draft: Draft, options: ReadOptions) -> None:
        self._tables, self._draft = tables, draft
        self._nodes: dict[str, Node] = {}
        self._open_ends: set[tuple[str, str]] = set()
        self._results = tables.by_index("res_bus")
        has_areas = options.areas == "area" and any(row.text("area") for row in tables.rows("bus"))
        self._area_column = "area" if has_areas else "zone"
        tables.each("bus", self._add)
        tables.each("switch", self._note_open_end)
        self._place_on_map()

    def at(self, row: Record, column: str = "bus") -> Node:
        if (node := self._nodes.get(row.text(column) or "")) is None:
            raise row.error(f"{column}: there is no bus '{row.text(column)}'")
        return node

    def is_live(self, row: Record, node: Node) -> bool:
        """Whether an element is in service and switched on to a bus that is."""
        return row.in_service and node.in_service and (row.id, node.id) not in self._open_ends

    def add_internal(self, bus: str, beside: Node) -> Node:
        """A bus inside an element, in the area and at the voltage of one of its terminals."""
        row = present(id=bus, area=beside.row.get("area"), base_kv=beside.base_kv)
        self._draft.buses.append(row)
        return Node(bus, beside.base_kv, True, row)

    def _add(self, record: Record) -> None:
        row = present(
            id=record.index,
            name=record.text("name"),
            area=record.text(self._area_column),
            base_kv=record.above_zero("vn_kv"),
            v_min_pu=positive(record.optional("min_vm_pu")),
            v_max_pu=positive(record.optional("max_vm_pu")),
        )
        if (result := self._results.get(record.index)) and (v_pu := positive(result.optional("vm_pu"))):
            row |= present(v_pu=v_pu, angle_deg=result.optional("va_degree"))
        self._draft.buses.append(row)
        self._nodes[record.index] = Node(record.index, row["base_kv"], record.in_service, row)

    def _note_open_end(self, switch: Record) -> None:
        kind = switch.text("et")
        if kind != "b" and kind not in _SWITCHED_TABLES:
            raise switch.error(f"et is '{kind}', and must be b, l, t or t3")
        if kind in _SWITCHED_TABLES and not switch.flag("closed", True):
            self._open_ends.add((f"{_SWITCHED_TABLES[kind]}_{switch.text('element')}", self.at(switch).id))

    def _place_on_map(self) -> None:
        """pandapower keeps diagram positions and real ones in the same column."""
        pairs: dict[str, Any] = {
            row.index: [row.cells.get("x"), row.cells.get("y")] for row in self._tables.rows("bus_geodata")
        }
        pairs |= {row.index: self._point(row) for row in self._tables.rows("bus") if row.cells.get("geo")}
        points = {bus: pair[:2] for bus, pair in pairs.items() if bus in self._nodes and _is_point(pair)}
        if all(abs(x) <= 180 and abs(y) <= 90 for x, y in points.values()) and self._fit_the_lines(points):
            for bus, (longitude, latitude) in points.items():
                self._nodes[bus].row.update(longitude=longitude, latitude=latitude)
        else:
            self._draft.remark(_NOT_A_MAP, points)

    def _point(self, row: Record) -> Any:
        try:
            geometry = self._tables.embedded(row.cells["geo"], "geo")
        except InputError:
            return None
        return geometry.get("coordinates") if isinstance(geometry, dict) else None

    def _fit_the_lines(self, points: dict[str, list[float]]) -> bool:
        stretches = []
        for line in self._tables.rows("line"):
            start, end = points.get(line.text("from_bus") or ""), points.get(line.text("to_bus") or "")
            if start and end and (length_km := positive(line.optional("length_km"))):
                east = (end[0] - start[0]) * math.cos(math.radians(start[1]))
                stretches.append(math.hypot(east, end[1] - start[1]) * _KM_PER_DEGREE / length_km)
        return not stretches or median(stretches) <= _MOST_STRETCH


def _is_point(pair: Any) -> bool:
    return isinstance(pair, list) and len(pair) >= 2 and all(type(value) in (int, float) for value in pair)
