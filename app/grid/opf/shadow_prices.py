"""The shadow prices of the DC OPF's limits, as an operating point holds them."""

from typing import NamedTuple

import numpy as np

from app.domain.fields import FloatArray
from app.grid.model import Grid
from app.grid.opf.next_mw import Priced
from app.grid.opf.problem import Problem
from app.grid.topology import sums

NO_SHADOW_PRICE = 1e-7


class ShadowPrices(NamedTuple):
    by_branch: FloatArray
    by_interface: FloatArray | None
    binding_contingencies: FloatArray | None


def shadow_prices(problem: Problem, grid: Grid, priced: Priced, flow_mw: FloatArray) -> ShadowPrices:
    binds = priced.held_shadow > NO_SHADOW_PRICE
    keys, shadow = priced.held[binds], priced.held_shadow[binds]
    places, branches = problem.limits.of_kind(problem.ratings, keys)
    by_branch, by_interface, binding = sums(branches, shadow[places], grid.branch_count), None, None
    if len(grid.hvdc):
        by_branch[grid.hvdc] = np.where(priced.link_shadow > NO_SHADOW_PRICE, priced.link_shadow, 0)
    if problem.interfaces:
        places, interfaces = problem.limits.of_kind(problem.interfaces, keys)
        by_interface = sums(interfaces, shadow[places], len(grid.interfaces))
    if problem.contingencies:
        places, entries = problem.limits.of_kind(problem.contingencies, keys)
        full, lost = problem.contingencies.full_and_lost(entries)
        after_mw = problem.contingencies.terms(entries).carried_mw(flow_mw)
        binding = np.column_stack([lost, full, after_mw, shadow[places]])[np.argsort(entries)]
        # A rating that is the emergency rating too saves on both counts.
        by_branch += sums(full, shadow[places], grid.branch_count) * ~grid.has_emergency_rating
    return ShadowPrices(by_branch, by_interface, binding)
