"""Each run's row and ledger against its result."""

from collections.abc import Iterator
from decimal import Decimal
from typing import Any

from sqlalchemy import Table, func, select
from sqlalchemy.orm import Session

from app.db.packing import BLOCK_MARK
from app.db.period_blocks import Block, pointed_at
from app.db.stored_rows import StoredRow, Tables, stored_rows
from app.domain.money import Currency
from app.services.operations.verify.findings import Finding, disagreements, document, total_faults

Figures = dict[tuple[Any, ...], Any]

_OF_A_CHARGE = ("participant", "kind", "area", "party", "energy_mwh", "loss_mwh", "estimated_mwh")
_LEDGER = ("charges", "charge_components", "charge_owners", "settlement_cells")


def minor_units(currency: Currency, amount: str) -> int:
    return currency.minor_units(Decimal(amount))


def run_faults(session: Session, tables: Tables) -> Iterator[Finding]:
    for run in stored_rows(session, tables["runs"].columns):
        yield from total_faults(tables["runs"], run, _differences(session, tables, run))


def _differences(session: Session, tables: Tables, run: StoredRow) -> Iterator[str]:
    documents, points = tables["run_documents"].c, tables["operating_points"].c
    names = set(session.scalars(select(documents.name).where(documents.run_id == run["id"])))
    ledger = dict(_ledger(session, tables, run["id"]))
    if run["status"] != "succeeded":
        if ledger or "result" in names:
            yield f"it has a result or charges, though its status is {run['status']!r}"
        return
    if missing := {"request", "order", "result"} - names:
        yield f"it lacks the documents {', '.join(sorted(missing))}"
        return
    periods = select(func.count()).where(
        points.run_id == run["id"], points.period.between(0, run["periods"] - 1)
    )
    if (count := session.scalar(periods)) != run["periods"]:
        yield f"{count:,} of its {run['periods']:,} periods are stored"
    yield from _block_faults(session, tables["operating_points"], run["id"])

    packed = select(documents.document).where(documents.run_id == run["id"], documents.name == "result")
    result = document(session.execute(packed).scalar_one())
    ledger |= {(name,): run[name] for name in ("total_minor", "unrecovered_minor")}
    yield from disagreements(ledger, dict(_result(result, Currency.of(run["currency"]))), "its result")
    for table in _LEDGER:
        added = sum(value for path, value in ledger.items() if (path[0], path[-1]) == (table, "amount_minor"))
        if added != run["total_minor"]:
            yield f"its {table} add up to {added}, against its total_minor of {run['total_minor']}"


def _block_faults(session: Session, table: Table, run_id: str) -> Iterator[str]:
    """Each block must unpack to its own sums, and the rows of its periods, and no others, must point to it."""
    held = range(0)
    for row in stored_rows(session, table.columns, table.c.run_id == run_id, in_order=True):
        period, packed = row["period"], row["arrays"]
        if pointed_at(packed) != (held.start if period in held else None):
            yield f"the row of period {period} does not agree with the blocks of periods that are stored"
            return
        if packed.startswith(BLOCK_MARK) and (held := Block(packed).periods).start != period:
            yield f"the row of period {period} holds the block that begins with period {held.start}"
            return


def _ledger(session: Session, tables: Tables, run_id: str) -> Iterator[tuple[tuple[Any, ...], Any]]:
    for name in _LEDGER:
        table = tables[name]
        key = [column.name for column in table.primary_key if column.name != "run_id"]
        figures = [column.name for column in table.columns if not column.primary_key]
        for row in stored_rows(session, table.columns, table.c.run_id == run_id):
            path = (name, *map(row.__getitem__, key))
            yield from (((*path, figure), row[figure]) for figure in figures)


def _result(result: dict[str, Any], currency: Currency) -> Iterator[tuple[tuple[Any, ...], Any]]:
    """In the ledger's terms."""
    for name in ("total", "unrecovered"):
        yield (f"{name}_minor",), minor_units(currency, result[name])
    for line, charge in enumerate(result["charges"]):
        yield from ((("charges", line, name), charge.get(name)) for name in _OF_A_CHARGE)
        yield ("charges", line, "amount_minor"), minor_units(currency, charge["amount"])
        for table, field in (("charge_components", "components"), ("charge_owners", "by_owner")):
            for name, amount in charge[field].items():
                yield (table, line, name, "amount_minor"), minor_units(currency, amount)
    for area, owed in result["settlement"].items():
        for owner, amount in owed.items():
            yield ("settlement_cells", area, owner, "amount_minor"), minor_units(currency, amount)
