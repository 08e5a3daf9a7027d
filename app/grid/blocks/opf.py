"""Mode dc_opf for a block of periods.

The periods are taken in the order of their total demand, each from the optimal basis of its neighbour. A limit gets
its row once it has been broken. Whatever is not plainly the one answer goes to `DcOpf`, which has all the rules.
"""

from dataclasses import dataclass
from typing import cast

import numpy as np

from app.domain.errors import InputError
from app.domain.fields import BoolArray, FloatArray, IntArray
from app.domain.operating_point import OperatingPoint
from app.grid.blocks.opf_demand import BlockDemand
from app.grid.blocks.opf_points import Optima, points_of
from app.grid.blocks.opf_rows import OpfRows
from app.grid.blocks.opf_ties import share_ties
from app.grid.blocks.program import Basis
from app.grid.heard import Heard
from app.grid.modes import solver_for
from app.grid.opf.corner import tied_costs
from app.grid.opf.dc_opf import DcOpf
from app.grid.opf.problem import AT_LIMIT_MW, Problem
from app.grid.schedule import InputBlock
from app.grid.solver import Solver, SolverSetup

# Past this many dense rows, the sparse solvers are faster.
_MOST_ROWS = 400
_MOST_ROWS_CARRIED = 60
_NEW_ROWS_A_ROUND = 30
_BATCH_GROWTH = 8


@dataclass(slots=True)
class _Start:
    """What one set of periods hands to the next."""

    problem: Problem
    rows: OpfRows
    basis: Basis
    total_mw: float = np.inf
    was_held: BoolArray | None = None
    """By row: whether it had a dual in any of the periods."""


class BlockOpf:
    """For the blocks of one chunk. `solver` is what `new_solver` gave for it."""

    def __init__(self, setup: SolverSetup, solver: Solver, heard: Heard) -> None:
        self._setup, self._solver, self._heard = setup, solver, heard
        self._start: _Start | None = None
        self._is_too_large = False

    def solve(self, block: InputBlock) -> dict[int, OperatingPoint]:
        """By period. Those that it leaves out are for the plain solver, to solve or to say why it cannot."""
        points: dict[int, OperatingPoint] = {}
        for grid, rows in () if self._is_too_large else block.states.topologies():
            self._heard.about((rows + block.periods.start).tolist())
            try:
                opf = cast(DcOpf, solver_for(self._solver, grid))
                demand = BlockDemand(opf.problem, block, rows, self._heard)
            except InputError:
                continue
            if optima := self._optima(demand):
                points |= points_of(optima, opf, self._setup, self._heard)
        return points

    def _started(self, problem: Problem) -> _Start:
        """With the last basis, and in another topology with its limits: all of a few, or those lately held."""
        if (last := self._start) and last.problem is problem:
            return last
        start = _Start(problem, OpfRows(problem), Basis.cold(len(problem.segments.unit)))
        if last and last.was_held is not None and last.basis.variable_count == start.basis.variable_count:
            # A contingency's key may mean nothing here.
            kept = last.was_held[last.rows.limits] | (len(last.rows) <= _MOST_ROWS_CARRIED)
            kept &= problem.contingencies is None
            start.rows.watch(last.rows.keys[kept])
            if np.array_equal(last.rows.equalities, start.rows.equalities):
                last.basis.keep(np.append(np.ones(len(last.rows.equalities), dtype=bool), kept))
                start.basis = last.basis
            start.total_mw = last.total_mw
        self._start = start
        return start

    def _optima(self, demand: BlockDemand) -> Optima | None:
        start = self._started(demand.problem)
        pending, optima = np.argsort(demand.total_mw, kind="stable"), Optima.blank(demand, start.rows)
        if start.total_mw > demand.total_mw.mean():
            pending = pending[::-1]
        # Without limits yet, one period finds most of them for all.
        batch = 1 if start.total_mw == np.inf else len(pending)
        start.total_mw = demand.total_mw[pending[-1]]
        while len(pending):
            if len(start.rows) > _MOST_ROWS or not len(start.rows):
                self._is_too_large, self._start = len(start.rows) > 0, None
                return None
            again, new = self._try(start, optima, pending[:batch])
            pending = np.append(again, pending[batch:])
            start.rows.watch(new[: max(_NEW_ROWS_A_ROUND, len(start.rows.keys) // 2)])
            batch = batch if len(new) else min(batch * _BATCH_GROWTH, len(demand))
        start.was_held = np.asarray(optima.dual.any(axis=0))
        return optima

    def _try(self, start: _Start, optima: Optima, periods: IntArray) -> tuple[IntArray, IntArray]:
        """Solves them with the rows at hand. Gives those that break other limits, and these, the worst first."""
        demand, rows, some = optima.demand, start.rows, np.sort(periods)
        segments, order = demand.problem.segments, np.searchsorted(some, periods)
        count, program = len(segments.unit), demand.program(rows, some)
        answers = program.solve(start.basis, order)
        dual = answers.reduced[:, count:]
        tied_cost = tied_costs(dual[:, : len(rows.equalities)])
        holds = program.holds(answers, tied_cost)
        is_tied, moved = share_ties(segments, program, answers, tied_cost, holds)
        flow_mw, is_balanced = demand.flows_mw(some, answers.values[:, :count])
        row, keys = demand.reached(some, flow_mw)
        room_mw = demand.room_mw(some, flow_mw, row, keys)

        is_broken = room_mw.min(axis=0) < -AT_LIMIT_MW
        is_new = is_broken & holds[row] & ~np.isin(keys, rows.keys)
        held_count = np.count_nonzero(np.abs(dual[:, rows.limits]) > tied_cost[:, None], axis=1)
        optima.is_solved[some] = holds & is_balanced & (np.bincount(row, is_broken, len(some)) == 0)
        optima.is_tied[some], optima.moved[some] = is_tied, moved
        optima.has_one_price[some] = answers.has_unique_duals & (
            np.bincount(row, None, len(some)) == held_count
        )
        # A schedule that no segment enters could have any dual.
        optima.has_one_price[some] &= ~np.delete(demand.steerable[some], rows.equalities, axis=1).any(axis=1)
        optima.keep(some, answers, flow_mw, row, keys, room_mw[1] <= room_mw[0])
        has_new = np.bincount(row, is_new, len(some)) > 0
        return periods[has_new[order]], _worst_first(keys[is_new], room_mw[:, is_new])


def _worst_first(keys: IntArray, room_mw: FloatArray) -> IntArray:
    """Each once, by how far it is broken for its size."""
    ranked = keys[np.argsort(room_mw.min(axis=0) / np.clip(room_mw.sum(axis=0), 1, 1e4), kind="stable")]
    return ranked[np.sort(np.unique(ranked, return_index=True)[1])]
