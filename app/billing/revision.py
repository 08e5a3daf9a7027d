"""A revision and its statements, from its book and the book of the revision before."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import cache

from app.billing.book import Account, Book, Entry
from app.billing.models import (
    ChargeLine,
    Cycle,
    EarlierStatement,
    EarningLine,
    Figure,
    IssuedStatement,
    ManualLine,
    ManualStatementLine,
    PartyChange,
    Revision,
    RevisionHead,
    Transfer,
)
from app.billing.transfers import Payment, net_payments
from app.domain.errors import Notice, UnbalancedError
from app.domain.money import Currency
from app.domain.results import Matrix
from app.grid.model import id_order


def draw_up(
    cycle: Cycle,
    head: RevisionHead,
    book: Book,
    before: Book,
    earlier: Mapping[str, Sequence[EarlierStatement]],
    warnings: Sequence[Notice] = (),
    assumptions: Sequence[Notice] = (),
) -> tuple[Revision, list[IssuedStatement]]:
    """Whoever had a statement in an `earlier` revision gets one again. Raises `UnbalancedError` if a sum fails."""
    book.verify()
    sheet = _Comparison(cycle, head, book, before)
    parties = _ordered({*sheet.accounts, *sheet.areas, *sheet.owners, *sheet.manual, *earlier})
    is_estimated = any(notice.code == "estimated_values" for notice in assumptions)
    statements = [sheet.statement(party, earlier.get(party, ()), is_estimated) for party in parties]
    _verify(statements)
    now, then = set(book.run_ids), set(before.run_ids)
    revision = Revision(
        **dict(head),
        total=sheet.money(book.total),
        previous_total=sheet.money(before.total),
        run_ids=book.run_ids,
        runs_added=[run_id for run_id in book.run_ids if run_id not in then],
        runs_removed=[run_id for run_id in before.run_ids if run_id not in now],
        settlement=sheet.matrix(book.cells),
        adjustment=sheet.matrix(sheet.adjustment),
        transfers=sheet.transfers,
        changes=[
            PartyChange(
                party=s.party, charged=s.charged, earned=s.earned, amount_due=s.amount_due, manual=s.manual
            )
            for s in statements
            if any(figure.adjustment for figure in (s.charged, s.earned, *s.manual_lines))
        ],
        warnings=list(warnings),
        assumptions=list(assumptions),
        manual_lines=[
            ManualLine.model_validate(
                {"from": payer, "to": payee, "amount": sheet.money(amount), "reason": reason}
            )
            for (payer, payee, reason), amount in book.manual.items()
        ],
    )
    return revision, statements


def _verify(statements: Sequence[IssuedStatement]) -> None:
    if sum(s.total for s in statements) or sum(s.amount_due for s in statements):
        raise UnbalancedError("the statements do not add up to zero")
    for statement in statements:
        if sum(earlier.amount_due for earlier in statement.earlier) != statement.previous_total:
            raise UnbalancedError(f"the earlier statements of '{statement.party}' miss its previous total")


def _estimate_notice(entries: Sequence[Entry]) -> Notice:
    if own := [entry.estimated_mwh for entry in entries if entry.estimated_mwh is not None]:
        return Notice(
            "estimated_values", f"{sum(own):,.3f} MWh of your energy are estimated, and not metered."
        )
    return Notice(
        "estimated_values",
        "Some values that this cycle was settled on are estimated. None is your own energy.",
    )


def _ordered(names: Iterable[str]) -> list[str]:
    return sorted(sorted(names), key=id_order)


def _added(parts: Iterable[Mapping[str, int]]) -> Counter[str]:
    sums: Counter[str] = Counter()
    for part in parts:
        sums.update(part)
    return sums


def _manual_by_party(*books: Book) -> dict[str, dict[tuple[str, str], list[int]]]:
    """Party to counterparty and reason to what the party pays in each book."""
    lines: defaultdict[str, dict[tuple[str, str], list[int]]] = defaultdict(dict)
    for side, book in enumerate(books):
        for (payer, payee, reason), amount in book.manual.items():
            for party, other, paid in ((payer, payee, amount), (payee, payer, -amount)):
                lines[party].setdefault((other, reason), [0] * len(books))[side] += paid
    return dict(lines)


class _Comparison:
    def __init__(self, cycle: Cycle, head: RevisionHead, book: Book, before: Book) -> None:
        self._cycle, self._head, self._books = cycle, head, (book, before)
        self.money = cache(Currency.of(cycle.currency).amount)
        self.accounts: defaultdict[str, list[Account]] = defaultdict(list)
        known = sorted(book.entries.keys() | before.entries.keys())
        for account in sorted(known, key=lambda account: id_order(account.participant)):
            self.accounts[account.party].append(account)

        self.manual = _manual_by_party(book, before)
        self.adjustment = Counter(book.cells)
        self.adjustment.subtract(before.cells)
        self.areas = dict.fromkeys(_ordered({area for area, _ in self.adjustment}))
        self.owners = dict.fromkeys(_ordered({owner for _, owner in self.adjustment}))
        owes: Counter[str] = Counter()
        for (area, owner), amount in self.adjustment.items():
            owes[area] += amount
            owes[owner] -= amount
        self.transfers = [
            Transfer.model_validate({"from": payer, "to": payee, "amount": self.money(amount)})
            for payer, payee, amount in (*net_payments(owes), *self._manual_payments())
        ]

    def _manual_payments(self) -> list[Payment]:
        """Netted within each pair alone, so that nobody learns of a line between two others."""
        owes: Counter[tuple[str, str]] = Counter()
        for party, lines in self.manual.items():
            for (other, _), (now, then) in lines.items():
                owes[party, other] += now - then
        return sorted((payer, payee, amount) for (payer, payee), amount in owes.items() if amount > 0)

    def matrix(self, cells: Mapping[tuple[str, str], int]) -> Matrix:
        areas, owners = _ordered({area for area, _ in cells}), _ordered({owner for _, owner in cells})
        return {area: {owner: self.money(cells.get((area, owner), 0)) for owner in owners} for area in areas}

    def _figure(self, now: int, then: int) -> Figure:
        return Figure(amount=self.money(now), previous=self.money(then), adjustment=self.money(now - then))

    def _figures(self, now: Mapping[str, int], then: Mapping[str, int]) -> dict[str, Figure]:
        return {name: self._figure(now.get(name, 0), then.get(name, 0)) for name in sorted({*now, *then})}

    def _charge(self, account: Account, now: Entry, then: Entry) -> ChargeLine:
        return ChargeLine(
            **dict(self._figure(now.amount, then.amount)),
            participant=account.participant,
            kind=account.kind,
            area=account.area,
            energy_mwh=now.energy_mwh,
            previous_energy_mwh=then.energy_mwh,
            loss_mwh=now.loss_mwh,
            estimated_mwh=now.estimated_mwh,
            components=self._figures(now.components, then.components),
            by_owner=self._figures(now.by_owner, then.by_owner),
        )

    def statement(
        self, party: str, earlier: Sequence[EarlierStatement], is_estimated: bool
    ) -> IssuedStatement:
        accounts = self.accounts.get(party, [])
        entries = [[book.entries.get(account) or Entry() for account in accounts] for book in self._books]
        payers = self.areas if party in self.owners else {}
        earnings = {area: [book.cells.get((area, party), 0) for book in self._books] for area in payers}
        charged = [sum(entry.amount for entry in side) for side in entries]
        earned = [sum(amounts[side] for amounts in earnings.values()) for side in (0, 1)]
        lines = self.manual.get(party, {})
        manual = [sum(amounts[side] for amounts in lines.values()) for side in (0, 1)]
        total, previous = (charged[side] - earned[side] + manual[side] for side in (0, 1))
        collected = (sum(book.cells.get((party, owner), 0) for owner in self.owners) for book in self._books)
        return IssuedStatement(
            cycle_id=self._cycle.id,
            cycle_name=self._cycle.name,
            revision=self._head.number,
            stage=self._head.stage,
            issued_at=self._head.issued_at,
            currency=self._cycle.currency,
            party=party,
            total=self.money(total),
            previous_total=self.money(previous),
            amount_due=self.money(total - previous),
            start=self._cycle.start,
            end=self._cycle.end,
            charged=self._figure(*charged),
            earned=self._figure(*earned),
            components=self._figures(*(_added(entry.components for entry in side) for side in entries)),
            charges=list(map(self._charge, accounts, *entries)),
            earnings=[
                EarningLine(**dict(self._figure(*amounts)), area=area)
                for area, amounts in earnings.items()
                if any(amounts)
            ],
            earlier=list(earlier),
            collected=self._figure(*collected) if party in self.areas else None,
            transfers=[t for t in self.transfers if party in (t.payer, t.payee)],
            assumptions=[_estimate_notice(entries[0])] if is_estimated else [],
            manual=self._figure(*manual) if lines else None,
            manual_lines=[
                ManualStatementLine(**dict(self._figure(*amounts)), counterparty=other, reason=reason)
                for (other, reason), amounts in lines.items()
            ],
        )
