"""What branches earn in a period, by holding."""

from collections.abc import Iterator

import numpy as np

from app.domain.errors import Fault
from app.domain.fields import BoolArray, FloatArray
from app.grid.model import floats
from app.methods.scope import Period, Scope


def period_costs(scope: Scope, period: Period) -> FloatArray:
    """Absent costs count as none: `cost_faults` has passed all that matter."""
    annual = scope.once(
        "annual_costs", lambda: scope.ownership.of_branches(np.nan_to_num(scope.grid.annual_cost))
    )
    return annual * period.year_share


def holding_rates(scope: Scope, default_per_mwh: float) -> FloatArray:
    """What a MWh on the branch earns each holding: its share, at the branch's rate or else its owner's."""

    def work_out() -> FloatArray:
        grid, ownership = scope.grid, scope.ownership
        owner_rate = floats((grid.area_rates.get(owner) for owner in ownership.owners), default_per_mwh)
        branch_rate = grid.rate_per_mwh[ownership.branch]
        return np.where(np.isnan(branch_rate), owner_rate[ownership.owner], branch_rate) * ownership.share

    return scope.once(("rates", default_per_mwh), work_out)


def cost_faults(scope: Scope, needed_by: str, among: BoolArray | bool = True) -> Iterator[Fault]:
    return scope.grid.lacking("annual_cost", np.isnan(scope.grid.annual_cost) & among, needed_by)


def rating_faults(scope: Scope, needed_by: str, among: BoolArray | bool = True) -> Iterator[Fault]:
    return scope.grid.lacking("rating_mw", np.isinf(scope.grid.rating_mw) & among, needed_by)


def length_faults(scope: Scope, needed_by: str, among: BoolArray | bool = True) -> Iterator[Fault]:
    return scope.grid.lacking("length_km", np.isnan(scope.grid.length_km) & among, needed_by)


def ratio(numerator: FloatArray | float, denominator: FloatArray | float) -> FloatArray:
    """0 where there is nothing to divide among; the cost then stays unrecovered."""
    result = np.zeros(np.broadcast_shapes(np.shape(numerator), np.shape(denominator)))
    return np.divide(numerator, denominator, result, where=np.not_equal(denominator, 0))
