"""Generators, batteries, loads, compensators, and the exchanges at a model's boundary."""

from typing import Any

from app.domain.fields import UNLIMITED_MW
from app.formats.planning import Draft, Remark, Row, finite, limit, positive, present
from app.formats.powsybl.buses import Buses, Terminal
from app.formats.powsybl.library import rows

_REMOTE_CONTROL = Remark(
    "remote_control_dropped",
    "These units control the voltage of another bus. Here they hold their own, at the file's solved voltage "
    "or else at the same per-unit target",
)
_CURVES = Remark(
    "capability_curves_dropped", "The reactive limits of these units are those at their scheduled output"
)
_BOUNDARY = Remark(
    "boundary_exchanges",
    "These lines lead out of the model. What crosses each is a load or generator at its far end, in the area "
    "of its near end",
)


class Injections:
    def __init__(self, network: Any, buses: Buses, draft: Draft) -> None:
        self._network, self._buses, self._draft = network, buses, draft
        nominal_kv = {row["id"]: row["nominal_v"] for row in rows(network.get_voltage_levels())}
        self._bus_kv = {row["id"]: nominal_kv[row["voltage_level_id"]] for row in rows(network.get_buses())}

    def add_all(self, boundaries: dict[str, Terminal]) -> None:
        network = self._network
        for table in (network.get_generators, network.get_batteries):
            for unit in rows(table(all_attributes=True)):
                self._generator(unit, self._buses.terminal(unit))
        for compensator in rows(network.get_static_var_compensators(all_attributes=True)):
            self._var_compensator(compensator)
        for load in rows(network.get_loads(all_attributes=True)):
            self._load(load, self._buses.terminal(load))
        for shunt in rows(network.get_shunt_compensators(all_attributes=True)):
            if (at := self._buses.terminal(shunt)).connected:
                siemens = (finite(shunt[figure]) or 0.0 for figure in "gb")
                self._draft.add_shunt(at.id, *(value * at.nominal_kv**2 for value in siemens))
        self._boundary_exchanges(boundaries)
        self._fictitious_loads()

    def _load(self, load: Row, at: Terminal) -> None:
        self._draft.loads.append(
            _element(load, at) | present(p_mw=finite(load["p0"]), q_mvar=finite(load["q0"]))
        )

    def _generator(self, unit: Row, at: Terminal) -> None:
        if unit.get("reactive_limits_kind") == "CURVE":
            self._draft.remark(_CURVES, [unit["id"]])
        p_min_mw = finite(unit["min_p"])
        figures = present(
            p_mw=finite(unit["target_p"]),
            p_min_mw=p_min_mw and max(p_min_mw, -UNLIMITED_MW),
            p_max_mw=limit(unit["max_p"]),
            q_mvar=finite(unit["target_q"]),
            q_min_mvar=limit(unit.get("min_q_at_target_p")),
            q_max_mvar=limit(unit.get("max_q_at_target_p")),
            v_pu=self._held_voltage(unit, at) if unit.get("voltage_regulator_on") else None,
        )
        self._draft.generators.append(_element(unit, at) | figures)

    def _held_voltage(self, unit: Row, at: Terminal) -> float | None:
        controlled = unit.get("regulated_bus_id")
        if not (controlled and at.connected and controlled != unit["bus_id"]):
            return positive(unit["target_v"] / at.nominal_kv)
        self._draft.remark(_REMOTE_CONTROL, [unit["id"]])
        local_pu = positive(unit.get("equivalent_local_target_v", 0) / at.nominal_kv)
        return local_pu or at.bus.get("v_pu") or positive(unit["target_v"] / self._bus_kv[controlled])

    def _var_compensator(self, compensator: Row) -> None:
        """A generator of reactive power alone. Its own set point counts Mvar as drawn."""
        at, mode = (
            self._buses.terminal(compensator),
            compensator["regulating"] and compensator["regulation_mode"],
        )
        as_generator = dict.fromkeys(("min_p", "max_p", "target_p"), 0.0) | {
            "target_q": -compensator["target_q"] if mode == "REACTIVE_POWER" else 0.0,
            "min_q_at_target_p": compensator["b_min"] * at.nominal_kv**2,
            "max_q_at_target_p": compensator["b_max"] * at.nominal_kv**2,
            "voltage_regulator_on": mode == "VOLTAGE",
        }
        self._generator(compensator | as_generator, at)

    def _boundary_exchanges(self, boundaries: dict[str, Terminal]) -> None:
        self._draft.remark(_BOUNDARY, boundaries)
        for line in rows(self._network.get_boundary_lines()):
            if line["id"] in boundaries:
                self._load(line, boundaries[line["id"]])
        for unit in rows(self._network.get_boundary_lines_generation()):
            if unit["id"] in boundaries:
                self._generator(unit | {"id": f"{unit['id']}_generation", "name": ""}, boundaries[unit["id"]])

    def _fictitious_loads(self) -> None:
        """What a state estimator left over at a bus."""
        for bus in rows(self._network.get_bus_breaker_view_buses(all_attributes=True)):
            p_mw, q_mvar = finite(bus["fictitious_p0"]) or 0.0, finite(bus["fictitious_q0"]) or 0.0
            if p_mw or q_mvar:
                at = self._buses.terminal(
                    bus | {"bus_breaker_bus_id": bus["id"], "connected": bool(bus["bus_id"])}
                )
                self._load({"id": f"{bus['id']}_fictitious", "name": "", "p0": p_mw, "q0": q_mvar}, at)


def _element(row: Row, at: Terminal) -> Row:
    return present(id=row["id"], name=row["name"].strip() or None, bus=at.id, in_service=at.connected)
