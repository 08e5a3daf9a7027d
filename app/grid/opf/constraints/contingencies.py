"""After the loss of any one listed branch, with no redispatch, every other stays within its emergency rating:

|flow[full] + factor[full, lost] × flow[lost]| ≤ emergency rating[full]
"""

import numpy as np

from app.domain.errors import Fault, listing
from app.domain.fields import FloatArray, IntArray
from app.grid.model import Grid
from app.grid.opf.constraints.limits import AT_LIMIT_MW, Terms
from app.grid.outage_factors import NO_FACTOR, listed_outages, outage_factors
from app.grid.solver import SolverSetup


class Contingencies:
    """An entry is full × the number of branches + lost."""

    def __init__(self, setup: SolverSetup) -> None:
        grid = setup.grid
        self._branch_count = grid.branch_count
        self.count = grid.branch_count**2
        lost, skipped = listed_outages(grid, setup.schedule.dispatch)
        self._factors = outage_factors(grid, lost)
        if len(skipped):
            setup.warn(
                "contingency_skipped",
                f"the loss of {len(skipped):,} branch(es) would split the grid, so the dispatch is not secured "
                f"against it: {listing([grid.branch_ids[branch] for branch in skipped])}. The table "
                "skipped_contingencies has them all",
            )

    def full_and_lost(self, entries: IntArray) -> tuple[IntArray, IntArray]:
        return np.divmod(entries, self._branch_count)

    def reached(self, grid: Grid, flow_mw: FloatArray) -> IntArray:
        limit_mw = np.where(grid.is_ac, grid.emergency_rating_mw, np.inf)
        full, lost, factor = self._factors.beyond(flow_mw, limit_mw - AT_LIMIT_MW)
        excess_mw = np.abs(flow_mw[full] + factor * flow_mw[lost]) - limit_mw[full]
        is_felt = np.abs(factor) > NO_FACTOR
        # Where a loss changes nothing, the rating says it all; unless the emergency rating is the lower.
        kept = np.flatnonzero(is_felt | (limit_mw < grid.rating_mw)[full])
        # One entry stands for all the losses that break a branch, or that it does not feel.
        order = kept[np.lexsort((-excess_mw[kept], full[kept]))]
        is_worst = np.diff(full[order], prepend=-1) != 0
        is_full = (excess_mw[order] <= AT_LIMIT_MW) & is_felt[order]
        unfelt = order[~is_felt[order]]
        chosen = np.union1d(order[is_worst | is_full], unfelt[np.diff(full[unfelt], prepend=-1) != 0])
        return np.sort(full[chosen] * self._branch_count + lost[chosen])

    def terms(self, entries: IntArray) -> Terms:
        full, lost = self.full_and_lost(entries)
        weight = np.append(np.ones(len(entries)), self._factors.of(full, lost))
        return Terms(len(entries), np.tile(np.arange(len(entries)), 2), np.append(full, lost), weight)

    def range_mw(self, grid: Grid, entries: IntArray) -> FloatArray:
        limit_mw = grid.emergency_rating_mw[self.full_and_lost(entries)[0]]
        return np.array([-limit_mw, limit_mw])

    def fault(self, grid: Grid, entry: int, carried_mw: float, limit_mw: float) -> Fault:
        full, lost = (grid.branch_ids[branch] for branch in divmod(entry, self._branch_count))
        finding = (
            f"would have to carry {abs(carried_mw):.6g} MW after the loss of '{lost}', "
            f"{abs(carried_mw - limit_mw):.6g} MW over its emergency rating of {abs(limit_mw):.6g} MW"
        )
        return grid.fault("branches", full, "emergency_rating_mw", finding)
