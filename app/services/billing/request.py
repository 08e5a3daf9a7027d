"""What a user asks to have issued."""

from collections.abc import Iterator, Mapping
from decimal import Decimal
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, ModelWrapValidatorHandler, model_validator

from app.billing.book import ManualEntry
from app.billing.models import Stage
from app.domain.errors import Fault, pointer, refuse
from app.domain.fields import Id, Model, Text
from app.domain.money import Currency
from app.domain.parsing import Finding, validate_with

# With the most lines, their sum fits the databases' 64 bits in any currency.
_LARGEST_AMOUNT = 10**11
_MOST_MANUAL_LINES = 1000


def _not_blank(text: str) -> str:
    if not text.strip():
        raise ValueError("it must not be empty")
    return text


class ManualLineRequest(Model):
    payer: Id = Field(alias="from")
    payee: Id = Field(alias="to")
    amount: Annotated[Decimal, Field(gt=0, le=_LARGEST_AMOUNT, allow_inf_nan=False, examples=["12.50"])]
    """In the cycle's currency, before tax."""
    reason: Annotated[Text, AfterValidator(_not_blank)]
    """Both parties' statements show it."""


class RevisionRequest(Model):
    run_ids: Annotated[tuple[Id, ...], Field(max_length=100_000)] = ()
    """Runs that together cover the whole cycle exactly once, the unchanged ones included. A void has none."""
    stage: Stage
    note: Text | None = None
    """Why it is issued; a void needs one. Invoices show it, and statements do not."""
    based_on: Annotated[int, Field(strict=True, ge=0, le=10**9)] | None = None
    """The number of the last revision, or 0 for none. If another has come since, the answer is 409."""
    manual_lines: Annotated[tuple[ManualLineRequest, ...], Field(max_length=_MOST_MANUAL_LINES)] | None = None
    """All that hold for the cycle, the unchanged ones included. Absent: the last revision's stay."""

    @model_validator(mode="wrap")
    @classmethod
    def _fits_its_stage(cls, raw: Any, handler: ModelWrapValidatorHandler[Self]) -> Self:
        return validate_with(handler, raw, list(_stage_findings(raw)) if isinstance(raw, Mapping) else [])


def _stage_findings(raw: Mapping[str, Any]) -> Iterator[Finding]:
    if raw.get("stage") != "void":
        if raw.get("run_ids", []) in ([], ()):
            yield ("run_ids",), "name the runs that cover the cycle; only a void has none"
        return
    for name in ("run_ids", "manual_lines"):
        if raw.get(name):
            yield (name,), "a void reverses all of the cycle, and so has none"
    if not str(raw.get("note") or "").strip():
        yield ("note",), "say why the cycle is voided"


def manual_entries(lines: tuple[ManualLineRequest, ...], currency: Currency) -> dict[ManualEntry, int]:
    """In minor units, which nothing here rounds to."""
    entries: dict[ManualEntry, int] = {}
    faults: list[Fault] = []
    for place, line in enumerate(lines):
        entry, problems = ManualEntry(line.payer, line.payee, line.reason), {}
        if line.payer == line.payee:
            problems["to"] = "a party cannot pay itself"
        if entry in entries:
            problems["reason"] = "an earlier line has the same parties and reason; add the two up"
        if line.amount != round(line.amount, currency.decimals):
            problems["amount"] = f"an amount in {currency.code} has at most {currency.decimals} decimals"
        entries[entry] = 0 if problems else currency.minor_units(line.amount)
        faults += (
            Fault(
                f"manual line from '{line.payer}' to '{line.payee}': {problem}",
                pointer("manual_lines", place, name),
            )
            for name, problem in problems.items()
        )
    refuse(faults)
    return entries
