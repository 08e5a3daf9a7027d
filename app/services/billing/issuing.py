"""Issues a revision: all of it in one transaction, under its cycle's lock. Runs in a worker."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Any, cast, get_args

import orjson
from pydantic import Field
from sqlalchemy import func, select
from sqlalchemy.orm import Session

from app.billing.book import Account, Book, Entry
from app.billing.coverage import RunSpan, coverage_faults
from app.billing.models import Cycle, EarlierStatement, RevisionHead, Stage
from app.billing.revision import draw_up
from app.db.backoffice_models import CycleRow, RevisionRow, RevisionRunRow, StatementRow
from app.db.base import new_id
from app.db.database import insert_rows, shared_now
from app.db.models import (
    ChargeComponentRow,
    ChargeOwnerRow,
    ChargeRow,
    OwnershipRow,
    RunRow,
    SettlementCellRow,
)
from app.db.packing import pack, unpack
from app.domain.errors import Fault, Notice, TooLargeError, listing, refuse
from app.domain.fields import Id, Model, Text
from app.domain.money import Currency
from app.domain.parsing import parse
from app.formats.json_text import load_json
from app.services.billing.cycles import cycle_of
from app.services.idempotency import NO_KEY, RetryKey
from app.services.json_bytes import canonical, to_json
from app.services.networks.lineage import ownership_rows
from app.services.operations.audit_log import current_actor
from app.services.store import Store, found

_IDS_A_QUERY = 5000
# A run's warnings that mean planning values were billed.
_REPEATED = ("series_missing", "stored_series_unused")
# Sums and their differences must fit the databases' 64 bits.
_LARGEST_TOTAL_MINOR = 2**60
# To the watt-hour, so that the order in which a database adds does not show.
_MWH_DECIMALS = 6


class RevisionRequest(Model):
    run_ids: Annotated[tuple[Id, ...], Field(min_length=1, max_length=100_000)]
    """Runs that together cover the whole cycle exactly once, the unchanged ones included."""
    stage: Stage
    note: Text | None = None
    """Why it is issued. Statements do not show it."""


def issue_revision(store: Store, cycle_id: str, body: bytes, key: RetryKey = NO_KEY) -> tuple[int, bytes]:
    """The revision's number, and the `Revision` as JSON."""
    raw = load_json(body, store.settings.read_limits)
    request, revision_id = parse(RevisionRequest, raw), new_id()
    with store.db.write() as session:
        key = key.of_request(b"revision", cycle_id.encode(), canonical(raw))
        if earlier := key.claim(session, revision_id):
            row = found(session, RevisionRow, earlier, "revision")
        else:
            row = record_revision(session, cycle_id, request, revision_id)
        return row.number, unpack(row.document)


def record_revision(
    session: Session, cycle_id: str, request: RevisionRequest, revision_id: str
) -> RevisionRow:
    # Whoever comes second waits here, and then finds the first one's revision as the last.
    cycle = cycle_of(session, found(session, CycleRow, cycle_id, "cycle", lock=True))
    runs = _covering_runs(session, cycle, request.run_ids)
    last = session.scalar(select(RevisionRow).filter_by(cycle_id=cycle_id, number=cycle.latest_revision or 0))
    insert_rows(session, RevisionRunRow, [(revision_id, run.id) for run in runs])
    book = _book(session, revision_id, runs)
    head = RevisionHead(
        cycle_id=cycle_id,
        number=(cycle.latest_revision or 0) + 1,
        stage=request.stage,
        currency=cycle.currency,
        issued_at=shared_now(session),
        issued_by=current_actor().name,
        note=request.note,
    )
    before = Book.from_plain(orjson.loads(unpack(last.book))) if last else Book()
    warnings = list(_warnings(session, head, revision_id, runs, last))
    assumed = _of_runs({run.id: run.assumptions or [] for run in runs})
    revision, statements = draw_up(cycle, head, book, before, _earlier(session, cycle), warnings, assumed)

    minor = Currency.of(cycle.currency).minor_units
    rows = [
        (revision_id, line, s.party, minor(s.total), minor(s.amount_due), pack(to_json(s)))
        for line, s in enumerate(statements)
    ]
    insert_rows(session, StatementRow, rows)
    row = RevisionRow(
        id=revision_id,
        **head.model_dump(exclude={"currency"}),
        total_minor=book.total,
        book=pack(orjson.dumps(book.plain())),
        document=pack(to_json(revision)),
    )
    session.add(row)
    return row


def _covering_runs(session: Session, cycle: Cycle, run_ids: Sequence[str]) -> list[RunRow]:
    """In the order of time, and locked against deletion."""
    ids = sorted(set(run_ids))
    runs: list[RunRow] = []
    for first in range(0, len(ids), _IDS_A_QUERY):
        wanted = select(RunRow).where(RunRow.id.in_(ids[first : first + _IDS_A_QUERY])).order_by(RunRow.id)
        runs += session.scalars(wanted.with_for_update(read=True))
    spans = {run.id: RunSpan(run.id, run.status, run.currency, run.starts_at, run.ends_at) for run in runs}
    refuse(coverage_faults(cycle, run_ids, spans))
    if sum(abs(run.total_minor or 0) for run in runs) > _LARGEST_TOTAL_MINOR:
        raise TooLargeError(Fault("the runs add up to more money than a revision can hold", "/run_ids"))
    return sorted(runs, key=lambda run: run.starts_at or cycle.start)


def _book(session: Session, revision_id: str, runs: Sequence[RunRow]) -> Book:
    billed = select(RevisionRunRow.run_id).filter_by(revision_id=revision_id)
    account = (ChargeRow.party, ChargeRow.participant, ChargeRow.kind, ChargeRow.area)

    def summed(table: Any, by: Sequence[Any], *more: Any) -> Any:
        sums = select(*by, *map(func.sum, (table.amount_minor, *more))).select_from(table)
        if table in (ChargeComponentRow, ChargeOwnerRow):
            sums = sums.join(ChargeRow)
        return session.execute(sums.where(table.run_id.in_(billed)).group_by(*by))

    entries = {
        Account(*who): Entry(
            int(amount), round(mwh, _MWH_DECIMALS), _rounded(loss), estimated_mwh=_rounded(estimated)
        )
        for *who, amount, mwh, loss, estimated in summed(
            ChargeRow, account, ChargeRow.energy_mwh, ChargeRow.loss_mwh, ChargeRow.estimated_mwh
        )
    }
    for *who, name, amount in summed(ChargeComponentRow, (*account, ChargeComponentRow.component)):
        entries[Account(*who)].components[name] = int(amount)
    for *who, name, amount in summed(ChargeOwnerRow, (*account, ChargeOwnerRow.owner)):
        entries[Account(*who)].by_owner[name] = int(amount)
    cells = summed(SettlementCellRow, (SettlementCellRow.area, SettlementCellRow.owner))
    return Book(
        sum(run.total_minor or 0 for run in runs),
        [run.id for run in runs],
        entries,
        {(area, owner): int(amount) for area, owner, amount in cells},
    )


def _rounded(mwh: float | None) -> float | None:
    return mwh and round(mwh, _MWH_DECIMALS)


def _of_runs(notices: Mapping[str, Sequence[Mapping[str, str]]]) -> list[Notice]:
    """From run id to its notices. Each code once, in the words of the first run that has it."""
    by_code: dict[str, dict[str, str]] = defaultdict(dict)
    for run_id, own in notices.items():
        for notice in own:
            said = by_code[notice["code"]]
            said[run_id] = f"{said[run_id]}; {notice['message']}" if run_id in said else notice["message"]
    merged = []
    for code, said in by_code.items():
        (first, message), *others = said.items()
        if len(said) < len(notices) or len(set(said.values())) > 1:
            message = f"run '{first}'{f' (and {len(others):,} more)' if others else ''}: {message}"
        merged.append(Notice(code, message))
    return merged


def _earlier(session: Session, cycle: Cycle) -> dict[str, list[EarlierStatement]]:
    money = Currency.of(cycle.currency).amount
    rows = session.execute(
        select(StatementRow.party, StatementRow.total_minor, StatementRow.due_minor, RevisionRow)
        .join(RevisionRow)
        .where(RevisionRow.cycle_id == cycle.id)
        .order_by(RevisionRow.number)
    )
    earlier = defaultdict(list)
    for party, total, due, revision in rows:
        earlier[party].append(
            EarlierStatement(
                revision=revision.number,
                stage=cast(Stage, revision.stage),
                issued_at=revision.issued_at,
                total=money(total),
                amount_due=money(due),
            )
        )
    return earlier


def _warnings(
    session: Session, head: RevisionHead, revision_id: str, runs: Sequence[RunRow], last: RevisionRow | None
) -> Iterator[Notice]:
    """What may be meant, and yet would make a wrong bill if it is not."""
    billed = select(RevisionRunRow.run_id).filter_by(revision_id=revision_id)
    others = select(RevisionRunRow.run_id).join(RevisionRow).where(RevisionRow.cycle_id != head.cycle_id)
    if twice := sorted(set(session.scalars(others.where(RevisionRunRow.run_id.in_(billed))))):
        yield Notice("billed_in_another_cycle", f"another cycle has billed the runs {listing(twice)} too")

    records = {network: ownership_rows(session, network) for network in {run.network_id for run in runs}}
    if stale := [run.id for run in runs if any(_misses(run, record) for record in records[run.network_id])]:
        problem = f"the runs {listing(stale)} did not use an ownership record that holds in their time"
        yield Notice(
            "ownership_not_applied", f"{problem}: it was made later, or begins inside the last period"
        )
    if len(methods := sorted({run.method_name for run in runs})) > 1:
        yield Notice("mixed_methods", f"the runs use the methods {listing(methods)}")
    if studied := [run.id for run in runs if run.study_id]:
        yield Notice("runs_of_a_study", f"the runs {listing(studied)} are what-if cases of a study")
    yield from _of_runs({run.id: [w for w in run.warnings if w["code"] in _REPEATED] for run in runs})
    if warned := [run.id for run in runs if run.warnings]:
        yield Notice("runs_with_warnings", f"the runs {listing(warned)} have warnings of their own")
    if last and get_args(Stage).index(head.stage) < get_args(Stage).index(last.stage):
        yield Notice("stage_out_of_order", f"this {head.stage} revision follows a {last.stage} one")


def _misses(run: RunRow, record: OwnershipRow) -> bool:
    unused = record.id not in run.ownership_ids
    return unused and run.ends_at is not None and record.valid_from < run.ends_at
