"""What branches earn in a period, by holding."""

from collections.abc import Iterator

import numpy as np

from app.domain.errors import Fault, listing
from app.domain.fields import BoolArray, FloatArray
from app.grid.model import floats
from app.methods.parts.scope import Period, Scope


def period_costs(scope: Scope, period: Period, among: BoolArray | bool = True) -> FloatArray:
    """`cost_faults` has refused an absent cost on a branch in use. Any other `among` these is warned of."""
    if len(absent := np.flatnonzero(np.isnan(scope.grid.annual_cost) & among)):
        names = listing([scope.grid.branch_ids[branch] for branch in absent.tolist()])
        problem = "have no annual_cost, so they count in neither the charges nor unrecovered"
        scope.warn("branch_without_cost", f"branch(es) {names} {problem}")
    annual = scope.once_for_all_grids(
        "annual_costs", lambda: scope.ownership.of_costs(np.nan_to_num(scope.grid.annual_cost))
    )
    return annual * period.year_share


def holding_rates(scope: Scope, default_per_mwh: float) -> FloatArray:
    """What a MWh on the branch earns each holding: its share, at the branch's rate or else its owner's."""

    def work_out() -> FloatArray:
        grid, ownership = scope.grid, scope.ownership
        owner_rate = floats((grid.area_rates.get(owner) for owner in ownership.owners), default_per_mwh)
        branch_rate = grid.rate_per_mwh[ownership.branch]
        return np.where(np.isnan(branch_rate), owner_rate[ownership.owner], branch_rate) * ownership.share

    return scope.once_for_all_grids(("rates", default_per_mwh), work_out)


def cost_faults(scope: Scope, needed_by: str, among: BoolArray | bool = True) -> Iterator[Fault]:
    return scope.grid.lacking("annual_cost", np.isnan(scope.grid.annual_cost) & among, needed_by)


def rating_faults(scope: Scope, needed_by: str, among: BoolArray | bool = True) -> Iterator[Fault]:
    return scope.grid.lacking("rating_mw", np.isinf(scope.grid.rating_mw) & among, needed_by)


def length_faults(scope: Scope, needed_by: str, among: BoolArray | bool = True) -> Iterator[Fault]:
    return scope.grid.lacking("length_km", np.isnan(scope.grid.length_km) & among, needed_by)


def voltage_faults(scope: Scope, needed_by: str) -> Iterator[Fault]:
    """A branch out of service needs a level too, if it has a cost to put there."""
    grid = scope.grid
    for branch in np.flatnonzero(np.isnan(grid.branch_kv) & (grid.in_service | (grid.annual_cost > 0))):
        problem = f"has no base_kv, which {needed_by} needs"
        yield grid.fault("branches", grid.branch_ids[branch], "base_kv", problem)


def ratio(numerator: FloatArray | float, denominator: FloatArray | float) -> FloatArray:
    """0 where there is nothing to divide among; the cost then stays unrecovered."""
    result = np.zeros(np.broadcast_shapes(np.shape(numerator), np.shape(denominator)))
    return np.divide(numerator, denominator, result, where=np.not_equal(denominator, 0))
