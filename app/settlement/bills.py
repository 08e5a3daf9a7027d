"""A ledger as money. Rounding goes top down: the total, the matrix, each bill by owner, then its components."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from app.domain.fields import BoolArray, FloatArray, IntArray
from app.domain.money import Currency
from app.domain.results import Charge, ParticipantKind, RunResult
from app.grid.topology import grouping
from app.settlement.ledger import Ledger
from app.settlement.netting import net_positions
from app.settlement.rounding import MinorUnits, apportion, rounded, split, split_rows


class Participant(NamedTuple):
    id: str
    kind: ParticipantKind
    party: str


@dataclass(frozen=True, slots=True)
class Addressees:
    """Who the rows and the accounts of a run's ledger are."""

    participants: Sequence[Participant]
    area: IntArray
    listed: BoolArray
    """The rows that get a charge even if it comes to nothing."""
    areas: Sequence[str]
    owners: Sequence[str]
    levels: Sequence[str] | None
    estimated_mwh: Mapping[int, float] = field(default_factory=dict)
    """Of the rows that have estimated values."""
    whole: IntArray | None = None
    """Where a party changes: by row, the number of the bill that it would be part of without the change."""

    def with_other_parties(self, rows: BoolArray) -> BoolArray:
        """If one party of a participant has a charge then all do: who may read its usage goes by the charges."""
        if self.whole is None:
            return rows
        charged = {self.participants[row][:2] for row in np.flatnonzero(rows).tolist()}
        return np.array([who[:2] in charged for who in self.participants])


class _Rounding:
    """A bill is rounded whole and then divided among its parties, so that a change of party moves no other."""

    def __init__(self, to: Addressees, currency: Currency) -> None:
        self._to, self._currency = to, currency

    def _merged(self, values: FloatArray) -> FloatArray:
        whole = self._to.whole
        return values if whole is None else np.asarray(grouping(whole, whole[-1] + 1) @ values)

    def _within(self, amounts: FloatArray, group: IntArray, totals: MinorUnits) -> MinorUnits:
        """Each column of a group's rows adds up to the group's total in that column."""
        cell = (group[:, None] * amounts.shape[1] + np.arange(amounts.shape[1])).ravel()
        return apportion(amounts.ravel(), cell, totals.ravel(), self._currency).reshape(amounts.shape)

    def by_owner(self, amounts: FloatArray, matrix: MinorUnits) -> MinorUnits:
        area, whole = self._to.area, self._to.whole
        if whole is None:
            return self._within(amounts, area, matrix)
        first_rows = np.unique(whole, return_index=True)[1]
        return self._within(amounts, whole, self._within(self._merged(amounts), area[first_rows], matrix))

    def parts(self, amounts: FloatArray, totals: MinorUnits) -> MinorUnits:
        """Each row adds up to its total."""
        if (whole := self._to.whole) is None:
            return split_rows(amounts, totals, self._currency)
        whole_totals = np.bincount(whole, totals).astype(np.int64)
        result = split_rows(self._merged(amounts), whole_totals, self._currency)[whole]
        divided = np.bincount(whole)[whole] > 1
        if divided.any():
            result[divided] = split_rows(amounts[divided], totals[divided], self._currency)
        return result


def settle_ledger(ledger: Ledger, to: Addressees, currency: Currency, hours: Sequence[float]) -> RunResult:
    owner_count, area_count = len(to.owners), len(to.areas)
    by_account = np.add.reduce(list(ledger.amounts.values())).reshape(len(to.area), owner_count, -1)
    by_owner = by_account.sum(axis=2)
    cells = grouping(to.area, area_count) @ by_owner
    charged = math.fsum(cells.ravel())

    total = rounded(charged, currency)
    matrix = split(cells, total, currency)
    rounding = _Rounding(to, currency)
    owed = rounding.by_owner(by_owner, matrix)
    amounts = owed.sum(axis=1)
    parts = rounding.parts(np.column_stack([a.sum(axis=1) for a in ledger.amounts.values()]), amounts)
    by_level = rounding.parts(by_account.sum(axis=1), amounts) if to.levels else None

    money = currency.amount
    loses = ledger.loss_mwh != 0 if ledger.loss_mwh is not None else False
    rows = np.flatnonzero(to.with_other_parties(to.listed | owed.any(axis=1) | parts.any(axis=1) | loses))

    def nonzero(names: Sequence[str], values: MinorUnits) -> list[dict[str, Decimal]]:
        found: list[dict[str, Decimal]] = [{} for _ in range(len(rows))]
        places, columns = np.nonzero(values[rows])
        figures = currency.amounts(values[rows[places], columns].tolist())
        for place, column, amount in zip(places.tolist(), columns.tolist(), figures, strict=True):
            found[place][names[column]] = amount
        return found

    by_component: list[dict[str, Decimal]] = [{} for _ in range(len(rows))]
    for name, column in zip(ledger.amounts, parts[rows].T.tolist(), strict=True):
        for components, amount in zip(by_component, currency.amounts(column), strict=True):
            components[name] = amount
    absent = [None] * len(rows)
    figures = zip(
        rows.tolist(),
        to.area[rows].tolist(),
        currency.amounts(amounts[rows].tolist()),
        by_component,
        nonzero(to.owners, owed),
        ledger.energy_mwh[rows].tolist(),
        absent if ledger.loss_mwh is None else ledger.loss_mwh[rows].tolist(),
        nonzero(to.levels, by_level) if to.levels and by_level is not None else absent,
        strict=True,
    )
    charges = [
        {
            "participant": to.participants[row].id,
            "kind": to.participants[row].kind,
            "area": to.areas[area],
            "party": to.participants[row].party,
            "amount": amount,
            "components": components,
            "by_owner": owner_amounts,
            "energy_mwh": energy_mwh,
            "loss_mwh": lost_mwh,
            "by_voltage": level_amounts,
            "estimated_mwh": to.estimated_mwh.get(row),
        }
        for row, area, amount, components, owner_amounts, energy_mwh, lost_mwh, level_amounts in figures
    ]
    settlement = {
        area: dict(zip(to.owners, map(money, row), strict=True))
        for area, row in zip(to.areas, matrix.tolist(), strict=True)
    }

    def optional(amount: float | None) -> Decimal | None:
        return None if amount is None else money(rounded(amount, currency))

    return RunResult(
        hours=math.fsum(hours),
        dispatch_cost=optional(ledger.dispatch_cost),
        merchandising_surplus=optional(ledger.merchandising_surplus),
        losses_mwh=ledger.losses_mwh,
        total=money(total),
        # Rounded as a whole, so that the two add up to the cost to recover.
        unrecovered=money(rounded(charged + ledger.unrecovered, currency) - total),
        charges=tuple(map(Charge.unchecked, charges)),
        settlement=settlement,
        net_positions=net_positions(settlement, currency),
        by_voltage=(
            dict(zip(to.levels, map(money, by_level.sum(axis=0).tolist()), strict=True))
            if to.levels and by_level is not None
            else None
        ),
        tariffs=tuple(ledger.tariffs) or None,
        unserved_mwh=round(ledger.unserved_mwh, 9),
    )
