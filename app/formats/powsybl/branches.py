"""Lines, transformers, tie and boundary lines, and HVDC links."""

from collections import defaultdict
from typing import Any

from app.formats.planning import (
    HVDC_REACTIVE,
    PiModel,
    Remark,
    Row,
    hvdc_range,
    positive,
    three_phase_mva,
)
from app.formats.powsybl.buses import Buses, Terminal, branch_row
from app.formats.powsybl.library import rows
from app.formats.powsybl.links import link_fields, raw_vsc_fields
from app.formats.powsybl.source import Source

_SIDES = {"NONE": "", "ONE": "1", "TWO": "2", "THREE": "3"}
_PERMANENT = -1
_AC_EMULATION = Remark(
    "hvdc_emulation_dropped", "These HVDC links keep their set point, and do not follow angles"
)
_UNRATED_LINKS = Remark("hvdc_unrated", "No limit was read for these HVDC links")


class Branches:
    def __init__(self, network: Any, buses: Buses, source: Source) -> None:
        self._network, self._buses, self._source, self._draft = network, buses, source, source.draft
        self._limits: defaultdict[tuple[str, str], list[Row]] = defaultdict(list)
        for row in rows(network.get_loading_limits()):
            self._limits[row["element_id"], _SIDES[row["side"]]].append(row)

    def add_all(self) -> dict[str, Terminal]:
        """Returns the far end of each boundary line that has no partner."""
        for line in rows(self._network.get_lines(all_attributes=True)):
            self._line(line)
        for transformer in rows(self._network.get_2_windings_transformers(all_attributes=True)):
            start, end = (self._buses.terminal(transformer, side) for side in "12")
            ends = (transformer, "1", start), (transformer, "2", end)
            self._winding(
                transformer, "", self._rated(branch_row(transformer, start, end), *ends), start, end
            )
        for transformer in rows(self._network.get_3_windings_transformers(all_attributes=True)):
            self._three_windings(transformer)
        halves = {row["id"]: row for row in rows(self._network.get_boundary_lines(all_attributes=True))}
        for tie in rows(self._network.get_tie_lines()):
            self._tie_line(tie, halves.pop(tie["boundary_line1_id"]), halves.pop(tie["boundary_line2_id"]))
        self._hvdc_links()
        return {name: self._boundary_line(line) for name, line in halves.items()}

    def _rated(self, branch: Row, *ends: tuple[Row, str, Terminal]) -> Row:
        """With the lowest permanent limit at any end, and the lowest that holds for a while beyond it."""
        permanent: list[float] = []
        for_a_while: list[float] = []
        for element, side, end in ends:
            by_type: defaultdict[str, tuple[list[float], list[float]]] = defaultdict(lambda: ([], []))
            for row in self._limits.get((element["id"], side), ()):
                is_current = row["type"] == "CURRENT"
                value = three_phase_mva(end.nominal_kv, row["value"] / 1000) if is_current else row["value"]
                if limit_mw := positive(value):
                    by_type[row["type"]][row["acceptable_duration"] != _PERMANENT].append(limit_mw)
            for lasting, temporary in by_type.values():
                permanent += lasting
                for_a_while += temporary or lasting
        emergency_mw = self._source.emergency_mw.get(branch["id"].replace(" ", "")) or min(
            for_a_while, default=None
        )
        return branch | self._draft.ratings(branch["id"], min(permanent, default=None), emergency_mw)

    def _length_km(self, *segments: Row) -> Row:
        lengths = [self._source.lengths_km.get(segment["id"], 0.0) for segment in segments]
        return {"length_km": sum(lengths)} if all(lengths) else {}

    def _add(self, branch: Row, start: Terminal, end: Terminal, physical: PiModel) -> None:
        """`physical` is in ohms and siemens at the to end, with a tap ratio of kV to kV."""
        base_ohm = end.nominal_kv**2 / self._draft.base_mva
        model = PiModel(
            physical.impedance / base_ohm,
            physical.from_shunt * base_ohm,
            physical.to_shunt * base_ohm,
            physical.tap_ratio * end.nominal_kv / start.nominal_kv,
            physical.shift_deg,
        )
        self._draft.add_ac_branch(branch, model, start.connected, end.connected)

    def _line(self, line: Row) -> None:
        start, end = (self._buses.terminal(line, side) for side in "12")
        branch = branch_row(line, start, end) | self._length_km(line)
        branch = self._rated(branch, (line, "1", start), (line, "2", end))
        near, far = (complex(line[f"g{side}"], line[f"b{side}"]) for side in "12")
        self._add(branch, start, end, PiModel(_impedance(line), near, far))

    def _winding(self, row: Row, leg: str, branch: Row, start: Terminal, end: Terminal) -> None:
        r, x, g, b = (row[f"{figure}{leg}_at_current_tap"] for figure in "rxgb")
        model = PiModel(complex(r, x), complex(g, b), 0j, 1 / row[f"rho{leg}"], -row[f"alpha{leg}"])
        self._add(branch, start, end, model)

    def _three_windings(self, row: Row) -> None:
        ends = {leg: self._buses.terminal(row, leg) for leg in "123"}
        star = self._buses.add_internal(f"{row['id']}_star", ends["1"], row["rated_u0"])
        for leg, end in ends.items():
            branch = self._rated(branch_row(row, end, star) | {"id": f"{row['id']}_{leg}"}, (row, leg, end))
            self._winding(row, leg, branch, end, star)

    def _tie_line(self, tie: Row, first: Row, second: Row) -> None:
        start, end = self._buses.terminal(first), self._buses.terminal(second)
        branch = branch_row(tie, start, end) | self._length_km(first, second)
        branch = self._rated(branch, (first, "", start), (second, "", end))
        self._add(
            branch, start, end, PiModel(_impedance(first) + _impedance(second), _shunt(first), _shunt(second))
        )

    def _boundary_line(self, line: Row) -> Terminal:
        start = self._buses.terminal(line)
        end = self._buses.add_internal(f"{line['id']}_boundary", start, start.nominal_kv)
        branch = self._rated(branch_row(line, start, end) | self._length_km(line), (line, "", start))
        end = Terminal(end.bus, end.nominal_kv, start.connected)
        self._add(branch, start, end, PiModel(_impedance(line), _shunt(line)))
        return end

    def _hvdc_links(self) -> None:
        network = self._network
        tables = (network.get_vsc_converter_stations, network.get_lcc_converter_stations)
        stations = {row["id"]: row for table in tables for row in rows(table(all_attributes=True))}
        ranges = {row["id"]: row for row in rows(network.get_extensions("hvdcOperatorActivePowerRange"))}
        droops = rows(network.get_extensions("hvdcAngleDroopActivePowerControl"))
        self._draft.remark(_AC_EMULATION, (row["id"] for row in droops if row["enabled"]))
        for link in rows(network.get_hvdc_lines()):
            converters = [stations[link[f"converter_station{side}_id"]] for side in "12"]
            start, end = map(self._buses.terminal, converters)
            live = (
                start.connected and end.connected and link["name"].strip() not in self._source.blocked_links
            )
            allowed = ranges.get(link["id"], {})
            back_mw, forth_mw = (
                min(link["max_p"], allowed.get(f"opr_from_{way}", link["max_p"]))
                for way in ("cs2_to_cs1", "cs1_to_cs2")
            )
            limits = hvdc_range(-back_mw, forth_mw)
            if self._source.format == "psse":  # The library makes up a limit of 1.2 times the schedule.
                limits = hvdc_range(None, None)
                self._draft.remark(_UNRATED_LINKS, [link["id"]])
            vsc = self._source.vsc_links.get(link["name"].strip()) if link["id"].startswith("Vsc") else None
            if vsc:
                schedule = raw_vsc_fields(self._draft, link, vsc)
            else:
                schedule = link_fields(self._draft, link, converters, limits.get("rating_mw"))
            self._draft.branches.append(
                branch_row(link, start, end) | limits | schedule | {"in_service": live}
            )
            if live:
                self._draft.remark(HVDC_REACTIVE, [link["id"]])


def _impedance(line: Row) -> complex:
    return complex(line["r"], line["x"])


def _shunt(line: Row) -> complex:
    return complex(line["g"], line["b"])
