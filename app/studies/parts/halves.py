"""Branches in series through empty buses. However a circuit was cut into halves, a study takes it as one."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from app.domain.fields import BoolArray, FloatArray, IntArray
from app.grid.model import Grid
from app.grid.solver import TOLERANCE_MW
from app.grid.topology import components, sums
from app.methods.parts.costs import ratio
from app.plan import Plan


class Circuits:
    """What is out of service counts too, so that a substation with an outage is not taken for a mere joint."""

    def __init__(self, plan: Plan, *buses_in_use: IntArray) -> None:
        self._grid = grid = plan.grid
        network = plan.case.network
        is_used = grid.shunt_mw != 0
        is_used[np.concatenate([plan.schedule.terminal_bus, *buses_in_use])] = True
        for units in (network.generators, network.loads):
            is_used[grid.bus_indices(unit.bus for unit in units)] = True
        ends = np.array([grid.from_bus, grid.to_bus])
        self._leads_on = np.ones(grid.branch_count, dtype=bool)
        while True:
            degree = np.bincount(ends[:, self._leads_on].ravel(), minlength=grid.bus_count)
            if not (dead_ends := self._leads_on & (~is_used & (degree == 1))[ends].any(axis=0)).any():
                break
            self._leads_on &= ~dead_ends
        end, branch = np.nonzero((~is_used & (degree == 2))[ends] & self._leads_on)
        pairs = np.argsort(ends[end, branch], kind="stable").reshape(-1, 2).T
        self._number = components(grid.branch_count, *branch[pairs]) if len(end) else np.arange(len(ends[0]))
        self._joints: defaultdict[int, list[tuple[int, float]]] = defaultdict(list)
        for (one, other), (one_end, other_end) in zip(branch[pairs].T.tolist(), end[pairs].T, strict=True):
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
