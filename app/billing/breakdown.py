"""A statement's breakdown, as its party reads it."""

from datetime import datetime
from typing import Any

from app.billing.models import ChargeLine, ManualStatementLine, StatementSummary
from app.domain.errors import Notice
from app.domain.fields import Model
from app.domain.money import Money


class Reconciliation(Model):
    """`worked_out` + `rounding` + `unexplained` = `billed`."""

    worked_out: Money
    """The amounts of the party's table, added up and then rounded."""
    rounding: Money
    """What the rounding of the run's bills, which must add up to its total, moved this one by."""
    unexplained: Money
    """A gap too wide for rounding. It comes with a warning."""
    billed: Money


class BreakdownRun(Model):
    run_id: str
    start: datetime
    end: datetime
    periods: int
    method: dict[str, Any]
    """Its name and all of its options, without the entries that are about others."""
    options_withheld: list[str]
    """The options from which such entries were left out."""
    charged: Reconciliation | None
    earned: Reconciliation | None
    quantities_url: str | None
    charges_url: str | None
    earnings_url: str | None


class WorkedLine(Model):
    """A sum over the periods. `amount` = `chargeable` × `share`, before it is rounded."""

    component: str
    side: str | None
    branch: str | None
    participant: str | None
    """For a charge that belongs to no branch. A branch's line is for all of the party's participants."""
    rate: float | None
    """The mean, per `unit`. `cost` = `rate` × `quantity`."""
    quantity: float | None
    unit: str | None
    cost: float
    """The whole branch's for a charge, and the owner's own for an earning."""
    chargeable: float
    """The part of `cost` that those on this side share."""
    flow_mwh: float | None
    """The branch's total flow, in either direction, at the end where it enters."""
    own_mwh: float | None
    used: float | None
    """What the party's share goes by."""
    used_unit: str | None
    price: float | None
    """The mean: `amount` / `used`."""
    share: float | None
    amount: Money


class TimeLine(Model):
    """A period, or on a long statement a day. The amounts are unrounded."""

    start: datetime
    hours: float
    energy_mwh: float
    charged: float
    earned: float


class Breakdown(StatementSummary):
    """`total` = `charged.billed` − `earned.billed` + `manual`."""

    start: datetime
    end: datetime
    charged: Reconciliation | None
    """Null, here and in `runs`, if the periods were not added up."""
    earned: Reconciliation | None
    manual: Money
    manual_lines: list[ManualStatementLine]
    participants: list[ChargeLine]
    runs: list[BreakdownRun]
    by_time: list[TimeLine]
    charges: list[WorkedLine]
    """They add up to `charged.worked_out`."""
    earnings: list[WorkedLine]
    """They add up to `earned.worked_out`."""
    warnings: list[Notice]
    statement_url: str
