"""What the hash chain covers. A table that is kept for good gets a line in `SUBJECTS`."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

from sqlalchemy import ColumnElement, Select, select, true

from app.db.stored_rows import Tables

RevisionIds = Collection[str] | Select[Any]
Condition = Callable[[Tables, RevisionIds], ColumnElement[bool]]


@dataclass(frozen=True, slots=True)
class Subject:
    """Rows of one table, each of which gets a link."""

    name: str
    """The table's, with a word after a dot for a later state of its rows."""
    once_set: str | None = None
    """A row is linked when this column gets a value."""
    without: tuple[str, ...] = ()
    """Columns that may still change."""
    billed_by: Condition | None = None
    """Rows that may change or go until a revision rests on them, and are linked with the first that does."""
    written_with: Condition | None = None
    """Rows that go in with a revision, in bulk and unseen by the session."""
    parts: tuple[tuple[str, str], ...] = ()
    """Tables whose rows its digest takes in, each with the column that names it there."""

    @property
    def table(self) -> str:
        return self.name.partition(".")[0]

    def due(self, tables: Tables) -> ColumnElement[bool]:
        """Which rows must have a link."""
        if self.billed_by:
            return self.billed_by(tables, select(tables["revisions"].c.id))
        return tables[self.table].c[self.once_set].is_not(None) if self.once_set else true()


def _of_revisions(table: str) -> Condition:
    return lambda tables, ids: tables[table].c.revision_id.in_(ids)


def _cycles(tables: Tables, ids: RevisionIds) -> ColumnElement[bool]:
    revisions = tables["revisions"].c
    return tables["cycles"].c.id.in_(select(revisions.cycle_id).where(revisions.id.in_(ids)))


def _runs(tables: Tables, ids: RevisionIds) -> ColumnElement[bool]:
    billed = tables["revision_runs"].c
    return tables["runs"].c.id.in_(select(billed.run_id).where(billed.revision_id.in_(ids)))


def _networks(tables: Tables, ids: RevisionIds) -> ColumnElement[bool]:
    return tables["networks"].c.id.in_(select(tables["runs"].c.network_id).where(_runs(tables, ids)))


def _layers(tables: Tables, ids: RevisionIds) -> ColumnElement[bool]:
    """A network shares the layers of its ancestors."""
    networks = tables["networks"].c
    line = select(networks.id, networks.parent_id).where(_networks(tables, ids)).cte(recursive=True)
    line = line.union(select(networks.id, networks.parent_id).where(networks.id == line.c.parent_id))
    return tables["series_layers"].c.network_id.in_(select(line.c.id))


# The order is that of the links within a transaction, and so decides the head of an upgraded database.
SUBJECTS = (
    Subject("api_keys", without=("revoked_at",)),
    Subject("api_keys.revoked", once_set="revoked_at"),
    Subject("ownerships"),
    Subject("networks", billed_by=_networks),
    Subject("series_layers", billed_by=_layers, parts=(("series_blocks", "layer_id"),)),
    # A run's ledger is a copy of its result, against which `verify` holds it row by row.
    Subject("runs", billed_by=_runs, parts=(("run_documents", "run_id"), ("operating_points", "run_id"))),
    Subject("cycles", billed_by=_cycles),
    Subject("revision_runs", written_with=_of_revisions("revision_runs")),
    Subject("statements", written_with=_of_revisions("statements")),
    Subject("revisions"),
    Subject("issuer_versions"),
    Subject("party_versions"),
    Subject("invoices"),
    Subject("invoice_skips"),
    Subject("disputes"),
    Subject("dispute_answers"),
    Subject("audit_log"),
)
