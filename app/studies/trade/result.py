"""The result of the trade study. A change is the figure after less the figure before."""

from typing import Literal

from app.domain.fields import Model
from app.domain.money import Money
from app.studies.parts.payments import Payment

AreaRole = Literal["exporter", "importer", "transit", "none"]


class TradeArea(Model):
    area: str
    role: AreaRole
    """By its net export over all periods; `transit` where that is nil and power passes through."""
    net_export_mwh: float
    transit_mwh: float
    """The lesser of its imports and its exports, period by period."""
    dispatch_cost_before: Money
    dispatch_cost_after: Money
    dispatch_cost_change: Money
    average_price_before: float | None
    """The plain mean of the prices at its generators' and loads' buses, weighted by hours."""
    average_price_after: float | None
    generator_revenue_before: Money
    generator_revenue_after: Money
    generator_revenue_change: Money
    load_payments_before: Money
    load_payments_after: Money
    load_payments_change: Money
    wheeling_charges_before: Money
    """What its participants pay, to all owners."""
    wheeling_charges_after: Money
    wheeling_charges_change: Money
    wheeling_income_change: Money
    """What the owner with its id gains, as a transit area does."""
    payments_change: Money
    """The changes in wheeling charges, in load payments and in the value of shed load together."""
    compensation_paid: Money
    compensation_received: Money
    social_benefit: Money
    """What is left of its saving."""
    shortfall: Money
    """What is left of its loss."""
    shed_cost_before: Money | None = None
    """Its shed load at the value of lost load, where there is one. It is a part of its dispatch cost."""
    shed_cost_after: Money | None = None
    shed_cost_change: Money | None = None
    uncompensated_change: Money | None = None
    """The part of `payments_change` from periods in which trade moves nothing. It is neither saving nor loss."""


class TradeOwner(Model):
    owner: str
    income_before: Money
    income_after: Money
    income_change: Money
    from_other_areas: Money
    """The part of `income_after` that participants outside the owner's area pay."""


class WheelingChange(Model):
    """A cell of the inter-TSO matrix."""

    area: str
    owner: str
    before: Money
    after: Money
    change: Money


class AreaFlow(Model):
    """What one area's ties send to another, measured where it is sent."""

    from_area: str
    to_area: str
    energy_mwh: float
    average_mw: float
    loop_mwh: float
    """The part that comes back over the same border in the same period."""
    net_mwh: float
    """Less all that flows the other way."""


class TradeResult(Model):
    hours: float
    exports: Literal["scheduled", "optimal"]
    dispatch_cost_before: Money
    dispatch_cost_after: Money
    dispatch_cost_saving: Money
    savings: Money
    """The fall in payments, over the areas that pay less."""
    losses: Money
    """The rise in payments, over the areas that pay more."""
    compensation: Money
    social_benefit: Money
    shortfall: Money
    areas: tuple[TradeArea, ...]
    owners: tuple[TradeOwner, ...]
    wheeling: tuple[WheelingChange, ...]
    flows: tuple[AreaFlow, ...]
    payments: tuple[Payment, ...]
    hurdles_before: Money | None = None
    """The part of the dispatch cost that is no area's, where a branch has a hurdle."""
    hurdles_after: Money | None = None
