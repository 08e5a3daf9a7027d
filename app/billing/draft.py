"""Drafts, as users read them."""

from datetime import datetime
from typing import Literal

from app.billing.invoices import InvoicePreview
from app.billing.models import IssuedStatement, Revision, Stage
from app.domain.fields import Model
from app.domain.money import Money

DraftStatus = Literal["open", "stale", "issued"]


class DraftState(Model):
    id: str
    status: DraftStatus
    """`stale` once another revision has been issued in its place."""
    created_at: datetime
    based_on: int
    """The number of the revision that it follows, or 0."""


class DraftSummary(DraftState):
    cycle_id: str
    stage: Stage
    currency: str
    total: Money
    drafted_by: str
    warning_codes: list[str]


class DraftStatement(IssuedStatement):
    issued_at: None = None  # type: ignore[assignment]


class Proposal(Revision):
    """All that a revision would issue."""

    issued_at: None = None  # type: ignore[assignment]
    issued_by: None = None  # type: ignore[assignment]
    statements: list[DraftStatement]
    invoices: list[InvoicePreview]
    warning_codes: list[str]
    """What issuing it must `acknowledge`."""
    open_disputes: list[str]
    """The ids of the cycle's disputes that have no outcome."""


class Draft(Proposal, DraftState):
    """It stays as it was made, but for its `status`."""
