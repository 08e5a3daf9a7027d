"""Which limits make a period's dispatch dearer, and what they earn."""

from dataclasses import dataclass

import numpy as np

from app.domain.fields import BoolArray, FloatArray
from app.grid.rents import BINDING_PRICE, shared_in_series
from app.grid.solver import TOLERANCE_MW
from app.grid.topology import sums
from app.methods.parts.costs import ratio
from app.studies.parts.run_figures import Reading, coupled_parts, flow_range_mw, moved_buses

# Costs that differ by a smaller share are equal but for the solvers' rounding.
_SAME_COST = 1e-9


def interface_shadow_prices(reading: Reading) -> FloatArray:
    price = reading.period.point.interface_shadow_price
    if price is None:
        return np.zeros(len(reading.scope.grid.interfaces))
    return np.where(price > BINDING_PRICE, price, 0.0)


def interface_rents(reading: Reading) -> FloatArray:
    """By interface: shadow price × limit. It is negative where the limit forces a flow."""
    grid, shadow_price = reading.scope.grid, interface_shadow_prices(reading)
    if not shadow_price.any():
        return shadow_price
    (low_mw, high_mw), carried_mw = grid.interface_range_mw, grid.interface_weights @ reading.carried_mw
    price = np.nan_to_num(reading.price)
    pulls_up = grid.interface_weights @ ((price[grid.to_bus] - price[grid.from_bus]) * grid.in_service) > 0
    at_top = np.where(low_mw == high_mw, pulls_up, high_mw - carried_mw < carried_mw - low_mw)
    limit_mw = np.where(shadow_price > 0, np.where(at_top, high_mw, -low_mw), 0.0)
    return shadow_price * limit_mw * reading.hours


def _on_branches(reading: Reading, interface_amounts: FloatArray) -> FloatArray:
    """By the MW that each branch counts for in the interface."""
    counted_mw = abs(reading.scope.grid.interface_weights) * np.abs(reading.carried_mw)
    return np.asarray(ratio(interface_amounts, counted_mw.sum(axis=1)) @ counted_mw)


def _members(reading: Reading, interfaces: BoolArray) -> BoolArray:
    grid = reading.scope.grid
    return np.asarray((interfaces @ abs(grid.interface_weights) > 0) & grid.in_service)


def _at_limit(flow_mw: FloatArray, low_mw: FloatArray, high_mw: FloatArray) -> BoolArray:
    return np.asarray(np.minimum(high_mw - flow_mw, flow_mw - low_mw) <= TOLERANCE_MW)


def _part_costs(reading: Reading) -> FloatArray:
    """By bus: the dispatch cost of its coupled part."""
    grid, part = reading.scope.grid, coupled_parts(reading.scope)
    buses = np.concatenate([grid.generator_bus, grid.load_bus, grid.from_bus])
    costs = np.concatenate([reading.generator_cost, reading.shed_cost, reading.hurdles])
    return sums(part[buses], costs, grid.bus_count)[part]


@dataclass(frozen=True, slots=True)
class Congestion:
    """Money is for the whole period. Arrays are by branch unless they say otherwise."""

    holds: BoolArray
    """Whether a limit that holds the dispatch back counts the branch."""
    reaches: BoolArray
    """Whether it lies in a congested part of the network."""
    branch_holds: BoolArray
    """With `own_rent`: for its own rating and emergency rating."""
    own_rent: FloatArray
    interface_holds: BoolArray
    """By interface, as is `interface_rent`."""
    interface_rent: FloatArray
    rent: FloatArray
    """`own_rent`, and its part of the interfaces'."""
    blame: FloatArray
    """As `rent`, but that a limit which forces a flow counts like one which caps it."""


def congestion(
    free: Reading, held: Reading, branches: BoolArray | bool = True, interfaces: BoolArray | bool = True
) -> Congestion | None:
    """What the limits of these branches and interfaces do, which `free` is without. None where they cost nothing.

    A part of the network whose dispatch is the same in both is never congested, whatever its prices.
    """
    grid, part = held.scope.grid, coupled_parts(held.scope)
    is_moved = np.isin(part, part[moved_buses(free, held)])
    if not is_moved.any():
        return None
    branches = branches & grid.in_service & is_moved[grid.from_bus]
    members = abs(grid.interface_weights)
    interfaces = interfaces & (members @ branches > 0)
    own_rent, interface_rent = held.congestion_rent * branches, interface_rents(held) * interfaces
    interface_holds = interfaces & (interface_shadow_prices(held) > 0)
    branch_holds = own_rent > 0
    holds = branch_holds | _members(held, interface_holds)

    cost = _part_costs(held)
    is_dearer = cost - _part_costs(free) > _SAME_COST * np.maximum(np.abs(cost), held.hours)
    if (unexplained := is_dearer & ~np.isin(part, part[grid.from_bus[holds]])).any():
        together = _full_together(held, branches & unexplained[grid.from_bus], np.asarray(interfaces))
        own_rent += np.maximum(held.price_rent - held.hurdles, 0) * together
        holds, branch_holds = holds | together, branch_holds | together
    if not holds.any():
        return None

    def with_interfaces(amounts: FloatArray) -> FloatArray:
        if not amounts.any():
            return own_rent
        on_branches = _on_branches(held, amounts)
        return own_rent + shared_in_series(grid, held.scope.schedule, held.period.point, on_branches)

    rent, blame = with_interfaces(interface_rent), with_interfaces(np.abs(interface_rent))
    reaches = np.isin(part[grid.from_bus], part[grid.from_bus[holds]])
    return Congestion(holds, reaches, branch_holds, own_rent, interface_holds, interface_rent, rent, blame)


def _full_together(held: Reading, branches: BoolArray, interfaces: BoolArray) -> BoolArray:
    """Limits can hold the dispatch back together although more room on any one saves nothing."""
    grid, dispatch = held.scope.grid, held.plan.case.dispatch
    is_full = _at_limit(held.carried_mw, *flow_range_mw(grid))
    reached = _at_limit(grid.interface_weights @ held.carried_mw, *grid.interface_range_mw)
    is_full |= _members(held, interfaces & reached)
    is_full[held.contingencies[:, 1].astype(np.intp)] = True
    part = coupled_parts(held.scope)[grid.from_bus]
    if dispatch.contingencies:
        is_full |= np.isfinite(grid.emergency_rating_mw) & ~np.isin(part, part[is_full & branches])
    return is_full & branches
