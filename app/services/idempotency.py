"""Makes a retried request return what the first one made."""

from dataclasses import dataclass, replace
from hashlib import sha256

from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.orm import Session

from app.db.database import is_postgres
from app.db.models import IdempotencyRow
from app.domain.errors import Fault
from app.services.errors import KeyReusedError


@dataclass(frozen=True, slots=True)
class RetryKey:
    """An Idempotency-Key. With `key` None, nothing is looked up and nothing kept."""

    key: str | None = None
    caller: str = ""
    """Each caller has keys of its own."""
    fingerprint: str = ""

    def of_request(self, *parts: bytes) -> "RetryKey":
        """Tied to what is asked for: name the action first, then give its input."""
        if self.key is None:
            return self
        return replace(
            self, fingerprint=sha256(b"".join(sha256(part).digest() for part in parts)).hexdigest()
        )

    def earlier(self, session: Session) -> str | None:
        """The id of what this key has made already."""
        row = None if self.key is None else session.get(IdempotencyRow, (self.caller, self.key))
        if row is not None and row.fingerprint != self.fingerprint:
            raise KeyReusedError(Fault(f"the Idempotency-Key '{self.key}' was used for a different request"))
        return row.resource_id if row else None

    def claim(self, session: Session, resource_id: str) -> str | None:
        """Call first in the transaction that stores. If another request won the key, this gives what it made."""
        if self.key is None:
            return None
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
