"""Makes a retried request return what the first one made."""

import re
from dataclasses import dataclass, replace
from hashlib import sha256

from sqlalchemy import select
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.orm import Session

from app.db.database import is_postgres
from app.db.models import IdempotencyRow
from app.domain.errors import Fault
from app.formats.content import Content, sha256_of
from app.services.errors import KeyReusedError

_QUOTED = re.compile(r'"((?:[ !#-\[\]-~]|\\["\\])+)"')


def unquoted(header: str) -> str:
    """The text of an RFC 8941 string. Anything else is a key as it stands."""
    quoted = _QUOTED.fullmatch(header)
    return re.sub(r"\\(.)", r"\1", quoted[1]) if quoted else header


def _quoted(key: str) -> str:
    return '"' + re.sub(r'["\\]', r"\\\g<0>", key) + '"'


@dataclass(frozen=True, slots=True)
class RetryKey:
    """An Idempotency-Key. With `key` None, nothing is looked up and nothing kept."""

    key: str | None = None
    caller: str = ""
    """Each caller has keys of its own."""
    fingerprint: str = ""
    sent_quoted: bool = False

    def of_request(self, *parts: Content) -> "RetryKey":
        """Tied to what is asked for: name the action first, then give its input."""
        if self.key is None:
            return self
        return replace(self, fingerprint=sha256(b"".join(map(sha256_of, parts))).hexdigest())

    def earlier(self, session: Session) -> str | None:
        """The id of what this key has made already."""
        if self.key is None:
            return None
        # Release 0.1.0 kept the quotes, and so may hold both spellings, for different requests.
        spellings = IdempotencyRow.key.in_((self.key, _quoted(self.key)))
        rows = session.scalars(select(IdempotencyRow).filter_by(caller=self.caller).where(spellings)).all()
        same = [row for row in rows if row.fingerprint == self.fingerprint]
        if rows and not same:
            raise KeyReusedError(Fault(f"the Idempotency-Key '{self.key}' was used for a different request"))
        same.sort(key=lambda row: (row.key == self.key) == self.sent_quoted)
        return same[0].resource_id if same else None

    def claim(self, session: Session, resource_id: str) -> str | None:
        """Call first in the transaction that stores. If another request won the key, this gives what it made."""
        if self.key is None:
            return None
        if earlier := self.earlier(session):
            return earlier
        insert = postgresql.insert(IdempotencyRow) if is_postgres(session) else sqlite.insert(IdempotencyRow)
        row = {
            "caller": self.caller,
            "key": self.key,
            "fingerprint": self.fingerprint,
            "resource_id": resource_id,
        }
        won = session.scalar(insert.values(row).on_conflict_do_nothing().returning(IdempotencyRow.key))
        return self.earlier(session) if won is None else None


NO_KEY = RetryKey()
