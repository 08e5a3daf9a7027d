"""Which network was made from which, what they hand down, and what rests on them."""

from functools import cache
from heapq import merge
from itertools import groupby

from sqlalchemy import Executable, bindparam, delete, func, literal, select
from sqlalchemy.orm import Session

from app.db.models import NetworkRow, OwnershipRow, RunRow, SeriesBlockRow, SeriesLayerRow, StudyRow
from app.services.errors import ConflictError, NotFoundError
from app.services.store import Store, found


@cache
def _ancestors() -> Executable:
    """Built once, as that takes longer than running it."""
    columns = (NetworkRow.id, NetworkRow.parent_id, NetworkRow.study_id)
    line = (
        select(*columns, literal(0).label("depth")).filter_by(id=bindparam("network_id")).cte(recursive=True)
    )
    line = line.union_all(
        select(*columns, line.c.depth + 1).where(NetworkRow.id == line.c.parent_id, line.c.study_id.is_(None))
    )
    return select(line.c.id).order_by(line.c.depth)


def ancestry(session: Session, network_id: str) -> list[str]:
    """Itself, its parent, and so on. A study's what-if network has other elements, and inherits nothing."""
    return list(session.scalars(_ancestors(), {"network_id": network_id})) or [network_id]


def corrections_below(session: Session, network_id: str) -> list[str]:
    """Its descendants that corrections of series made, the oldest first."""
    columns = (NetworkRow.id, NetworkRow.made_by, NetworkRow.created_at)
    tree = select(*columns).filter_by(id=network_id).cte(recursive=True)
    tree = tree.union_all(select(*columns).where(NetworkRow.parent_id == tree.c.id))
    return list(
        session.scalars(select(tree.c.id).filter_by(made_by="correction").order_by(tree.c.created_at))
    )


def ownership_rows(session: Session, network_id: str) -> list[OwnershipRow]:
    """The records that hold for a network, in the order of recording."""
    wanted = select(OwnershipRow).where(OwnershipRow.network_id.in_(ancestry(session, network_id)))
    rows = session.scalars(wanted.order_by(OwnershipRow.network_id, OwnershipRow.number))
    by_network = [list(own) for _, own in groupby(rows, lambda row: row.network_id)]
    return list(merge(*by_network, key=lambda row: row.recorded_at))


def hold_network(session: Session, network_id: str) -> None:
    """Keep it from being deleted until the transaction ends."""
    held = select(NetworkRow.id).filter_by(id=network_id).with_for_update(read=True, key_share=True)
    if session.scalar(held) is None:
        raise NotFoundError(f"there is no network '{network_id}'")


def dependants(session: Session, network_id: str) -> list[str]:
    """What rests on it, in words."""
    columns = {
        "run(s)": RunRow.network_id,
        "study or studies": StudyRow.network_id,
        "network(s) made from it": NetworkRow.parent_id,
        "ownership record(s)": OwnershipRow.network_id,
    }
    counts = {
        noun: session.scalar(select(func.count()).where(column == network_id))
        for noun, column in columns.items()
    }
    return [f"{count:,} {noun}" for noun, count in counts.items() if count]


def delete_network(store: Store, network_id: str) -> None:
    """Together with the series that it brought."""
    with store.db.write() as session:
        row = found(session, NetworkRow, network_id, "network", lock=True)
        if resting := dependants(session, network_id):
            raise ConflictError(f"network '{network_id}' cannot be deleted, as it has {', '.join(resting)}")
        layers = select(SeriesLayerRow.id).filter_by(network_id=network_id)
        session.execute(delete(SeriesBlockRow).where(SeriesBlockRow.layer_id.in_(layers)))
        session.execute(delete(SeriesLayerRow).filter_by(network_id=network_id))
        session.delete(row)
