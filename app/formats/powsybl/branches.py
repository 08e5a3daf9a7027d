"""Lines, transformers, tie and boundary lines, and HVDC links."""

from collections import defaultdict
from typing import Any

from app.formats.planning import (
    HVDC_LOSSES,
    HVDC_REACTIVE,
    PiModel,
    Remark,
    Row,
    hvdc_range,
    positive,
    present,
    three_phase_mva,
)
from app.formats.powsybl.buses import Buses, Terminal, branch_row
from app.formats.powsybl.library import rows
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
            if row["acceptable_duration"] == _PERMANENT:
                self._limits[row["element_id"], _SIDES[row["side"]]].append(row)

    def add_all(self) -> dict[str, Terminal]:
        """Returns the far end of each boundary line that has no partner."""
        for line in rows(self._network.get_lines(all_attributes=True)):
            self._line(line)
        for transformer in rows(self._network.get_2_windings_transformers(all_attributes=True)):
            start, end = (self._buses.terminal(transformer, side) for side in "12")
            rating_mw = self._rating_mw((transformer, "1", start), (transformer, "2", end))
            self._winding(transformer, "", branch_row(transformer, start, end) | rating_mw, start, end)
        for transformer in rows(self._network.get_3_windings_transformers(all_attributes=True)):
            self._three_windings(transformer)
        halves = {row["id"]: row for row in rows(self._network.get_boundary_lines(all_attributes=True))}
        for tie in rows(self._network.get_tie_lines()):
            self._tie_line(tie, halves.pop(tie["boundary_line1_id"]), halves.pop(tie["boundary_line2_id"]))
        self._hvdc_links()
        return {name: self._boundary_line(line) for name, line in halves.items()}

    def _rating_mw(self, *ends: tuple[Row, str, Terminal]) -> Row:
        """The lowest permanent limit at any end, a current being taken at the nominal voltage."""
        limits_mw = (
            three_phase_mva(end.nominal_kv, row["value"] / 1000) if row["type"] == "CURRENT" else row["value"]
            for element, side, end in ends
            for row in self._limits.get((element["id"], side), ())
        )
        return present(rating_mw=min(filter(None, map(positive, limits_mw)), default=None))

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
        branch |= self._rating_mw((line, "1", start), (line, "2", end))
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
            branch = (
                branch_row(row, end, star) | self._rating_mw((row, leg, end)) | {"id": f"{row['id']}_{leg}"}
            )
            self._winding(row, leg, branch, end, star)

    def _tie_line(self, tie: Row, first: Row, second: Row) -> None:
        start, end = self._buses.terminal(first), self._buses.terminal(second)
        branch = branch_row(tie, start, end) | self._length_km(first, second)
        branch |= self._rating_mw((first, "", start), (second, "", end))
        self._add(
            branch, start, end, PiModel(_impedance(first) + _impedance(second), _shunt(first), _shunt(second))
        )

    def _boundary_line(self, line: Row) -> Terminal:
        start = self._buses.terminal(line)
        end = self._buses.add_internal(f"{line['id']}_boundary", start, start.nominal_kv)
        branch = branch_row(line, start, end) | self._length_km(line) | self._rating_mw((line, "", start))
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
            sign = 1 if link["converters_mode"].startswith("SIDE_1_RECTIFIER") else -1
            allowed = ranges.get(link["id"], {})
            back_mw, forth_mw = (
                min(link["max_p"], allowed.get(f"opr_from_{way}", link["max_p"]))
                for way in ("cs2_to_cs1", "cs1_to_cs2")
            )
            limits = hvdc_range(-back_mw, forth_mw)
            if self._source.format == "psse":  # The library makes up a limit of 1.2 times the schedule.
                limits = hvdc_range(None, None)
                self._draft.remark(_UNRATED_LINKS, [link["id"]])
            schedule = {"flow_mw": sign * link["target_p"], "in_service": live}
            self._draft.branches.append(branch_row(link, start, end) | limits | schedule)
            if live:
                self._draft.remark(HVDC_REACTIVE, [link["id"]])
            if live and (link["r"] or any(converter["loss_factor"] for converter in converters)):
                self._draft.remark(HVDC_LOSSES, [link["id"]])


def _impedance(line: Row) -> complex:
    return complex(line["r"], line["x"])


def _shunt(line: Row) -> complex:
    return complex(line["g"], line["b"])
