"""The result of the congestion study."""

from app.domain.fields import Model
from app.domain.money import Money
from app.domain.results import ParticipantKind
from app.studies.parts.payments import Payment


class Redispatch(Model):
    generator: str
    unconstrained_mwh: float
    constrained_mwh: float
    up_mwh: float
    """With `down_mwh`, the moves that congestion forced."""
    down_mwh: float
    cost_change: Money
    """Its part of the uplift."""
    unconstrained_revenue: Money
    constrained_revenue: Money
    unconstrained_wheeling: Money
    constrained_wheeling: Money


class CongestedBranch(Model):
    branch: str
    congested_hours: float
    congestion_rent: Money
    """Shadow price × limit, for its rating and its emergency rating."""


class CongestedInterface(Model):
    interface: str
    congested_hours: float
    congestion_rent: Money
    """Shadow price × limit; negative where the limit forces a flow."""


class Compensation(Model):
    """What an owner pays a generator. A negative amount is a saving that the generator gives back."""

    generator: str
    owner: str
    energy_revenue: Money
    wheeling: Money


class Refund(Model):
    """The extra wheeling charges that an owner gives back to a participant other than a generator."""

    participant: str
    kind: ParticipantKind
    owner: str
    wheeling: Money


class OwnerCompensation(Model):
    owner: str
    congestion_rent: Money
    energy_revenue: Money
    wheeling: Money
    total: Money
    """What it pays: `energy_revenue` and `wheeling`."""


class CongestionResult(Model):
    hours: float
    congested_hours: float
    unconstrained_cost: Money
    constrained_cost: Money
    uplift: Money
    """What the limits add to the dispatch cost."""
    merchandising_surplus: Money
    """That of the constrained run."""
    total_compensation: Money
    reinforcement_saving: Money | None = None
    """The dispatch cost that the reinforcement saves over the study's periods."""
    yearly_saving: Money | None = None
    payback_years: float | None = None
    """Absent where the reinforcement saves nothing."""
    redispatch: tuple[Redispatch, ...]
    congested_branches: tuple[CongestedBranch, ...]
    compensation: tuple[Compensation, ...]
    refunds: tuple[Refund, ...]
    owners: tuple[OwnerCompensation, ...]
    payments: tuple[Payment, ...]
    congested_interfaces: tuple[CongestedInterface, ...] = ()
    shed_cost_change: Money | None = None
    """The part of the uplift that is load shed, at its value, where the dispatch has one."""
    hurdle_change: Money | None = None
    """The part of the uplift that is hurdles, where a branch has one."""
