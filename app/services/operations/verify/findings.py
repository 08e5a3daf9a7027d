"""What a check reports."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import orjson
from sqlalchemy import Table
from sqlalchemy.exc import SQLAlchemyError
from zstandard import ZstdError

from app.db.chain import row_key
from app.db.packing import unpack
from app.db.stored_rows import StoredRow
from app.domain.errors import UnbalancedError

# All that reading a damaged value may raise.
DAMAGE = (ZstdError, ValueError, LookupError, TypeError, AttributeError, ArithmeticError, UnbalancedError)
UNREADABLE = (*DAMAGE, SQLAlchemyError)


@dataclass(frozen=True, slots=True)
class Finding:
    code: str
    table: str | None
    row: str | None
    """Its primary key, as a JSON array."""
    message: str

    @classmethod
    def at(cls, code: str, table: Table, row: StoredRow, message: str) -> "Finding":
        return cls(code, table.name, row_key(row[column.name] for column in table.primary_key), message)

    def __str__(self) -> str:
        return f"{' '.join(filter(None, (self.table, self.row))) or 'the database'}: {self.message}"


def document(packed: bytes) -> Any:
    """A damaged header may claim any size."""
    try:
        return orjson.loads(unpack(packed))
    except MemoryError:
        raise ValueError("its size is damaged") from None


def disagreements(found: Mapping[Any, Any], expected: Mapping[Any, Any], source: str) -> Iterator[str]:
    for name in {**expected, **found}:
        if found.get(name) != expected.get(name):
            figure = " / ".join(map(str, name)) if isinstance(name, tuple) else name
            yield f"{figure} is {_shown(found.get(name))}, against {_shown(expected.get(name))} in {source}"


def _shown(value: Any) -> str:
    return "missing" if value is None else repr(value)[:200]


def total_faults(table: Table, row: StoredRow, messages: Iterable[str]) -> Iterator[Finding]:
    """A row that cannot be read is one more fault, and the others are still checked."""
    try:
        for message in messages:
            yield Finding.at("totals_differ", table, row, message)
    except DAMAGE as error:
        yield Finding.at("unreadable", table, row, f"its totals cannot be checked: {error!r}")
