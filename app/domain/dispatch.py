"""How the network is operated, period by period."""

from typing import Annotated, Any, Literal, get_args

from pydantic import AwareDatetime, Field, ValidationError, ValidatorFunctionWrapHandler, field_validator

from app.domain.fields import Flag, Id, Model, NonNegative, Positive, Series

Mode = Literal["dc_opf", "ac_opf", "dc_power_flow", "ac_power_flow", "metered"]
MAX_PERIOD_HOURS = 1e6
PeriodHours = Annotated[float, Field(strict=True, gt=0, le=MAX_PERIOD_HOURS)]

Quantity = Literal[
    "p_mw",
    "p_max_mw",
    "q_mvar",
    "flow_mw",
    "loss_mw",
    "price",
    "area_exports_mw",
    "load_scale",
    "branch_in_service",
    "generator_in_service",
    "rating_mw",
    "p_min_mw",
    "cost_per_mwh",
    "shift_deg",
]
EstimateMethod = Literal["interpolate", "previous_day", "other"]

LOAD_SCALE = "load_scale"
SERIES_FIELDS: tuple[str, ...] = get_args(Quantity)
POWER_FIELDS = tuple(name for name in SERIES_FIELDS if name.endswith("_mw"))
SWITCH_FIELDS = ("branch_in_service", "generator_in_service")
_OPF = ("dc_opf", "ac_opf")
READ_IN_MODES: dict[str, tuple[str, ...]] = dict.fromkeys(SERIES_FIELDS, get_args(Mode)) | {
    "p_max_mw": _OPF,
    "loss_mw": ("metered",),
    "price": ("dc_power_flow", "ac_power_flow", "metered"),
    "area_exports_mw": _OPF,
    "p_min_mw": _OPF,
    "cost_per_mwh": _OPF,
}
OPTION_MODES: dict[str, tuple[str, ...]] = {
    "relax_minimums": _OPF,
    "value_of_lost_load": _OPF,
    "contingencies": ("dc_opf",),
    "enforce_reactive_limits": ("ac_power_flow",),
}
"""The options that only some modes read."""


class Estimate(Model):
    """Periods of a series whose values were estimated, and not metered."""

    quantity: Quantity = "p_mw"
    id: Id | None = None
    """Absent only for `load_scale`."""
    first_period: Annotated[int, Field(strict=True, ge=0, le=10**9)]
    periods: Annotated[int, Field(strict=True, ge=1, le=10**9)] = 1
    method: EstimateMethod = "other"


class Dispatch(Model):
    mode: Mode = "dc_opf"
    hours: Annotated[tuple[PeriodHours, ...], Field(min_length=1)] = (1.0,)
    """The length of each period."""
    start: AwareDatetime | None = None
    """Periods follow one another from here."""
    p_mw: dict[Id, Series] = Field(default_factory=dict)
    """Generator or load id to MW, in place of the network's value. An OPF holds such a generator there."""
    p_max_mw: dict[Id, Series] = Field(default_factory=dict)
    """Generator id to the MW available to the OPF."""
    p_min_mw: dict[Id, Series] = Field(default_factory=dict)
    """Generator id to the least that it gives in an OPF while it is in service."""
    cost_per_mwh: dict[Id, Series] = Field(default_factory=dict)
    """Generator id to its bid, in place of its cost's `linear` term, or of the whole of its `points`."""
    generator_in_service: dict[Id, Series] = Field(default_factory=dict)
    """Generator id to 1 or 0, in place of its `in_service`: its outages, or its commitment."""
    branch_in_service: dict[Id, Series] = Field(default_factory=dict)
    """Branch id to 1 or 0, in place of its `in_service`."""
    rating_mw: dict[Id, Series] = Field(default_factory=dict)
    """Branch id to its rating, in place of the network's."""
    shift_deg: dict[Id, Series] = Field(default_factory=dict)
    """AC branch id to its phase shift, in place of the network's."""
    q_mvar: dict[Id, Series] = Field(default_factory=dict)
    """Load id to Mvar, in place of the network's value."""
    load_scale: Series = 1.0
    """Multiplies every load."""
    flow_mw: dict[Id, Series] = Field(default_factory=dict)
    """Branch id to MW: every flow when metered, and otherwise the schedule of an HVDC branch."""
    loss_mw: dict[Id, Series] = Field(default_factory=dict)
    """Branch id to MW lost, when metered."""
    flow_measured_at: Literal["from_bus", "mid_line"] = "from_bus"
    """Where metered flows were taken. Mid-line flows are traced as they stand."""
    price: dict[Id, Series] = Field(default_factory=dict)
    """Bus id to price per MWh, for modes that compute no prices."""
    area_exports_mw: dict[Id, Series] = Field(default_factory=dict)
    """Area id to the net export over its ties that the OPF must hold."""
    enforce_limits: Flag = True
    """False dispatches without branch ratings, interfaces and contingencies."""
    relax_minimums: Flag = False
    """Lets the OPF take every generator down to 0 MW, whatever its `p_min_mw`."""
    value_of_lost_load: Positive | None = None
    """Per MWh. The OPF sheds load at this price; without it, a period that cannot serve all load is refused."""
    contingencies: Literal["n-1"] | tuple[Id, ...] = ()
    """The branches after the loss of any one of which `dc_opf` keeps every flow within its emergency rating."""
    enforce_reactive_limits: Flag = False
    """In `ac_power_flow`, a generator at a reactive limit stays there and lets its voltage go."""
    flow_limit: Literal["apparent", "active"] = "apparent"
    """What a rating bounds in `ac_opf`."""
    balance_tolerance: NonNegative = 0.05
    """Metered data is refused when its summed mismatch passes this share of the generation."""
    estimates: tuple[Estimate, ...] = ()
    """Marks values of the series as estimated. The marks reach the bills and the statements."""

    @field_validator("contingencies", mode="wrap")
    @classmethod
    def _one_message(cls, value: Any, handler: ValidatorFunctionWrapHandler) -> Any:
        try:
            return handler(value)
        except ValidationError:
            raise ValueError('give "n-1", or a list of branch ids') from None

    @property
    def periods(self) -> int:
        return len(self.hours)

    @property
    def is_opf(self) -> bool:
        return self.mode in _OPF


class Transaction(Model):
    """A balanced transfer: bus to MW put in, and bus to MW taken out."""

    id: Id
    injections: Annotated[dict[Id, Series], Field(min_length=1)]
    withdrawals: Annotated[dict[Id, Series], Field(min_length=1)]
    area: Id | None = None
    """The area that pays. Absent: that of its largest injection."""
    path: tuple[Id, ...] | None = None
    """The branches of its contract path."""
    reserved_mw: Positive | None = None
    """What the capacity-based methods charge for, in place of the scheduled MW."""
    distance_km: NonNegative | None = None
    """For `distance_mw_mile`. Absent: the great circle between its buses."""
    party: Id | None = None
