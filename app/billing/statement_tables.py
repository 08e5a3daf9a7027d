"""A statement as tables: sheets for a workbook, and all of them in one for CSV."""

from collections.abc import Iterable
from decimal import Decimal

from app.billing.models import Figure, Statement
from app.domain.table import Cell, ColumnKind, Row, Table

_FIGURE = "amount previous adjustment"
_KINDS: dict[str, ColumnKind] = {
    **dict.fromkeys(f"{_FIGURE} total amount_due charged earned".split(), "money"),
    **dict.fromkeys(("energy_mwh", "previous_energy_mwh", "loss_mwh", "estimated_mwh"), "number"),
    **dict.fromkeys(("revision", "periods"), "integer"),
}


def _table(columns: str, rows: Iterable[Row]) -> Table:
    return Table.of({name: _KINDS.get(name, "text") for name in columns.split()}, list(rows))


def _cells(figure: Figure) -> tuple[Decimal, Decimal, Decimal]:
    return figure.amount, figure.previous, figure.adjustment


def _heading(s: Statement) -> dict[str, Cell]:
    return {
        "party": s.party,
        "cycle": s.cycle_name,
        "cycle_id": s.cycle_id,
        "start": s.start.isoformat(),
        "end": s.end.isoformat(),
        "revision": s.revision,
        "stage": s.stage,
        "issued_at": s.issued_at.isoformat(),
        "currency": s.currency,
    }


def _sections(s: Statement) -> dict[str, Table]:
    summary: list[Row] = [
        ("charged", *_cells(s.charged)),
        ("earned", *_cells(s.earned)),
        *([("manual", *_cells(s.manual))] if s.manual else []),
        ("total", s.total, s.previous_total, s.amount_due),
        *([("collected", *_cells(s.collected))] if s.collected else []),
    ]
    estimated: list[Row] = [
        (c.participant, c.kind, c.area, c.estimated_mwh) for c in s.charges if c.estimated_mwh is not None
    ]
    marks = {
        "estimates": _table("participant kind area estimated_mwh", estimated),
        "assumptions": _table("code message", ((notice.code, notice.message) for notice in s.assumptions)),
    }
    manual = _table(
        f"counterparty reason {_FIGURE}", ((m.counterparty, m.reason, *_cells(m)) for m in s.manual_lines)
    )
    return {
        "summary": _table(f"item {_FIGURE}", summary),
        "charges": _table(
            f"participant kind area energy_mwh previous_energy_mwh loss_mwh {_FIGURE}",
            (
                (c.participant, c.kind, c.area, c.energy_mwh, c.previous_energy_mwh, c.loss_mwh, *_cells(c))
                for c in s.charges
            ),
        ),
        "components": _table(
            f"participant kind area component {_FIGURE}",
            (
                (c.participant, c.kind, c.area, n, *_cells(f))
                for c in s.charges
                for n, f in c.components.items()
            ),
        ),
        "owners": _table(
            f"participant kind area owner {_FIGURE}",
            (
                (c.participant, c.kind, c.area, n, *_cells(f))
                for c in s.charges
                for n, f in c.by_owner.items()
            ),
        ),
        "earnings": _table(f"area {_FIGURE}", ((e.area, *_cells(e)) for e in s.earnings)),
        "earlier": _table(
            "revision stage issued_at total amount_due",
            ((e.revision, e.stage, e.issued_at.isoformat(), e.total, e.amount_due) for e in s.earlier),
        ),
        "transfers": _table("from to amount", ((t.payer, t.payee, t.amount) for t in s.transfers)),
        "runs": _table(
            "run_id start end periods method charged earned charges_url holdings_url",
            (
                (
                    *(r.run_id, r.start.isoformat(), r.end.isoformat(), r.periods, r.method),
                    *(r.charged, r.earned, r.charges_url, r.holdings_url),
                )
                for r in s.runs
            ),
        ),
        **(marks if s.assumptions else {}),
        **({"manual_lines": manual} if s.manual_lines else {}),
    }


def statement_sheets(statement: Statement) -> dict[str, Table]:
    amounts = {name: getattr(statement, name) for name in ("total", "previous_total", "amount_due")}
    return {
        "statement": _table("item value", (_heading(statement) | amounts).items()),
        **_sections(statement),
    }


def statement_table(statement: Statement) -> Table:
    """Each row names its `section`, and leaves empty the columns of the others."""
    heading = _heading(statement)
    head = _table(
        " ".join([*heading, "total", "amount_due"]),
        [(*heading.values(), statement.total, statement.amount_due)],
    )
    sections = {"statement": head, **_sections(statement)}
    columns = ["section", *dict.fromkeys(name for table in sections.values() for name in table.columns)]
    records = (
        {"section": section, "party": statement.party, **dict(zip(table.columns, row, strict=True))}
        for section, table in sections.items()
        for row in table.rows()
    )
    return _table(" ".join(columns), (tuple(map(record.get, columns)) for record in records))
