"""A MATPOWER case's fields as a network."""

import re
from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from app.domain.errors import Fault, InputError
from app.domain.fields import UNLIMITED_MW, BoolArray, FloatArray
from app.formats.imported import Imported, ReadOptions
from app.formats.matpower.costs import generator_costs
from app.formats.matpower.interfaces import add_interfaces
from app.formats.matpower.tables import COLUMNS, checked_tables, is_empty
from app.formats.matpower.values import Matrix, Value
from app.formats.planning import (
    HVDC_COSTS,
    HVDC_LOSSES,
    HVDC_REACTIVE,
    NOT_MODELLED,
    Draft,
    Remark,
    Row,
    fault_at,
    hvdc_range,
    limit,
    positive,
    present,
)

_PQ, _REFERENCE, _ISOLATED = 1, 3, 4
_ANGLE_LIMITS = slice(11, 13)
_CAPABILITY_CURVE = slice(10, 16)
_DESCRIPTIVE_FIELDS = {"version", "areas", "bus_name", "gen_name", "gentype", "genfuel"}
_RESULT_FIELDS = {
    "order",
    "et",
    "success",
    "iterations",
    "f",
    "x",
    "om",
    "mu",
    "var",
    "lin",
    "raw",
    "userfcn",
}
_ELEMENT_POINTER = re.compile(r"/(\w+)/(\d+)(/cost)?")

_ISOLATED_BUSES = Remark("isolated_buses", "These buses are of type 4 (isolated) and were left out")
_ON_ISOLATED_BUSES = Remark(
    "isolated_elements", "These were left out with the isolated buses that they are on"
)
_ANGLES = Remark("angle_limits_dropped", "Limits on the angle across these branches are not enforced")
_UNEXPLAINED_LOSSES = Remark(
    HVDC_LOSSES.code, "LOSS0 and LOSS1 are 0, so these DC lines are lossless although PT differs from PF"
)
_BACKWARD_LOSSES = Remark(
    "hvdc_losses_assumed",
    "These DC lines lose LOSS1 of what they send either way; in MATPOWER they gain it backward",
)
_CURVES = Remark("capability_curves_dropped", "The PQ capability curves of these generators are dropped")


def case_network(
    fields: Mapping[str, Value], name: str | None, file_format: str, options: ReadOptions
) -> Imported:
    case = _Case(checked_tables(fields), name)
    case.add_buses(case.names(fields, "bus", "bus"), options)
    case.add_generators(case.names(fields, "gen", "generator"))
    case.add_branches()
    case.add_dc_lines()
    known = {*COLUMNS, *_DESCRIPTIVE_FIELDS, *_RESULT_FIELDS}
    if options.interfaces == "keep" and add_interfaces(fields, case.draft):
        known.add("if")
    others = (key.partition(".")[0] for key, value in fields.items() if not is_empty(value))
    case.draft.remark(NOT_MODELLED, (f"mpc.{key}" for key in others if key not in known))
    return case.draft.finish(file_format, options, case.located)


class _Case:
    def __init__(self, tables: dict[str, Matrix], name: str | None) -> None:
        self.draft = Draft(base_mva=tables["baseMVA"].values.item(), name=name)
        self._tables = tables
        self._bus_types: dict[str, float] = {}
        self._isolated: set[str] = set()
        # For each of the network's lists: the table and row that each element came from.
        self._sources: defaultdict[str, list[tuple[str, int]]] = defaultdict(list)

    def located(self, fault: Fault) -> Fault:
        """A fault of the network, moved to its place in the file."""
        table, row = "baseMVA" if fault.pointer == "/base_mva" else "bus", 0
        if found := _ELEMENT_POINTER.match(fault.pointer or ""):
            table, row = self._sources[found[1]][int(found[2])]
            table = "gencost" if found[3] else table
        return fault_at(self._tables[table].line(row), fault.message)

    def _rows(self, table: str) -> "enumerate[list[float]]":
        width = len(COLUMNS[table].split())
        return enumerate(row.tolist() for row in self._tables[table].values[:, :width])

    def _add(self, kind: str, table: str, row: int, element: Row, *buses: str) -> None:
        if self._isolated.isdisjoint(buses):
            getattr(self.draft, kind).append(element)
            self._sources[kind].append((table, row))
        else:
            self.draft.remark(_ON_ISOLATED_BUSES, [element["id"]])

    def _remark_rows(self, kind: Remark, prefix: str, marks: BoolArray | FloatArray) -> None:
        """Name each row that has a mark in any column."""
        self.draft.remark(kind, (f"{prefix}{row + 1}" for row in np.flatnonzero(marks.any(axis=1)).tolist()))

    def names(self, fields: Mapping[str, Value], table: str, noun: str) -> list[str]:
        names = fields.get(f"{table}_name", "")
        if isinstance(names, list) and len(names) == len(self._tables[table].values):
            return names
        if not is_empty(names):
            self.draft.remark(NOT_MODELLED, [f"mpc.{table}_name (not one name for each {noun})"])
        return []

    def add_buses(self, names: list[str], options: ReadOptions) -> None:
        for row, values in self._rows("bus"):
            number, kind, p_mw, q_mvar, gs, bs, area, v_pu, angle_deg, base_kv, zone, v_max, v_min = values
            bus = str(int(number))
            if bus in self._bus_types:
                raise InputError(fault_at(self._tables["bus"].line(row), f"bus '{bus}' is defined twice"))
            self._bus_types[bus] = kind
            if kind == _ISOLATED:
                self._isolated.add(bus)
                self.draft.remark(_ISOLATED_BUSES, [bus])
            else:
                element = present(
                    id=bus,
                    name=(names[row].strip() or None) if names else None,
                    area=str(int(zone if options.areas == "zone" else area)),
                    base_kv=base_kv or None,
                    slack=kind == _REFERENCE or None,
                    shunt_mw=gs or None,
                    shunt_mvar=bs or None,
                    v_min_pu=v_min if v_min > 0 else None,
                    v_max_pu=limit(v_max) or None,
                    v_pu=v_pu if v_pu > 0 else None,
                    angle_deg=angle_deg,
                )
                self._add("buses", "bus", row, element)
            if p_mw or q_mvar:
                self._add(
                    "loads", "bus", row, {"id": f"L{bus}", "bus": bus, "p_mw": p_mw, "q_mvar": q_mvar}, bus
                )

    def add_generators(self, names: list[str]) -> None:
        table = self._tables["gen"].values
        costs = generator_costs(self._tables["gencost"], len(table), self.draft)
        for row, (number, p_mw, q_mvar, q_max, q_min, v_pu, _, status, p_max, p_min) in self._rows("gen"):
            bus = str(int(number))
            holds_voltage = self._bus_types.get(bus) != _PQ and v_pu > 0
            element = present(
                id=f"G{row + 1}",
                name=(names[row].strip() or None) if names else None,
                bus=bus,
                p_mw=p_mw,
                p_min_mw=max(p_min, -UNLIMITED_MW),
                p_max_mw=limit(p_max),
                q_mvar=q_mvar,
                q_min_mvar=limit(q_min),
                q_max_mvar=limit(q_max),
                v_pu=v_pu if holds_voltage else None,
                cost=costs[row],
                in_service=status > 0,
            )
            self._add("generators", "gen", row, element, bus)
        self._remark_rows(_CURVES, "G", table[:, _CAPABILITY_CURVE])

    def add_branches(self) -> None:
        for row, values in self._rows("branch"):
            start, end, r_pu, x_pu, b_pu, rating, short_term, emergency, tap, shift, status = values
            from_bus, to_bus = str(int(start)), str(int(end))
            element = present(
                id=f"B{row + 1}",
                from_bus=from_bus,
                to_bus=to_bus,
                x_pu=x_pu,
                r_pu=r_pu,
                b_pu=b_pu or None,
                tap_ratio=tap or None,
                shift_deg=shift or None,
                in_service=None if status else False,
            )
            emergency_mw = positive(emergency) or positive(short_term)
            element |= self.draft.ratings(element["id"], limit(rating) or None, emergency_mw)
            self._add("branches", "branch", row, element, from_bus, to_bus)
        angles = np.abs(self._tables["branch"].values[:, _ANGLE_LIMITS])
        self._remark_rows(_ANGLES, "B", (angles > 0) & (angles < 360))

    def add_dc_lines(self) -> None:
        for row, values in self._rows("dcline"):
            start, end, status, sent_mw, received_mw, q_from, q_to, _, _, low_mw, high_mw = values[:11]
            name, from_bus, to_bus = f"DC{row + 1}", str(int(start)), str(int(end))
            element = {"id": name, "from_bus": from_bus, "to_bus": to_bus, "in_service": status > 0}
            element |= hvdc_range(low_mw, high_mw) | {"flow_mw": sent_mw}
            element |= self.draft.hvdc_losses(name, *values[15:])
            self._add("branches", "dcline", row, element, from_bus, to_bus)
            if status and not any(values[15:]) and received_mw not in (0, sent_mw):
                self.draft.remark(_UNEXPLAINED_LOSSES, [name])
            if status and "loss_share" in element and min(low_mw, sent_mw) < 0:
                self.draft.remark(_BACKWARD_LOSSES, [name])
            if status and (q_from or q_to or any(values[11:15])):
                self.draft.remark(HVDC_REACTIVE, [name])
        figures = self._tables["dclinecost"].values[:, len(COLUMNS["dclinecost"].split()) :]
        self._remark_rows(HVDC_COSTS, "DC", np.nan_to_num(figures))
