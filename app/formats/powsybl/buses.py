"""Buses and their areas.

A bus-breaker voltage level keeps its buses, with its switches as couplers. A node-breaker one, with its
many bays, gives one bus for each set of nodes that closed switches join.
"""

import re
from dataclasses import dataclass
from typing import Any

from app.formats.imported import ReadOptions
from app.formats.planning import PiModel, Row, finite, positive, present
from app.formats.powsybl.library import rows
from app.formats.powsybl.source import Source

_PSSE_NUMBER = re.compile(r"\d+")


@dataclass(frozen=True, slots=True)
class Terminal:
    bus: Row
    nominal_kv: float
    connected: bool

    @property
    def id(self) -> str:
        return str(self.bus["id"])


class Buses:
    def __init__(self, network: Any, source: Source, options: ReadOptions) -> None:
        self._source, self._draft = source, source.draft
        self._levels = {row["id"]: row for row in rows(network.get_voltage_levels(all_attributes=True))}
        self._places = {row["id"]: row for row in rows(network.get_extensions("substationPosition"))}
        self._areas = {} if source.format == "psse" else self._level_areas(network, options)
        self._nodes = {
            row["id"]: row for row in rows(network.get_bus_breaker_view_buses(all_attributes=True))
        }
        self._any_node = {node["voltage_level_id"]: node for node in reversed(self._nodes.values())}
        self._buses: dict[str, Row] = {}
        for node in self._nodes.values():
            if node["bus_id"] or not self._has_bays(node):
                self._bus(node)
        for switch in rows(network.get_switches(all_attributes=True)):
            if not self._has_bays(switch):
                start, end = (self.terminal(switch | {f"connected{n}": True}, n) for n in "12")
                closed = not switch["open"] and start.connected and end.connected
                self._draft.add_ac_branch(branch_row(switch, start, end), PiModel(0j), closed, closed)
        self._mark_slacks(network)

    def terminal(self, element: Row, side: str = "") -> Terminal:
        level = element.get(f"voltage_level{side}_id") or element["voltage_level_id"]
        node = self._nodes.get(element[f"bus_breaker_bus{side}_id"])
        connected = node is not None and bool(element[f"connected{side}"])
        node = node or self._any_node.get(level) or {"id": level, "voltage_level_id": level, "bus_id": ""}
        connected &= self._psse_number(node) not in self._source.isolated_buses
        return Terminal(self._bus(node), self._levels[level]["nominal_v"], connected)

    def add_internal(self, bus: str, beside: Terminal, nominal_kv: float) -> Terminal:
        """A bus inside an element or at a border, in the area of one of its terminals."""
        base_kv = beside.bus.get("base_kv")
        self._draft.buses.append(row := present(id=bus, area=beside.bus.get("area"), base_kv=base_kv))
        return Terminal(row, nominal_kv, True)

    def _mark_slacks(self, network: Any) -> None:
        """The library names a set of coupled buses; the slack is one of them with a generator, if any is."""
        wanted = _slack_buses(network)
        chosen = {
            node["bus_id"]: self._bus(node) for node in self._nodes.values() if node["bus_id"] in wanted
        }
        for unit in rows(network.get_generators(all_attributes=True)):
            if unit["bus_id"] in wanted:
                chosen[unit["bus_id"]] = self.terminal(unit).bus
        for bus in chosen.values():
            bus["slack"] = True

    def _has_bays(self, element: Row) -> bool:
        return bool(self._levels[element["voltage_level_id"]]["topology_kind"] == "NODE_BREAKER")

    def _psse_number(self, node: Row) -> str | None:
        found = _PSSE_NUMBER.search(node["id"]) if self._source.format == "psse" else None
        return found[0] if found else None

    def _bus(self, node: Row) -> Row:
        level, number = self._levels[node["voltage_level_id"]], self._psse_number(node)
        bus = (node["bus_id"] or node["id"]) if self._has_bays(node) else number or node["id"]
        if bus in self._buses:
            return self._buses[bus]
        nominal_kv, place = level["nominal_v"], self._places.get(level["substation_id"], {})
        v_pu = positive(node.get("v_mag", 0) / nominal_kv)
        self._buses[bus] = row = present(
            id=bus,
            name=node.get("name", "").strip() or level["name"].strip() or None,
            area=self._source.bus_areas.get(number) if number else self._areas.get(level["id"]),
            base_kv=None if number in self._source.buses_without_kv else nominal_kv,
            v_min_pu=positive(level["low_voltage_limit"] / nominal_kv),
            v_max_pu=positive(level["high_voltage_limit"] / nominal_kv),
            v_pu=v_pu,
            angle_deg=finite(node["v_angle"]) if v_pu else None,
            latitude=place.get("latitude"),
            longitude=place.get("longitude"),
        )
        self._draft.buses.append(row)
        return row

    def _level_areas(self, network: Any, options: ReadOptions) -> dict[str, str]:
        """Each voltage level's control area, or its bidding zone if zones are asked for, or its country."""
        countries = {row["id"]: row["country"] for row in rows(network.get_substations())}
        areas = {name: countries.get(level["substation_id"]) for name, level in self._levels.items()}
        wanted = "biddingzone" if options.areas == "zone" else "controlarea"
        kinds = {
            row["id"]: re.sub(r"[\W_]", "", row["area_type"]).lower() for row in rows(network.get_areas())
        }
        members = rows(network.get_areas_voltage_levels())
        areas |= {row["voltage_level_id"]: row["id"] for row in members if kinds[row["id"]] == wanted}
        return {level: area for level, area in areas.items() if area}


def branch_row(element: Row, start: Terminal, end: Terminal) -> Row:
    return present(id=element["id"], name=element["name"].strip() or None, from_bus=start.id, to_bus=end.id)


def _slack_buses(network: Any) -> set[str]:
    if marked := {row["bus_id"] for row in rows(network.get_extensions("slackTerminal")) if row["bus_id"]}:
        return marked
    ranks = {row["id"]: row["priority"] for row in rows(network.get_extensions("referencePriorities"))}
    units = [row for row in rows(network.get_generators()) if ranks.get(row["id"], 0) > 0 and row["bus_id"]]
    return {min(units, key=lambda unit: ranks[unit["id"]])["bus_id"]} if units else set()
