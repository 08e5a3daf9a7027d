"""Whether two stored networks stand for the same grid: by descent, or by their elements.

Descent alone is not enough: a run's inline network and a file that is uploaded again have no parent.
"""

from dataclasses import dataclass
from functools import cache
from hashlib import sha256
from typing import Any

import orjson
from sqlalchemy import select
from sqlalchemy.orm import Session

from app.db.models import NetworkRow
from app.db.packing import unpack
from app.services.networks.lineage import ancestry, ownership_rows
from app.services.store import found

_LEAST_SHARE_IN_COMMON = 0.5


@dataclass(frozen=True, slots=True)
class Outline:
    branches: frozenset[tuple[str, ...]]
    units: frozenset[tuple[str, ...]]
    """Generators and loads."""
    with_a_party: frozenset[str]

    def resembles(self, other: "Outline") -> bool:
        return self is other or all(
            len(own & theirs) > _LEAST_SHARE_IN_COMMON * max(len(own), len(theirs)) or own == theirs
            for own, theirs in ((self.branches, other.branches), (self.units, other.units))
        )


class Kinship:
    """It remembers what it has read, so make one for each transaction."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._by_content: dict[bytes, Outline] = {}
        self.ancestry = cache(lambda network_id: ancestry(session, network_id))
        self.ownership_rows = cache(lambda network_id: ownership_rows(session, network_id))
        self.row = cache(lambda network_id: found(session, NetworkRow, network_id, "network"))
        self.content = cache(lambda network_id: sha256(self._packed(network_id)).digest())
        self.outline = cache(self._outline)

    def founder(self, network_id: str) -> NetworkRow:
        """The first of its family. A study's what-if network belongs to the family that was studied."""
        row = self.row(self.ancestry(network_id)[-1])
        return self.founder(row.parent_id) if row.parent_id else row

    def is_same_family(self, one: str, other: str) -> bool:
        return one == other or self.founder(one).id == self.founder(other).id

    def is_same_grid(self, one: str, other: str) -> bool:
        return self.is_same_family(one, other) or self.outline(one).resembles(self.outline(other))

    def document(self, network_id: str) -> dict[str, Any]:
        """The network as plain data. It is large, and so is not remembered."""
        raw: dict[str, Any] = orjson.loads(unpack(self._packed(network_id)))
        return raw

    def _packed(self, network_id: str) -> bytes:
        return self._session.execute(select(NetworkRow.document).filter_by(id=network_id)).scalar_one()

    def _outline(self, network_id: str) -> Outline:
        if (content := self.content(network_id)) not in self._by_content:
            raw = self.document(network_id)
            units = [*raw["generators"], *raw["loads"]]
            self._by_content[content] = Outline(
                frozenset((branch["id"], branch["from_bus"], branch["to_bus"]) for branch in raw["branches"]),
                frozenset((unit["id"], unit["bus"]) for unit in units),
                frozenset(unit["id"] for unit in units if unit.get("party")),
            )
        return self._by_content[content]
