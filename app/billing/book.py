"""What a revision's runs add up to, and its manual lines. Every amount is in whole minor units."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from app.domain.errors import UnbalancedError
from app.domain.results import ParticipantKind


class Account(NamedTuple):
    party: str
    participant: str
    kind: ParticipantKind
    area: str


class ManualEntry(NamedTuple):
    payer: str
    payee: str
    reason: str


@dataclass(slots=True)
class Entry:
    amount: int = 0
    energy_mwh: float = 0.0
    loss_mwh: float | None = None
    components: dict[str, int] = field(default_factory=dict)
    by_owner: dict[str, int] = field(default_factory=dict)
    estimated_mwh: float | None = None


@dataclass(frozen=True, slots=True)
class Book:
    total: int = 0
    run_ids: list[str] = field(default_factory=list)
    entries: dict[Account, Entry] = field(default_factory=dict)
    cells: dict[tuple[str, str], int] = field(default_factory=dict)
    """By paying area and owner."""
    manual: dict[ManualEntry, int] = field(default_factory=dict)

    def plain(self) -> dict[str, Any]:
        """The stored form, which every later release must read."""
        return {
            "total": self.total,
            "run_ids": self.run_ids,
            "entries": [
                [
                    list(account),
                    [e.amount, e.energy_mwh, e.loss_mwh, e.components, e.by_owner, e.estimated_mwh],
                ]
                for account, e in self.entries.items()
            ],
            "cells": [[area, owner, amount] for (area, owner), amount in self.cells.items()],
            **({"manual": [[*line, amount] for line, amount in self.manual.items()]} if self.manual else {}),
        }

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> "Book":
        entries = {Account(*account): Entry(*entry) for account, entry in plain["entries"]}
        cells = {(area, owner): amount for area, owner, amount in plain["cells"]}
        manual = {ManualEntry(*line): amount for *line, amount in plain.get("manual", ())}
        return cls(plain["total"], plain["run_ids"], entries, cells, manual)

    def verify(self) -> None:
        """Raise `UnbalancedError` unless every sum is exact."""
        if broken := list(self._broken_sums()):
            raise UnbalancedError("; ".join(broken[:10]))

    def _broken_sums(self) -> Iterator[str]:
        billed: Counter[tuple[str, str]] = Counter()
        for account, entry in self.entries.items():
            if not sum(entry.components.values()) == sum(entry.by_owner.values()) == entry.amount:
                yield f"the stored parts of the charge of '{account.participant}' do not add up to its amount"
            billed.update({(account.area, owner): amount for owner, amount in entry.by_owner.items()})
        for area, owner in sorted(billed.keys() | self.cells.keys()):
            if billed[area, owner] != self.cells.get((area, owner), 0):
                yield f"what area '{area}' owes '{owner}' is not the sum of its participants' stored charges"
        if sum(self.cells.values()) != self.total:
            yield "the stored matrices do not add up to the runs' totals"
