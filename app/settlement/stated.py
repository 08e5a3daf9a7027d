"""What a network itself says of areas, owners and parties, before any dated change."""

from collections.abc import Mapping
from dataclasses import dataclass
from weakref import WeakKeyDictionary

from app.grid.model import Grid
from app.settlement.bills import Participant


@dataclass(frozen=True, slots=True)
class Stated:
    bus_areas: tuple[str, ...]
    owners: Mapping[int, Mapping[str, float]]
    """By branch, of those that name any."""
    cost_shares: Mapping[int, Mapping[str, float]]
    units: tuple[Participant, ...]
    """The generators, and then the loads."""


_of_grids: WeakKeyDictionary[Grid, Stated] = WeakKeyDictionary()


def stated_in(grid: Grid) -> Stated:
    """Gathered once for all the runs on a grid, which never changes."""
    if (stated := _of_grids.get(grid)) is None:
        stated = _of_grids[grid] = Stated(
            tuple(bus.area for bus in grid.buses),
            {index: branch.owners for index, branch in enumerate(grid.branches) if branch.owners},
            {index: branch.cost_shares for index, branch in enumerate(grid.branches) if branch.cost_shares},
            (
                *(Participant(unit.id, "generator", unit.party or unit.id) for unit in grid.generators),
                *(Participant(load.id, "load", load.party or load.id) for load in grid.loads),
            ),
        )
    return stated
