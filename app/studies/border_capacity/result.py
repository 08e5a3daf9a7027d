"""The result of the border_capacity study."""

from typing import Literal

from app.domain.fields import Model
from app.domain.money import Money
from app.studies.parts.payments import PartyKind, Payment

Mechanism = Literal["explicit_auction", "implicit_auction", "redispatch", "counter_trading"]


class MechanismTotal(Model):
    mechanism: Mechanism
    owner_income: Money
    """What an auction brings the ties' owners."""
    operator_cost: Money
    """What relieving the border costs the two areas' operators."""


class BorderPeriod(Model):
    """Flows are net, from `from_area` to `to_area`."""

    period: int
    congested: bool
    wanted_mw: float
    """The flow if the border had no limit."""
    flow_mw: float
    surcharge_per_mwh: float | None
    """The implicit auction's: the congestion rent over the net flow."""
    offered_mw: float | None
    """What an explicit auction has to sell. Absent: no limit."""
    auction_price_per_mwh: float | None


class BidResult(Model):
    bid: str
    bidder: str
    asked_mwh: float
    allocated_mwh: float
    amount: Money


class GeneratorMove(Model):
    """What a generator receives for moving to relieve the border; negative if it buys its power back."""

    generator: str
    up_mwh: float
    down_mwh: float
    redispatch: Money
    counter_trading: Money


class LoadMove(Model):
    """What a load receives for being shed to relieve the border: its value, or the price at its bus."""

    load: str
    shed_mwh: float
    redispatch: Money
    counter_trading: Money


class Position(Model):
    party: str
    kind: PartyKind
    net: Money
    """What it receives under the chosen mechanism; negative if it pays."""


class BorderCapacityResult(Model):
    hours: float
    from_area: str
    to_area: str
    mechanism: Mechanism
    congested_hours: float
    auction_revenue: Money | None
    """The explicit auction's, where there are bids."""
    congestion_rent: Money
    """The implicit auction's revenue."""
    redispatch_cost: Money
    counter_trading_cost: Money
    mechanisms: tuple[MechanismTotal, ...]
    periods: tuple[BorderPeriod, ...]
    bids: tuple[BidResult, ...]
    moves: tuple[GeneratorMove, ...]
    positions: tuple[Position, ...]
    payments: tuple[Payment, ...]
    shed: tuple[LoadMove, ...] = ()
    hurdle_change: Money | None = None
    """The part of `redispatch_cost` that is hurdles, where a branch has one. It goes to their owners."""
