"""The rule of `app.grid.opf.tie_rules` for its common case: generators with a range, tied at the margin."""

import numpy as np

from app.domain.fields import BoolArray, FloatArray
from app.grid.blocks.program import Answers, Basis, Program
from app.grid.opf.costs import Segments
from app.grid.rows import row_sums
from app.grid.solver import TOLERANCE_MW


def share_ties(
    segments: Segments, program: Program, answers: Answers, tied_cost: FloatArray, among: BoolArray
) -> tuple[BoolArray, BoolArray]:
    """Moves the tied segments in `answers` to the least Σ (x − lower)² / range over all optima.

    Gives by period whether it is still tied, and so left to the full rules; and periods × generators, which moved.
    """
    count, period_count = len(segments.unit), len(among)
    at_margin = (np.abs(answers.reduced) <= tied_cost[:, None]) & (program.lower < program.upper)
    at_margin[:, :count] &= segments.quadratic == 0
    is_tied = among & (np.count_nonzero(at_margin, axis=1) > answers.basic_count)
    moved = np.zeros((period_count, segments.generator_count), dtype=bool)
    range_mw = program.upper[:, :count] - program.lower[:, :count]
    is_unusual = at_margin[:, :count] & ~(segments.is_generator & np.isfinite(range_mw))
    if not len(some := np.flatnonzero(is_tied & ~is_unusual.any(axis=1))):
        return is_tied, moved

    picked = np.flatnonzero(at_margin[some, :count].any(axis=0))
    cells = np.ix_(some, np.append(picked, np.arange(count, at_margin.shape[1])))
    rows, width = program.rows[:, picked], len(picked)
    # In steps from the optimum at hand, so that rounding cannot leave it outside.
    start, is_free = answers.values[cells], at_margin[cells]
    fall, rise = program.lower[cells] - start, program.upper[cells] - start
    curvature = np.divide(1, (rise - fall)[:, :width], np.zeros((len(some), width)), where=is_free[:, :width])
    nearest = Program(
        rows,
        np.where(is_free, -fall, 0)[:, :width] * curvature,
        curvature,
        np.where(is_free, np.minimum(fall, 0), 0),
        np.where(is_free, np.maximum(rise, 0), 0),
    )
    steps = nearest.solve(Basis.cold(width), np.arange(len(some)))
    holds = nearest.holds(steps, np.full(len(some), 1e-9))
    by_unit_mw = row_sums(segments.unit[picked], steps.values[:, :width], segments.generator_count)
    moved[some] = (np.abs(by_unit_mw) > TOLERANCE_MW) & holds[:, None]
    is_shared = np.asarray(moved[some].any(axis=1))
    answers.values[cells] += steps.values * is_shared[:, None]
    is_tied[some[is_shared]] = False
    return is_tied, moved
