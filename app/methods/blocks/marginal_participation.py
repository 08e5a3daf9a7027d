"""Marginal participation, for a block of periods."""

from collections.abc import Iterator

import numpy as np

from app.domain.fields import FloatArray
from app.grid.rows import alike, of_rows, row_sums
from app.grid.solver import NOISE_MW
from app.grid.tracing import Side, side_mw
from app.methods.base import LOCATIONAL
from app.methods.blocks import earnings
from app.methods.blocks.base import Block, Charges, Money, Usage
from app.methods.blocks.impacts import BlockImpacts
from app.methods.marginal_participation import MarginalParticipation, slack_weight, warn_of_unused
from app.methods.parts.costs import ratio
from app.methods.parts.impacts import counterflow_weight
from app.methods.parts.stamp import side_weights


def _answering(
    method: MarginalParticipation, block: Block, impacts: BlockImpacts, side: Side
) -> Iterator[FloatArray]:
    """Weights by bus. In each island, the first that has any there answers one more MW."""
    grid, rows, states = impacts.grid, impacts.rows, block.given.states

    def at_buses(from_end: FloatArray, to_end: FloatArray) -> FloatArray:
        return row_sums(grid.from_bus, from_end, grid.bus_count) + row_sums(
            grid.to_bus, to_end, grid.bus_count
        )

    if method.slack == "bus":
        weight = np.zeros((len(block), grid.bus_count))
        for group in alike(rows, of_rows(states.running, rows)):
            weight[group] = slack_weight(block.scope, states.grid(group[0]))
        yield weight[rows]
    yield block.bus_totals(side_mw(-of_rows(block.injection_mw, rows), side))
    from_mw, to_mw = (mw[rows] for mw in block.end_flows_mw)
    yield at_buses(np.abs(from_mw) * grid.is_link, np.abs(to_mw) * grid.is_link)
    half_loss_mw = np.abs(from_mw + to_mw) / 2
    yield np.abs(grid.shunt_mw) + at_buses(half_loss_mw, half_loss_mw)
    yield block.bus_totals(impacts.terminal_mw)


def _offset(method: MarginalParticipation, block: Block, impacts: BlockImpacts, side: Side) -> FloatArray:
    """As `ShiftedFactors.against`."""
    grid, count = impacts.grid, impacts.grid.island.max() + 1
    weight, total = np.zeros((len(impacts.rows), grid.bus_count)), np.zeros((len(impacts.rows), count))
    has_users = row_sums(grid.island[block.schedule.terminal_bus], impacts.terminal_mw, count) > 0
    if method.slack_bus is not None:
        chosen = grid.bus_index[method.slack_bus]
        weight[:, chosen] = total[:, grid.island[chosen]] = 1
    for answering in _answering(method, block, impacts, side):
        weight = np.where((total > 0)[:, grid.island], weight, answering)
        total = row_sums(grid.island, weight, count)
        if (total[has_users] > 0).all():
            break
    return -impacts.sign * impacts.flows(ratio(weight, total[:, grid.island] if count > 1 else total))


def marginal_participation(method: MarginalParticipation, block: Block, usage: Usage | None) -> Charges:
    scope, ownership = block.scope, block.scope.ownership
    earned = earnings.earned(method, block, block.sent_mw)
    rates, branch_rate = ownership.as_matrix(earned.rate), ownership.by_branch(earned.rate)
    amounts, reached = (
        np.zeros((scope.participant_count, ownership.account_count)),
        np.zeros(block.sent_mw.shape),
    )
    for grid, rows in block.given.states.topologies():
        for side, part in side_weights(method.load_share):
            impacts = BlockImpacts(block, grid, rows, side, counterflow_weight(method.counterflow))
            impacts.offset = _offset(method, block, impacts, side)
            whole_mw = total_mw = impacts.totals_mw()
            if method.counterflow == "net":
                whole_mw = np.maximum(total_mw, of_rows(block.sent_mw, rows))
            per_mw = part / np.where(whole_mw > NOISE_MW, whole_mw, np.inf)
            reached[rows] += total_mw * per_mw
            for participants, figures in impacts.priced(of_rows(earned.quantity, rows) * per_mw, usage):
                amounts[participants] += figures[:, 1] @ rates
                if usage:
                    figures[:, 1] *= branch_rate
                    usage.add_each(participants, figures)
    is_unused = (reached < 1 - 1e-6) & (earned.quantity * branch_rate > 0)
    block.warn_in(is_unused.any(axis=1), lambda row: warn_of_unused(scope, np.flatnonzero(is_unused[row])))
    owed = earnings.cost_to_recover(method, block) or earned
    return Charges(
        {LOCATIONAL: amounts}, [owed, Money(earned.quantity * reached, -earned.rate)], owed.total(ownership)
    )
