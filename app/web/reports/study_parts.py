"""What the reports of several studies share."""

from collections.abc import Sequence
from dataclasses import dataclass

from app.studies.parts.payments import Payment
from app.web.reports.listing import Listing, listing
from app.web.reports.page import Headline, Section


@dataclass(frozen=True, slots=True)
class Findings:
    headlines: Sequence[Headline | None]
    sections: Sequence[Section]


def payment_listing(title: str, payments: Sequence[Payment]) -> Listing | None:
    def party(kind: str, name: str) -> str:
        return kind.title() if name == kind else f"{kind.title()} {name}"

    rows = [
        {**vars(p), "payer": party(p.payer_kind, p.payer), "payee": party(p.payee_kind, p.payee)}
        for p in payments
    ]
    return listing(title, rows, "payer payee purpose amount", bars="amount", largest="amount", most=15)


def payment_section(payments: Sequence[Payment], code: str) -> Section:
    return Section("Who pays whom", "", [payment_listing(f"Payments, {code}", payments)])


def before_and_after(name: str, heading: str, stem: str = "") -> dict[str, str]:
    """The columns of rows that have a figure before, after and its change."""
    return {name: heading, f"{stem}before": "Before", f"{stem}after": "After", f"{stem}change": "Change"}
