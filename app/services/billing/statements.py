"""Reads issued statements."""

from typing import Any
from urllib.parse import quote, urlencode

import orjson
from pydantic import Field
from sqlalchemy import and_, func, or_, select
from sqlalchemy.orm import Session

from app.billing.models import RunLine, Statement, StatementSummary
from app.db.backoffice_models import CycleRow, RevisionRow, RevisionRunRow, StatementRow
from app.db.models import ChargeRow, RunRow, SettlementCellRow
from app.db.packing import unpack
from app.domain.money import Currency
from app.services.billing.cycles import found_revision
from app.services.errors import NotFoundError
from app.services.links import link
from app.services.paging import EXAMPLE_ID, Page, PageQuery, bad_cursor, cursor_numbers
from app.services.store import Store


class ListedStatement(StatementSummary):
    url: str


class StatementQuery(PageQuery):
    party: str | None = None
    """A party's key always gets its own."""
    cycle_id: str | None = None
    revision: int | None = Field(None, ge=1, le=10**9)


def name_segment(party: str) -> str:
    # A client would resolve a segment of dots before it sent the request.
    return party.replace(".", "%2E") if party in (".", "..") else quote(party, safe="")


def statement_url(cycle_id: str, number: int, party: str, collection: str = "statements") -> str:
    return link(f"/v1/cycles/{cycle_id}/revisions/{number}/{collection}/{name_segment(party)}")


def list_statements(store: Store, query: StatementQuery) -> Page[ListedStatement]:
    """The newest revision first, and within it by party."""
    wanted = (
        select(StatementRow, RevisionRow, CycleRow).select_from(StatementRow).join(RevisionRow).join(CycleRow)
    )
    wanted = wanted.where(
        CycleRow.id != EXAMPLE_ID if query.cycle_id is None else CycleRow.id == query.cycle_id
    )
    wanted = wanted if query.party is None else wanted.where(StatementRow.party == query.party)
    wanted = wanted if query.revision is None else wanted.where(RevisionRow.number == query.revision)
    if query.cursor:
        revision_id, _, place = query.cursor.partition("-")
        if len(revision_id) != 32 or not place:
            raise bad_cursor()
        (line,) = cursor_numbers(place, 1)
        later_line = and_(RevisionRow.id == revision_id, StatementRow.line >= line)
        wanted = wanted.where(or_(RevisionRow.id < revision_id, later_line))
    with store.db.read() as session:
        order = (RevisionRow.id.desc(), StatementRow.line)
        rows = session.execute(wanted.order_by(*order).limit(query.limit + 1)).all()
        following = None
        if len(rows) > query.limit:
            # One party's line would tell it how many others there are.
            following = f"{rows[-1][1].id}-{rows[-1][0].line if query.party is None else 0}"
        return Page(rows=[_listed(*row) for row in rows[: query.limit]], next=following)


def list_statements_of(store: Store, cycle_id: str, number: int, query: PageQuery) -> Page[ListedStatement]:
    with store.db.read() as session:
        found_revision(session, cycle_id, number)
    return list_statements(store, StatementQuery(**dict(query), cycle_id=cycle_id, revision=number))


def _listed(row: StatementRow, revision: Any, cycle: CycleRow) -> ListedStatement:
    money = Currency.of(cycle.currency).amount
    return ListedStatement(
        cycle_id=cycle.id,
        cycle_name=cycle.name,
        revision=revision.number,
        stage=revision.stage,
        issued_at=revision.issued_at,
        currency=cycle.currency,
        party=row.party,
        total=money(row.total_minor),
        previous_total=money(row.total_minor - row.due_minor),
        amount_due=money(row.due_minor),
        url=statement_url(cycle.id, revision.number, row.party),
    )


def read_statement(store: Store, cycle_id: str, number: int, party: str) -> Statement:
    """As it was issued, with its share of each run. The error does not tell which part is missing."""
    wanted = select(StatementRow.revision_id, StatementRow.document).filter_by(party=party).join(RevisionRow)
    with store.db.read() as session:
        row = session.execute(wanted.filter_by(cycle_id=cycle_id, number=number)).first()
        if row is None:
            raise NotFoundError(
                f"there is no statement of '{party}' in revision {number} of cycle '{cycle_id}'"
            )
        issued = orjson.loads(unpack(row.document))
        runs = _run_lines(session, row.revision_id, party, Currency.of(issued["currency"]))
    breakdown_url = statement_url(cycle_id, number, party, "breakdowns")
    return Statement.model_validate({**issued, "runs": runs, "breakdown_url": breakdown_url})


def _run_lines(session: Session, revision_id: str, party: str, currency: Currency) -> list[RunLine]:
    billed = select(RevisionRunRow.run_id).filter_by(revision_id=revision_id)

    def by_run(table: Any, whose: Any) -> dict[str, int]:
        sums = select(table.run_id, func.sum(table.amount_minor)).where(
            table.run_id.in_(billed), whose == party
        )
        return {run_id: int(amount) for run_id, amount in session.execute(sums.group_by(table.run_id))}

    charged, earned = by_run(ChargeRow, ChargeRow.party), by_run(SettlementCellRow, SettlementCellRow.owner)
    runs = select(RunRow.id, RunRow.starts_at, RunRow.ends_at, RunRow.periods, RunRow.method_name)
    as_party, as_owner = urlencode({"party": party}), urlencode({"owner": party})
    return [
        RunLine(
            run_id=run.id,
            start=run.starts_at,
            end=run.ends_at,
            periods=run.periods,
            method=run.method_name,
            charged=currency.amount(charged.get(run.id, 0)),
            earned=currency.amount(earned.get(run.id, 0)),
            charges_url=link(f"/v1/runs/{run.id}/charges?{as_party}") if run.id in charged else None,
            holdings_url=link(f"/v1/runs/{run.id}/holdings?{as_owner}") if run.id in earned else None,
        )
        for run in session.execute(runs.where(RunRow.id.in_(billed)).order_by(RunRow.starts_at))
        if run.id in charged or run.id in earned
    ]
