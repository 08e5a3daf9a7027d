"""Each revision: its book against its runs' ledgers, and its document and statements against its book."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import partial
from typing import Any

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from app.billing.book import Account, Book
from app.db.stored_rows import StoredRow, Tables, stored_rows
from app.domain.money import Currency
from app.services.operations.verify.findings import Finding, disagreements, document, total_faults
from app.services.operations.verify.runs import Figures, minor_units


def revision_faults(session: Session, tables: Tables) -> Iterator[Finding]:
    revisions = tables["revisions"]
    for cycle in stored_rows(session, tables["cycles"].columns):
        numbers = select(revisions.c.number).filter_by(cycle_id=cycle["id"]).order_by(revisions.c.number)
        before = _Standing()
        for number in session.scalars(numbers).all():
            place = (revisions.c.cycle_id == cycle["id"], revisions.c.number == number)
            (row,) = stored_rows(session, revisions.columns, *place)
            check = _RevisionCheck(session, tables, cycle, row, before)
            yield from check.faults()
            before = check.standing


@dataclass(slots=True)
class _Standing:
    """What a cycle has billed, up to a revision."""

    number: int = 0
    total_minor: int = 0
    by_party: dict[str, int] = field(default_factory=dict)


class _RevisionCheck:
    def __init__(
        self, session: Session, tables: Tables, cycle: StoredRow, row: StoredRow, before: _Standing
    ) -> None:
        self._session, self._tables, self._cycle, self._row, self._before = (
            session,
            tables,
            cycle,
            row,
            before,
        )
        self._booked: dict[str, Counter[str]] | None = None
        self.standing = _Standing(row["number"], row["total_minor"])

    def faults(self) -> Iterator[Finding]:
        of_revision = partial(total_faults, self._tables["revisions"], self._row)
        yield from of_revision(self._book_differences())
        statements = self._tables["statements"]
        for statement in stored_rows(
            self._session, statements.columns, statements.c.revision_id == self._row["id"]
        ):
            self.standing.by_party[statement["party"]] = statement["total_minor"]
            yield from total_faults(statements, statement, self._statement_differences(statement))
        yield from of_revision(self._sum_differences())

    def _minor(self, amount: str) -> int:
        return minor_units(Currency.of(self._cycle["currency"]), amount)

    def _book_differences(self) -> Iterator[str]:
        row, billed = self._row, self._tables["revision_runs"].c
        if row["number"] != self._before.number + 1:
            yield f"its number is {row['number']}, and its cycle has no revision {row['number'] - 1}"
        book = Book.from_plain(document(row["book"]))
        self._booked = _by_party(book)
        run_ids = self._session.scalars(select(billed.run_id).filter_by(revision_id=row["id"]))
        if differing := set(run_ids) ^ set(book.run_ids):
            yield f"its book and revision_runs disagree on the runs {', '.join(sorted(differing))}"
        yield from disagreements({"total_minor": row["total_minor"]}, {"total_minor": book.total}, "its book")
        yield from disagreements(_figures(book), self._ledger_sums(), "its runs' ledgers")

        issued = document(row["document"])
        stored = {name: row[name] for name in ("cycle_id", "number", "stage", "issued_by", "note")}
        stored |= {"currency": self._cycle["currency"], "run_ids": book.run_ids}
        shown = {name: issued[name] for name in stored}
        stored |= {"total": row["total_minor"], "previous_total": self._before.total_minor}
        shown |= {name: self._minor(issued[name]) for name in ("total", "previous_total")}
        stored["issued_at"], shown["issued_at"] = _instant(row["issued_at"]), _instant(issued["issued_at"])
        yield from disagreements(stored, shown, "its document")
        matrix = Counter(
            {
                (area, owner): self._minor(owed[owner])
                for area, owed in issued["settlement"].items()
                for owner in owed
            }
        )
        yield from disagreements(_without_zeros(book.cells), _without_zeros(matrix), "its document")

    def _ledger_sums(self) -> Figures:
        """Apart from the code that issues, so that a fault in that one does not hide itself."""
        charges, cells, runs, billed = map(
            self._tables.__getitem__, ("charges", "settlement_cells", "runs", "revision_runs")
        )
        run_ids = select(billed.c.run_id).filter_by(revision_id=self._row["id"])
        account = [charges.c[name] for name in Account._fields]
        sums = {
            "total": select(func.sum(runs.c.total_minor)).where(runs.c.id.in_(run_ids)),
            "charge": select(*account, func.sum(charges.c.amount_minor))
            .where(charges.c.run_id.in_(run_ids))
            .group_by(*account),
            "matrix": select(cells.c.area, cells.c.owner, func.sum(cells.c.amount_minor))
            .where(cells.c.run_id.in_(run_ids))
            .group_by(cells.c.area, cells.c.owner),
        }
        for name in ("component", "owner"):
            parts = self._tables[f"charge_{name}s"].c
            sums[name] = (
                select(*account, parts[name], func.sum(parts.amount_minor))
                .where(
                    parts.run_id == charges.c.run_id, parts.line == charges.c.line, parts.run_id.in_(run_ids)
                )
                .group_by(*account, parts[name])
            )
        return {
            (name, *path): int(amount or 0)
            for name, query in sums.items()
            for *path, amount in self._session.execute(query)
        }

    def _statement_differences(self, statement: StoredRow) -> Iterator[str]:
        party, total, due = statement["party"], statement["total_minor"], statement["due_minor"]
        previous = self._before.by_party.get(party, 0)
        if total - previous != due:
            yield f"due_minor is {due}, and its total has gone from {previous} to {total}"
        issued, cycle = document(statement["document"]), self._cycle
        stored = {"party": party, "revision": self._row["number"], "stage": self._row["stage"]}
        stored |= {"cycle_id": cycle["id"], "cycle_name": cycle["name"], "currency": cycle["currency"]}
        shown = {name: issued[name] for name in stored}
        stored |= {"total": total, "previous_total": previous, "amount_due": due}
        shown |= {name: self._minor(issued[name]) for name in ("total", "previous_total", "amount_due")}
        stored |= {"start": _instant(cycle["starts_at"]), "end": _instant(cycle["ends_at"])}
        shown |= {name: _instant(issued[name]) for name in ("start", "end")}
        yield from disagreements(stored, shown, "its document")
        if self._booked is None:
            return
        booked = {name: amounts[party] for name, amounts in self._booked.items()}
        figures = {"total": total}
        for name, lines in (("charged", "charges"), ("earned", "earnings"), ("manual", "manual_lines")):
            figures[name] = self._minor(issued[name]["amount"]) if issued.get(name) else 0
            if sum(self._minor(line["amount"]) for line in issued.get(lines, ())) != figures[name]:
                yield f"the {lines} in its document do not add up to {figures[name]}"
        yield from disagreements(figures, booked, "the revision's book")

    def _sum_differences(self) -> Iterator[str]:
        totals = self.standing.by_party
        if added := sum(totals.values()):
            yield f"its statements add up to {added}, and not to zero"
        owed = {party for amounts in (self._booked or {}).values() for party in amounts}
        for party in sorted((owed | self._before.by_party.keys()) - totals.keys()):
            yield f"it has no statement for {party!r}"


def _instant(time: str | datetime) -> str:
    parsed = datetime.fromisoformat(time) if isinstance(time, str) else time
    return (parsed.astimezone(UTC) if parsed.tzinfo else parsed.replace(tzinfo=UTC)).isoformat()


def _without_zeros(amounts: Mapping[Any, int]) -> dict[Any, int]:
    return {name: amount for name, amount in amounts.items() if amount}


def _figures(book: Book) -> Figures:
    figures: Figures = {("total",): book.total} | {
        ("matrix", *cell): amount for cell, amount in book.cells.items()
    }
    for account, entry in book.entries.items():
        figures["charge", *account] = entry.amount
        for kind, parts in (("component", entry.components), ("owner", entry.by_owner)):
            figures |= {(kind, *account, name): amount for name, amount in parts.items()}
    return figures


def _by_party(book: Book) -> dict[str, Counter[str]]:
    sums: dict[str, Counter[str]] = {name: Counter() for name in ("charged", "earned", "manual", "total")}
    lines = [("charged", account.party, entry.amount) for account, entry in book.entries.items()]
    lines += (("earned", owner, amount) for (_, owner), amount in book.cells.items())
    for (payer, payee, _), amount in book.manual.items():
        lines += (("manual", payer, amount), ("manual", payee, -amount))
    for name, party, amount in lines:
        sums[name][party] += amount
        sums["total"][party] += -amount if name == "earned" else amount
    return sums
