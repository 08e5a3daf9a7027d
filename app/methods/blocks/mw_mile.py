"""MW-mile among all participants, for a block of periods."""

import numpy as np

from app.domain.fields import FloatArray, IntArray
from app.grid.model import Grid
from app.grid.rows import of_rows, row_sums
from app.grid.tracing import Side
from app.methods.base import LOCATIONAL
from app.methods.blocks.base import Block, Charges, Money, Usage
from app.methods.blocks.impacts import BlockImpacts
from app.methods.mw_mile import NO_WEIGHT, NOTHING_IN_ALL, MwMile
from app.methods.parts.costs import ratio
from app.methods.parts.impacts import counterflow_weight
from app.methods.parts.stamp import side_weights


def _generalised(block: Block, grid: Grid, rows: IntArray, side: Side, against: float) -> BlockImpacts:
    """As `ShiftedFactors.generalised`."""
    impacts = BlockImpacts(block, grid, rows, side, against)
    bus_mw = block.bus_totals(impacts.terminal_mw)
    total_mw = row_sums(grid.island, bus_mw, grid.island.max() + 1)
    if grid.island.any():
        draws = impacts.sign * impacts.flow_mw >= 0
        impacts.branch_island = np.where(draws, grid.island[grid.from_bus], grid.island[grid.to_bus])
        total_mw = np.take_along_axis(total_mw, impacts.branch_island, axis=1)
    impacts.offset = ratio(impacts.flow_mw - impacts.sign * impacts.flows(bus_mw), total_mw)
    return impacts


def _scale(
    method: MwMile, block: Block, impacts: BlockImpacts, weight: FloatArray, total_mw: FloatArray | None
) -> FloatArray:
    """By period, or for them all: what of the whole cost a weighted MW pays. `weight` is by branch."""
    if method.denominator == "system_capacity":
        rating_mw = of_rows(block.given.states.rating_mw, impacts.rows)
        return ratio(1, np.where(impacts.grid.in_service & (weight > 0), rating_mw, 0) @ weight)
    if method.denominator == "system_flow" or total_mw is None:
        return ratio(1, np.abs(impacts.flow_mw) @ weight)
    weighted_mw = total_mw @ weight
    is_negative = np.isin(np.arange(len(block)), impacts.rows[weighted_mw < 0])
    block.warn_in(is_negative, lambda _: block.scope.warn("nothing_to_split", NOTHING_IN_ALL))
    return ratio(method.locational_share, weighted_mw * (weighted_mw > 1e-9 * weight.sum()))


def mw_mile(method: MwMile, block: Block, usage: Usage | None) -> Charges:
    scope, ownership, annual = block.scope, block.scope.ownership, block.annual_costs()
    branch_cost, by_branch = ownership.by_branch(annual), method.denominator == "branch_capacity"
    weight = (
        branch_cost if by_branch or method.denominator == "share" else np.nan_to_num(scope.grid.length_km)
    )
    if not weight.any() and annual.any():
        scope.warn("nothing_to_split", NO_WEIGHT)
    shares = ownership.as_matrix(ownership.cost_share)
    against = counterflow_weight(method.counterflow, method.sharing_factor)
    amounts = np.zeros((scope.participant_count, ownership.account_count))
    # Only a residual needs to know what each period leaves.
    by_period = method.residual != "none"
    paid = np.zeros((len(block) if by_period else 1, scope.grid.branch_count))
    for grid, rows in block.given.states.topologies():
        for side, part in side_weights(method.load_share):
            impacts = _generalised(block, grid, rows, side, against)
            total_mw = impacts.totals_mw() if by_period or method.denominator == "share" else None
            price = part * of_rows(block.year_share, rows) * weight
            if by_branch:
                price /= of_rows(block.given.states.rating_mw, rows)
            else:
                price *= annual.sum() * _scale(method, block, impacts, weight, total_mw)[:, None]
            if by_period:
                paid[rows] += total_mw * price
            for participants, figures in impacts.priced(price, usage):
                if by_branch:
                    amounts[participants] += figures[:, 1] @ shares
                else:
                    by_cost = ratio(ownership.by_account(annual), annual.sum())
                    amounts[participants] += np.outer(figures[:, 1].sum(axis=1), by_cost)
                if not by_period:
                    paid += figures[:, 1].sum(axis=0)
                if usage:
                    usage.add_each(participants, figures)
    costs = Money(block.year_share, annual)
    covered = Money(paid, -ownership.cost_share)
    if not by_branch:
        covered = Money(paid.sum(axis=1, keepdims=True), -ratio(annual, annual.sum()))
    return Charges({LOCATIONAL: amounts}, [costs, covered], costs.total(ownership))
