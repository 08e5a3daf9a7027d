"""Two- and three-winding transformers, in the T model that pandapower solves by default."""

import cmath
import math
from dataclasses import dataclass

from app.formats.pandapower_json.buses import Buses, Node
from app.formats.pandapower_json.lines import branch_row
from app.formats.pandapower_json.tables import Record, Tables
from app.formats.planning import Draft, PiModel, Remark

_SIDES = ("hv", "mv", "lv")
_STEP_TABLE = "trafo_characteristic_table"
_IDLE_TAPS = Remark(
    "taps_ignored",
    "These tap changers are off neutral but have no type, so they do nothing, as in pandapower",
)
_SPLINES = Remark("tap_characteristics_dropped", "These transformers keep their impedance at the neutral tap")


@dataclass(slots=True)
class _Windings:
    """A pair of windings as on a nameplate: impedance and admittance are per unit of `rating_mva`."""

    rating_mva: float
    hv_kv: float
    lv_kv: float
    impedance: complex
    magnetising: complex
    shift_deg: float

    def apply_tap(self, on_hv: bool, ratio: float, angle_deg: float) -> None:
        if on_hv:
            self.hv_kv, self.shift_deg = self.hv_kv * ratio, self.shift_deg + angle_deg
        else:
            self.lv_kv, self.shift_deg = self.lv_kv * ratio, self.shift_deg - angle_deg


class Transformers:
    def __init__(self, tables: Tables, buses: Buses, draft: Draft) -> None:
        self._tables, self._buses, self._draft = tables, buses, draft

    def add_all(self) -> None:
        self._tables.each("trafo", self._two_windings)
        self._tables.each("trafo3w", self._three_windings)

    def _two_windings(self, row: Record) -> None:
        high, low = self._buses.at(row, "hv_bus"), self._buses.at(row, "lv_bus")
        unit_mva = row.above_zero("sn_mva")
        windings = _Windings(
            unit_mva * row.above_zero("parallel", 1),
            row.above_zero("vn_hv_kv"),
            row.above_zero("vn_lv_kv"),
            _short_circuit_impedance(self._at_tap(row), ""),
            _magnetising_admittance(row, unit_mva),
            row.number("shift_degree", 0),
        )
        for changer in ("tap", "tap2"):
            if (side := row.text(f"{changer}_side")) in ("hv", "lv"):
                windings.apply_tap(side == "hv", *self._tap(row, changer))
        branch = branch_row(row, high, low, windings.rating_mva * row.number("df", 1))
        closed = (self._buses.is_live(row, end) and high.in_service and low.in_service for end in (high, low))
        self._draft.add_ac_branch(branch, self._pi_model(row, windings, high, low), *closed)

    def _three_windings(self, row: Record) -> None:
        ends = [self._buses.at(row, f"{side}_bus") for side in _SIDES]
        star = self._buses.add_internal(f"{row.id}_star", ends[0])
        ratings_mva = [row.above_zero(f"sn_{side}_mva") for side in _SIDES]
        # The hv, mv and lv figures are those of the pairs hv-mv, mv-lv and lv-hv, on the smaller rating.
        figures = self._at_tap(row)
        pairs = [
            _short_circuit_impedance(figures, f"_{side}") / min(ratings_mva[n], ratings_mva[(n + 1) % 3])
            for n, side in enumerate(_SIDES)
        ]
        loss_side = row.text("loss_side") if row.text("loss_side") in _SIDES else "hv"
        for n, (side, end, rating_mva) in enumerate(zip(_SIDES, ends, ratings_mva, strict=True)):
            is_hv = side == "hv"
            windings = _Windings(
                rating_mva,
                row.above_zero("vn_hv_kv"),
                row.above_zero(f"vn_{side}_kv"),
                (pairs[n] + pairs[n - 1] - pairs[n - 2]) / 2 * rating_mva,
                _magnetising_admittance(row, rating_mva) if side == loss_side else 0j,
                0 if is_hv else row.number(f"shift_{side}_degree", 0),
            )
            if row.text("tap_side") == side:
                ratio, angle_deg = self._tap(row, "tap")
                if row.flag("tap_at_star_point"):
                    windings.apply_tap(not is_hv, 1 / ratio, -angle_deg)
                else:
                    windings.apply_tap(is_hv, ratio, angle_deg)
            high, low = (end, star) if is_hv else (star, end)
            branch = branch_row(row, high, low, rating_mva) | {"id": f"{row.id}_{side}"}
            closed = (self._buses.is_live(row, node) and end.in_service for node in (high, low))
            self._draft.add_ac_branch(branch, self._pi_model(row, windings, high, low), *closed)

    def _at_tap(self, row: Record) -> Record:
        """The row that holds the transformer's figures at its present tap."""
        if row.flag("tap_dependent_impedance"):
            self._draft.remark(_SPLINES, [row.id])
        if row.flag("tap_dependency_table"):
            return self._tables.step(_STEP_TABLE, row, row.number("tap_pos"))
        return row

    def _tap(self, row: Record, changer: str) -> tuple[float, float]:
        """What a tap changer multiplies its winding's voltage by, and the angle that it adds."""
        if changer == "tap" and row.flag("tap_dependency_table"):
            step = self._at_tap(row)
            return step.above_zero("voltage_ratio"), step.number("angle_deg", 0)
        position, neutral = row.optional(f"{changer}_pos"), row.optional(f"{changer}_neutral")
        steps = 0 if position is None or neutral is None else position - neutral
        change = steps * row.number(f"{changer}_step_percent", 0) / 100
        step_deg = row.number(f"{changer}_step_degree", 0)
        kind = row.text(f"{changer}_changer_type")
        if f"{changer}_changer_type" not in row.cells:  # Before pandapower 3.
            kind = "Ideal" if row.flag(f"{changer}_phase_shifter") else "Ratio"
        if kind in ("Ratio", "Symmetrical"):
            voltage = 1 + cmath.rect(change, math.radians(step_deg))
            return abs(voltage), math.degrees(cmath.phase(voltage))
        if kind != "Ideal":
            self._draft.remark(_IDLE_TAPS, [row.id] if steps and (change or step_deg) else [])
            return 1.0, 0.0
        if (step_deg and change) or abs(change) > 2:
            raise row.error(
                "an ideal phase shifter takes its step in degrees or in percent, up to 200 in all"
            )
        return 1.0, steps * step_deg + 2 * math.degrees(math.asin(change / 2))

    def _pi_model(self, row: Record, windings: _Windings, high: Node, low: Node) -> PiModel:
        scale = (windings.lv_kv / low.base_kv) ** 2 * self._draft.base_mva / windings.rating_mva
        whole, magnetising = windings.impedance * scale, windings.magnetising / scale
        hv_part = complex(
            whole.real * row.number("leakage_resistance_ratio_hv", 0.5),
            whole.imag * row.number("leakage_reactance_ratio_hv", 0.5),
        )
        lv_part = whole - hv_part
        series = whole + hv_part * lv_part * magnetising
        near, far = (magnetising * (part / series if series else 0.5) for part in (lv_part, hv_part))
        ratio = (windings.hv_kv / high.base_kv) / (windings.lv_kv / low.base_kv)
        return PiModel(series, near, far, ratio, windings.shift_deg)


def _short_circuit_impedance(row: Record, side: str) -> complex:
    whole, resistive = row.number(f"vk{side}_percent") / 100, row.number(f"vkr{side}_percent") / 100
    if abs(resistive) > abs(whole):
        raise row.error(f"vkr{side}_percent is above vk{side}_percent")
    return complex(resistive, math.copysign(math.sqrt(whole**2 - resistive**2), whole))


def _magnetising_admittance(row: Record, rating_mva: float) -> complex:
    whole, iron = row.number("i0_percent", 0) / 100, row.number("pfe_kw", 0) / 1000 / rating_mva
    return complex(iron, -math.sqrt(max(whole**2 - iron**2, 0)))
