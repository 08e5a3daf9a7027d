"""Whatever puts power in or takes it out at one bus."""

import math

from app.domain.fields import UNLIMITED_MW
from app.formats.pandapower_json.buses import Buses
from app.formats.pandapower_json.costs import read_costs
from app.formats.pandapower_json.tables import Record, Tables
from app.formats.planning import Draft, PiModel, Remark, Row, limit, present

_FLEXIBLE_LOADS = Remark(
    "loads_as_generators", "These loads are controllable, so they became generators with a negative output"
)
_VOLTAGE_DEPENDENT = Remark("constant_power_assumed", "These loads are taken as independent of the voltage")
_UNBALANCED = Remark("phases_summed", "The three phases of these elements were added up")
_CURVES = Remark(
    "capability_curves_dropped", "The reactive capability curves of these generators are dropped"
)
_VOLTAGE_SHARES = [f"const_{kind}{power}_percent" for kind in "zi" for power in ("", "_p", "_q")]


class Injections:
    def __init__(self, tables: Tables, buses: Buses, draft: Draft) -> None:
        self._tables, self._buses, self._draft = tables, buses, draft
        self._costs = read_costs(tables, draft)

    def add_all(self) -> None:
        for table, convert in {
            "ext_grid": self._external_grid,
            "gen": self._generator,
            "sgen": self._static_generator,
            "storage": self._static_generator,
            "load": self._load,
            "motor": self._motor,
            "asymmetric_sgen": self._unbalanced,
            "asymmetric_load": self._unbalanced,
            "ward": self._ward,
            "xward": self._extended_ward,
            "shunt": self._shunt,
        }.items():
            self._tables.each(table, convert)

    def _element(self, row: Record) -> Row:
        bus = self._buses.at(row)
        return present(id=row.id, name=row.text("name"), bus=bus.id, in_service=self._buses.is_live(row, bus))

    def _add_generator(self, row: Record, fields: Row) -> None:
        self._draft.generators.append(self._element(row) | fields | present(cost=self._costs.get(row.id)))
        if row.flag("reactive_capability_curve"):
            self._draft.remark(_CURVES, [row.id])

    def _add_load(self, row: Record, p_mw: float, q_mvar: float) -> None:
        self._draft.loads.append(self._element(row) | {"p_mw": p_mw, "q_mvar": q_mvar})

    def _mark_slack(self, row: Record) -> None:
        if self._buses.is_live(row, bus := self._buses.at(row)):
            bus.row["slack"] = True

    def _external_grid(self, row: Record) -> None:
        self._add_generator(row, {"p_min_mw": -UNLIMITED_MW, "v_pu": row.number("vm_pu")} | _limits(row, 1))
        self._mark_slack(row)

    def _generator(self, row: Record) -> None:
        self._add_generator(
            row, _output(row, 1, row.flag("controllable", True)) | {"v_pu": row.number("vm_pu")}
        )
        if row.flag("slack"):
            self._mark_slack(row)

    def _static_generator(self, row: Record) -> None:
        sign = 1 if row.table == "sgen" else -1
        q_mvar = sign * row.number("q_mvar", 0) * row.number("scaling", 1)
        fields = _output(row, sign, row.flag("controllable")) | {"q_mvar": q_mvar}
        if not row.flag("controllable"):
            fields |= {"q_min_mvar": q_mvar, "q_max_mvar": q_mvar}
        self._add_generator(row, fields)

    def _load(self, row: Record) -> None:
        if any(row.cells.get(column) for column in _VOLTAGE_SHARES):
            self._draft.remark(_VOLTAGE_DEPENDENT, [row.id])
        if row.flag("controllable"):
            self._draft.remark(_FLEXIBLE_LOADS, [row.id])
            self._static_generator(row)
        else:
            scaling = row.number("scaling", 1)
            self._add_load(row, row.number("p_mw") * scaling, row.number("q_mvar", 0) * scaling)

    def _motor(self, row: Record) -> None:
        shaft_mw = row.number("pn_mech_mw") * row.number("loading_percent", 100) * row.number("scaling", 1)
        p_mw = shaft_mw / row.above_zero("efficiency_percent", 100)
        if (power_factor := row.above_zero("cos_phi")) > 1:
            raise row.error("cos_phi is above 1")
        self._add_load(row, p_mw, abs(p_mw) * math.tan(math.acos(power_factor)))

    def _unbalanced(self, row: Record) -> None:
        p_mw, q_mvar = (
            sum(row.number(column.format(phase), 0) for phase in "abc") * row.number("scaling", 1)
            for column in ("p_{}_mw", "q_{}_mvar")
        )
        self._draft.remark(_UNBALANCED, [row.id])
        if row.table == "asymmetric_load":
            self._add_load(row, p_mw, q_mvar)
        else:
            self._add_generator(
                row, _held(p_mw) | dict.fromkeys(("q_mvar", "q_min_mvar", "q_max_mvar"), q_mvar)
            )

    def _ward(self, row: Record) -> None:
        self._add_load(row, row.number("ps_mw"), row.number("qs_mvar"))
        if self._buses.is_live(row, bus := self._buses.at(row)):
            self._draft.add_shunt(bus.id, row.number("pz_mw"), -row.number("qz_mvar"))

    def _extended_ward(self, row: Record) -> None:
        """A ward, and a voltage source without active power behind an impedance."""
        self._ward(row)
        bus, name = self._buses.at(row), f"{row.id}_source"
        source, live = self._buses.add_internal(name, bus), self._buses.is_live(row, bus)
        impedance = complex(row.number("r_ohm"), row.number("x_ohm")) * self._draft.base_mva / bus.base_kv**2
        branch = {"id": row.id, "from_bus": bus.id, "to_bus": source.id}
        self._draft.add_ac_branch(branch, PiModel(impedance), live, live)
        generator = {"id": name, "bus": source.id, "v_pu": row.number("vm_pu"), "in_service": live}
        self._draft.generators.append(generator | _held(0.0))

    def _shunt(self, row: Record) -> None:
        if not self._buses.is_live(row, bus := self._buses.at(row)):
            return
        figures, steps = row, row.number("step", 1)
        if row.flag("step_dependency_table"):
            figures, steps = self._tables.step("shunt_characteristic_table", row, steps), 1
        scale = steps * (bus.base_kv / row.above_zero("vn_kv", bus.base_kv)) ** 2
        self._draft.add_shunt(bus.id, figures.number("p_mw", 0) * scale, -figures.number("q_mvar") * scale)


def _held(p_mw: float) -> Row:
    return dict.fromkeys(("p_mw", "p_min_mw", "p_max_mw"), p_mw)


def _output(row: Record, sign: int, controllable: bool) -> Row:
    """`sign` is −1 for an element whose power is counted as drawn."""
    p_mw = sign * row.number("p_mw") * row.number("scaling", 1)
    if not controllable:
        return _limits(row, sign) | _held(p_mw)
    unstated = {"p_max_mw": max(p_mw, 0.0)} if row.table == "load" else {}
    return {"p_mw": p_mw, "p_min_mw": min(p_mw, 0.0)} | unstated | _limits(row, sign)


def _limits(row: Record, sign: int) -> Row:
    limits: Row = {}
    for column, bounds in (("p_mw", ("p_min_mw", "p_max_mw")), ("q_mvar", ("q_min_mvar", "q_max_mvar"))):
        for end, bound in zip(("min", "max")[::sign], bounds, strict=True):
            if (value := row.optional(f"{end}_{column}")) is not None:
                limits[bound] = (
                    max(sign * value, -UNLIMITED_MW) if bound == "p_min_mw" else limit(sign * value)
                )
    return limits
