"""A network without its empty buses: the stubs that lead only to them, and the rows of branches that they join."""

import numpy as np

from app.domain.fields import BoolArray, FloatArray, IntArray
from app.grid.model import Grid
from app.grid.topology import components


class Layout:
    """What is out of service counts too, so that a substation with an outage is not taken for a mere joint."""

    def __init__(self, grid: Grid, is_kept: BoolArray) -> None:
        """A bus that is not kept is no more than a joint between its branches."""
        ends, is_through = np.array([grid.from_bus, grid.to_bus]), np.ones(grid.branch_count, dtype=bool)
        while True:
            degree = grid.at_buses(is_through * 1.0, is_through * 1.0)
            if not (is_stub := is_through & ((degree == 1) & ~is_kept)[ends].any(axis=0)).any():
                break
            is_through &= ~is_stub
        self.is_through = is_through
        """By branch: that it is no stub, which leads to empty buses alone."""
        side, branch = np.nonzero(((degree == 2) & ~is_kept)[ends] & is_through)
        pairs = np.argsort(ends[side, branch], kind="stable").reshape(-1, 2).T
        self.joined, self.joined_side = branch[pairs], side[pairs]
        """Two × joints: the branches that meet there, and 0 or 1 for their `from_bus` or their `to_bus`."""
        self.row = components(grid.branch_count, *self.joined) if len(side) else np.arange(grid.branch_count)
        """By branch: the same number for those in a row through empty buses."""
        self.count: FloatArray = 1 / np.bincount(self.row)[self.row]
        """By branch. Those in a row count as one branch together."""

    @classmethod
    def around(cls, grid: Grid, *buses_in_use: IntArray) -> "Layout":
        """Keeps these buses, and those with a shunt, a generator or a load."""
        is_kept = grid.is_occupied.copy()
        is_kept[np.concatenate(buses_in_use)] = True
        return cls(grid, is_kept)
