"""What the readers of planning files share: rows that become a network, and warnings gathered by kind."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from app.domain.errors import Fault, InputError, Notice, listing
from app.domain.fields import UNLIMITED_MW
from app.domain.network import Network
from app.domain.parsing import parse
from app.formats.imported import Imported, ReadOptions

Row: TypeAlias = dict[str, Any]
_NAMES_IN_NOTICE = 8
_NEGLIGIBLE_MW = 1e-6


@dataclass(frozen=True, slots=True)
class Remark:
    """A kind of warning. The elements that it applies to are listed after `text`."""

    code: str
    text: str


HVDC_LOSSES = Remark(
    "hvdc_losses_dropped",
    "A link's losses are a fixed part and a share of what it sends, neither negative and the share below 1. "
    "The file's figures for these links are not, and are dropped",
)
HVDC_COSTS = Remark("hvdc_costs_dropped", "The costs of using these HVDC links are dropped")
REACTIVE_COSTS = Remark("reactive_costs_dropped", "The reactive power costs of these generators are dropped")
HVDC_REACTIVE = Remark("hvdc_reactive_dropped", "These HVDC links exchange no reactive power here")
UNASSIGNED_AREA = "unassigned"
_NO_AREA = Remark("area_assumed", f"These buses have no area, and were put in the area '{UNASSIGNED_AREA}'")
_SELF_LOOPS = Remark("self_loops_dropped", "These branches have both ends at one bus and were left out")
_CONDUCTANCE = Remark(
    "branch_conductance_dropped", "The no-load losses (shunt conductance) of these branches are dropped"
)
_LOW_EMERGENCY = Remark(
    "emergency_rating_low", "The emergency ratings of these branches are tighter than their normal ones"
)
NOT_MODELLED = Remark("data_dropped", "These parts of the file are not modelled and were left out")


@dataclass(frozen=True, slots=True)
class PiModel:
    """In per unit: an ideal transformer at the from end, then an impedance between two shunt admittances."""

    impedance: complex
    from_shunt: complex = 0j
    to_shunt: complex = 0j
    tap_ratio: float = 1.0
    shift_deg: float = 0.0


@dataclass(slots=True)
class Draft:
    """A network under construction, in the product's JSON form."""

    base_mva: float = 100.0
    name: str | None = None
    areas: list[Row] = field(default_factory=list)
    buses: list[Row] = field(default_factory=list)
    branches: list[Row] = field(default_factory=list)
    generators: list[Row] = field(default_factory=list)
    loads: list[Row] = field(default_factory=list)
    interfaces: list[Row] = field(default_factory=list, kw_only=True)
    _remarks: defaultdict[Remark, list[str]] = field(default_factory=lambda: defaultdict(list))
    _shunts: defaultdict[str, complex] = field(default_factory=lambda: defaultdict(complex))

    def remark(self, kind: Remark, names: Iterable[str]) -> None:
        self._remarks[kind].extend(names)

    def hvdc_losses(self, link: str, fixed_mw: float, share: float) -> Row:
        """The fields of a link that loses so much, as far as they can hold it."""
        kept_mw, kept_share = fixed_mw if 0 <= fixed_mw < UNLIMITED_MW else 0, share if 0 <= share < 1 else 0
        if (kept_mw, kept_share) != (fixed_mw, share):
            self.remark(HVDC_LOSSES, [link])
        return present(fixed_loss_mw=kept_mw or None, loss_share=kept_share or None)

    def ratings(self, branch: str, normal_mw: float | None, emergency_mw: float | None) -> Row:
        """An emergency rating that only repeats the normal one is left absent, so that it follows that one."""
        if emergency_mw and math.isclose(emergency_mw, normal_mw or math.inf):
            emergency_mw = None
        elif emergency_mw and emergency_mw < (normal_mw or math.inf):
            self.remark(_LOW_EMERGENCY, [branch])
        return present(rating_mw=normal_mw, emergency_rating_mw=emergency_mw)

    def add_shunt(self, bus: str, drawn_mw: float, injected_mvar: float) -> None:
        self._shunts[bus] += complex(drawn_mw, injected_mvar)

    def add_ac_branch(self, branch: Row, model: PiModel, from_closed: bool, to_closed: bool) -> None:
        """Charging that `b_pu` cannot hold, being uneven or on a branch open at one end, goes to the buses."""
        if branch["from_bus"] == branch["to_bus"]:
            self.remark(_SELF_LOOPS, [branch["id"]])
            return
        series, near, far = model.impedance, model.from_shunt, model.to_shunt
        if from_closed and to_closed:
            at_from = (near.imag - far.imag) / 2
            at_to = -at_from
        else:
            at_from = (near + far / (1 + series * far)).imag * from_closed
            at_to = (far + near / (1 + series * near)).imag * to_closed
        if at_from or at_to:
            self.add_shunt(branch["from_bus"], 0, at_from * self.base_mva / model.tap_ratio**2)
            self.add_shunt(branch["to_bus"], 0, at_to * self.base_mva)
        if (from_closed or to_closed) and abs((near + far).real) * self.base_mva > _NEGLIGIBLE_MW:
            self.remark(_CONDUCTANCE, [branch["id"]])
        electrical = {"r_pu": series.real, "x_pu": series.imag, "b_pu": near.imag + far.imag}
        taps = {"tap_ratio": model.tap_ratio, "shift_deg": model.shift_deg + 0.0}
        self.branches.append(branch | electrical | taps | {"in_service": from_closed and to_closed})

    def fill_areas(self) -> None:
        """Where only some buses have an area, keep the others apart: the default area may be a real one."""
        without = [bus for bus in self.buses if "area" not in bus]
        if len(without) < len(self.buses):
            self.remark(_NO_AREA, (bus["id"] for bus in without))
            for bus in without:
                bus["area"] = UNASSIGNED_AREA

    def finish(
        self, file_format: str, options: ReadOptions, locate: Callable[[Fault], Fault] | None = None
    ) -> Imported:
        """`locate` moves a fault from its pointer into the network to its place in the file."""
        for bus in self.buses if self._shunts else ():
            if shunt := self._shunts.get(bus["id"]):
                bus.update(shunt_mw=shunt.real, shunt_mvar=shunt.imag)
        raw = present(
            name=options.name or self.name,
            currency=options.currency,
            base_mva=self.base_mva,
            areas=self.areas,
            buses=self.buses,
            branches=self.branches,
            generators=self.generators,
            loads=self.loads,
            interfaces=self.interfaces,
        )
        warnings = tuple(
            Notice(kind.code, f"{kind.text}: {listing(list(dict.fromkeys(names)), _NAMES_IN_NOTICE)}.")
            for kind, names in self._remarks.items()
            if names
        )
        try:
            return Imported(file_format, parse(Network, raw), warnings=warnings)
        except InputError as error:
            raise InputError(*(locate(f) if locate else Fault(f.message) for f in error.faults)) from None


def present(**fields: Any) -> Row:
    """A row without the fields that are None."""
    return {name: value for name, value in fields.items() if value is not None}


def finite(value: float | None) -> float | None:
    """A figure that the file gives; NaN and infinity stand for one that it does not."""
    return value if value is not None and math.isfinite(value) else None


def limit(value: float | None) -> float | None:
    """A limit that binds; NaN and huge figures stand for none."""
    return value if value is not None and abs(value) < UNLIMITED_MW else None


def hvdc_range(low_mw: float | None, high_mw: float | None) -> Row:
    """The fields of an HVDC branch whose flow may lie between two limits."""
    low_mw, high_mw = limit(low_mw), limit(high_mw)
    rating_mw = None if low_mw is None or high_mw is None else max(abs(low_mw), abs(high_mw)) or None
    return present(kind="hvdc", flow_min_mw=low_mw, flow_max_mw=high_mw, rating_mw=rating_mw)


def positive(value: float | None) -> float | None:
    """A rating or a voltage, for which 0 too stands for none."""
    return value if value is not None and 0 < value < UNLIMITED_MW else None


def three_phase_mva(voltage_kv: float, current_ka: float) -> float:
    return math.sqrt(3) * voltage_kv * current_ka


def fault_at(line: int | None, message: str) -> Fault:
    return Fault(message if line is None else f"line {line}: {message}", line=line)
