"""What a dispute and its answers say."""

from datetime import datetime
from decimal import Decimal
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from app.domain.errors import Notice
from app.domain.fields import Model, Text
from app.domain.money import Money

Outcome = Literal["upheld", "partly_upheld", "rejected", "withdrawn"]
DisputeStatus = Literal["open", "upheld", "settled", "rejected", "withdrawn"]


def _not_blank(text: str) -> str:
    if not text.strip():
        raise ValueError("must not be blank")
    return text


_Words = Annotated[Text, AfterValidator(_not_blank)]


class DisputeRequest(Model):
    reason: _Words
    amount: Annotated[Decimal, Field(max_digits=18, decimal_places=4)] | None = None
    """The sum in question, in the cycle's currency. It moves no money: only a revision does."""


class AnswerRequest(Model):
    text: _Words
    """The party reads it."""
    outcome: Outcome | None = None
    """Absent: `upheld` if there is a `revision`; otherwise the dispute stays as it is."""
    revision: Annotated[int, Field(strict=True, ge=1, le=10**9)] | None = None
    """The number of the later revision of the same cycle that settles it."""

    @model_validator(mode="after")
    def _only_an_upheld_one_is_settled(self) -> Self:
        if self.revision is not None and self.outcome in ("rejected", "withdrawn"):
            raise ValueError(
                f"no revision settles a {self.outcome} dispute: leave out revision, or uphold it"
            )
        return self


class DisputeAnswer(Model):
    number: int
    answered_at: datetime
    answered_by: str | None
    """The key's name. A party's key gets null."""
    text: str
    outcome: Outcome | None
    revision: int | None


class SettlingRevision(Model):
    revision: int
    adjustment: Money
    """The party's `total` in this revision, less that in the disputed one."""
    statement_url: str


class Dispute(Model):
    id: str
    status: DisputeStatus
    """By the last answer that has an outcome. An `upheld` one still waits for its revision."""
    cycle_id: str
    revision: int
    """Of the disputed statement."""
    party: str
    currency: str
    amount: Money | None
    reason: str
    opened_at: datetime
    opened_by_role: str
    """`party`, or `operator` on its behalf. The audit log names the key."""
    answers: list[DisputeAnswer]
    settled_by: SettlingRevision | None
    warnings: list[Notice]
    url: str
    statement_url: str
