"""API keys. Only a key's SHA-256 is stored: 256 random bits need no slow hash."""

import secrets
from datetime import datetime
from hashlib import sha256
from ipaddress import ip_address
from typing import Literal, Self

from pydantic import model_validator
from sqlalchemy import Connection, bindparam, select

from app.db.backoffice_models import KeyRow
from app.db.base import utc_now
from app.db.location import is_set_up, location
from app.domain.fields import Id, Model
from app.services.errors import ServiceError
from app.services.operations import audit_log
from app.services.store import Store, found

Role = Literal["operator", "auditor", "party"]

_ANY_KEY = select(KeyRow.id).limit(1)
_HOLDER = select(KeyRow.id, KeyRow.name, KeyRow.role, KeyRow.party).where(
    KeyRow.sha256 == bindparam("sha256"), KeyRow.revoked_at.is_(None)
)


class KeyRequest(Model):
    name: Id
    role: Role
    party: Id | None = None

    @model_validator(mode="after")
    def _party_goes_with_its_role(self) -> Self:
        if (self.role == "party") != (self.party is not None):
            raise ValueError("a key of the role party names its party, and no other key does")
        return self


class Key(KeyRequest):
    id: str
    created_at: datetime
    revoked_at: datetime | None


class Caller(Model):
    key_id: str | None
    """Null while the service has no keys."""
    name: str
    role: Role
    party: str | None

    def actor(self, request_id: str | None) -> audit_log.Actor:
        return audit_log.Actor(self.name, self.key_id, request_id)


OPEN_ACCESS = Caller(key_id=None, name="open access", role="operator", party=None)


def _hashed(token: str) -> str:
    return sha256(token.encode()).hexdigest()


def _key(row: KeyRow) -> Key:
    return Key.model_validate(row, from_attributes=True)


def create_key(store: Store, request: KeyRequest) -> tuple[Key, str]:
    """The key, and its token, which can never be had again."""
    key_id = secrets.token_hex(6)
    token = f"gt_{key_id}_{secrets.token_hex(32)}"
    row = KeyRow(id=key_id, sha256=_hashed(token), **dict(request))
    with store.db.write() as session:
        session.add(row)
    return _key(row), token


def list_keys(store: Store) -> list[Key]:
    with store.db.read() as session:
        return [_key(row) for row in session.scalars(select(KeyRow).order_by(KeyRow.created_at))]


def revoke_key(store: Store, key_id: str) -> Key:
    with store.db.write() as session:
        row = found(session, KeyRow, key_id, "key", lock=True)
        if row.revoked_at is None:
            row.revoked_at = utc_now()
    return _key(row)


def _connection(store: Store) -> Connection:
    """For one query. Every request pays for it, and BEGIN and ROLLBACK would double its trips to PostgreSQL."""
    connection = store.db.engine.connect()
    if connection.dialect.name == "postgresql":
        connection.execution_options(isolation_level="AUTOCOMMIT")
    return connection


def has_keys(store: Store) -> bool:
    """Revoked ones count, so that revoking the last key does not open the service."""
    with _connection(store) as connection:
        return connection.scalar(_ANY_KEY) is not None


def holder_of(store: Store, token: str) -> Caller | None:
    """Asked of the database every time, so that a revocation holds at once in every process."""
    with _connection(store) as connection:
        row = connection.execute(_HOLDER, {"sha256": _hashed(token)}).first()
    return None if row is None else Caller(key_id=row.id, name=row.name, role=row.role, party=row.party)


def is_loopback(host: str) -> bool:
    try:
        address = ip_address(host)
    except ValueError:
        return host.lower() == "localhost"
    return (getattr(address, "ipv4_mapped", None) or address).is_loopback


def check_may_listen(store: Store, host: str) -> None:
    """It makes no database."""
    settled = is_loopback(host) or store.settings.allow_open_access or store.settings.require_keys
    if not (settled or (is_set_up(store.db) and has_keys(store))):
        raise ServiceError(
            f"with no API key in {location(store.db)}, anyone who reaches '{host}' could read and issue bills: run "
            "`gridtoll keys create --role operator --name NAME` first, or set GRIDTOLL_REQUIRE_KEYS=true "
            "or GRIDTOLL_ALLOW_OPEN_ACCESS=true"
        )
