"""What a revision reads of its runs: their rows, their money added up, and their notices."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from app.billing.book import Account, Book, Entry
from app.billing.coverage import RunSpan, coverage_faults
from app.billing.models import Cycle
from app.db.models import ChargeComponentRow, ChargeOwnerRow, ChargeRow, RunRow, SettlementCellRow
from app.domain.errors import Fault, Notice, TooLargeError, refuse

_IDS_A_QUERY = 5000
# Sums and their differences must fit the databases' 64 bits.
_LARGEST_TOTAL_MINOR = 2**60
# To the watt-hour, so that the order in which a database adds does not show.
_MWH_DECIMALS = 6
_ACCOUNT = (ChargeRow.party, ChargeRow.participant, ChargeRow.kind, ChargeRow.area)


def id_batches(ids: Sequence[str]) -> Iterator[Sequence[str]]:
    """Few enough for one query."""
    return (ids[first : first + _IDS_A_QUERY] for first in range(0, len(ids), _IDS_A_QUERY))


def covering_runs(session: Session, cycle: Cycle, run_ids: Sequence[str], *, lock: bool) -> list[RunRow]:
    """In the order of time. `lock` keeps them from being deleted."""
    runs: list[RunRow] = []
    for ids in id_batches(sorted(set(run_ids))):
        wanted = select(RunRow).where(RunRow.id.in_(ids)).order_by(RunRow.id)
        runs += session.scalars(wanted.with_for_update(read=True) if lock else wanted)
    spans = {run.id: RunSpan(run.id, run.status, run.currency, run.starts_at, run.ends_at) for run in runs}
    refuse(coverage_faults(cycle, run_ids, spans))
    if sum(abs(run.total_minor or 0) for run in runs) > _LARGEST_TOTAL_MINOR:
        raise TooLargeError(Fault("the runs add up to more money than a revision can hold", "/run_ids"))
    return sorted(runs, key=lambda run: run.starts_at or cycle.start)


def book_of_runs(session: Session, runs: Sequence[RunRow]) -> Book:
    run_ids = [run.id for run in runs]

    def summed(table: Any, by: Sequence[Any], *more: Any) -> Iterator[Any]:
        sums = select(*by, *map(func.sum, (table.amount_minor, *more))).select_from(table)
        if table in (ChargeComponentRow, ChargeOwnerRow):
            sums = sums.join(ChargeRow)
        for ids in id_batches(run_ids):
            yield from session.execute(sums.where(table.run_id.in_(ids)).group_by(*by))

    entries: defaultdict[Account, Entry] = defaultdict(Entry)
    energies = (ChargeRow.energy_mwh, ChargeRow.loss_mwh, ChargeRow.estimated_mwh)
    for *who, amount, mwh, loss, estimated in summed(ChargeRow, _ACCOUNT, *energies):
        entry = entries[Account(*who)]
        entry.amount += int(amount)
        entry.energy_mwh = round(entry.energy_mwh + mwh, _MWH_DECIMALS)
        entry.loss_mwh = _added_mwh(entry.loss_mwh, loss)
        entry.estimated_mwh = _added_mwh(entry.estimated_mwh, estimated)
    for part, column in (("components", ChargeComponentRow.component), ("by_owner", ChargeOwnerRow.owner)):
        for *who, name, amount in summed(column.class_, (*_ACCOUNT, column)):
            amounts = getattr(entries[Account(*who)], part)
            amounts[name] = amounts.get(name, 0) + int(amount)
    cells: Counter[tuple[str, str]] = Counter()
    for area, owner, amount in summed(SettlementCellRow, (SettlementCellRow.area, SettlementCellRow.owner)):
        cells[area, owner] += int(amount)
    return Book(sum(run.total_minor or 0 for run in runs), run_ids, dict(entries), dict(cells))


def _added_mwh(so_far: float | None, more: float | None) -> float | None:
    return so_far if more is None else round((so_far or 0) + more, _MWH_DECIMALS)


def notices_of_runs(notices: Mapping[str, Sequence[Mapping[str, str]]]) -> list[Notice]:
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
