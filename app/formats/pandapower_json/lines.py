"""Lines, impedances, bus couplers and DC lines."""

import math

from app.formats.pandapower_json.buses import Buses, Node
from app.formats.pandapower_json.tables import Record, Tables
from app.formats.planning import (
    HVDC_REACTIVE,
    Draft,
    PiModel,
    Remark,
    Row,
    hvdc_range,
    positive,
    present,
    three_phase_mva,
)

# pandapower gives a switch's impedance twice as much resistance as reactance.
_SWITCH_DIRECTION = (2 + 1j) / math.sqrt(5)
_PLACEHOLDER_LENGTHS = Remark(
    "lengths_dropped",
    "Every line is 1 km long and has no standard type, as in a network converted from a format without "
    "lengths. So these lines are left without a length",
)
_FIXED_LOSS_MOVED = Remark(
    "hvdc_losses_assumed",
    "The loss_mw of these DC lines is drawn at to_bus; without a forward schedule pandapower draws it at from_bus",
)
_ASYMMETRIC = Remark(
    "asymmetry_dropped", "These impedances differ by direction, and the from-to value is used for both"
)


def branch_row(row: Record, start: Node, end: Node, rating_mva: float | None = None) -> Row:
    """The fields that every kind of branch has."""
    allowed = row.number("max_loading_percent", 100) / 100
    rating_mw = None if rating_mva is None else positive(rating_mva * allowed)
    return present(id=row.id, name=row.text("name"), from_bus=start.id, to_bus=end.id, rating_mw=rating_mw)


class Lines:
    def __init__(self, tables: Tables, buses: Buses, draft: Draft) -> None:
        self._tables, self._buses, self._draft = tables, buses, draft
        self._radians_per_second = 2 * math.pi * tables.settings.above_zero("f_hz", 50)
        lines = tables.rows("line")
        self._has_lengths = len(lines) < 2 or any(
            line.cells.get("length_km") != 1 or line.text("std_type") for line in lines
        )

    def add_all(self) -> None:
        self._tables.each("line", self._line)
        self._tables.each("impedance", self._impedance)
        self._tables.each("switch", self._coupler)
        self._tables.each("dcline", self._dc_line)

    def _line(self, row: Record) -> None:
        start, end = self._buses.at(row, "from_bus"), self._buses.at(row, "to_bus")
        length_km, circuits = row.number("length_km"), row.above_zero("parallel", 1)
        base_ohm = start.base_kv**2 / self._draft.base_mva
        ohm_per_km = complex(row.number("r_ohm_per_km"), row.number("x_ohm_per_km"))
        siemens_per_km = complex(
            row.number("g_us_per_km", 0) * 1e-6,
            row.number("c_nf_per_km", 0) * 1e-9 * self._radians_per_second,
        )
        shunt = siemens_per_km * length_km * circuits * base_ohm / 2
        current_ka = row.number("max_i_ka", 0) * row.number("df", 1) * circuits
        branch = branch_row(row, start, end, three_phase_mva(start.base_kv, current_ka))
        if self._has_lengths:
            branch["length_km"] = length_km
        else:
            self._draft.remark(_PLACEHOLDER_LENGTHS, [row.id])
        model = PiModel(ohm_per_km * length_km / circuits / base_ohm, shunt, shunt)
        self._draft.add_ac_branch(
            branch, model, self._buses.is_live(row, start), self._buses.is_live(row, end)
        )

    def _impedance(self, row: Record) -> None:
        start, end = self._buses.at(row, "from_bus"), self._buses.at(row, "to_bus")
        rating_mva = row.above_zero("sn_mva")
        scale = rating_mva / self._draft.base_mva
        forward = complex(row.number("rft_pu"), row.number("xft_pu"))
        if forward != complex(row.number("rtf_pu", forward.real), row.number("xtf_pu", forward.imag)):
            self._draft.remark(_ASYMMETRIC, [row.id])
        near, far = (complex(row.number(f"g{side}_pu", 0), row.number(f"b{side}_pu", 0)) for side in "ft")
        live = row.in_service and start.in_service and end.in_service
        model = PiModel(forward / scale, near * scale, far * scale)
        self._draft.add_ac_branch(branch_row(row, start, end, rating_mva), model, live, live)

    def _coupler(self, row: Record) -> None:
        if row.text("et") != "b":
            return
        start, end = self._buses.at(row), self._buses.at(row, "element")
        impedance = (
            max(row.number("z_ohm", 0), 0) * _SWITCH_DIRECTION * self._draft.base_mva / start.base_kv**2
        )
        live = row.flag("closed", True) and start.in_service and end.in_service
        branch = branch_row(row, start, end, three_phase_mva(start.base_kv, row.number("in_ka", 0)))
        self._draft.add_ac_branch(branch, PiModel(impedance), live, live)

    def _dc_line(self, row: Record) -> None:
        start, end = self._buses.at(row, "from_bus"), self._buses.at(row, "to_bus")
        flow_mw, most_mw = row.number("p_mw"), row.optional("max_p_mw")
        live = row.in_service and start.in_service and end.in_service
        # A pandapower link works one way: that of its schedule.
        limits = hvdc_range(0.0, most_mw) if flow_mw >= 0 else hvdc_range(most_mw and -most_mw, 0.0)
        losses = self._draft.hvdc_losses(
            row.id, row.number("loss_mw", 0), row.number("loss_percent", 0) / 100
        )
        schedule = {"flow_mw": flow_mw, "in_service": live}
        self._draft.branches.append(branch_row(row, start, end) | limits | losses | schedule)
        if live:
            self._draft.remark(HVDC_REACTIVE, [row.id])
        if live and flow_mw <= 0 and "fixed_loss_mw" in losses:
            self._draft.remark(_FIXED_LOSS_MOVED, [row.id])
