"""The register of parties, and the issuer of invoices. A change adds a version, and the latest is in force."""

from collections.abc import Collection
from datetime import datetime
from difflib import get_close_matches
from typing import Any
from unicodedata import normalize

from sqlalchemy import Select, func, select, union
from sqlalchemy.orm import Session, aliased

from app.billing.parties import Issuer, PartyDetails
from app.db.backoffice_models import StatementRow
from app.db.database import shared_now, take_turns
from app.db.invoice_models import IssuerVersionRow, PartyVersionRow
from app.db.models import ChargeRow, SettlementCellRow
from app.domain.errors import Fault, InputError
from app.domain.fields import Flag, Id, Model
from app.domain.parsing import parse
from app.services.errors import ConflictError, NotFoundError
from app.services.idempotency import NO_KEY, RetryKey
from app.services.json_bytes import to_json
from app.services.operations import audit_log
from app.services.paging import EXAMPLE_ID, Page, PageQuery
from app.services.store import Store

_INVOICING_LOCK = 0x696E766F

EXAMPLE_PARTY = {
    "legal_name": "Example Power Ltd",
    "address": "1 Example Street\n12345 Exampleton",
    "tax_number": "XX123456789",
    "tax_rate_percent": "19",
    "bank": {"account_number": "0000000001", "bank_name": "Example Bank"},
}
EXAMPLE_ISSUER = {
    "legal_name": "Example Settlement Office",
    "address": "2 Example Street\n12345 Exampleton",
    "tax_number": "XX987654321",
    "bank": {"account_number": "0000000002", "bank_name": "Example Bank"},
    "days_to_pay": 14,
    "number_prefix": "EXAMPLE-",
}


class Rehearsable(Model):
    dry_run: Flag = False
    """Check the request, and store nothing."""


class PartyRequest(Rehearsable, PartyDetails):
    party: Id | None = None
    """Its name on statements. A path that names it is enough."""


class IssuerRequest(Rehearsable, Issuer):
    pass


class Recorded(Model):
    """Both are null if nothing is stored, as in a dry run."""

    recorded_at: datetime | None = None
    recorded_by: str | None = None


class PartyEntry(Recorded, PartyDetails):
    party: str
    version: int | None = None
    """From 1."""


class IssuerEntry(Recorded, Issuer):
    version: int | None = None
    """From 1."""


def lock_invoicing(session: Session) -> None:
    """Until the transaction ends, nobody else changes the register or takes a number."""
    take_turns(session, _INVOICING_LOCK)


def recorded_now(session: Session) -> dict[str, Any]:
    return {"recorded_at": shared_now(session), "recorded_by": audit_log.current_actor().name}


def _entries_in_force() -> Select[Any]:
    other = aliased(PartyVersionRow)
    latest = select(func.max(other.version)).where(other.party == PartyVersionRow.party).scalar_subquery()
    return select(PartyVersionRow).where(PartyVersionRow.version == latest)


def parties_in_force(session: Session) -> dict[str, PartyDetails]:
    return {
        row.party: PartyDetails.model_validate(row.details) for row in session.scalars(_entries_in_force())
    }


def issuer_in_force(session: Session) -> Issuer | None:
    row = _version(session, IssuerVersionRow)
    return Issuer.model_validate(row.details) if row else None


def _version(session: Session, table: Any, version: int | None = None, **whose: str) -> Any:
    """Without a `version`, the latest."""
    wanted = select(table).filter_by(**whose).order_by(table.version.desc()).limit(1)
    return session.scalar(wanted if version is None else wanted.filter_by(version=version))


def _fields(row: PartyVersionRow | IssuerVersionRow) -> dict[str, Any]:
    columns = {column.name: getattr(row, column.name) for column in row.__table__.columns}
    return {**columns.pop("details"), **columns}


def _record(session: Session, table: Any, noun: str, details: dict[str, Any], **whose: str) -> Any:
    """The version with these details. The audit log gets each changed field, before and after."""
    last = _version(session, table, None, **whose)
    before = last.details if last else {}
    changed = [name for name, value in details.items() if before.get(name) != value]
    if not changed:
        return last
    row = table(**whose, version=last.version + 1 if last else 1, details=details, **recorded_now(session))
    session.add(row)
    logged = {
        "version": row.version,
        "before": {name: before.get(name) for name in changed},
        "after": {name: details[name] for name in changed},
    }
    verb = "registered" if last is None else "bank_changed" if "bank" in changed else "changed"
    audit_log.record(session, f"{noun}.{verb}", whose.get("party", noun), logged)
    return row


def named(request: PartyRequest, party: str) -> PartyRequest:
    if request.party not in (None, party):
        raise InputError(Fault(f"party: the entry names '{request.party}', and is for '{party}'", "/party"))
    return parse(PartyRequest, {**dict(request), "party": party})


def save_party(
    store: Store, request: PartyRequest, key: RetryKey = NO_KEY, *, only_new: bool = False
) -> PartyEntry:
    """The request is the whole entry: what it leaves out is taken off."""
    if (party := request.party) is None:
        raise InputError(Fault("party: is required: the name that is on its statements", "/party"))
    details = request.model_dump(mode="json", include=set(PartyDetails.model_fields))
    if request.dry_run:
        return PartyEntry(**details, party=party)
    with store.db.write() as session:
        if key.of_request(b"party", to_json(request)).claim(session, party):
            return PartyEntry(**_fields(_version(session, PartyVersionRow, 1, party=party)))
        lock_invoicing(session)
        if only_new and _version(session, PartyVersionRow, party=party):
            raise ConflictError(f"'{party}' is in the register already: change its entry with PUT")
        return PartyEntry(**_fields(_record(session, PartyVersionRow, "party", details, party=party)))


def save_issuer(store: Store, request: IssuerRequest) -> IssuerEntry:
    details = request.model_dump(mode="json", exclude={"dry_run"})
    if request.dry_run:
        return IssuerEntry(**details)
    with store.db.write() as session:
        lock_invoicing(session)
        return IssuerEntry(**_fields(_record(session, IssuerVersionRow, "issuer", details)))


def read_party(store: Store, party: str, version: int | None = None) -> PartyEntry:
    with store.db.read() as session:
        if row := _version(session, PartyVersionRow, version, party=party):
            return PartyEntry(**_fields(row))
    if party == EXAMPLE_ID and version is None:
        return PartyEntry.model_validate({**EXAMPLE_PARTY, "party": party})
    missing = f"version {version} of" if version is not None else "party"
    raise NotFoundError(f"there is no {missing} '{party}' in the register")


def read_issuer(store: Store, version: int | None = None) -> IssuerEntry | None:
    with store.db.read() as session:
        row = _version(session, IssuerVersionRow, version)
        if row is None and version is not None:
            raise NotFoundError(f"there is no version {version} of the issuer")
        return IssuerEntry(**_fields(row)) if row else None


def list_parties(store: Store, query: PageQuery) -> Page[PartyEntry]:
    """By name. The cursor is the last name of the page before."""
    wanted = _entries_in_force().order_by(PartyVersionRow.party).limit(query.limit + 1)
    wanted = wanted.where(PartyVersionRow.party > query.cursor) if query.cursor else wanted
    with store.db.read() as session:
        rows = [PartyEntry(**_fields(row)) for row in session.scalars(wanted)]
    return Page(rows=rows[: query.limit], next=rows[-2].party if len(rows) > query.limit else None)


def name_hint(party: str, known: Collection[str]) -> str:
    """A question to end a message with, if a known name is nearly this one."""
    by_folded = {normalize("NFKC", name).casefold(): name for name in sorted(known)}
    near = get_close_matches(normalize("NFKC", party).casefold(), by_folded, n=1, cutoff=0.75)
    return f"; is '{by_folded[near[0]]}' meant?" if near else ""


def unknown_party_notice(store: Store, party: str) -> str | None:
    """A warning for a key whose party is not in the register or, while that is empty, on no charge or statement."""
    with store.db.read() as session:
        known, problem = set(session.scalars(select(PartyVersionRow.party))), "not in the register of parties"
        if not known:
            billed = union(
                select(ChargeRow.party), select(SettlementCellRow.owner), select(StatementRow.party)
            )
            known, problem = set(session.scalars(billed)), "on no charge or statement so far"
    return None if party in known else f"unknown party: '{party}' is {problem}{name_hint(party, known)}"
