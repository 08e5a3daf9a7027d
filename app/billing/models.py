"""Cycles, revisions and statements, as users read them."""

from datetime import datetime
from typing import Literal

from pydantic import Field

from app.domain.errors import Notice
from app.domain.fields import Model
from app.domain.money import Money
from app.domain.results import Matrix, ParticipantKind

Stage = Literal["initial", "final", "resettlement", "void"]


class Cycle(Model):
    id: str
    name: str
    currency: str
    start: datetime
    end: datetime
    """The first instant after the cycle."""
    created_at: datetime
    latest_revision: int | None


class Figure(Model):
    """An amount in this revision, in the one before, and the difference that is now billed."""

    amount: Money
    previous: Money
    adjustment: Money


class Transfer(Model):
    payer: str = Field(alias="from")
    payee: str = Field(alias="to")
    amount: Money


class ManualLine(Transfer):
    """An amount that one party pays another, apart from what the runs charge."""

    reason: str


class PartyChange(Model):
    party: str
    charged: Figure
    earned: Figure
    amount_due: Money
    manual: Figure | None = None


class RevisionHead(Model):
    cycle_id: str
    number: int
    stage: Stage
    currency: str
    issued_at: datetime
    issued_by: str
    note: str | None


class RevisionSummary(RevisionHead):
    total: Money
    """All charges for the whole cycle, as they now stand."""


class Revision(RevisionSummary):
    previous_total: Money
    run_ids: list[str]
    """In the order of time."""
    runs_added: list[str]
    runs_removed: list[str]
    settlement: Matrix
    """Paying area to owner to amount, for the whole cycle."""
    adjustment: Matrix
    """The matrix less the last revision's."""
    transfers: list[Transfer]
    """The adjustment, netted into the payments now due between areas and owners; then those of manual lines."""
    changes: list[PartyChange]
    """Every party and owner whose charges, earnings or manual lines differ from the last revision's."""
    warnings: list[Notice]
    assumptions: list[Notice] = Field(default_factory=list)
    """Those of its runs: what is routine, and still decides the bill."""
    manual_lines: list[ManualLine] = Field(default_factory=list)
    """All that hold for the cycle. They are on the statements, and not in `total` or `settlement`."""
    draft_id: str | None = None
    """The draft that it was issued from."""
    drafted_by: str | None = None


class ChargeLine(Figure):
    participant: str
    kind: ParticipantKind
    area: str
    energy_mwh: float
    previous_energy_mwh: float
    loss_mwh: float | None
    estimated_mwh: float | None = None
    """The part of `energy_mwh` that rests on estimated values, where there are any."""
    components: dict[str, Figure]
    by_owner: dict[str, Figure]


class EarningLine(Figure):
    area: str
    """The area whose participants pay it."""


class ManualStatementLine(Figure):
    """Positive if the statement's party pays it."""

    counterparty: str
    reason: str


class EarlierStatement(Model):
    revision: int
    stage: Stage
    issued_at: datetime
    total: Money
    amount_due: Money


class StatementSummary(Model):
    cycle_id: str
    cycle_name: str
    revision: int
    stage: Stage
    issued_at: datetime
    currency: str
    party: str
    total: Money
    """Charges less earnings, plus manual lines, for the whole cycle. The party pays a positive amount."""
    previous_total: Money
    """What the earlier revisions have billed."""
    amount_due: Money


class IssuedStatement(StatementSummary):
    start: datetime
    end: datetime
    charged: Figure
    earned: Figure
    components: dict[str, Figure]
    """Of what is charged."""
    charges: list[ChargeLine]
    earnings: list[EarningLine]
    earlier: list[EarlierStatement]
    collected: Figure | None
    """For an area: what it collects from its participants. That is on their statements, and not in `total`."""
    transfers: list[Transfer]
    """Those of the revision's transfers that it makes or receives."""
    assumptions: list[Notice] = Field(default_factory=list)
    """Says if estimated values went into it. It names no other party's meters."""
    manual: Figure | None = None
    """The sum of its `manual_lines`, if it has any."""
    manual_lines: list[ManualStatementLine] = Field(default_factory=list)


class RunLine(Model):
    run_id: str
    start: datetime
    end: datetime
    periods: int
    method: str
    charged: Money
    earned: Money
    charges_url: str | None
    """Its charges in this run, each with the link to its periods and branches."""
    holdings_url: str | None
    """Its branches in this run, period by period."""


class Statement(IssuedStatement):
    runs: list[RunLine]
    breakdown_url: str | None = None
    """What the party needs to work its bill out again."""
