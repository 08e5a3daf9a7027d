"""Issues a revision: all of it in one transaction. Runs in a worker."""

import orjson
from sqlalchemy.orm import Session

from app.billing.comparing import LARGE_CHANGE_SHARE
from app.db.backoffice_models import RevisionRow, RevisionRunRow, StatementRow
from app.db.base import new_id
from app.db.database import insert_rows
from app.db.packing import pack, unpack
from app.domain.money import Currency
from app.domain.parsing import parse
from app.formats.json_text import load_json
from app.services.billing.approval import refuse_one_step
from app.services.billing.invoicing import issue_invoices
from app.services.billing.preparing import Prepared, cycle_in_turn, prepare
from app.services.billing.request import RevisionRequest
from app.services.idempotency import NO_KEY, RetryKey
from app.services.json_bytes import canonical, to_json
from app.services.store import Store, found

__all__ = ["RevisionRequest", "issue_revision", "record_prepared", "record_revision"]


def issue_revision(store: Store, cycle_id: str, body: bytes, key: RetryKey = NO_KEY) -> tuple[int, bytes]:
    """In one step. Gives the revision's number, and the `Revision` as JSON."""
    raw = load_json(body, store.settings.read_limits)
    request, revision_id = parse(RevisionRequest, raw), new_id()
    with store.db.write() as session:
        key = key.of_request(b"revision", cycle_id.encode(), canonical(raw))
        if earlier := key.claim(session, revision_id):
            row = found(session, RevisionRow, earlier, "revision")
        else:
            refuse_one_step(store.settings)
            row = record_revision(session, cycle_id, request, revision_id, store.settings.large_change_share)
        return row.number, unpack(row.document)


def record_revision(
    session: Session,
    cycle_id: str,
    request: RevisionRequest,
    revision_id: str,
    large_change_share: float = LARGE_CHANGE_SHARE,
) -> RevisionRow:
    prepared = prepare(session, cycle_in_turn(session, cycle_id), request, large_change_share, lock=True)
    return record_prepared(session, prepared, revision_id)


def record_prepared(session: Session, prepared: Prepared, revision_id: str) -> RevisionRow:
    """In the transaction that prepared it, after `cycle_in_turn`."""
    book, minor = prepared.book, Currency.of(prepared.cycle.currency).minor_units
    insert_rows(session, RevisionRunRow, [(revision_id, run_id) for run_id in book.run_ids])
    statements = [
        (revision_id, line, s.party, minor(s.total), minor(s.amount_due), pack(to_json(s)))
        for line, s in enumerate(prepared.statements)
    ]
    insert_rows(session, StatementRow, statements)
    row = RevisionRow(
        id=revision_id,
        **prepared.head.model_dump(exclude={"currency"}),
        total_minor=book.total,
        book=pack(orjson.dumps(book.plain())),
        document=pack(to_json(prepared.revision)),
    )
    session.add(row)
    session.flush()
    issue_invoices(session, prepared.cycle, prepared.head, revision_id, prepared.statements)
    return row
