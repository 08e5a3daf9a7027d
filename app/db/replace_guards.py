"""Triggers against SQLite's REPLACE, for migrations. Released migrations call this, so never alter what it writes.

REPLACE removes the rows in its way without firing their DELETE triggers, unless the client has asked for that.
"""

from alembic import op
from sqlalchemy import text

_MESSAGE = "a row with this key is there, and is never replaced"


def refuse_replacing(table: str) -> None:
    """Call it once the table has all its unique keys."""
    if op.get_bind().dialect.name != "sqlite":
        return
    taken, moved = [], []
    for key in _unique_keys(table):
        same = " AND ".join(f'kept."{column}" = NEW."{column}"' for column in key)
        changed = " OR ".join(f'NEW."{column}" IS NOT OLD."{column}"' for column in key)
        taken.append(f"EXISTS (SELECT 1 FROM {table} AS kept WHERE {same})")
        moved.append(f"(({changed}) AND {taken[-1]})")
    for event, conditions in (("INSERT", taken), ("UPDATE", moved)):
        op.execute(
            f"CREATE TRIGGER guard_{table}_{event.lower()}_or_replace BEFORE {event} ON {table} "
            f"WHEN {' OR '.join(conditions)} BEGIN SELECT RAISE(ABORT, '{table}: {_MESSAGE}'); END"
        )


def _unique_keys(table: str) -> list[list[str]]:
    def asked(query: str, name: str) -> list[str]:
        return list(op.get_bind().scalars(text(query), {"name": name}))

    indexes = asked('SELECT name FROM pragma_index_list(:name) WHERE "unique"', table)
    keys = sorted(asked("SELECT name FROM pragma_index_info(:name) ORDER BY seqno", name) for name in indexes)
    (definition,) = asked("SELECT sql FROM sqlite_master WHERE name = :name", table)
    return keys if "WITHOUT ROWID" in definition else [*keys, ["rowid"]]
