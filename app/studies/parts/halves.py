"""Branches in series through empty buses. However a circuit was cut into halves, a study takes it as one."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from app.domain.fields import BoolArray, FloatArray, IntArray
from app.grid.layout import Layout
from app.grid.model import Grid
from app.grid.solver import TOLERANCE_MW
from app.grid.topology import sums
from app.methods.parts.costs import ratio
from app.plan import Plan


class Circuits:
    def __init__(self, plan: Plan, *buses_in_use: IntArray) -> None:
        self._grid = plan.grid
        layout = Layout.around(plan.grid, plan.schedule.terminal_bus, *buses_in_use)
        self._leads_on, self._number = layout.is_through, layout.row
        self._joints: defaultdict[int, list[tuple[int, float]]] = defaultdict(list)
        for (one, other), (one_end, other_end) in zip(
            layout.joined.T.tolist(), layout.joined_side.T, strict=True
        ):
            way = -1.0 if one_end == other_end else 1.0
            self._joints[one].append((other, way))
            self._joints[other].append((one, way))

    def of_ties(self, is_tie: BoolArray) -> dict[int, dict[int, float]]:
        """Each tie's halves, itself among them: 1 for one that was typed the tie's way, and else −1.

        A circuit that crosses several borders is left in its pieces.
        """
        crosses_once = (sums(self._number, is_tie) == 1)[self._number]
        found = {}
        for tie in np.flatnonzero(is_tie).tolist():
            found[tie] = ways = {tie: 1.0}
            unwalked = [tie] if crosses_once[tie] else []
            while unwalked:
                for half, way in self._joints.get(last := unwalked.pop(), ()):
                    if half not in ways:
                        ways[half] = ways[last] * way
                        unwalked.append(half)
        return found

    def gains(self, amounts: FloatArray) -> FloatArray:
        """By branch: its part of what its circuit earns as a whole, or 0 if that is a loss."""
        gain = np.maximum(amounts, 0)
        return (
            gain * ratio(np.maximum(sums(self._number, amounts), 0), sums(self._number, gain))[self._number]
        )

    def shares(self, among: BoolArray) -> FloatArray:
        """By branch: its part of its circuit, as far as that is among these. A dead end has none."""
        return _by_reactance(self._grid, self._number, among & self._leads_on)


def _by_reactance(grid: Grid, group: IntArray, among: BoolArray) -> FloatArray:
    """Or equally, in a group with a link or without any reactance."""
    size = np.abs(np.nan_to_num(grid.x_pu)) * among
    has_reactance = (sums(group, grid.is_link & among) == 0) & (sums(group, size) > 0)
    size = np.where(has_reactance[group], size, among)
    return ratio(size, sums(group, size)[group])


def earning_shares(grid: Grid, halves: Mapping[int, Mapping[int, float]], limit_mw: FloatArray) -> FloatArray:
    """By branch: its part of what its tie's capacity earns, which goes to the halves with the lowest limit."""
    group, is_tightest = np.arange(grid.branch_count), np.zeros(grid.branch_count, dtype=bool)
    for tie, ways in halves.items():
        members = list(ways)
        group[members], is_tightest[members] = (
            tie,
            limit_mw[members] <= limit_mw[members].min() + TOLERANCE_MW,
        )
    return _by_reactance(grid, group, is_tightest)
